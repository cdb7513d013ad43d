/* Pauses between attempts: they double from `min_ms` to `max_ms`, with jitter so that links that
 * failed together do not return together. */
#ifndef PLCBRIDGE_BASE_BACKOFF_H
#define PLCBRIDGE_BASE_BACKOFF_H

#include "base/random.h"

struct backoff {
    int64_t min_ms;
    int64_t max_ms;
    int64_t next_ms; /* 0 at the start */
    struct random random;
};

/* Always within `min_ms` and `max_ms`. */
int64_t backoff_next_ms(struct backoff *backoff);
void backoff_reset(struct backoff *backoff);

#endif
