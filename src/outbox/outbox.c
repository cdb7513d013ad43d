#include "outbox/outbox.h"

#include "base/alloc.h"
#include "outbox/state.h"

#include <stdlib.h>

enum {
    /* A third of `safe_within` is left for the sync itself, but no more than this. */
    LONGEST_SYNC_MS = 500,
    FLUSH_BYTES = 1024 * 1024,

    /* A broker is fast if it takes PACE_BYTES within PACE_MS, and has little backlog. */
    PACE_MS = 150,
    PACE_BACKLOG_BYTES = 1024 * 1024,

    DELETE_AFTER_MS = 1000,
    SHRINK_AFTER_MS = 1000,
    RECLAIM_PAUSE_MS = 2,
    /* Less than this is not worth the writes that give it back. */
    SLACK_BYTES = 64 * 1024,
    /* The same while a few messages keep being written, which reuse the free pages. */
    BUSY_SLACK_BYTES = 1024 * 1024,
};

void outbox_schedule(const struct outbox *outbox, struct queue *queue, const struct item *item)
{
    if (item->ticket == 0)
        return;
    const int64_t within_ms = outbox->settings.safe_within_ms;
    const int64_t wait_ms = within_ms - clock_earlier(within_ms / 3, LONGEST_SYNC_MS);
    queue->due_ms = clock_earlier(queue->due_ms, item->received_ms + wait_ms);
}

/* A queue's deadline is not moved when a message is acknowledged, but checked when it comes. */
static void reschedule(const struct outbox *outbox, struct queue *queue)
{
    queue->due_ms = CLOCK_NEVER;
    for (const struct item *item = items_first(&queue->memory); item != NULL;
         item = items_after(&queue->memory, item))
        outbox_schedule(outbox, queue, item);
}

static int64_t pace_end_ms(const struct outbox *outbox)
{
    return items_first(&outbox->queues[QUEUE_WAITING].memory)->received_ms + PACE_MS;
}

static bool should_pace(const struct outbox *outbox, int64_t now_ms)
{
    const struct queue *queue = &outbox->queues[QUEUE_WAITING];
    return queue->memory.footprint > PACE_BYTES && outbox->online && now_ms < pace_end_ms(outbox) &&
           queue_on_disk(queue, outbox->disk.store).bytes < PACE_BACKLOG_BYTES;
}

uint64_t outbox_push(struct outbox *outbox, const struct message *message, int64_t received_ms,
                     bool awaited)
{
    struct queue *queue = &outbox->queues[QUEUE_WAITING];
    struct item *item = queue_add(queue, message);
    item->ticket = ++outbox->last_ticket;
    item->received_ms = received_ms;
    item->awaited = awaited;
    /* With QoS 0 the broker would never say that it has the message. */
    if (awaited && item->qos == 0)
        item->qos = 1;
    outbox_schedule(outbox, queue, item);

    outbox->pacing = outbox->pacing || should_pace(outbox, received_ms);
    outbox->limits_changed |= limits_memory_is_full(outbox) || limits_disk_is_full(outbox);
    return item->ticket;
}

/* Whether a new message would queue behind a backlog, or behind one that has no answer. */
static bool broker_is_behind(const struct outbox *outbox, int64_t now_ms)
{
    const struct queue *queue = &outbox->queues[QUEUE_WAITING];
    const struct store *store = outbox->disk.store;
    return queue_on_disk(queue, store).messages > 0 &&
           (queue->cursor_id < store_content(store)->last_id[QUEUE_WAITING] ||
            awaiting_broker_is_silent(&outbox->awaiting, now_ms));
}

