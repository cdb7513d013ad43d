#include "outbox/state.h"

enum {
    SMALLEST_STEP_BYTES = 4096,
    LARGEST_STEP_BYTES = 1024 * 1024,
    /* The log holds a step before its checkpoint, and then a transaction that writes one step and
     * deletes another. Either can touch twice its size in pages. */
    LOG_STEPS = 5,
    LOG_SPARE_BYTES = 64 * 1024,
    MEMORY_BYTES = 4 * 1024 * 1024,
};

size_t room_step_bytes(const struct outbox *outbox)
{
    const uint64_t step = outbox->settings.max_size / 32;
    if (step < SMALLEST_STEP_BYTES)
        return SMALLEST_STEP_BYTES;
    return step < LARGEST_STEP_BYTES ? (size_t)step : LARGEST_STEP_BYTES;
}

uint64_t room_budget_bytes(const struct outbox *outbox)
{
    const uint64_t size = outbox->settings.max_size;
    const uint64_t log = (uint64_t)LOG_STEPS * room_step_bytes(outbox) + LOG_SPARE_BYTES;
    return log < size / 2 ? size - log : size / 2;
}

static uint64_t used_bytes(const struct outbox *outbox)
{
    return outbox->disk.store != NULL ? store_content(outbox->disk.store)->used_bytes : 0;
}

void room_exempt(struct outbox *outbox, enum lane_kind lane, struct store_row row)
{
    outbox->oversize = (struct oversize){lane, row.id, row.bytes + row.bytes / 128};
}

void room_find_exempt(struct outbox *outbox)
{
    const uint64_t budget = room_budget_bytes(outbox);
    for (enum lane_kind lane = 0; lane < LANE_COUNT; lane++) {
        if (used_bytes(outbox) <= budget + outbox->oversize.bytes)
            return;
        const struct store_row row = store_find_large(outbox->disk.store, lane, budget / 2);
        if (row.bytes > outbox->oversize.bytes)
            room_exempt(outbox, lane, row);
    }
}

bool room_must_drop(const struct outbox *outbox, uint64_t bytes)
{
    if (outbox->settings.when_full != OUTBOX_DROP_OLDEST || outbox->disk.store == NULL ||
        used_bytes(outbox) + bytes <= room_budget_bytes(outbox) + outbox->oversize.bytes)
        return false;
    const int64_t *last_id = store_content(outbox->disk.store)->last_id;
    return last_id[LANE_REFUSED] > 0 ||
           last_id[LANE_WAITING] > outbox->lanes[LANE_WAITING].cursor_id;
}

static size_t memory_bytes(const struct outbox *outbox)
{
    return outbox->lanes[LANE_WAITING].memory.footprint +
           outbox->lanes[LANE_REFUSED].memory.footprint;
}

static size_t memory_limit_bytes(const struct outbox *outbox)
{
    const uint64_t size = outbox->settings.max_size;
    return size < MEMORY_BYTES ? (size_t)size : MEMORY_BYTES;
}

bool room_memory_is_full(const struct outbox *outbox)
{
    return outbox->disk.failing && !outbox->pacing &&
           memory_bytes(outbox) > memory_limit_bytes(outbox);
}

static bool has_rows(const struct outbox *outbox)
{
    if (outbox->disk.store == NULL)
        return false;
    const int64_t *last_id = store_content(outbox->disk.store)->last_id;
    return last_id[LANE_WAITING] > 0 || last_id[LANE_REFUSED] > 0;
}

bool room_disk_is_full(const struct outbox *outbox)
{
    if (outbox->settings.when_full != OUTBOX_BLOCK || !has_rows(outbox))
        return false;
    /* Room is left for what the links have read by the time they stop. More is asked for before
     * they go on, so that they do not stop again at once. */
    const uint64_t margin = (uint64_t)room_step_bytes(outbox) * (outbox->full ? 3 : 2);
    return used_bytes(outbox) + memory_bytes(outbox) + margin > room_budget_bytes(outbox);
}

/* An awaited message stays: to pass its ticket would tell the PLC that it is safe. */
static void shed(struct outbox *outbox, struct lane *lane, struct entry *entry)
{
    const size_t target = memory_limit_bytes(outbox) / 8 * 7;
    for (; entry != NULL && memory_bytes(outbox) > target;
         entry = queue_after(&lane->memory, entry)) {
        if (entry->awaited)
            continue;
        tally_add(&outbox->dropped, entry_tally(entry));
        queue_remove(&lane->memory, entry);
    }
    queue_trim(&lane->memory);
}

static void shed_memory(struct outbox *outbox)
{
    struct lane *refused = &outbox->lanes[LANE_REFUSED];
    struct lane *waiting = &outbox->lanes[LANE_WAITING];
    shed(outbox, refused, queue_first(&refused->memory));
    outbox_recount_refused(outbox);
    shed(outbox, waiting, queue_peek(&waiting->memory));
}

static void report_full(struct outbox *outbox)
{
    const struct lane *refused = &outbox->lanes[LANE_REFUSED];
    const char *remedy = "Restore the broker, or raise outbox.max_size.";
    if (outbox->disk.failing)
        remedy = "Restore the broker, and mend the disk.";
    else if (lane_on_disk(refused, outbox->disk.store).bytes > room_budget_bytes(outbox) / 4)
        remedy = "Have the broker accept the messages that it refused, and reload.";

    outbox->full_reported = true;
    outbox->reported_drops = outbox->dropped.messages;
    if (outbox->full) {
        fault_report(&outbox->faults, FAULT_OUTBOX_FULL, 0,
                     "the outbox is full, so nothing is read from the PLCs. %s", remedy);
        return;
    }
    struct fault fault = fault_make(
        FAULT_OUTBOX_FULL,
        "the outbox is full and drops its oldest messages: %llu with %llu records so far. %s",
        (unsigned long long)outbox->dropped.messages, (unsigned long long)outbox->dropped.records,
        remedy);
    fault_add_value(&fault, (int64_t)outbox->dropped.messages);
    fault_add_value(&fault, (int64_t)outbox->dropped.records);
    fault_raise(&outbox->faults, &fault);
}

static bool has_recovered(const struct outbox *outbox)
{
    if (outbox->disk.failing && memory_bytes(outbox) > memory_limit_bytes(outbox) / 2)
        return false;
    return !has_rows(outbox) || used_bytes(outbox) < room_budget_bytes(outbox) / 2;
}

void room_review(struct outbox *outbox)
{
    outbox->room_changed = false;
    if (outbox->settings.when_full == OUTBOX_DROP_OLDEST && room_memory_is_full(outbox))
        shed_memory(outbox);

    const bool was_full = outbox->full;
    outbox->full = room_memory_is_full(outbox) || room_disk_is_full(outbox);
    if (outbox->dropped.messages > outbox->reported_drops || (outbox->full && !was_full)) {
        report_full(outbox);
    } else if (outbox->full_reported && !outbox->full && has_recovered(outbox)) {
        outbox->full_reported = false;
        fault_clear(&outbox->faults, FAULT_OUTBOX_FULL);
    }
}
