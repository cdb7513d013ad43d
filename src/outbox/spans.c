#include "outbox/spans.h"

#include "base/alloc.h"

#include <stdlib.h>
#include <string.h>

/* The first run that ends at `id` or later. */
static size_t find(const struct spans *spans, int64_t id)
{
    size_t low = 0;
    size_t high = spans->count;
    while (low < high) {
        const size_t middle = low + (high - low) / 2;
        if (spans->items[middle].last < id)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static void erase(struct spans *spans, size_t index, size_t count)
{
    if (count == 0)
        return;
    spans->count -= count;
    memmove(&spans->items[index], &spans->items[index + count],
            (spans->count - index) * sizeof *spans->items);
}

static void insert(struct spans *spans, size_t index, int64_t id)
{
    if (spans->count == spans->capacity) {
        spans->capacity = spans->capacity * 2 + 4;
        spans->items = alloc_resize(spans->items, spans->capacity, sizeof *spans->items);
    }
    memmove(&spans->items[index + 1], &spans->items[index],
            (spans->count - index) * sizeof *spans->items);
    spans->items[index] = (struct span){id, id};
    spans->count++;
}

void spans_add(struct spans *spans, int64_t id)
{
    const size_t index = find(spans, id - 1);
    if (index == spans->count || spans->items[index].first > id + 1) {
        insert(spans, index, id);
        return;
    }
    struct span *span = &spans->items[index];
    if (id < span->first)
        span->first = id;
    if (id > span->last)
        span->last = id;
    if (index + 1 < spans->count && span[1].first == span->last + 1) {
        span->last = span[1].last;
        erase(spans, index + 1, 1);
    }
}

int64_t spans_skip(const struct spans *spans, int64_t id)
{
    const size_t index = find(spans, id);
    return index < spans->count && spans->items[index].first <= id ? spans->items[index].last + 1
                                                                   : id;
}

void spans_remove_through(struct spans *spans, int64_t id)
{
    erase(spans, 0, find(spans, id + 1));
    if (spans->count > 0 && spans->items[0].first <= id)
        spans->items[0].first = id + 1;
}

void spans_free(struct spans *spans)
{
    free(spans->items);
    *spans = (struct spans){0};
}