void outbox_await(struct outbox *outbox, uint64_t ticket, struct patience patience, int64_t now_ms)
{
    const uint64_t safe_ticket = outbox_safe_through(outbox);
    if (ticket <= safe_ticket)
        return;
    const int64_t due_ms = broker_is_behind(outbox, now_ms)
                               ? now_ms
                               : awaiting_choose_ms(&outbox->awaiting, patience,
                                                    outbox->settings.safe_within_ms, now_ms);
    /* A sync takes all that is in memory, so the newest ticket stands for any. */
    awaiting_add(&outbox->awaiting, outbox->last_ticket, due_ms, safe_ticket);
}

int64_t outbox_awaited_ms(const struct outbox *outbox)
{
    if (outbox->awaiting.syncs.size == 0)
        return CLOCK_NEVER;
    const int64_t due_ms = awaiting_due_ms(&outbox->awaiting, outbox_safe_through(outbox));
    return outbox->online || due_ms == CLOCK_NEVER ? due_ms : 0;
}

uint64_t outbox_safe_through(const struct outbox *outbox)
{
    const struct item *oldest = items_first(&outbox->queues[QUEUE_WAITING].memory);
    uint64_t unsafe = oldest != NULL ? oldest->ticket : outbox->last_ticket + 1;
    if (outbox->refused_ticket != 0 && outbox->refused_ticket < unsafe)
        unsafe = outbox->refused_ticket;
    return unsafe - 1;
}

bool outbox_is_safe(const struct outbox *outbox)
{
    return outbox_safe_through(outbox) == outbox->last_ticket;
}

bool outbox_blocks(const struct outbox *outbox)
{
    return outbox->pacing || outbox->full || limits_disk_is_full(outbox);
}

static int64_t flush_ms(const struct outbox *outbox, const struct queue *queue)
{
    /* Copies of rows are written when those are deleted. If their file has gone, that is now. */
    if (queue->kind == QUEUE_REFUSED && outbox->moving && !writer_has_deletions(outbox))
        return 0;
    const size_t bytes = queue->memory.footprint;
    const bool too_much = bytes > FLUSH_BYTES || bytes > outbox->quota.file_bytes / 2;
    if (too_much && !outbox->pacing)
        return 0;
    return bytes > 0 ? clock_earlier(queue->due_ms, outbox_awaited_ms(outbox)) : queue->due_ms;
}

static int64_t delete_ms(const struct outbox *outbox)
{
    if (!writer_has_deletions(outbox))
        return CLOCK_NEVER;
    const struct amount undeleted = writer_undeleted(outbox);
    const bool many =
        undeleted.messages >= MOST_UNDELETED || undeleted.bytes >= outbox->quota.step_bytes;
    /* The tick sets the time, as an acknowledgement does not know it. */
    return many || outbox->delete_ms == CLOCK_NEVER ? 0 : outbox->delete_ms;
}

static int64_t reclaim_ms(const struct outbox *outbox)
{
    if (writer_should_purge(outbox) || outbox->shrink_ms < outbox->reclaim_ms)
        return outbox->reclaim_ms;
    return outbox->shrink_ms;
}

/* When the next step of deleting, dropping or giving back space is due. */
static int64_t tidy_ms(const struct outbox *outbox)
{
    if (!disk_is_writable(&outbox->disk))
        return CLOCK_NEVER;
    const int64_t next_ms =
        limits_must_drop(outbox, 0) ? 0 : clock_earlier(delete_ms(outbox), reclaim_ms(outbox));
    return next_ms > outbox->disk.rest_ms ? next_ms : outbox->disk.rest_ms;
}

int64_t outbox_deadline_ms(const struct outbox *outbox)
{
    const struct disk *disk = &outbox->disk;
    if (outbox->limits_changed || outbox->read_failed || outbox->check_is_due ||
        outbox->uncommitted != NULL || outbox->fold_is_due || disk->salvage != NULL ||
        outbox->reclaim_start_ms != CLOCK_NEVER)
        return 0;
    int64_t next_ms = tidy_ms(outbox);
    if (outbox->pacing)
        next_ms = clock_earlier(next_ms, pace_end_ms(outbox));
    if (disk->state != DISK_WORKING)
        return clock_earlier(next_ms, disk->retry_ms);
    for (size_t i = 0; i < QUEUE_COUNT; i++)
        next_ms = clock_earlier(next_ms, flush_ms(outbox, &outbox->queues[i]));
    return next_ms;
}

