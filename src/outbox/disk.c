#include "outbox/state.h"

#include <errno.h>
#include <stdio.h>

enum {
    RETRY_MS = 1000,
    /* Left free for the log. Deleting needs it too, and a disk that the outbox had filled to the
     * last block would stay full for ever. */
    RESERVE_STEPS = 3,
    /* A card that spoils each new file must not be filled with them. */
    SET_ASIDE_PAUSE_MS = 60 * 1000,
};

#define WITHOUT_DISK "Until then records are held in memory only, and LCom waits for the broker."

bool disk_is_writable(const struct disk *disk)
{
    return disk->state == DISK_WORKING || disk->state == DISK_RETRYING;
}

static void clear_fault(struct outbox *outbox)
{
    const enum fault_kind kind = outbox->disk.fault;
    outbox->disk.fault = FAULT_KIND_COUNT;
    if (kind != FAULT_KIND_COUNT)
        fault_clear(&outbox->faults, kind);
}

static void start_failing(struct outbox *outbox, const struct fault *fault, int64_t now_ms)
{
    struct disk *disk = &outbox->disk;
    disk->retry_ms = now_ms + RETRY_MS;
    if (disk->state == DISK_WORKING)
        disk->state = DISK_RETRYING;
    if (disk->fault == fault->kind && disk->error_number == fault->error_number)
        return;
    clear_fault(outbox);
    disk->fault = fault->kind;
    disk->error_number = fault->error_number;
    fault_raise(&outbox->faults, fault);
}

void disk_works(struct outbox *outbox)
{
    outbox->disk.state = DISK_WORKING;
    clear_fault(outbox);
}

