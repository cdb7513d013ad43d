/* A set of ids, as sorted runs. Ids that are added in order take one run. A zeroed set is empty. */
#ifndef PLCBRIDGE_OUTBOX_SPANS_H
#define PLCBRIDGE_OUTBOX_SPANS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct span {
    int64_t first;
    int64_t last;
};

struct spans {
    struct span *items;
    size_t count;
    size_t capacity;
};

void spans_add(struct spans *spans, int64_t id);

/* `id` if it is not in the set, or else the first id after its run. */
int64_t spans_skip(const struct spans *spans, int64_t id);

void spans_remove_through(struct spans *spans, int64_t id);
void spans_free(struct spans *spans);

#endif
