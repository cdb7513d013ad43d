#include "outbox/checksum.h"
#include "outbox/state.h"

enum {
    TIDY_BYTES = 512 * 1024,
    /* Above this, a message takes so long to write that the links get turns meanwhile. */
    LARGE_BYTES = 4 * 1024 * 1024,
};

/* What a transaction has deleted of a queue's finished rows. */
struct deletion {
    int64_t through_id;
    struct amount amount;
};

static bool commit(struct outbox *outbox, int64_t now_ms)
{
    if (!store_commit(outbox->disk.store)) {
        disk_failed(outbox, now_ms);
        return false;
    }
    outbox->syncs++;
    outbox->written = true;
    return true;
}

/* Deleting a backlog costs about as much as sending it, so that is put off until it has drained,
 * unless its space is needed. */
static bool can_put_off(const struct outbox *outbox)
{
    const struct store_content *content = store_content(outbox->disk.store);
    return outbox->disk.state == DISK_WORKING &&
           content->used_bytes < outbox->quota.file_bytes / 4 * 3 &&
           content->totals[QUEUE_WAITING].bytes > 2 * (uint64_t)outbox->quota.step_bytes;
}

static void note_gone(struct outbox *outbox, enum queue_kind kind, struct span span)
{
    struct oversize *oversize = &outbox->oversize;
    if (oversize->kind == kind && oversize->id >= span.first && oversize->id <= span.last)
        oversize->bytes = 0;
}

static int64_t remove_rows(struct outbox *outbox, enum queue_kind kind, struct span span,
                           struct amount *removed)
{
    span.last = store_remove(outbox->disk.store, kind, span, outbox->quota.step_bytes, removed);
    note_gone(outbox, kind, span);
    return span.last;
}

static struct deletion delete_done(struct outbox *outbox, const struct queue *queue)
{
    const struct span *spans = queue->done.items;
    if (queue->kind == QUEUE_WAITING && queue->done.count == 1 && can_put_off(outbox) &&
        store_spend(outbox->disk.store, queue->kind, spans[0], queue->done_amount)) {
        note_gone(outbox, queue->kind, spans[0]);
        return (struct deletion){spans[0].last, queue->done_amount};
    }
    struct deletion deletion = {0};
    for (size_t i = 0; i < queue->done.count && deletion.amount.bytes < outbox->quota.step_bytes;
         i++)
        deletion.through_id = remove_rows(outbox, queue->kind, spans[i], &deletion.amount);
    return deletion;
}

/* Commits the open transaction, with a step of the deletions that wait. */
static bool commit_with_deletions(struct outbox *outbox, int64_t now_ms)
{
    struct deletion deletions[QUEUE_COUNT] = {0};
    for (size_t i = 0; i < QUEUE_COUNT && !outbox->moving; i++)
        deletions[i] = delete_done(outbox, &outbox->queues[i]);
    if (!commit(outbox, now_ms))
        return false;
    for (size_t i = 0; i < QUEUE_COUNT; i++) {
        struct queue *queue = &outbox->queues[i];
        spans_remove_through(&queue->done, deletions[i].through_id);
        amount_subtract(&queue->done_amount, deletions[i].amount);
        if (queue->done.count == 0)
            queue->done_amount = (struct amount){0};
    }
    return true;
}

bool writer_has_deletions(const struct outbox *outbox)
{
    return outbox->queues[QUEUE_WAITING].done.count + outbox->queues[QUEUE_REFUSED].done.count > 0;
}

struct amount writer_undeleted(const struct outbox *outbox)
{
    struct amount amount = outbox->queues[QUEUE_WAITING].done_amount;
    amount_add(&amount, outbox->queues[QUEUE_REFUSED].done_amount);
    return amount;
}

/* The oldest items in memory that make one transaction. A large one goes alone. */
struct write_step {
    size_t count;
    size_t bytes;
};

static struct write_step next_step(const struct outbox *outbox, const struct items *memory)
{
    const size_t most = outbox->quota.step_bytes;
    struct write_step step = {0};
    for (const struct item *item = items_first(memory);
         item != NULL && (step.count == 0 || step.bytes + item_footprint(item) <= most);
         item = items_after(memory, item)) {
        step.count++;
        step.bytes += item_footprint(item);
    }
    return step;
}

