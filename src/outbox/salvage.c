#include "outbox/salvage.h"

#include "base/alloc.h"

#include <stdlib.h>

enum {
    STEP_BYTES = 512 * 1024
};

struct salvage *salvage_start(struct store *wreck, struct lane *lanes, struct tally held)
{
    struct salvage *salvage = alloc_zeroed(1, sizeof *salvage);
    salvage->wreck = wreck;
    salvage->missing = held;
    salvage->after_id = store_content(wreck)->spent_id[LANE_WAITING];
    for (size_t lane = 0; lane < LANE_COUNT; lane++) {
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
            store_insert(target, salvage->lane, row);
            tally_add(&copied, entry_tally(row));
        }
    }
    if (!store_commit(target))
        return false;
    tally_subtract(&salvage->missing, copied);
    return true;
}

bool salvage_step(struct salvage *salvage, struct store *target)
{
    struct queue rows = {0};
    (void)store_read(salvage->wreck, salvage->lane, salvage->after_id, STEP_BYTES, &rows);
    bool written = true;
    if (rows.tally.messages > 0) {
        salvage->skipped = 0;
        written = copy(salvage, &rows, target);
    } else {
        /* Looks for the far side of the damage, in strides that grow with it. */
        const int64_t stride = 1 + salvage->skipped / 32;
        salvage->skipped += stride;
        salvage->after_id += stride;
    }
    queue_free(&rows);
    if (salvage->after_id >= store_content(salvage->wreck)->last_id[salvage->lane]) {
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
