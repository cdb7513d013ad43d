#include "outbox/state.h"

enum {
    /* Left free for the log. Deleting needs it too, and a disk that the outbox had filled to the
     * last block would stay full for ever. */
    RESERVE_STEPS = 3,
    TIDY_BYTES = 512 * 1024,
};

/* What a transaction has deleted of a lane's finished rows. */
struct deletion {
    int64_t through_id;
    struct tally tally;
};

static bool commit(struct outbox *outbox, int64_t now_ms)
{
    if (!store_commit(outbox->disk.store)) {
        disk_failed(outbox, now_ms);
        return false;
    }
    outbox->syncs++;
    outbox->disk.written = true;
    return true;
}

/* Deleting a backlog costs about as much as sending it, so that is put off until it has drained,
 * unless its room is needed. */
static bool can_put_off(const struct outbox *outbox)
{
    const struct store_content *content = store_content(outbox->disk.store);
    return !outbox->disk.failing && content->used_bytes < room_budget_bytes(outbox) / 4 * 3 &&
           content->totals[LANE_WAITING].bytes > 2 * (uint64_t)room_step_bytes(outbox);
}

static void note_gone(struct outbox *outbox, enum lane_kind lane, struct span span)
{
    struct oversize *oversize = &outbox->oversize;
    if (oversize->lane == lane && oversize->id >= span.first && oversize->id <= span.last)
        oversize->bytes = 0;
}

static int64_t remove_rows(struct outbox *outbox, enum lane_kind lane, struct span span,
                           struct tally *removed)
{
    span.last = store_remove(outbox->disk.store, lane, span, room_step_bytes(outbox), removed);
    note_gone(outbox, lane, span);
    return span.last;
}

static struct deletion delete_done(struct outbox *outbox, const struct lane *lane)
{
    const struct span *spans = lane->done.items;
    if (lane->kind == LANE_WAITING && lane->done.count == 1 && can_put_off(outbox) &&
        store_spend(outbox->disk.store, lane->kind, spans[0], lane->done_tally)) {
        note_gone(outbox, lane->kind, spans[0]);
        return (struct deletion){spans[0].last, lane->done_tally};
    }
    struct deletion deletion = {0};
    for (size_t i = 0; i < lane->done.count && deletion.tally.bytes < room_step_bytes(outbox); i++)
        deletion.through_id = remove_rows(outbox, lane->kind, spans[i], &deletion.tally);
    return deletion;
}

/* Commits the open transaction, with a step of the deletions that wait. */
static bool commit_with_deletions(struct outbox *outbox, int64_t now_ms)
{
    struct deletion deletions[LANE_COUNT] = {0};
    for (size_t i = 0; i < LANE_COUNT && !outbox->moving; i++)
        deletions[i] = delete_done(outbox, &outbox->lanes[i]);
    if (!commit(outbox, now_ms))
        return false;
    for (size_t i = 0; i < LANE_COUNT; i++) {
        struct lane *lane = &outbox->lanes[i];
        spans_remove_through(&lane->done, deletions[i].through_id);
        tally_subtract(&lane->done_tally, deletions[i].tally);
        if (lane->done.count == 0)
            lane->done_tally = (struct tally){0};
    }
    return true;
}

bool spill_has_deletions(const struct outbox *outbox)
{
    return outbox->lanes[LANE_WAITING].done.count + outbox->lanes[LANE_REFUSED].done.count > 0;
}

struct tally spill_undeleted(const struct outbox *outbox)
{
    struct tally tally = outbox->lanes[LANE_WAITING].done_tally;
    tally_add(&tally, outbox->lanes[LANE_REFUSED].done_tally);
    return tally;
}

/* The oldest entries in memory that make one transaction. A large one goes alone. */
struct batch {
    size_t count;
    size_t bytes;
};