static void flush_due(struct outbox *outbox, int64_t now_ms)
{
    if (outbox->disk.state != DISK_WORKING) {
        if (now_ms >= outbox->disk.retry_ms && disk_provide(outbox, now_ms) &&
            writer_flush_all(outbox, now_ms))
            disk_works(outbox);
        return;
    }
    for (size_t i = 0;
         i < QUEUE_COUNT && outbox->disk.state == DISK_WORKING && outbox->uncommitted == NULL;
         i++) {
        struct queue *queue = &outbox->queues[i];
        if (now_ms >= queue->due_ms)
            reschedule(outbox, queue);
        if (now_ms >= flush_ms(outbox, queue))
            (void)writer_flush(outbox, queue, FLUSH_IN_TICKS, now_ms);
    }
}

/* Free pages serve the next messages while a backlog lasts, so they are given back after it,
 * unless the disk is full or `max_size` has been lowered. */
static bool should_shrink(const struct outbox *outbox)
{
    const struct store_content *content = store_content(outbox->disk.store);
    const uint64_t allowed =
        outbox->quota.file_bytes + outbox->oversize.bytes + outbox->quota.step_bytes;
    if (content->free_bytes > 0 &&
        (outbox->disk.state != DISK_WORKING || content->used_bytes + content->free_bytes > allowed))
        return true;
    /* With LCom and a distant broker the table is never empty. */
    if (content->last_id[QUEUE_WAITING] != 0)
        return content->totals[QUEUE_WAITING].bytes < SLACK_BYTES &&
               content->free_bytes > (outbox->shrink == SHRINK_BEGUN ? 0 : BUSY_SLACK_BYTES);
    return outbox->shrink != SHRINK_DONE &&
           folder_bytes(&outbox->disk.folder) > content->used_bytes + SLACK_BYTES;
}

static void reclaim(struct outbox *outbox, int64_t now_ms)
{
    if (writer_should_purge(outbox)) {
        (void)writer_purge_step(outbox, now_ms);
    } else if (should_shrink(outbox)) {
        if (writer_shrink_step(outbox, now_ms))
            outbox->shrink =
                store_content(outbox->disk.store)->free_bytes > 0 ? SHRINK_BEGUN : SHRINK_DONE;
    } else {
        if (outbox->shrink == SHRINK_BEGUN)
            outbox->shrink = SHRINK_POSSIBLE;
        outbox->shrink_ms = CLOCK_NEVER;
        return;
    }
    outbox->reclaim_start_ms = now_ms;
}

/* The tick after a step shows how long it took. Twice that is left to the links, however slow the
 * disk is. */
static void rest_after_reclaim(struct outbox *outbox, int64_t now_ms)
{
    if (outbox->reclaim_start_ms == CLOCK_NEVER)
        return;
    outbox->reclaim_ms = now_ms + 2 * (now_ms - outbox->reclaim_start_ms) + RECLAIM_PAUSE_MS;
    outbox->reclaim_start_ms = CLOCK_NEVER;
}

static void tidy(struct outbox *outbox, int64_t now_ms)
{
    if (writer_has_deletions(outbox) && outbox->delete_ms == CLOCK_NEVER)
        outbox->delete_ms = now_ms + DELETE_AFTER_MS;
    /* After a sync, the PLCs get their answers first. */
    if (!outbox->written && now_ms >= tidy_ms(outbox)) {
        if (now_ms >= delete_ms(outbox))
            (void)writer_delete_step(outbox, now_ms);
        else if (limits_must_drop(outbox, 0))
            (void)writer_drop_step(outbox, now_ms);
        else
            reclaim(outbox, now_ms);
    }
    if (!writer_has_deletions(outbox))
        outbox->delete_ms = CLOCK_NEVER;
    if (outbox->written) {
        outbox->written = false;
        if (outbox->shrink == SHRINK_DONE)
            outbox->shrink = SHRINK_POSSIBLE;
        outbox->shrink_ms = clock_earlier(outbox->shrink_ms, now_ms + SHRINK_AFTER_MS);
    }
}

