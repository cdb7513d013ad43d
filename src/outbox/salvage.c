#include "outbox/salvage.h"

#include "base/alloc.h"

#include <stdlib.h>

enum {
    STEP_BYTES = 512 * 1024
};

struct salvage *salvage_start(struct store *wreck, struct lane *lanes)
{
    struct salvage *salvage = alloc_zeroed(1, sizeof *salvage);
    salvage->wreck = wreck;
    salvage->after_id = store_content(wreck)->spent_id[LANE_WAITING];
    for (size_t lane = 0; lane < LANE_COUNT; lane++) {
        tally_add(&salvage->missing, lane_on_disk(&lanes[lane], wreck));
        salvage->done[lane] = lanes[lane].done;
        lanes[lane].done = (struct spans){0};
    }
    return salvage;
}

bool salvage_is_done(const struct salvage *salvage)
{
    return salvage->lane == LANE_COUNT;
}

static bool copy(struct salvage *salvage, const struct queue *rows, struct store *target)
{
    struct tally copied = {0};
    store_begin(target);
    for (const struct entry *row = queue_first(rows); row != NULL; row = queue_after(rows, row)) {
        salvage->after_id = row->id;
        if (spans_skip(&salvage->done[salvage->lane], row->id) == row->id) {
            store_insert(target, salvage->lane, ++salvage->copy_id[salvage->lane], row);
            tally_add(&copied, entry_tally(row));
        }
    }
    if (!store_commit(target))
        return false;
    tally_subtract(&salvage->missing, copied);
    return true;
}

static bool can_read_after(const struct salvage *salvage, int64_t id)
{
    struct queue row = {0};
    const bool readable = store_read(salvage->wreck, salvage->lane, id, 1, &row);
    queue_free(&row);
    return readable;
}

/* Looks for the far side of the damage, in strides that grow with it. Ids can be far apart, so a
 * stride that has left the damage is halved until it passes no sound row. */
static void pass_damage(struct salvage *salvage)
{
    const int64_t stride = 1 + salvage->skipped / 32;
    int64_t bad_id = salvage->after_id;
    salvage->skipped += stride;
    salvage->after_id += stride;
    if (!can_read_after(salvage, salvage->after_id))
        return;
    while (salvage->after_id - bad_id > 1) {
        const int64_t middle_id = bad_id + (salvage->after_id - bad_id) / 2;
        if (can_read_after(salvage, middle_id))
            salvage->after_id = middle_id;
        else
            bad_id = middle_id;
    }
}

bool salvage_step(struct salvage *salvage, struct store *target)
{
    struct queue rows = {0};
    const bool read =
        store_read(salvage->wreck, salvage->lane, salvage->after_id, STEP_BYTES, &rows);
    const bool at_end = read && rows.tally.messages == 0;
    bool written = true;
    if (rows.tally.messages > 0) {
        salvage->skipped = 0;
        written = copy(salvage, &rows, target);
    } else if (!read) {
        pass_damage(salvage);
    }
    queue_free(&rows);
    if (at_end || salvage->after_id >= LARGEST_ID) {
        salvage->lane++;
        salvage->after_id = 0;
        salvage->skipped = 0;
    }
    return written;
}

void salvage_destroy(struct salvage *salvage)
{
    store_close(salvage->wreck);
    for (size_t lane = 0; lane < LANE_COUNT; lane++)
        spans_free(&salvage->done[lane]);
    free(salvage);
}
