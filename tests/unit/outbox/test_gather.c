/* The VFS that gathers SQLite's reads and writes: alone, and below the outbox. */
#include "../unit.h"
#include "box.h"

#include "base/random.h"
#include "outbox/gather.h"

#include <errno.h>
#include <sqlite3.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    FILE_BYTES = 1 << 20,
    FRAME_HEADER = 24,
    FRAME = FRAME_HEADER + BOX_PAGE,
    BLOCK = 4096,
    DIRECT_BYTES = 2 << 20,
};

static struct {
    unsigned writes;
    unsigned reads;
    unsigned gathered_writes;
    unsigned failing_write; /* its number among those, from 1; or 0 */
    bool fails_long_reads;
    uint64_t written_bytes;
} calls;

static ssize_t count_write(int fd, const void *data, size_t size, off_t offset)
{
    calls.writes++;
    if (size > FRAME && ++calls.gathered_writes == calls.failing_write) {
        errno = EIO;
        return -1;
    }
    calls.written_bytes += size;
    return pwrite(fd, data, size, offset);
}

static ssize_t count_read(int fd, void *out, size_t size, off_t offset)
{
    calls.reads++;
    if (calls.fails_long_reads && size > FRAME) {
        errno = EIO;
        return -1;
    }
    return pread(fd, out, size, offset);
}

static void start_counting(void)
{
    sqlite3_vfs *files = sqlite3_vfs_find(NULL);
    files->xSetSystemCall(files, "pwrite64", (sqlite3_syscall_ptr)count_write);
    files->xSetSystemCall(files, "pread64", (sqlite3_syscall_ptr)count_read);
}

/* A file, and what it should hold. */
static struct {
    const char *name;
    sqlite3_file *file;
    uint8_t content[FILE_BYTES];
    int64_t size;
    struct random random;
} model;

static void open_model(bool is_log, uint64_t seed)
{
    box_sql("CREATE TABLE t (a)"); /* a log takes its rights from its database */
    model.name =
        sqlite3_create_filename(box_path(is_log ? "outbox.db-wal" : "other.db"), "", "", 0, NULL);
    model.random.state = seed;
    gather_vfs_register();
    sqlite3_vfs *vfs = sqlite3_vfs_find(GATHER_VFS_NAME);
    model.file = calloc(1, (size_t)vfs->szOsFile);
    const int flags = SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE |
                      (is_log ? SQLITE_OPEN_WAL : SQLITE_OPEN_MAIN_DB);
    ck_assert_int_eq(vfs->xOpen(vfs, model.name, model.file, flags, NULL), SQLITE_OK);
    start_counting();
}

static void close_model(void)
{
    ck_assert_int_eq(model.file->pMethods->xClose(model.file), SQLITE_OK);
    free(model.file);
    sqlite3_free_filename(model.name);
}

static void write_model(int64_t offset, int size)
{
    memset(model.content + offset, (uint8_t)random_next(&model.random), (size_t)size);
    if (offset + size > model.size)
        model.size = offset + size;
    if (model.file->pMethods->xWrite(model.file, model.content + offset, size, offset) != SQLITE_OK)
        ck_abort_msg("the write at %lld has failed", (long long)offset);
}

static void read_model(int64_t offset, int size)
{
    uint8_t read[BLOCK];
    const int status = model.file->pMethods->xRead(model.file, read, size, offset);
    if (status != (offset + size > model.size ? SQLITE_IOERR_SHORT_READ : SQLITE_OK) ||
        memcmp(read, model.content + offset, (size_t)size) != 0)
        ck_abort_msg("the read at %lld is wrong", (long long)offset);
}

static void expect_file_as_model(void)
{
    struct stat status;
    ck_assert_int_eq(stat(model.name, &status), 0);
    ck_assert_int_eq(status.st_size, model.size);
    ck_assert_uint_eq(
        box_hash(strrchr(model.name, '/') + 1),
        bytes_hash(BYTES_HASH_START, (struct bytes){model.content, (size_t)model.size}));
}

static void sync_model(void)
{
    ck_assert_int_eq(model.file->pMethods->xSync(model.file, SQLITE_SYNC_NORMAL), SQLITE_OK);
    expect_file_as_model();
}

/* Writes so much that what follows is gathered. */
static void begin_large_transaction(void)
{
    for (int64_t written = 0; written < DIRECT_BYTES; written += BLOCK)
        write_model(0, BLOCK);
}

static int64_t pick(int64_t bound)
{
    return (int64_t)random_below(&model.random, (uint64_t)bound);
}

/* Mostly forwards, with small gaps and steps back. Of ten calls, `writes` write. */
static void play_run(int64_t writes)
{
    int64_t offset = pick(FILE_BYTES / 2);
    for (int64_t left = pick(150); left > 0 && offset + BLOCK <= FILE_BYTES; left--) {
        const int size = 1 + (int)pick(BLOCK);
        (pick(10) < writes ? write_model : read_model)(offset, size);
        offset = llabs(offset + size + (pick(5) == 0 ? pick(BLOCK) - BLOCK / 2 : 0));
    }
}

