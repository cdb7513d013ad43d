/* One ordered line of messages: first those on disk, then those in memory, with rising ids. A
 * cursor parts those that were handed out from the rest. `store` may be NULL throughout. */
#ifndef PLCBRIDGE_OUTBOX_LANE_H
#define PLCBRIDGE_OUTBOX_LANE_H

#include "outbox/store.h"

struct lane {
    enum lane_kind kind;
    struct queue memory;
    struct queue read_ahead;
    int64_t next_id;
    int64_t cursor_id; /* the last that was handed out */
    int64_t due_ms;    /* nothing in memory must be synced earlier */

    /* Rows that are done with, and wait to be deleted. */
    struct spans done;
    struct tally done_tally;
};

void lane_init(struct lane *lane, enum lane_kind kind);
void lane_free(struct lane *lane);

struct entry *lane_add(struct lane *lane, const struct message *message);

/* Hands out the next entry, if its id is at most `last_id`. Sets `*failed` if reading fails. */
const struct entry *lane_next(struct lane *lane, struct store *store, int64_t last_id,
                              bool *failed);

void lane_rewind(struct lane *lane);

/* NULL if it is not in memory. */
struct entry *lane_find(const struct lane *lane, int64_t id);

/* Takes a message out, wherever it is. */
void lane_finish(struct lane *lane, const struct store *store, int64_t id, struct tally size);

/* For another file, whose last row has that id, or for none. */
void lane_rebase(struct lane *lane, int64_t last_id);

struct tally lane_on_disk(const struct lane *lane, const struct store *store);

#endif
