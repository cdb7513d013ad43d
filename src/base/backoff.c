#include "base/backoff.h"

int64_t backoff_next_ms(struct backoff *backoff)
{
    const int64_t step_ms = backoff->next_ms > 0 ? backoff->next_ms : backoff->min_ms;
    backoff->next_ms = step_ms < backoff->max_ms / 2 ? step_ms * 2 : backoff->max_ms;

    /* A quarter either way. The range is cut rather than the result, so that the longest pauses
     * still differ. */
    int64_t low_ms = step_ms - step_ms / 4;
    int64_t high_ms = step_ms + step_ms / 4;
    if (low_ms < backoff->min_ms)
        low_ms = backoff->min_ms;
    if (high_ms > backoff->max_ms)
        high_ms = backoff->max_ms;
    return low_ms + (int64_t)random_below(&backoff->random, (uint64_t)(high_ms - low_ms + 1));
}

void backoff_reset(struct backoff *backoff)
{
    backoff->next_ms = 0;
}