static void release(struct outbox *outbox, struct queue *queue, size_t count)
{
    struct item *item = items_first(&queue->memory);
    for (; count > 0; count--, item = items_after(&queue->memory, item))
        items_remove(&queue->memory, item);
    items_trim(&queue->memory);
    if (queue->memory.amount.messages == 0)
        queue->due_ms = CLOCK_NEVER;
    if (queue->kind == QUEUE_REFUSED)
        limits_recount_refused(outbox);
    limits_review_pace(outbox);
}

static void insert_items(struct outbox *outbox, const struct queue *queue, struct write_step step)
{
    const struct item *item = items_first(&queue->memory);
    store_begin(outbox->disk.store);
    for (size_t i = 0; i < step.count; i++, item = items_after(&queue->memory, item))
        store_insert(outbox->disk.store, queue->kind, item->id, item);
}

static bool commit_items(struct outbox *outbox, struct queue *queue, struct write_step step,
                         int64_t now_ms)
{
    const int64_t first_id = items_first(&queue->memory)->id;
    if (!commit_with_deletions(outbox, now_ms))
        return false;
    if (quota_is_oversize(outbox->quota, step.bytes))
        limits_exempt(outbox, queue->kind, (struct store_row){first_id, step.bytes});
    release(outbox, queue, step.count);
    return true;
}

/* A refused row changes tables, which in the end takes no space. */
static bool write_moves(struct outbox *outbox, int64_t now_ms)
{
    struct queue *queue = &outbox->queues[QUEUE_REFUSED];
    while (outbox->moving) {
        const struct write_step step = next_step(outbox, &queue->memory);
        insert_items(outbox, queue, step);
        if (!commit_items(outbox, queue, step, now_ms))
            return false;
    }
    return true;
}

bool writer_delete_step(struct outbox *outbox, int64_t now_ms)
{
    if (!write_moves(outbox, now_ms))
        return false;
    store_begin(outbox->disk.store);
    return commit_with_deletions(outbox, now_ms);
}

static size_t tidy_step_bytes(const struct outbox *outbox)
{
    const struct store_content *content = store_content(outbox->disk.store);
    const size_t step = outbox->quota.step_bytes;
    /* Small steps keep the log within `max_size`, which is moot while the file exceeds that. */
    const bool exceeds = content->used_bytes + content->free_bytes > outbox->settings.max_size;
    return step < TIDY_BYTES && !exceeds ? step : TIDY_BYTES;
}

static bool has_spent_rows(const struct outbox *outbox)
{
    return store_content(outbox->disk.store)->spent_id[QUEUE_WAITING] > 0;
}

bool writer_should_purge(const struct outbox *outbox)
{
    return has_spent_rows(outbox) && !can_put_off(outbox);
}

bool writer_purge_step(struct outbox *outbox, int64_t now_ms)
{
    store_begin(outbox->disk.store);
    store_purge(outbox->disk.store, QUEUE_WAITING, tidy_step_bytes(outbox));
    return commit(outbox, now_ms);
}

bool writer_shrink_step(struct outbox *outbox, int64_t now_ms)
{
    if (!store_shrink(outbox->disk.store, tidy_step_bytes(outbox))) {
        disk_failed(outbox, now_ms);
        return false;
    }
    outbox->syncs++;
    return true;
}

bool writer_drop_step(struct outbox *outbox, int64_t now_ms)
{
    if (writer_has_deletions(outbox))
        return writer_delete_step(outbox, now_ms);

    if (has_spent_rows(outbox))
        return writer_purge_step(outbox, now_ms);

    /* Refused messages go first. Those in flight stay, as they may well arrive. */
    struct store *store = outbox->disk.store;
    const bool has_refused = store_content(store)->last_id[QUEUE_REFUSED] > 0;
    struct queue *queue = &outbox->queues[has_refused ? QUEUE_REFUSED : QUEUE_WAITING];
    const struct span span = {has_refused ? 1 : queue->cursor_id + 1, LARGEST_ID};
    struct amount dropped = {0};
    store_begin(store);
    remove_rows(outbox, queue->kind, span, &dropped);
    if (!commit(outbox, now_ms))
        return false;
    items_clear(&queue->read_ahead);
    amount_add(&outbox->dropped, dropped);
    return true;
}

