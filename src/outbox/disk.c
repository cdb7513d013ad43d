#include "outbox/state.h"

#include <errno.h>
#include <stdio.h>

enum {
    RETRY_MS = 1000,
    /* A card that spoils each new file must not be filled with them. */
    SET_ASIDE_PAUSE_MS = 60 * 1000,
};

#define WITHOUT_DISK "Until then records are held in memory only, and LCom waits for the broker."

static void start_failing(struct outbox *outbox, const struct fault *fault, int64_t now_ms)
{
    struct disk *disk = &outbox->disk;
    disk->retry_ms = now_ms + RETRY_MS;
    if (disk->failing && disk->fault == fault->kind)
        return;
    disk_works(outbox);
    disk->failing = true;
    disk->fault = fault->kind;
    fault_raise(&outbox->faults, fault);
}

void disk_works(struct outbox *outbox)
{
    if (!outbox->disk.failing)
        return;
    outbox->disk.failing = false;
    fault_clear(&outbox->faults, outbox->disk.fault);
}

static const char *remedy(int error_number)
{
    switch (error_number) {
    case ENOSPC:
    case EDQUOT:
        return "Free some space on that file system";
    case EROFS:
        return "Mount it for writing (the kernel's log tells if the medium has failed)";
    default:
        return "Check that the folder exists, that the daemon's user may write to it and its "
               "files, and that no other program has them open";
    }
}

static void report_unwritable(struct outbox *outbox, int error_number, const char *reason,
                              int64_t now_ms)
{
    struct fault fault =
        fault_make(FAULT_OUTBOX_UNWRITABLE, "cannot write the outbox in %s: %s. %s. " WITHOUT_DISK,
                   outbox->disk.folder.path, reason != NULL ? reason : strerror(error_number),
                   remedy(error_number));
    fault.error_number = error_number;
    start_failing(outbox, &fault, now_ms);
}

void disk_lacks_space(struct outbox *outbox, int64_t now_ms)
{
    report_unwritable(outbox, ENOSPC, NULL, now_ms);
}

/* The rows of `content` take the place of those that the lanes knew. */
static void rebase(struct outbox *outbox, const struct store_content *content)
{
    for (size_t lane = 0; lane < LANE_COUNT; lane++) {
        const int64_t last_id = content->last_id[lane];
        lane_rebase(&outbox->lanes[lane], last_id > 0 ? last_id : content->spent_id[lane]);
    }
    outbox->epoch++;
    outbox->retry = (struct retry){.wanted = outbox->online};
    outbox->oversize.bytes = 0;
    outbox->room_changed = true;
}

static struct tally held_on_disk(const struct outbox *outbox)
{
    struct tally held = lane_on_disk(&outbox->lanes[LANE_WAITING], outbox->disk.store);
    tally_add(&held, lane_on_disk(&outbox->lanes[LANE_REFUSED], outbox->disk.store));
    return held;
}

static void end_salvage(struct outbox *outbox)
{
    const struct tally missing = outbox->disk.salvage->missing;
    salvage_destroy(outbox->disk.salvage);
    outbox->disk.salvage = NULL;
    tally_add(&outbox->unreadable, missing);
    if (missing.messages > 0)
        fault_report(
            &outbox->faults, FAULT_OUTBOX_DAMAGED, 0,
            "%llu messages with %llu records could not be rescued from the damaged outbox, "
            "which is kept as damaged-*.db in %s. Check the storage medium.",
            (unsigned long long)missing.messages, (unsigned long long)missing.records,
            outbox->disk.folder.path);
}

static void start_salvage(struct outbox *outbox, const char *path, struct tally held)
{
    struct store_error error;
    struct store *wreck = held.messages > 0 ? store_open_read_only(path, &error) : NULL;
    if (wreck != NULL)
        outbox->disk.salvage = salvage_start(wreck, outbox->lanes, held);
    else
        tally_add(&outbox->unreadable, held);
}

/* Closes the file and, if it can, moves it out of the way. Returns whether it did. */
static bool set_aside(struct outbox *outbox, struct store_error error, int64_t now_ms)
{
    struct disk *disk = &outbox->disk;
    if (disk->salvage != NULL)
        end_salvage(outbox);
    const bool was_open = disk->store != NULL;
    const struct tally held = held_on_disk(outbox);
    store_close(disk->store);
    disk->store = NULL;
    disk->read_failed = false;

    struct buffer path = {0};
    const int error_number =
        now_ms < disk->set_aside_ms ? EAGAIN : folder_set_aside(&disk->folder, &path);
    if (error_number == 0)
        start_salvage(outbox, buffer_text(&path), held);
    if (was_open)
        rebase(outbox, &(struct store_content){0});

    if (error_number == 0) {
        disk->set_aside_ms = now_ms + SET_ASIDE_PAUSE_MS;
        fault_report(&outbox->faults, FAULT_OUTBOX_DAMAGED, error.error_number,
                     "the outbox is damaged (%s). It is kept as %s, and a new one is begun%s. "
                     "Check the storage medium.",
                     error.reason, buffer_text(&path),
                     disk->salvage != NULL ? " with the messages that can still be read"
                                           : "; `.recover` in sqlite3 may rescue its messages");
    } else {
        char reason[256];
        (void)snprintf(reason, sizeof reason, "outbox.db is damaged (%s), and %s", error.reason,
                       error_number == EAGAIN ? "so was the last one" : "cannot be renamed");
        report_unwritable(outbox, error_number, reason, now_ms);
    }
    buffer_free(&path);
    return error_number == 0;
}