/* It takes two syncs, and so does the commit after it. On a slow medium, the links must have a turn
 * between the two. Returns whether it has used this tick. */
static bool fold_log(struct outbox *outbox, int64_t now_ms)
{
    const bool is_due = outbox->fold_is_due && disk_is_writable(&outbox->disk);
    outbox->fold_is_due = false;
    if (!is_due)
        return false;
    outbox->written_ms = now_ms;
    if (!store_fold_log(outbox->disk.store))
        disk_failed(outbox, now_ms);
    return true;
}

void outbox_tick(struct outbox *outbox, int64_t now_ms)
{
    outbox->check_is_due = false;
    disk_check(outbox, now_ms);
    if (fold_log(outbox, now_ms))
        return;
    const uint64_t syncs = outbox->syncs;
    const bool has_committed = writer_commit_large(outbox, now_ms);
    rest_after_reclaim(outbox, now_ms);
    if (outbox->disk.salvage != NULL)
        disk_salvage_step(outbox, now_ms);
    if (outbox->pacing && now_ms >= pace_end_ms(outbox))
        outbox->pacing = false;
    if (!has_committed)
        flush_due(outbox, now_ms);
    if (outbox->uncommitted == NULL)
        tidy(outbox, now_ms);
    if (outbox->syncs != syncs) {
        outbox->written_ms = now_ms;
        outbox->fold_is_due = outbox->uncommitted == NULL && disk_is_writable(&outbox->disk) &&
                              store_should_fold_log(outbox->disk.store);
    }
    limits_review(outbox);
}

void outbox_request_check(struct outbox *outbox)
{
    outbox->check_is_due = true;
}

static void destroy(struct outbox *outbox)
{
    if (outbox->disk.salvage != NULL)
        salvage_destroy(outbox->disk.salvage);
    store_close(outbox->disk.store);
    folder_free(&outbox->disk.folder);
    awaiting_free(&outbox->awaiting);
    for (size_t i = 0; i < QUEUE_COUNT; i++)
        queue_free(&outbox->queues[i]);
    free(outbox);
}

static void take_settings(struct outbox *outbox, const struct outbox_settings *settings)
{
    outbox->settings = *settings;
    outbox->settings.directory = outbox->disk.folder.path;
}

struct outbox *outbox_open(const struct outbox_settings *settings, struct fault_sink faults,
                           int64_t now_ms)
{
    struct outbox *outbox = alloc_zeroed(1, sizeof *outbox);
    folder_init(&outbox->disk.folder, settings->directory);
    take_settings(outbox, settings);
    outbox->quota = quota_of(settings->max_size);
    outbox->faults = faults;
    outbox->disk.fault = FAULT_KIND_COUNT;
    outbox->reclaim_start_ms = CLOCK_NEVER;
    outbox->delete_ms = CLOCK_NEVER;
    outbox->shrink_ms = CLOCK_NEVER;
    for (enum queue_kind kind = 0; kind < QUEUE_COUNT; kind++)
        queue_init(&outbox->queues[kind], kind);

    if (!disk_provide(outbox, now_ms) && outbox->disk.fault == FAULT_OUTBOX_IN_USE) {
        destroy(outbox);
        return NULL;
    }
    /* The last run may have ended before it had given its space back. */
    outbox->shrink = SHRINK_POSSIBLE;
    if (disk_is_writable(&outbox->disk) && should_shrink(outbox))
        outbox->shrink_ms = now_ms + SHRINK_AFTER_MS;
    return outbox;
}

