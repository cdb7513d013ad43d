#include "outbox/queue.h"

enum {
    READ_AHEAD_BYTES = 64 * 1024
};

void queue_init(struct queue *queue, enum queue_kind kind)
{
    *queue = (struct queue){.kind = kind, .next_id = 1, .due_ms = CLOCK_NEVER};
}

void queue_free(struct queue *queue)
{
    items_free(&queue->memory);
    items_free(&queue->read_ahead);
    spans_free(&queue->done);
}

struct item *queue_add(struct queue *queue, const struct message *message)
{
    return items_add(&queue->memory, queue->next_id++, message);
}

static bool read_ahead(struct queue *queue, struct store *store, int64_t first_id)
{
    struct items *rows = &queue->read_ahead;
    /* The table's last row at least must come. */
    if (!store_read(store, queue->kind, first_id - 1, READ_AHEAD_BYTES, rows) ||
        rows->amount.messages == 0)
        return false;
    for (struct item *row = items_first(rows); row != NULL; row = items_after(rows, row)) {
        if (spans_skip(&queue->done, row->id) == row->id)
            continue;
        items_remove(rows, row);
        if (rows->amount.messages == 0)
            queue->cursor_id = row->id;
    }
    return true;
}

static const struct item *next_on_disk(struct queue *queue, struct store *store, bool *failed)
{
    const struct item *item;
    while ((item = items_take(&queue->read_ahead)) == NULL) {
        items_clear(&queue->read_ahead);
        const int64_t first_id = spans_skip(&queue->done, queue->cursor_id + 1);
        if (first_id > store_content(store)->last_id[queue->kind])
            return NULL;
        *failed = !read_ahead(queue, store, first_id);
        if (*failed)
            return NULL;
    }
    return item;
}

const struct item *queue_next(struct queue *queue, struct store *store, int64_t last_id,
                              bool *failed)
{
    if (queue->cursor_id >= last_id)
        return NULL;
    const struct item *item = store != NULL ? next_on_disk(queue, store, failed) : NULL;
    if (item == NULL && !*failed)
        item = items_take(&queue->memory);
    if (item == NULL)
        return NULL;
    queue->cursor_id = item->id;
    return item->id <= last_id ? item : NULL;
}

void queue_rewind(struct queue *queue)
{
    queue->cursor_id = 0;
    items_clear(&queue->read_ahead);
    items_rewind(&queue->memory);
}

struct item *queue_find(const struct queue *queue, int64_t id)
{
    struct item *item = items_first(&queue->memory);
    while (item != NULL && item->id < id)
        item = items_after(&queue->memory, item);
    return item != NULL && item->id == id ? item : NULL;
}

void queue_finish(struct queue *queue, const struct store *store, int64_t id, struct amount size)
{
    struct item *item = queue_find(queue, id);
    if (item != NULL) {
        items_remove(&queue->memory, item);
        items_trim(&queue->memory);
        if (queue->memory.amount.messages == 0)
            queue->due_ms = CLOCK_NEVER;
    } else if (store != NULL && id <= store_content(store)->last_id[queue->kind]) {
        spans_add(&queue->done, id);
        amount_add(&queue->done_amount, size);
    }
}

void queue_rebase(struct queue *queue, int64_t last_id)
{
    for (struct item *item = items_first(&queue->memory); item != NULL;
         item = items_after(&queue->memory, item)) {
        item->id += last_id;
        item->hashed_size = 0;
    }
    queue->next_id += last_id;
    spans_free(&queue->done);
    queue->done_amount = (struct amount){0};
    queue_rewind(queue);
}

struct amount queue_on_disk(const struct queue *queue, const struct store *store)
{
    if (store == NULL)
        return (struct amount){0};
    struct amount amount = store_content(store)->totals[queue->kind];
    amount_subtract(&amount, queue->done_amount);
    return amount;
}