static struct batch next_batch(const struct outbox *outbox, const struct queue *memory)
{
    const size_t step = room_step_bytes(outbox);
    struct batch batch = {0};
    for (const struct entry *entry = queue_first(memory);
         entry != NULL && (batch.count == 0 || batch.bytes + entry_footprint(entry) <= step);
         entry = queue_after(memory, entry)) {
        batch.count++;
        batch.bytes += entry_footprint(entry);
    }
    return batch;
}

/* It is in the log and in the file at the same time. */
static bool is_oversize(const struct outbox *outbox, struct batch batch)
{
    return (uint64_t)batch.bytes * 2 > room_budget_bytes(outbox);
}

static void release(struct outbox *outbox, struct lane *lane, size_t count)
{
    struct entry *entry = queue_first(&lane->memory);
    for (; count > 0; count--, entry = queue_after(&lane->memory, entry))
        queue_remove(&lane->memory, entry);
    queue_trim(&lane->memory);
    if (lane->memory.tally.messages == 0)
        lane->due_ms = CLOCK_NEVER;
    if (lane->kind == LANE_REFUSED)
        outbox_recount_refused(outbox);
    outbox_review_pace(outbox);
}

static bool write_batch(struct outbox *outbox, struct lane *lane, struct batch batch,
                        int64_t now_ms)
{
    const struct entry *entry = queue_first(&lane->memory);
    const int64_t first_id = entry->id;
    store_begin(outbox->disk.store);
    for (size_t i = 0; i < batch.count; i++, entry = queue_after(&lane->memory, entry))
        store_insert(outbox->disk.store, lane->kind, entry->id, entry);
    if (!commit_with_deletions(outbox, now_ms))
        return false;
    if (is_oversize(outbox, batch))
        room_exempt(outbox, lane->kind, (struct store_row){first_id, batch.bytes});
    release(outbox, lane, batch.count);
    return true;
}

/* A refused row changes tables, which in the end takes no room. */
static bool write_moves(struct outbox *outbox, int64_t now_ms)
{
    struct lane *lane = &outbox->lanes[LANE_REFUSED];
    while (outbox->moving)
        if (!write_batch(outbox, lane, next_batch(outbox, &lane->memory), now_ms))
            return false;
    return true;
}

bool spill_delete_step(struct outbox *outbox, int64_t now_ms)
{
    if (!write_moves(outbox, now_ms))
        return false;
    store_begin(outbox->disk.store);
    return commit_with_deletions(outbox, now_ms);
}

static size_t tidy_step_bytes(const struct outbox *outbox)
{
    const struct store_content *content = store_content(outbox->disk.store);
    const size_t step = room_step_bytes(outbox);
    /* Small steps keep the log within `max_size`, which is moot while the file exceeds that. */
    const bool exceeds = content->used_bytes + content->free_bytes > outbox->settings.max_size;
    return step < TIDY_BYTES && !exceeds ? step : TIDY_BYTES;
}

static bool has_spent_rows(const struct outbox *outbox)
{
    return store_content(outbox->disk.store)->spent_id[LANE_WAITING] > 0;
}

bool spill_should_purge(const struct outbox *outbox)
{
    return has_spent_rows(outbox) && !can_put_off(outbox);
}

bool spill_purge_step(struct outbox *outbox, int64_t now_ms)
{
    store_begin(outbox->disk.store);
    store_purge(outbox->disk.store, LANE_WAITING, tidy_step_bytes(outbox));
    return commit(outbox, now_ms);
}

bool spill_shrink_step(struct outbox *outbox, int64_t now_ms)
{
    if (!store_shrink(outbox->disk.store, tidy_step_bytes(outbox))) {
        disk_failed(outbox, now_ms);
        return false;
    }
    outbox->syncs++;
    return true;
}

