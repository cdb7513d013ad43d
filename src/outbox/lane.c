#include "outbox/lane.h"

enum {
    READ_AHEAD_BYTES = 64 * 1024
};

void lane_init(struct lane *lane, enum lane_kind kind)
{
    *lane = (struct lane){.kind = kind, .next_id = 1, .due_ms = CLOCK_NEVER};
}

void lane_free(struct lane *lane)
{
    queue_free(&lane->memory);
    queue_free(&lane->read_ahead);
    spans_free(&lane->done);
}

struct entry *lane_add(struct lane *lane, const struct message *message)
{
    return queue_add(&lane->memory, lane->next_id++, message);
}

static bool read_ahead(struct lane *lane, struct store *store, int64_t first_id)
{
    struct queue *rows = &lane->read_ahead;
    /* The table's last row at least must come. */
    if (!store_read(store, lane->kind, first_id - 1, READ_AHEAD_BYTES, rows) ||
        rows->tally.messages == 0)
        return false;
    for (struct entry *row = queue_first(rows); row != NULL; row = queue_after(rows, row)) {
        if (spans_skip(&lane->done, row->id) == row->id)
            continue;
        queue_remove(rows, row);
        if (rows->tally.messages == 0)
            lane->cursor_id = row->id;
    }
    return true;
}

static const struct entry *next_on_disk(struct lane *lane, struct store *store, bool *failed)
{
    const struct entry *entry;
    while ((entry = queue_take(&lane->read_ahead)) == NULL) {
        queue_clear(&lane->read_ahead);
        const int64_t first_id = spans_skip(&lane->done, lane->cursor_id + 1);
        if (first_id > store_content(store)->last_id[lane->kind])
            return NULL;
        *failed = !read_ahead(lane, store, first_id);
        if (*failed)
            return NULL;
    }
    return entry;
}

const struct entry *lane_next(struct lane *lane, struct store *store, int64_t last_id, bool *failed)
{
    if (lane->cursor_id >= last_id)
        return NULL;
    const struct entry *entry = store != NULL ? next_on_disk(lane, store, failed) : NULL;
    if (entry == NULL && !*failed)
        entry = queue_take(&lane->memory);
    if (entry == NULL)
        return NULL;
    lane->cursor_id = entry->id;
    return entry->id <= last_id ? entry : NULL;
}

void lane_rewind(struct lane *lane)
{
    lane->cursor_id = 0;
    queue_clear(&lane->read_ahead);
    queue_rewind(&lane->memory);
}

struct entry *lane_find(const struct lane *lane, int64_t id)
{
    struct entry *entry = queue_first(&lane->memory);
    while (entry != NULL && entry->id < id)
        entry = queue_after(&lane->memory, entry);
    return entry != NULL && entry->id == id ? entry : NULL;
}

void lane_finish(struct lane *lane, const struct store *store, int64_t id, struct tally size)
{
    struct entry *entry = lane_find(lane, id);
    if (entry != NULL) {
        queue_remove(&lane->memory, entry);
        queue_trim(&lane->memory);
        if (lane->memory.tally.messages == 0)
            lane->due_ms = CLOCK_NEVER;
    } else if (store != NULL && id <= store_content(store)->last_id[lane->kind]) {
        spans_add(&lane->done, id);
        tally_add(&lane->done_tally, size);
    }
}

void lane_rebase(struct lane *lane, int64_t last_id)
{
    for (struct entry *entry = queue_first(&lane->memory); entry != NULL;
         entry = queue_after(&lane->memory, entry))
        entry->id += last_id;
    lane->next_id += last_id;
    spans_free(&lane->done);
    lane->done_tally = (struct tally){0};
    lane_rewind(lane);
}

struct tally lane_on_disk(const struct lane *lane, const struct store *store)
{
    if (store == NULL)
        return (struct tally){0};
    struct tally tally = store_content(store)->totals[lane->kind];
    tally_subtract(&tally, lane->done_tally);
    return tally;
}