/* Drops no more than this step needs: after `max_size` was lowered, the rest goes in steps. */
static bool make_space(struct outbox *outbox, uint64_t bytes, int64_t now_ms)
{
    const struct store_content *content = store_content(outbox->disk.store);
    const uint64_t used_before = content->used_bytes;
    while (limits_must_drop(outbox, bytes) && content->used_bytes + bytes > used_before)
        if (!writer_drop_step(outbox, now_ms))
            return false;
    /* The log of a large message needs space that the file's free pages do not give it. */
    while (bytes > 2 * (uint64_t)outbox->quota.step_bytes && content->free_bytes > bytes / 2 &&
           content->used_bytes + content->free_bytes + bytes / 2 > outbox->quota.file_bytes)
        if (!writer_shrink_step(outbox, now_ms))
            return false;
    return true;
}

/* What can never fit is dropped alone, unless a PLC waits for it or the broker is there. */
static bool drop_oversize(struct outbox *outbox, struct queue *queue)
{
    const struct item *item = items_first(&queue->memory);
    const bool deliverable = queue->kind == QUEUE_WAITING && outbox->online;
    if (outbox->settings.when_full == OUTBOX_BLOCK || item->awaited || deliverable)
        return false;
    amount_add(&outbox->dropped, item_amount(item));
    release(outbox, queue, 1);
    return true;
}

/* Only if nothing is handed out, as an answer would need the store before the next tick. */
static bool can_commit_later(const struct outbox *outbox)
{
    return outbox->queues[QUEUE_WAITING].cursor_id == 0 &&
           outbox->queues[QUEUE_REFUSED].cursor_id == 0 &&
           store_error(outbox->disk.store)->trouble == STORE_FINE;
}

bool writer_flush(struct outbox *outbox, struct queue *queue, enum flush_mode mode, int64_t now_ms)
{
    if (!write_moves(outbox, now_ms))
        return false;
    while (queue->memory.amount.messages > 0) {
        const struct write_step step = next_step(outbox, &queue->memory);
        const uint64_t bytes = (uint64_t)step.bytes * 2;
        const bool oversize = quota_is_oversize(outbox->quota, step.bytes);
        if (oversize && drop_oversize(outbox, queue))
            continue;
        /* The links read on between the ticks, and only a flush at once holds them back. */
        const bool in_ticks = mode == FLUSH_IN_TICKS && step.bytes > LARGE_BYTES &&
                              queue->memory.footprint - step.bytes <= LARGE_BYTES;
        if (in_ticks && checksum_advance(items_first(&queue->memory)))
            return true;
        if ((!oversize && !make_space(outbox, bytes, now_ms)) ||
            !disk_has_space(outbox, bytes, now_ms))
            return false;
        insert_items(outbox, queue, step);
        if (in_ticks && can_commit_later(outbox)) {
            outbox->uncommitted = queue;
            return true;
        }
        if (!commit_items(outbox, queue, step, now_ms))
            return false;
    }
    return true;
}

bool writer_commit_large(struct outbox *outbox, int64_t now_ms)
{
    struct queue *queue = outbox->uncommitted;
    if (queue == NULL)
        return false;
    outbox->uncommitted = NULL;
    (void)commit_items(outbox, queue, next_step(outbox, &queue->memory), now_ms);
    return true;
}

bool writer_flush_all(struct outbox *outbox, int64_t now_ms)
{
    const uint64_t syncs = outbox->syncs;
    if (!writer_flush(outbox, &outbox->queues[QUEUE_REFUSED], FLUSH_AT_ONCE, now_ms) ||
        !writer_flush(outbox, &outbox->queues[QUEUE_WAITING], FLUSH_AT_ONCE, now_ms))
        return false;
    if (outbox->syncs != syncs)
        return true;
    /* With a margin, so that the fault does not come and go with each record. */
    if (!disk_has_space(outbox, outbox->quota.step_bytes, now_ms))
        return false;
    store_begin(outbox->disk.store);
    store_touch(outbox->disk.store);
    return commit(outbox, now_ms);
}
