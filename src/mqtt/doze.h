/* Under steady traffic, waking for each PUBACK costs as much as waking for the record did. So for
 * a few milliseconds at a time the socket is told to stay quiet until several have come. A command
 * is larger than that threshold, or waits out those milliseconds at worst. */
#ifndef PLCBRIDGE_MQTT_DOZE_H
#define PLCBRIDGE_MQTT_DOZE_H

#include "base/deadline.h"

#include <stdbool.h>

enum {
    DOZE_MS = 8
};

struct doze {
    struct deadline end;
    int fd; /* -1 while it is awake */
    int64_t last_sent_ms;
};

void doze_init(struct doze *doze, struct ev_loop *loop);

/* Messages have been written to `fd`. It dozes if they follow others closely. */
void doze_after_sending(struct doze *doze, int fd, int64_t now_ms);

/* An answer is wanted at once. */
void doze_wake(struct doze *doze);

/* The socket is closed, or about to be. */
void doze_forget(struct doze *doze);

#endif