static const char *remedy(int error_number)
{
    switch (error_number) {
    case ENOSPC:
        return "Free some space on that file system";
    case EDQUOT:
        return "Raise the disk quota of the daemon's user, or free some of it";
    case EFBIG:
        return "Lower outbox.max_size, or raise the limit on file sizes (LimitFSIZE= in the unit)";
    case EROFS:
        return "Name the folder in the unit's ReadWritePaths=, or mount it for writing (the "
               "kernel's log tells if the medium has failed)";
    case EMFILE:
    case ENFILE:
        return FAULT_REMEDY_DESCRIPTORS;
    case 0:
    case ENOENT:
    case ENOTDIR:
    case EISDIR:
    case EACCES:
    case EPERM:
        return "Check that the folder exists, that the daemon's user may write to it and its "
               "files, and that no other program has them open";
    default:
        return "Check the storage medium and its file system; the kernel's log tells more";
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

bool disk_has_space(struct outbox *outbox, uint64_t bytes, int64_t now_ms)
{
    const uint64_t reserve = (uint64_t)RESERVE_STEPS * outbox->quota.step_bytes;
    if (folder_check_space(&outbox->disk.folder, bytes + reserve) == 0)
        return true;
    report_unwritable(outbox, ENOSPC, NULL, now_ms);
    return false;
}

/* Adds `ids` to those of the messages in memory. Delivery begins again with the first row. */
static void renumber(struct outbox *outbox, const int64_t ids[QUEUE_COUNT])
{
    for (size_t kind = 0; kind < QUEUE_COUNT; kind++)
        queue_rebase(&outbox->queues[kind], ids[kind]);
    outbox->epoch++;
    outbox->retry = (struct retry){.wanted = outbox->online};
}

/* The rows of `content` take the place of those that the queues knew. */
static void rebase(struct outbox *outbox, const struct store_content *content)
{
    renumber(outbox, (const int64_t[]){store_last_used_id(content, QUEUE_WAITING),
                                       store_last_used_id(content, QUEUE_REFUSED)});
    outbox->oversize.bytes = 0;
    outbox->limits_changed = true;
}

static void count_unrescued(struct outbox *outbox, struct amount missing)
{
    amount_add(&outbox->unreadable, missing);
    if (missing.messages > 0)
        fault_report(&outbox->faults, FAULT_OUTBOX_DAMAGED, 0,
                     "%llu messages with %llu records could not be rescued from the old outbox. "
                     "`.recover` in sqlite3 may find them in damaged-*.db in %s. Check the storage "
                     "medium and its free space.",
                     (unsigned long long)missing.messages, (unsigned long long)missing.records,
                     outbox->disk.folder.path);
}

/* A note that stays makes the next start report the same loss again, and does no other harm. */
static void forget_progress(struct store *store)
{
    store_begin(store);
    store_set_progress(store, NULL);
    (void)store_commit(store);
}

/* Returns whether it has removed a mark. */
static bool end_salvage(struct outbox *outbox)
{
    struct disk *disk = &outbox->disk;
    if (disk->salvage == NULL)
        return false;
    const struct salvage_progress progress = disk->salvage->progress;
    const bool uncounted = store_content(disk->salvage->source)->uncounted;
    salvage_destroy(disk->salvage);
    disk->salvage = NULL;
    count_unrescued(outbox, progress.missing);
    if (uncounted)
        fault_report(&outbox->faults, FAULT_OUTBOX_DAMAGED, 0,
                     "the damaged outbox no longer says how many messages it held, so any that "
                     "could not be rescued are not counted. It is kept as damaged-*.db in %s. "
                     "Check the storage medium.",
                     disk->folder.path);
    return folder_unmark(&disk->folder, progress.number) == 0;
}

/* Parts from the open file, if any. `source` is that file, another, or NULL, and `number` is
 * that of its mark, or 0. */
static void give_up_file(struct outbox *outbox, struct store *source, unsigned number)
{
    struct disk *disk = &outbox->disk;
    (void)end_salvage(outbox);
    if (source != NULL) {
        store_abandon(source);
        disk->salvage = salvage_start(source, number);
        salvage_skip_done(disk->salvage, outbox->queues);
    }
    if (disk->store != NULL || source != NULL)
        rebase(outbox, &(struct store_content){0});
    if (disk->store != NULL && disk->store != source) {
        store_abandon(disk->store);
        store_close(disk->store);
    }
    disk->store = NULL;
    outbox->read_failed = false;
    if (disk->state != DISK_DAMAGED)
        disk->state = DISK_CLOSED;
}

/* The copies go before all that is in memory. */
static void aim_salvage(struct outbox *outbox)
{
    salvage_aim(outbox->disk.salvage, outbox->disk.store);
    renumber(outbox, (const int64_t[]){SALVAGE_IDS, SALVAGE_IDS});
}

/* Takes up an earlier run's unfinished salvage, or counts its rest if the file is gone. */
static void resume_salvage(struct outbox *outbox)
{
    struct disk *disk = &outbox->disk;
    const unsigned number = folder_find_mark(&disk->folder);
    const struct damaged_path path = folder_damaged_path(&disk->folder, number, "");
    struct store *source = number != 0 ? store_open_damaged(path.text) : NULL;
    struct salvage_progress noted;
    if (store_get_progress(disk->store, &noted) && (source == NULL || noted.number != number)) {
        forget_progress(disk->store);
        count_unrescued(outbox, noted.missing);
    }
    if (source != NULL) {
        disk->salvage = salvage_start(source, number);
        aim_salvage(outbox);
        fault_report(&outbox->faults, FAULT_OUTBOX_DAMAGED, 0,
                     "an earlier run did not finish copying the messages from the damaged outbox "
                     "%s. That goes on now. Check the storage medium.",
                     path.text);
    } else if (number != 0) {
        (void)folder_unmark(&disk->folder, number);
    }
}

/* A backlog is rescued only if its successor can be opened at once. */
static bool has_descriptors(struct outbox *outbox, int64_t now_ms)
{
    const int error_number = folder_check_descriptors();
    if (error_number != 0)
        report_unwritable(outbox, error_number, NULL, now_ms);
    return error_number == 0;
}

/* Gives up the file and, if it can, moves it out of the way. Returns whether it did. */
static bool set_aside(struct outbox *outbox, struct store_error error, int64_t now_ms)
{
    struct disk *disk = &outbox->disk;
    if (!has_descriptors(outbox, now_ms)) {
        give_up_file(outbox, NULL, 0);
        return false;
    }
    const unsigned number = folder_free_number(&disk->folder);
    const struct damaged_path path = folder_damaged_path(&disk->folder, number, "");
    int error_number = now_ms < disk->set_aside_ms ? EAGAIN : folder_mark(&disk->folder, number);
    if (error_number == 0)
        error_number = folder_set_aside(&disk->folder, number);
    if (error_number == 0) {
        give_up_file(outbox, disk->store != NULL ? disk->store : store_open_damaged(path.text),
                     number);
        disk->set_aside_ms = now_ms + SET_ASIDE_PAUSE_MS;
        fault_report(&outbox->faults, FAULT_OUTBOX_DAMAGED, error.error_number,
                     "the outbox is damaged (%s). It is kept as %s, and a new one is begun%s. "
                     "Check the storage medium.",
                     error.reason, path.text,
                     disk->salvage != NULL ? " with the messages that can still be read"
                                           : ". Its messages can be neither read nor counted, but "
                                             "`.recover` in sqlite3 may rescue them");
    } else {
        give_up_file(outbox, NULL, 0);
        char reason[256];
        (void)snprintf(reason, sizeof reason, "outbox.db is damaged (%s), and %s", error.reason,
                       error_number == EAGAIN ? "so was the last one" : "cannot be renamed");
        report_unwritable(outbox, error_number, reason, now_ms);
    }
    return error_number == 0;
}

/* The open file can still be read, so nothing is lost. Returns whether its place is free. */
static bool leave_displaced(struct outbox *outbox, int64_t now_ms)
{
    struct disk *disk = &outbox->disk;
    /* Half of the old pair would spoil the new one. */
    const int error_number =
        folder_count_own_files(&disk->folder) > 0
            ? folder_set_aside(&disk->folder, folder_free_number(&disk->folder))
            : 0;
    if (error_number != 0) {
        report_unwritable(outbox, error_number, NULL, now_ms);
        return false;
    }
    give_up_file(outbox, disk->store, 0);
    fault_report(&outbox->faults, FAULT_OUTBOX_DAMAGED, 0,
                 "%s or its log was deleted or replaced while in use. The messages that were "
                 "waiting are copied into a new one. Stop the daemon before you change its files.",
                 disk->folder.file);
    return true;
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
    disk->store = read_only ? store_open_read_only(disk->folder.file, error)
                            : store_open(disk->folder.file, error);
    if (disk->store == NULL)
        disk->state = DISK_CLOSED;
    else if (read_only)
        disk->state = DISK_READ_ONLY;
    else
        disk->state = disk->fault == FAULT_KIND_COUNT ? DISK_WORKING : DISK_RETRYING;
    const struct store_content *after = disk->store != NULL ? store_content(disk->store) : &none;
    if (!has_same_rows(&before, after))
        rebase(outbox, after);
}

bool disk_provide(struct outbox *outbox, int64_t now_ms)
{
    struct disk *disk = &outbox->disk;
    if (disk_is_writable(disk))
        return true;
    if (!lock(outbox, now_ms))
        return false;

    struct store_error error;
    int error_number = folder_check_writable(&disk->folder);
    if (error_number == 0 && disk->store == NULL)
        error_number = folder_finish_set_aside(&disk->folder);
    if (error_number != 0) {
        /* Its backlog can still be delivered. */
        if (disk->state == DISK_CLOSED)
            reopen(outbox, true, &error);
        report_unwritable(outbox, error_number, NULL, now_ms);
        return false;
    }
    if (!has_descriptors(outbox, now_ms) ||
        (disk->state == DISK_DISPLACED && !leave_displaced(outbox, now_ms)))
        return false;
    if (disk->state == DISK_DAMAGED)
        error = (struct store_error){STORE_DAMAGED, 0, "it could not be read"};
    else
        reopen(outbox, false, &error);
    if (error.trouble == STORE_DAMAGED) {
        if (!set_aside(outbox, error, now_ms))
            return false;
        reopen(outbox, false, &error);
    }
    if (disk->store == NULL) {
        report_unopened(outbox, &error, now_ms);
        return false;
    }
    store_limit_log(disk->store, outbox->quota.step_bytes);
    folder_note_own_files(&disk->folder);
    limits_find_exempt(outbox);
    if (disk->salvage != NULL)
        aim_salvage(outbox);
    else
        resume_salvage(outbox);
    return true;
}

void disk_check(struct outbox *outbox, int64_t now_ms)
{
    struct disk *disk = &outbox->disk;
    if (disk_is_writable(disk) && folder_count_own_files(&disk->folder) != 2) {
        if (outbox->uncommitted != NULL)
            store_undo(disk->store);
        outbox->uncommitted = NULL;
        store_abandon(disk->store);
        disk->state = DISK_DISPLACED;
        (void)disk_provide(outbox, now_ms);
    }
    if (outbox->read_failed)
        disk_failed(outbox, now_ms);
}

bool disk_holds_displaced(const struct outbox *outbox)
{
    const struct disk *disk = &outbox->disk;
    return disk->state == DISK_DISPLACED &&
           (queue_on_disk(&outbox->queues[QUEUE_WAITING], disk->store).messages > 0 ||
            queue_on_disk(&outbox->queues[QUEUE_REFUSED], disk->store).messages > 0);
}

void disk_failed(struct outbox *outbox, int64_t now_ms)
{
    struct disk *disk = &outbox->disk;
    struct store_error error = *store_error(disk->store);
    disk->rest_ms = now_ms + RETRY_MS;
    if (error.trouble != STORE_DAMAGED && !outbox->read_failed) {
        report_unwritable(outbox, error.error_number, error.reason, now_ms);
        return;
    }
    if (error.trouble == STORE_FINE)
        error = (struct store_error){STORE_DAMAGED, 0, "rows are missing"};
    /* Reading it again at once would repeat all that came before the damage, over and over. */
    disk->state = set_aside(outbox, error, now_ms) ? DISK_CLOSED : DISK_DAMAGED;
    if (disk->state == DISK_CLOSED)
        (void)disk_provide(outbox, now_ms);
}

void disk_salvage_step(struct outbox *outbox, int64_t now_ms)
{
    struct disk *disk = &outbox->disk;
    if (!disk_is_writable(disk)) {
        (void)end_salvage(outbox);
    } else if (!salvage_step(disk->salvage, disk->store)) {
        (void)end_salvage(outbox);
        disk_failed(outbox, now_ms);
    } else if (salvage_is_done(disk->salvage)) {
        const bool unmarked = end_salvage(outbox);
        forget_progress(disk->store);
        /* The file that was copied may itself have been receiving copies. */
        if (unmarked)
            resume_salvage(outbox);
    }
}
