/* Copies what can still be read from a damaged or deleted file into its successor, a step at a
 * time. */
#ifndef PLCBRIDGE_OUTBOX_SALVAGE_H
#define PLCBRIDGE_OUTBOX_SALVAGE_H

#include "outbox/lane.h"

/* The ids that are kept free for the copies, ahead of new messages: more than any file has rows. */
#define SALVAGE_IDS ((int64_t)1 << 40)

struct salvage {
    struct store *wreck;
    struct spans done[LANE_COUNT]; /* rows that need no copy */
    struct tally missing;          /* held before, and not copied yet */
    int64_t copy_id[LANE_COUNT];   /* the last that was used in the successor */
    enum lane_kind lane;
    int64_t after_id;
    int64_t skipped; /* ids, since the last row that could be read */
};

/* Takes over `wreck`, and the lanes' lists of finished rows. */
struct salvage *salvage_start(struct store *wreck, struct lane *lanes);

bool salvage_is_done(const struct salvage *salvage);

/* Returns false if `target` could not be written. */
bool salvage_step(struct salvage *salvage, struct store *target);

void salvage_destroy(struct salvage *salvage);

#endif
