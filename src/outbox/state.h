/* What the files of this folder share. Each calls only those after it: delivery.c hands messages
 * out, outbox.c takes them in and decides what is due, writer.c makes the transactions, disk.c
 * keeps a file open, and limits.c enforces the quota. Faults are raised only where no pointer to an
 * item is held: the sink may push. */
#ifndef PLCBRIDGE_OUTBOX_STATE_H
#define PLCBRIDGE_OUTBOX_STATE_H

#include "outbox/awaiting.h"
#include "outbox/folder.h"
#include "outbox/quota.h"
#include "outbox/salvage.h"

enum {
    /* With the messages in flight, this bounds what a crash repeats. */
    MOST_UNDELETED = 4000,
    /* Above this much in memory, the links wait for a fast broker, which saves writing to disk. */
    PACE_BYTES = 256 * 1024,
};

/* In every state but DISK_WORKING a fault is active, and new messages stay in memory. */
enum disk_state {
    DISK_CLOSED,    /* no file is open */
    DISK_DAMAGED,   /* the same, and the file must be set aside before one is opened */
    DISK_READ_ONLY, /* the file cannot be written, but its messages are delivered */
    DISK_DISPLACED, /* the same, because it was deleted or replaced while open */
    DISK_RETRYING,  /* open for writing, and no write has succeeded since the fault */
    DISK_WORKING,
};

struct disk {
    enum disk_state state;
    struct folder folder;
    struct store *store; /* or NULL */
    struct salvage *salvage;
    enum fault_kind fault; /* the active one, or FAULT_KIND_COUNT */
    int error_number;      /* the cause that `fault` gave */
    int64_t retry_ms;      /* unless it is working: the next attempt */
    int64_t rest_ms;       /* after a failed write: no deleting or shrinking until then */
    int64_t set_aside_ms;  /* no further file is set aside until then */
};

/* Whether the file has space to give back to the file system. */
enum shrink_state {
    SHRINK_DONE,
    SHRINK_POSSIBLE,
    SHRINK_BEGUN, /* and free pages are left */
};

/* A message too large for `max_size`, which is held on top of it. */
struct oversize {
    enum queue_kind kind;
    int64_t id;
    uint64_t bytes; /* 0 if there is none */
};

/* One pass through the refused messages. */
struct retry {
    bool wanted;
    bool sharing; /* one was refused again, so the waiting messages get every other turn */
    bool yields;
    int64_t last_id;
    size_t in_flight;
};

struct outbox {
    struct outbox_settings settings;
    struct quota quota;
    struct fault_sink faults;
    struct disk disk;
    struct queue queues[QUEUE_COUNT];
    struct retry retry;
    struct awaiting awaiting;
    struct oversize oversize;
    /* The queue whose first item is in an open transaction, or NULL. Until the next tick has
     * committed that, no row may be read or changed. */
    struct queue *uncommitted;
    uint64_t last_ticket;
    uint64_t refused_ticket; /* the lowest of a refused message in memory, or 0 */
    uint32_t epoch;          /* receipts of an earlier one mean nothing */
    bool online;
    bool moving; /* refused rows are in memory, and must be written before any row is deleted */
    bool pacing;
    bool full;
    bool full_reported;
    bool limits_changed; /* limits_review() is due */
    bool read_failed;    /* disk_check() is due */
    bool check_is_due;   /* the same, as a matter of routine */
    bool written;        /* in this tick */
    bool fold_is_due;    /* the log's, in a tick of its own */
    enum shrink_state shrink;
    int64_t written_ms; /* when the last tick began that wrote */
    int64_t delete_ms;
    int64_t reclaim_ms;       /* no space is given back before this */
    int64_t reclaim_start_ms; /* of the last tick's step, or CLOCK_NEVER */
    int64_t shrink_ms;
    struct amount dropped; /* for lack of space */
    uint64_t reported_drops;
    struct amount unreadable; /* left behind in damaged files */
    uint64_t syncs;
};

/* limits.c */

/* Holds that row on top of `max_size`. */
void limits_exempt(struct outbox *outbox, enum queue_kind kind, struct store_row row);

/* Looks in a file that was just opened for the row that an earlier run held on top. */
void limits_find_exempt(struct outbox *outbox);

/* Whether rows must be dropped before `bytes` more are written, and some can be. */
bool limits_must_drop(const struct outbox *outbox, uint64_t bytes);

/* Whether the messages in memory exceed what may be held without a disk. */
bool limits_memory_is_full(const struct outbox *outbox);

/* Whether the policy is to block, and the disk's share is used up. */
bool limits_disk_is_full(const struct outbox *outbox);

/* Drops from memory if it must, decides whether to block, and reports both. */
void limits_review(struct outbox *outbox);

/* These keep `refused_ticket` and `moving` true: after one was added to memory, or any left it. */
void limits_count_refused(struct outbox *outbox, const struct item *item);
void limits_recount_refused(struct outbox *outbox);

/* Lets the links go on once the broker has caught up. */
void limits_review_pace(struct outbox *outbox);

/* disk.c */

bool disk_is_writable(const struct disk *disk);

/* Opens or reopens the file where that is needed. Returns whether it can be written. */
bool disk_provide(struct outbox *outbox, int64_t now_ms);

/* Begins a new file if the open one has been deleted or replaced, as what is synced to that would
 * not outlast the process. Then deals with a read that has failed. */
void disk_check(struct outbox *outbox, int64_t now_ms);

/* Whether a displaced file still holds messages, which end with the process. */
bool disk_holds_displaced(const struct outbox *outbox);

/* Deals with the failure that store_error() describes. */
void disk_failed(struct outbox *outbox, int64_t now_ms);

/* Raises the fault if not. */
bool disk_has_space(struct outbox *outbox, uint64_t bytes, int64_t now_ms);

void disk_works(struct outbox *outbox);
void disk_salvage_step(struct outbox *outbox, int64_t now_ms);

/* writer.c. These return false after they have dealt with a failure. */

enum flush_mode {
    FLUSH_AT_ONCE,
    /* A large message takes several calls, so that the links have a turn between them. One of those
     * may leave it `uncommitted`. */
    FLUSH_IN_TICKS,
};

/* Writes all that the queue holds in memory. */
bool writer_flush(struct outbox *outbox, struct queue *queue, enum flush_mode mode, int64_t now_ms);

/* Ends the transaction that was left open. Returns whether there was one, also after a failure. */
bool writer_commit_large(struct outbox *outbox, int64_t now_ms);

/* Each does one transaction of a bounded size. */
bool writer_delete_step(struct outbox *outbox, int64_t now_ms);
bool writer_purge_step(struct outbox *outbox, int64_t now_ms);
bool writer_shrink_step(struct outbox *outbox, int64_t now_ms);
bool writer_drop_step(struct outbox *outbox, int64_t now_ms);

/* Whether new messages could be written, and are if there are any. */
bool writer_flush_all(struct outbox *outbox, int64_t now_ms);

bool writer_should_purge(const struct outbox *outbox);
bool writer_has_deletions(const struct outbox *outbox);
struct amount writer_undeleted(const struct outbox *outbox);

/* outbox.c */

/* Sees to it that an item in memory is synced in time. */
void outbox_schedule(const struct outbox *outbox, struct queue *queue, const struct item *item);

/* When a sync is due for a PLC that waits, or CLOCK_NEVER. */
int64_t outbox_awaited_ms(const struct outbox *outbox);

#endif
