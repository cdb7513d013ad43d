/* Under steady traffic, waking for each PUBACK costs as much as waking for the record did. So
 * the socket is told to stay quiet until several have come, and is read before that, while the
 * gateway is awake for a record anyway. Nothing lies unread for longer than COALESCING_MS, and a
 * command mostly passes that threshold at once. */
#ifndef PLCBRIDGE_MQTT_COALESCING_H
#define PLCBRIDGE_MQTT_COALESCING_H

#include "base/deadline.h"

#include <stdbool.h>
#include <stddef.h>

enum {
    COALESCING_MS = 8
};

struct coalescing {
    struct deadline end;
    int fd; /* -1 while it is off */
    int64_t last_sent_ms;
    size_t sent; /* packets, since it started or the socket was last empty */
};

void coalescing_init(struct coalescing *coalescing, struct ev_loop *loop);

/* Packets have been written to `fd`. Coalescing starts if they follow others closely. Returns
 * whether the answers that have gathered should be read now. */
bool coalescing_after_sending(struct coalescing *coalescing, int fd, size_t packets,
                              int64_t now_ms);

void coalescing_after_reading(struct coalescing *coalescing);

/* An answer is wanted at once. */
void coalescing_end(struct coalescing *coalescing);

/* The socket is closed, or about to be. */
void coalescing_forget(struct coalescing *coalescing);

#endif