static void report_unopened(struct outbox *outbox, const struct store_error *error, int64_t now_ms)
{
    if (error->trouble != STORE_TOO_NEW) {
        report_unwritable(outbox, error->error_number, error->reason, now_ms);
        return;
    }
    const struct fault fault =
        fault_make(FAULT_OUTBOX_TOO_NEW,
                   "%s was written by a newer plcbridge (%s), and is left untouched. Install that "
                   "version again, or move outbox.db* to another folder. " WITHOUT_DISK,
                   outbox->disk.folder.file, error->reason);
    start_failing(outbox, &fault, now_ms);
}

static bool lock(struct outbox *outbox, int64_t now_ms)
{
    const int error_number = folder_lock(&outbox->disk.folder);
    if (error_number == EWOULDBLOCK) {
        const struct fault fault =
            fault_make(FAULT_OUTBOX_IN_USE,
                       "another plcbridge is using %s. Stop it, or give each daemon its own "
                       "gateway.state_dir.",
                       outbox->disk.folder.path);
        start_failing(outbox, &fault, now_ms);
    } else if (error_number != 0) {
        report_unwritable(outbox, error_number, NULL, now_ms);
    }
    return error_number == 0;
}

static bool has_same_rows(const struct store_content *a, const struct store_content *b)
{
    return memcmp(a->last_id, b->last_id, sizeof a->last_id) == 0 &&
           memcmp(a->spent_id, b->spent_id, sizeof a->spent_id) == 0 &&
           memcmp(a->totals, b->totals, sizeof a->totals) == 0;
}

/* Replaces the open file, if any. When the rows stay the same, nothing is sent twice. */
static void reopen(struct outbox *outbox, bool read_only, struct store_error *error)
{
    struct disk *disk = &outbox->disk;
    const struct store_content none = {0};
    const struct store_content before = disk->store != NULL ? *store_content(disk->store) : none;
    store_close(disk->store);
    disk->read_only = read_only;
    disk->store = read_only ? store_open_read_only(disk->folder.file, error)
                            : store_open(disk->folder.file, error);
    const struct store_content *after = disk->store != NULL ? store_content(disk->store) : &none;
    if (!has_same_rows(&before, after))
        rebase(outbox, after);
}

bool disk_provide(struct outbox *outbox, int64_t now_ms)
{
    struct disk *disk = &outbox->disk;
    if (disk->store != NULL && !disk->read_only)
        return true;
    if (!lock(outbox, now_ms))
        return false;

    struct store_error error;
    const int error_number = folder_check_writable(&disk->folder);
    if (error_number != 0) {
        /* Its backlog can still be delivered. */
        if (disk->store == NULL && !disk->unreadable)
            reopen(outbox, true, &error);
        report_unwritable(outbox, error_number, NULL, now_ms);
        return false;
    }
    if (disk->unreadable)
        error = (struct store_error){STORE_DAMAGED, 0, "it could not be read"};
    else
        reopen(outbox, false, &error);
    if (error.trouble == STORE_DAMAGED) {
        if (!set_aside(outbox, error, now_ms))
            return false;
        disk->unreadable = false;
        reopen(outbox, false, &error);
    }
    if (disk->store == NULL) {
        report_unopened(outbox, &error, now_ms);
        return false;
    }
    store_limit_log(disk->store, room_step_bytes(outbox));
    return true;
}

void disk_failed(struct outbox *outbox, int64_t now_ms)
{
    struct disk *disk = &outbox->disk;
    struct store_error error = *store_error(disk->store);
    disk->rest_ms = now_ms + RETRY_MS;
    if (error.trouble != STORE_DAMAGED && !disk->read_failed) {
        report_unwritable(outbox, error.error_number, error.reason, now_ms);
        return;
    }
    if (error.trouble == STORE_FINE)
        error = (struct store_error){STORE_DAMAGED, 0, "rows are missing"};
    /* Reading it again at once would repeat all that came before the damage, over and over. */
    disk->unreadable = !set_aside(outbox, error, now_ms);
    if (!disk->unreadable)
        (void)disk_provide(outbox, now_ms);
}

void disk_salvage_step(struct outbox *outbox, int64_t now_ms)
{
    struct disk *disk = &outbox->disk;
    const bool failed = disk->store != NULL && !salvage_step(disk->salvage, disk->store);
    if (failed || disk->store == NULL || salvage_is_done(disk->salvage))
        end_salvage(outbox);
    if (failed)
        disk_failed(outbox, now_ms);
}