static bool sync_for_close(struct outbox *outbox)
{
    /* Nothing is scheduled any more, so the time only has to be past every pause. */
    const int64_t now_ms = CLOCK_NEVER / 2;
    disk_check(outbox, now_ms);
    (void)writer_commit_large(outbox, now_ms);
    if (!disk_provide(outbox, now_ms))
        return false;
    while (writer_has_deletions(outbox))
        if (!writer_delete_step(outbox, now_ms))
            return false;
    return writer_flush(outbox, &outbox->queues[QUEUE_REFUSED], FLUSH_AT_ONCE, now_ms) &&
           writer_flush(outbox, &outbox->queues[QUEUE_WAITING], FLUSH_AT_ONCE, now_ms);
}

bool outbox_close(struct outbox *outbox)
{
    /* Once more if that failed: a file that has proved damaged has a successor by then. */
    if (!sync_for_close(outbox))
        (void)sync_for_close(outbox);
    /* A long salvage would outlast the time that systemd gives a stop. */
    while (outbox->disk.salvage != NULL && !salvage_can_pause(outbox->disk.salvage))
        disk_salvage_step(outbox, CLOCK_NEVER / 2);
    const bool safe = outbox_is_safe(outbox) && !disk_holds_displaced(outbox);
    limits_review(outbox);
    destroy(outbox);
    return safe;
}

void outbox_resize(struct outbox *outbox, uint64_t max_size)
{
    outbox->settings.max_size = max_size;
    outbox->quota = quota_of(max_size);
    outbox->limits_changed = true;
    outbox->shrink_ms = 0;
    if (disk_is_writable(&outbox->disk) && !outbox->read_failed)
        store_limit_log(outbox->disk.store, outbox->quota.step_bytes);
}

uint64_t outbox_needed_size(const struct outbox *outbox)
{
    const uint64_t log_bytes = outbox->settings.max_size - outbox->quota.file_bytes;
    if (outbox->disk.store == NULL)
        return log_bytes;
    const struct store_content *content = store_content(outbox->disk.store);
    return content->used_bytes + content->free_bytes + log_bytes;
}

uint64_t outbox_dropped(const struct outbox *outbox)
{
    return outbox->dropped.messages + outbox->unreadable.messages;
}

void outbox_configure(struct outbox *outbox, const struct outbox_settings *settings)
{
    take_settings(outbox, settings);
    outbox_resize(outbox, settings->max_size);
    for (size_t i = 0; i < QUEUE_COUNT; i++)
        reschedule(outbox, &outbox->queues[i]);
    /* Nothing else would ever end it. */
    if (outbox->disk.salvage == NULL)
        fault_clear(&outbox->faults, FAULT_OUTBOX_DAMAGED);
}

struct outbox_stats outbox_stats(const struct outbox *outbox)
{
    struct outbox_stats stats = {
        .disk_bytes = folder_bytes(&outbox->disk.folder),
        .dropped_messages = outbox_dropped(outbox),
        .dropped_records = outbox->dropped.records + outbox->unreadable.records,
        .syncs = outbox->syncs,
        .durable = outbox->disk.state == DISK_WORKING,
    };
    struct amount held = {0};
    for (size_t i = 0; i < QUEUE_COUNT; i++) {
        const struct queue *queue = &outbox->queues[i];
        struct amount amount = queue_on_disk(queue, outbox->disk.store);
        stats.on_disk += amount.messages;
        amount_add(&amount, queue->memory.amount);
        if (queue->kind == QUEUE_REFUSED)
            stats.refused = amount.messages;
        amount_add(&held, amount);
    }
    if (outbox->disk.salvage != NULL) {
        stats.on_disk += outbox->disk.salvage->progress.missing.messages;
        amount_add(&held, outbox->disk.salvage->progress.missing);
    }
    stats.messages = held.messages;
    stats.bytes = held.bytes;
    return stats;
}