START_TEST(any_order_of_calls_has_the_effect_that_it_has_on_a_plain_file)
{
    open_model(_i % 2 == 0, (uint64_t)_i);
    begin_large_transaction();
    for (int run = 0; run < 100; run++) {
        play_run(pick(11));
        sqlite3_int64 size = 0;
        switch (pick(10)) {
        case 0:
            sync_model();
            break;
        case 1:
            ck_assert_int_eq(model.file->pMethods->xFileSize(model.file, &size), SQLITE_OK);
            ck_assert_int_eq(size, model.size);
            break;
        case 2:
            begin_large_transaction();
            break;
        case 3:
            model.size = model.size / 8 * 7;
            memset(model.content + model.size, 0, (size_t)(FILE_BYTES - model.size));
            ck_assert_int_eq(model.file->pMethods->xTruncate(model.file, model.size), SQLITE_OK);
            break;
        default:
            break;
        }
    }
    sync_model();
    close_model();
}
END_TEST

/* SQLite relies on the rest of a commit's last frame, although no sync follows it. */
START_TEST(what_follows_a_sync_is_written_at_once)
{
    open_model(true, 1);
    begin_large_transaction();
    for (int i = 0; i < 50; i++)
        write_model(model.size, FRAME);
    sync_model();
    write_model(model.size, FRAME_HEADER);
    write_model(model.size, BLOCK);
    expect_file_as_model();
    close_model();
}
END_TEST

START_TEST(an_unchanged_page_of_the_database_is_never_written_again)
{
    open_model(false, 1);
    for (int64_t page = 0; page < 200; page++)
        write_model(page * BOX_PAGE, BOX_PAGE);
    sync_model();
    begin_large_transaction();
    calls.written_bytes = 0;
    for (int64_t page = 0; page < 200; page++) {
        read_model(page * BOX_PAGE, BOX_PAGE);
        if (page % 2 == 0)
            write_model(page * BOX_PAGE, BOX_PAGE);
    }
    sync_model();
    ck_assert_uint_eq(calls.written_bytes, UINT64_C(100) * BOX_PAGE);
    close_model();
}
END_TEST

START_TEST(a_failure_to_read_ahead_fails_no_read)
{
    open_model(true, 1);
    for (int i = 0; i < 200; i++)
        write_model(model.size, FRAME);
    sync_model();
    calls.fails_long_reads = true;
    for (int64_t frame = 0; frame < 200; frame++)
        read_model(frame * FRAME, FRAME);
    close_model();
}
END_TEST

START_TEST(a_large_message_takes_fewer_calls_than_it_has_pages)
{
    const unsigned pages = 8000;
    box_open();
    start_counting();
    box_push((size_t)pages * BOX_PAGE, true);
    box_pass(0);
    ck_assert(outbox_is_safe(box.outbox));
    ck_assert_uint_gt(calls.written_bytes, UINT64_C(2) * pages * BOX_PAGE);
    ck_assert_uint_lt(calls.writes + calls.reads, pages);
}
END_TEST

START_TEST(whichever_write_fails_nothing_is_called_safe_that_a_crash_loses)
{
    /* About 4 hold the last of its pages, 36 all of them with their final headers, and the rest the
     * end of the checkpoint. */
    static const unsigned failing_writes[] = {1, 4, 5, 39, 40, 41};
    box_open();
    start_counting();
    calls.failing_write = failing_writes[_i / 2];
    box_push(DIRECT_BYTES + 150000, true);
    box_pass(0);
    box_push(100, true);
    box_pass(0);
    ck_assert_uint_eq(box.raised[FAULT_OUTBOX_UNWRITABLE], 1);
    if (_i % 2 == 1) {
        box_pass(2000);
        ck_assert(outbox_is_safe(box.outbox));
    }
    const uint64_t safe = outbox_safe_through(box.outbox);
    box_crash();
    ck_assert_uint_ge(outbox_stats(box.outbox).messages, safe);
    box_expect(1, outbox_stats(box.outbox).messages);
    ck_assert_uint_eq(box.raised[FAULT_OUTBOX_DAMAGED], 0);
}
END_TEST

void unit_add(TCase *tests)
{
    tcase_add_checked_fixture(tests, box_prepare, box_remove);
    tcase_add_loop_test(tests, any_order_of_calls_has_the_effect_that_it_has_on_a_plain_file, 0, 4);
    tcase_add_test(tests, what_follows_a_sync_is_written_at_once);
    tcase_add_test(tests, an_unchanged_page_of_the_database_is_never_written_again);
    tcase_add_test(tests, a_failure_to_read_ahead_fails_no_read);
    tcase_add_test(tests, a_large_message_takes_fewer_calls_than_it_has_pages);
    tcase_add_loop_test(tests, whichever_write_fails_nothing_is_called_safe_that_a_crash_loses, 0,
                        12);
}
