/* A one-shot timer on the monotonic clock. Moving it later or cancelling it only stores a number,
 * so it may be moved for every record. It fires after the I/O of the same turn of the loop. The
 * turn after a SIGCONT has none, so read first where a timeout would cost data. */
#ifndef PLCBRIDGE_BASE_DEADLINE_H
#define PLCBRIDGE_BASE_DEADLINE_H

#include "base/clock.h"

#include <ev.h>

struct deadline {
    ev_timer timer;
    struct ev_loop *loop;
    int64_t due_ms;
    int64_t armed_ms;
    void (*expired)(void *context);
    void *context;
};

void deadline_init(struct deadline *deadline, struct ev_loop *loop, void (*expired)(void *context),
                   void *context);

/* CLOCK_NEVER cancels it. A time in the past fires in the next turn of the loop. */
void deadline_set(struct deadline *deadline, int64_t due_ms);

/* Takes it off the loop: needed before its memory is freed. It may be set again. */
void deadline_stop(struct deadline *deadline);

#endif
