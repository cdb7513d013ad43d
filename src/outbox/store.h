/* The outbox's SQLite file. docs/contributing/outbox-file.md describes its format. */
#ifndef PLCBRIDGE_OUTBOX_STORE_H
#define PLCBRIDGE_OUTBOX_STORE_H

#include "outbox/items.h"
#include "outbox/spans.h"

/* Ids count messages, so one near the end of the range shows damage, and must not overflow. */
#define LARGEST_ID (INT64_MAX / 4)

/* One table each. */
enum queue_kind {
    QUEUE_WAITING,
    QUEUE_REFUSED,
    QUEUE_COUNT
};

enum store_trouble {
    STORE_FINE,
    STORE_UNWRITABLE,
    STORE_DAMAGED,
    STORE_TOO_NEW,
};

struct store_error {
    enum store_trouble trouble;
    int error_number;
    char reason[120];
};

/* As of the last commit. */
struct store_content {
    struct amount totals[QUEUE_COUNT];
    int64_t last_id[QUEUE_COUNT]; /* 0 if the table holds no message */
    /* Rows up to this id are spent: they no longer count, and wait for store_purge(). 0 if there
     * are none. */
    int64_t spent_id[QUEUE_COUNT];
    uint64_t used_bytes;
    uint64_t free_bytes; /* pages of the file that hold nothing */
    bool uncounted;      /* a damaged file whose totals cannot be read */
};

/* How far the copying from a damaged file into this one has come. */
struct salvage_progress {
    unsigned number; /* the N of damaged-N.db, or 0 for a file that has lost its name */
    enum queue_kind kind;
    int64_t after_id;             /* the last that was read in that table */
    int64_t copy_id[QUEUE_COUNT]; /* the last that was given to a copy */
    struct amount missing;        /* held before, and not copied yet */
};

struct store;

/* Opens a file without changing it or its log in any way. Both return NULL on failure. */
struct store *store_open_read_only(const char *path, struct store_error *error);

/* Creates the file if need be. One that is damaged or too new is not written to. */
struct store *store_open(const char *path, struct store_error *error);

/* Opens a damaged file for store_read(), or returns NULL. Its last ids are not known. Commits
 * behind damage to its log are read too. */
struct store *store_open_damaged(const char *path);

/* Closing it will write nothing, and leave alone whatever has its name by then. */
void store_abandon(struct store *store);

/* Folds the log into the file, unless damage has been seen. NULL is ignored. */
void store_close(struct store *store);

const struct store_content *store_content(const struct store *store);

/* The highest id in that table, spent or not. */
static inline int64_t store_last_used_id(const struct store_content *content, size_t kind)
{
    return content->last_id[kind] > 0 ? content->last_id[kind] : content->spent_id[kind];
}

/* Why the last function that returned false did. */
const struct store_error *store_error(const struct store *store);

/* The log is folded into the file whenever it has grown to this size. While that fails, so
 * does every transaction. */
void store_limit_log(struct store *store, size_t bytes);

/* The next transaction would begin by folding the log. Doing that apart shortens its wait. */
bool store_should_fold_log(const struct store *store);
bool store_fold_log(struct store *store);

/* Adds the rows after `after_id` to `out`, until that takes `bytes`. On failure the rows before the
 * bad one have been added. */
bool store_read(struct store *store, enum queue_kind kind, int64_t after_id, size_t bytes,
                struct items *out);

struct store_row {
    int64_t id;
    uint64_t bytes; /* 0 if there is no such row */
};

/* The last row of more than `bytes`. It stops looking after twice that much in smaller ones. */
struct store_row store_find_large(struct store *store, enum queue_kind kind, uint64_t bytes);

/* Changes are made between these two. After a failure the rest is skipped, and store_commit()
 * undoes all and returns false. When it returns true, the changes are synced. */
void store_begin(struct store *store);
bool store_commit(struct store *store);

/* In place of store_commit(). */
void store_undo(struct store *store);

void store_insert(struct store *store, enum queue_kind kind, int64_t id, const struct item *item);

/* Keeps it in a table of its own, which NULL removes. */
void store_set_progress(struct store *store, const struct salvage_progress *progress);

/* Needs no transaction. Returns false if there is none. */
bool store_get_progress(struct store *store, struct salvage_progress *progress);

/* Changes nothing, but makes the commit write. */
void store_touch(struct store *store);

/* Deletes the rows of `span` from its start, until `removed` has grown to `bytes`. Returns the id
 * up to which none is left. */
int64_t store_remove(struct store *store, enum queue_kind kind, struct span span, uint64_t bytes,
                     struct amount *removed);

/* Marks the rows of `span`, which add up to `size`, as spent. That writes one page, where deleting
 * writes all of theirs. Returns false, and does nothing, if a message precedes them. */
bool store_spend(struct store *store, enum queue_kind kind, struct span span, struct amount size);

/* Deletes about `bytes` of spent rows. */
void store_purge(struct store *store, enum queue_kind kind, uint64_t bytes);

/* Gives up to `bytes` of free pages back to the file system, and if none is left, the log too when
 * that is next folded. */
bool store_shrink(struct store *store, size_t bytes);

#endif