bool spill_drop_step(struct outbox *outbox, int64_t now_ms)
{
    if (spill_has_deletions(outbox))
        return spill_delete_step(outbox, now_ms);

    if (has_spent_rows(outbox))
        return spill_purge_step(outbox, now_ms);

    /* Refused messages go first. Those in flight stay, as they may well arrive. */
    struct store *store = outbox->disk.store;
    const bool has_refused = store_content(store)->last_id[LANE_REFUSED] > 0;
    struct lane *lane = &outbox->lanes[has_refused ? LANE_REFUSED : LANE_WAITING];
    const struct span span = {has_refused ? 1 : lane->cursor_id + 1, LARGEST_ID};
    struct tally dropped = {0};
    store_begin(store);
    remove_rows(outbox, lane->kind, span, &dropped);
    if (!commit(outbox, now_ms))
        return false;
    queue_clear(&lane->read_ahead);
    tally_add(&outbox->dropped, dropped);
    return true;
}

/* Drops no more than this batch needs: after `max_size` was lowered, the rest goes in steps. */
static bool make_room(struct outbox *outbox, uint64_t bytes, int64_t now_ms)
{
    const struct store_content *content = store_content(outbox->disk.store);
    const uint64_t used_before = content->used_bytes;
    while (room_must_drop(outbox, bytes) && content->used_bytes + bytes > used_before)
        if (!spill_drop_step(outbox, now_ms))
            return false;
    /* The log of a large message needs room that the file's free pages do not give it. */
    while (bytes > 2 * (uint64_t)room_step_bytes(outbox) && content->free_bytes > bytes / 2 &&
           content->used_bytes + content->free_bytes + bytes / 2 > room_budget_bytes(outbox))
        if (!spill_shrink_step(outbox, now_ms))
            return false;
    return true;
}

static bool has_space(struct outbox *outbox, uint64_t bytes, int64_t now_ms)
{
    const uint64_t reserve = (uint64_t)RESERVE_STEPS * room_step_bytes(outbox);
    if (folder_check_space(&outbox->disk.folder, bytes + reserve) == 0)
        return true;
    disk_lacks_space(outbox, now_ms);
    return false;
}

/* A message that can never fit is dropped alone, unless a PLC waits for it or the broker is there.
 */
static bool drop_oversize(struct outbox *outbox, struct lane *lane)
{
    const struct entry *entry = queue_first(&lane->memory);
    const bool deliverable = lane->kind == LANE_WAITING && outbox->online;
    if (outbox->settings.when_full == OUTBOX_BLOCK || entry->awaited || deliverable)
        return false;
    tally_add(&outbox->dropped, entry_tally(entry));
    release(outbox, lane, 1);
    return true;
}

bool spill_lane(struct outbox *outbox, struct lane *lane, int64_t now_ms)
{
    if (!write_moves(outbox, now_ms))
        return false;
    while (lane->memory.tally.messages > 0) {
        const struct batch batch = next_batch(outbox, &lane->memory);
        const uint64_t bytes = (uint64_t)batch.bytes * 2;
        const bool oversize = is_oversize(outbox, batch);
        if (oversize && drop_oversize(outbox, lane))
            continue;
        if ((!oversize && !make_room(outbox, bytes, now_ms)) || !has_space(outbox, bytes, now_ms) ||
            !write_batch(outbox, lane, batch, now_ms))
            return false;
    }
    return true;
}

bool spill_all(struct outbox *outbox, int64_t now_ms)
{
    const uint64_t syncs = outbox->syncs;
    if (!spill_lane(outbox, &outbox->lanes[LANE_REFUSED], now_ms) ||
        !spill_lane(outbox, &outbox->lanes[LANE_WAITING], now_ms))
        return false;
    if (outbox->syncs != syncs)
        return true;
    /* With a margin, so that the fault does not come and go with each record. */
    if (!has_space(outbox, room_step_bytes(outbox), now_ms))
        return false;
    store_begin(outbox->disk.store);
    store_touch(outbox->disk.store);
    return commit(outbox, now_ms);
}
