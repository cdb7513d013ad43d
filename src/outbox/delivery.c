#include "outbox/delivery.h"

#include "outbox/state.h"

enum {
    /* Bounds the list of finished rows while they cannot be deleted. */
    MOST_RETRIED_SPANS = 4096
};

static void set_online(struct outbox *outbox, bool online)
{
    outbox->online = online;
    outbox->retry = (struct retry){.wanted = online};
    outbox_review_pace(outbox);
}

void outbox_resume(struct outbox *outbox)
{
    set_online(outbox, true);
}

void outbox_rewind(struct outbox *outbox)
{
    set_online(outbox, false);
    outbox->epoch++;
    for (size_t i = 0; i < LANE_COUNT; i++) {
        struct lane *lane = &outbox->lanes[i];
        lane_rewind(lane);
        /* An awaited message is due sooner now. */
        if (lane->memory.tally.messages > 0)
            lane->due_ms = 0;
    }
}

void outbox_retry_refused(struct outbox *outbox)
{
    outbox->retry.wanted = true;
}

static const struct entry *next_refused(struct outbox *outbox)
{
    struct lane *lane = &outbox->lanes[LANE_REFUSED];
    struct retry *retry = &outbox->retry;
    if (retry->wanted) {
        if (retry->in_flight > 0)
            return NULL;
        *retry = (struct retry){.last_id = lane->next_id - 1};
        lane_rewind(lane);
    }
    if (lane->done.count >= MOST_RETRIED_SPANS)
        return NULL;
    return lane_next(lane, outbox->disk.store, retry->last_id, &outbox->disk.read_failed);
}

static const struct entry *next_waiting(struct outbox *outbox)
{
    if (outbox->disk.read_failed)
        return NULL;
    return lane_next(&outbox->lanes[LANE_WAITING], outbox->disk.store, INT64_MAX,
                     &outbox->disk.read_failed);
}

/* Whether outbox_tick() has to catch up first. */
static bool must_wait(const struct outbox *outbox)
{
    const struct disk *disk = &outbox->disk;
    if (disk->read_failed || disk->salvage != NULL)
        return true;
    /* Each further row that is refused would add to the memory. */
    if (disk->failing)
        return outbox->moving && outbox->full && !outbox->retry.wanted &&
               outbox->lanes[LANE_REFUSED].cursor_id >= outbox->retry.last_id;
    return spill_undeleted(outbox).messages >= MOST_UNDELETED;
}

bool outbox_next(struct outbox *outbox, struct message *message, struct outbox_receipt *receipt)
{
    if (must_wait(outbox))
        return false;
    /* Refused messages are the older ones, and go first while the broker takes them. */
    struct retry *retry = &outbox->retry;
    enum lane_kind lane = LANE_WAITING;
    const struct entry *entry = retry->yields ? next_waiting(outbox) : NULL;
    if (entry == NULL && !outbox->disk.read_failed && (entry = next_refused(outbox)) != NULL)
        lane = LANE_REFUSED;
    if (entry == NULL)
        entry = next_waiting(outbox);
    if (entry == NULL)
        return false;

    retry->yields = retry->sharing && lane == LANE_REFUSED;
    retry->in_flight += lane == LANE_REFUSED;
    *message = entry_message(entry);
    *receipt = (struct outbox_receipt){
        .id = entry->id,
        .bytes = (uint32_t)entry_tally(entry).bytes,
        .records = entry->records,
        .epoch = outbox->epoch,
        .lane = (uint8_t)lane,
    };
    return true;
}

int64_t outbox_answers_due_ms(const struct outbox *outbox)
{
    /* Without a disk no sync is ever due, but then a PLC waits for the broker all the more. */
    return clock_earlier(outbox_deadline_ms(outbox), outbox->lanes[LANE_WAITING].due_ms);
}

static void finish(struct outbox *outbox, struct outbox_receipt receipt)
{
    lane_finish(&outbox->lanes[receipt.lane], outbox->disk.store, receipt.id,
                (struct tally){1, receipt.bytes, receipt.records});
    outbox->room_changed |= outbox->full_reported && outbox->disk.failing;
    outbox_review_pace(outbox);
}

void outbox_acknowledge(struct outbox *outbox, struct outbox_receipt receipt)
{
    if (receipt.epoch != outbox->epoch)
        return;
    finish(outbox, receipt);
    if (receipt.lane == LANE_REFUSED) {
        outbox->retry.in_flight--;
        outbox_recount_refused(outbox);
    }
}

static void set_apart(struct outbox *outbox, const struct entry *original)
{
    struct lane *lane = &outbox->lanes[LANE_REFUSED];
    const struct message message = entry_message(original);
    struct entry *entry = lane_add(lane, &message);
    entry->ticket = original->ticket;
    entry->received_ms = original->received_ms;
    entry->awaited = original->awaited;
    if (entry->ticket == 0)
        outbox->moving = true;
    else if (outbox->refused_ticket == 0 || entry->ticket < outbox->refused_ticket)
        outbox->refused_ticket = entry->ticket;
    outbox_schedule(outbox, lane, entry);
    outbox->room_changed |= room_memory_is_full(outbox);
}

static bool set_row_apart(struct outbox *outbox, int64_t id)
{
    struct queue row = {0};
    struct disk *disk = &outbox->disk;
    const bool found = disk->store != NULL && !disk->read_failed &&
                       store_read(disk->store, LANE_WAITING, id - 1, 1, &row) &&
                       row.tally.messages == 1 && queue_first(&row)->id == id;
    if (found)
        set_apart(outbox, queue_first(&row));
    else
        disk->read_failed = disk->store != NULL;
    queue_free(&row);
    return found;
}

void outbox_refuse(struct outbox *outbox, struct outbox_receipt receipt)
{
    if (receipt.epoch != outbox->epoch)
        return;
    if (receipt.lane == LANE_REFUSED) {
        outbox->retry.in_flight--;
        outbox->retry.sharing = true;
        return;
    }
    const struct entry *entry = lane_find(&outbox->lanes[LANE_WAITING], receipt.id);
    if (entry != NULL)
        set_apart(outbox, entry);
    else if (!set_row_apart(outbox, receipt.id))
        return;
    finish(outbox, receipt);
}
