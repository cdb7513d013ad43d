#include "outbox/delivery.h"

#include "outbox/state.h"

enum {
    /* Bounds the list of finished rows while they cannot be deleted. */
    MOST_RETRIED_SPANS = 4096
};

void outbox_resume(struct outbox *outbox)
{
    outbox->online = true;
    outbox->retry = (struct retry){.wanted = true};
}

void outbox_rewind(struct outbox *outbox)
{
    outbox->online = false;
    outbox->pacing = false;
    outbox->retry = (struct retry){0};
    outbox->epoch++;
    /* The next connection may be to another broker. */
    outbox->awaiting = (struct awaiting){.syncs = outbox->awaiting.syncs};
    for (size_t i = 0; i < QUEUE_COUNT; i++)
        queue_rewind(&outbox->queues[i]);
}

void outbox_retry_refused(struct outbox *outbox)
{
    outbox->retry.wanted = true;
}

static const struct item *next_refused(struct outbox *outbox)
{
    struct queue *queue = &outbox->queues[QUEUE_REFUSED];
    struct retry *retry = &outbox->retry;
    if (retry->wanted) {
        if (retry->in_flight > 0)
            return NULL;
        *retry = (struct retry){.last_id = queue->next_id - 1};
        queue_rewind(queue);
    }
    if (queue->done.count >= MOST_RETRIED_SPANS)
        return NULL;
    return queue_next(queue, outbox->disk.store, retry->last_id, &outbox->read_failed);
}

static const struct item *next_waiting(struct outbox *outbox)
{
    if (outbox->read_failed)
        return NULL;
    return queue_next(&outbox->queues[QUEUE_WAITING], outbox->disk.store, INT64_MAX,
                      &outbox->read_failed);
}

/* Whether outbox_tick() has to catch up first. */
static bool must_wait(const struct outbox *outbox)
{
    const struct disk *disk = &outbox->disk;
    if (outbox->read_failed || outbox->uncommitted != NULL || disk->salvage != NULL)
        return true;
    /* Each further row that is refused would add to the memory. */
    if (disk->state != DISK_WORKING)
        return outbox->moving && outbox->full && !outbox->retry.wanted &&
               outbox->queues[QUEUE_REFUSED].cursor_id >= outbox->retry.last_id;
    return writer_undeleted(outbox).messages >= MOST_UNDELETED;
}

bool outbox_next(struct outbox *outbox, struct message *message, struct outbox_receipt *receipt)
{
    if (must_wait(outbox))
        return false;
    /* Refused messages are the older ones, and go first while the broker takes them. */
    struct retry *retry = &outbox->retry;
    enum queue_kind kind = QUEUE_WAITING;
    const struct item *item = retry->yields ? next_waiting(outbox) : NULL;
    if (item == NULL && !outbox->read_failed && (item = next_refused(outbox)) != NULL)
        kind = QUEUE_REFUSED;
    if (item == NULL)
        item = next_waiting(outbox);
    if (item == NULL)
        return false;

    retry->yields = retry->sharing && kind == QUEUE_REFUSED;
    retry->in_flight += kind == QUEUE_REFUSED;
    *message = item_message(item);
    *receipt = (struct outbox_receipt){
        .id = item->id,
        .bytes = (uint32_t)item_amount(item).bytes,
        .records = item->records,
        .epoch = outbox->epoch,
        .kind = (uint8_t)kind,
    };
    return true;
}

int64_t outbox_answers_due_ms(const struct outbox *outbox)
{
    return outbox_awaited_ms(outbox) != CLOCK_NEVER ? 0 : outbox_deadline_ms(outbox);
}

void outbox_note_answer(struct outbox *outbox, int64_t sent_ms, int64_t now_ms)
{
    awaiting_note_answer(&outbox->awaiting, sent_ms, now_ms, sent_ms > outbox->written_ms);
}

static void finish(struct outbox *outbox, struct outbox_receipt receipt)
{
    queue_finish(&outbox->queues[receipt.kind], outbox->disk.store, receipt.id,
                 (struct amount){1, receipt.bytes, receipt.records});
    outbox->limits_changed |= outbox->full_reported && outbox->disk.state != DISK_WORKING;
    limits_review_pace(outbox);
}

void outbox_acknowledge(struct outbox *outbox, struct outbox_receipt receipt)
{
    if (receipt.epoch != outbox->epoch)
        return;
    finish(outbox, receipt);
    if (receipt.kind == QUEUE_REFUSED) {
        outbox->retry.in_flight--;
        limits_recount_refused(outbox);
    }
}

static void set_apart(struct outbox *outbox, const struct item *original)
{
    struct queue *queue = &outbox->queues[QUEUE_REFUSED];
    const struct message message = item_message(original);
    struct item *item = queue_add(queue, &message);
    item->ticket = original->ticket;
    item->received_ms = original->received_ms;
    item->awaited = original->awaited;
    limits_count_refused(outbox, item);
    outbox_schedule(outbox, queue, item);
    outbox->limits_changed |= limits_memory_is_full(outbox);
}

static bool set_row_apart(struct outbox *outbox, int64_t id)
{
    struct items row = {0};
    struct disk *disk = &outbox->disk;
    const bool found = disk->store != NULL && !outbox->read_failed &&
                       store_read(disk->store, QUEUE_WAITING, id - 1, 1, &row) &&
                       row.amount.messages == 1 && items_first(&row)->id == id;
    if (found)
        set_apart(outbox, items_first(&row));
    else
        outbox->read_failed = disk->store != NULL;
    items_free(&row);
    return found;
}

void outbox_refuse(struct outbox *outbox, struct outbox_receipt receipt)
{
    if (receipt.epoch != outbox->epoch)
        return;
    if (receipt.kind == QUEUE_REFUSED) {
        outbox->retry.in_flight--;
        outbox->retry.sharing = true;
        return;
    }
    const struct item *item = queue_find(&outbox->queues[QUEUE_WAITING], receipt.id);
    if (item != NULL)
        set_apart(outbox, item);
    else if (!set_row_apart(outbox, receipt.id))
        return;
    finish(outbox, receipt);
}
