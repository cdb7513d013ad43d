/* What a failing disk, a power cut or an interrupted salvage does to the outbox. */
#include "../unit.h"
#include "box.h"

#include "base/alloc.h"

#include <errno.h>
#include <fcntl.h>
#include <sqlite3.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    BLOCK = 4096,
    LOG_HEADER = 32,
    FRAME = 24 + BOX_PAGE,
    BACKLOG = 1500, /* of 2000 bytes: several steps of a salvage */
};

static struct stat status_of(const char *name)
{
    struct stat status = {0};
    (void)stat(box_path(name), &status);
    return status;
}

static void flip(const char *name, off_t offset, size_t size)
{
    uint8_t bytes[BLOCK];
    const int fd = open(box_path(name), O_RDWR);
    ck_assert_int_eq(pread(fd, bytes, size, offset), size);
    for (size_t i = 0; i < size; i++)
        bytes[i] ^= 0x10;
    ck_assert_int_eq(pwrite(fd, bytes, size, offset), size);
    close(fd);
}

/* One commit each, as for LCom records. */
static void commit_singly(size_t count)
{
    for (size_t i = 0; i < count; i++) {
        box_push(100, true);
        box_pass(0);
    }
}

/* Acknowledges all that comes, checks its order, and returns how many there were. */
static uint64_t deliver(void)
{
    box_pass(0);
    uint64_t count = 0;
    struct outbox_receipt receipt;
    for (uint64_t number, last = 0; (number = box_next(&receipt)) != 0; last = number, count++) {
        ck_assert_uint_gt(number, last);
        outbox_acknowledge(box.outbox, receipt);
    }
    return count;
}

/* The first release made files with pages of a whole block, which they keep. */
static void open_with_pages_of(int page_bytes)
{
    box_open();
    if (page_bytes == BOX_PAGE)
        return;
    box_close();
    char sql[120];
    (void)snprintf(sql, sizeof sql,
                   "PRAGMA journal_mode = DELETE; PRAGMA page_size = %d; VACUUM;"
                   "PRAGMA journal_mode = WAL",
                   page_bytes);
    box_sql(sql);
    ck_assert_int_eq(status_of("outbox.db").st_size, (off_t)5 * page_bytes);
    box_open();
}

START_TEST(commits_behind_damage_to_the_log_are_rescued_and_the_log_is_kept)
{
    /* Each field of the header and of the first frame, and then whole blocks. */
    static const off_t places[] = {3, 7, 10, 15, 16, 20, 24, 28, 35, 39, 40, 48, 52, 999, 0, 8192};
    const off_t place = places[_i / 2];
    open_with_pages_of(_i % 2 == 0 ? BOX_PAGE : BLOCK);
    commit_singly(40);
    box_kill();
    flip("outbox.db-wal", place, place % BLOCK == 0 ? BLOCK : 1);
    const uint64_t log = box_hash("outbox.db-wal");
    box_open();
    unit_assert_contains(box.last[FAULT_OUTBOX_DAMAGED].message, "its log is broken");
    box_expect(1, 40);
    box_close();
    ck_assert_uint_eq(box_hash("damaged-1.db-wal"), log);
}
END_TEST

START_TEST(whichever_frame_is_hit_each_message_is_delivered_or_counted)
{
    box_open();
    box_fill(30, 300);
    box_pass(200);
    commit_singly(2);
    const off_t earlier_frames = (status_of("outbox.db-wal").st_size - LOG_HEADER) / FRAME;
    commit_singly(1);
    box_kill();
    const off_t frames = (status_of("outbox.db-wal").st_size - LOG_HEADER) / FRAME;
    ck_assert_int_le(frames, 32);
    flip("outbox.db-wal", LOG_HEADER + _i % frames * FRAME + 2000, 1);
    box_open();
    const uint64_t count = deliver();
    const uint64_t known = count + outbox_stats(box.outbox).dropped_messages;
    /* Only the last commit knows of its message, and its last frame repeats the one before. */
    ck_assert(known == 33 || (known == 32 && _i % frames >= earlier_frames));
    ck_assert(box.active[FAULT_OUTBOX_DAMAGED] == (_i % frames != frames - 1));
    ck_assert(box.active[FAULT_OUTBOX_DAMAGED] || count == 33);
}
END_TEST

START_TEST(whichever_earlier_block_is_spoiled_each_message_is_delivered_or_counted)
{
    /* Each block with today's pages, and then every fifth with the larger ones. */
    const bool is_old = _i >= 90;
    open_with_pages_of(is_old ? BLOCK : BOX_PAGE);
    for (size_t i = 0; i < 39; i++) {
        box_push(300, true);
        box_pass(0);
    }
    const off_t blocks = status_of("outbox.db-wal").st_size / BLOCK;
    box_push(300, true);
    box_pass(0);
    box_kill();
    ck_assert_int_le(blocks, is_old ? 110 : 90);
    flip("outbox.db-wal", (is_old ? (_i - 90) * 5 : _i) % blocks * BLOCK, BLOCK);
    box_open();
    const uint64_t count = deliver();
    ck_assert_uint_eq(count + outbox_stats(box.outbox).dropped_messages, 40);
}
END_TEST

START_TEST(the_sums_are_exact_after_a_crash_although_few_commits_write_them)
{
    box_open();
    for (size_t i = 1; i <= 40; i += 13) {
        commit_singly(i);
        const struct outbox_stats before = outbox_stats(box.outbox);
        box_crash();
        ck_assert_uint_eq(outbox_stats(box.outbox).messages, box.pushed);
        ck_assert_uint_eq(outbox_stats(box.outbox).bytes, before.bytes);
    }
    box_expect(1, box.pushed);
    ck_assert_uint_eq(box.raised[FAULT_OUTBOX_DAMAGED], 0);
}
END_TEST

START_TEST(sums_that_an_older_version_has_written_since_are_taken_as_they_are)
{
    box_open();
    commit_singly(5);
    box_kill();
    box_sql("UPDATE totals SET messages = 5, bytes = 5 * bytes, records = 5 * records "
            "WHERE name = 'waiting'");
    box_open();
    ck_assert_uint_eq(outbox_stats(box.outbox).messages, 5);
}
END_TEST

START_TEST(a_commit_of_one_record_takes_less_than_two_blocks_of_the_log)
{
    box_open();
    for (size_t i = 0; i < 100; i++) {
        box_push(300, true);
        box_pass(0);
    }
    ck_assert_int_lt(status_of("outbox.db-wal").st_size, (off_t)100 * 2 * BLOCK);
}
END_TEST

START_TEST(frames_from_before_a_checkpoint_are_no_damage)
{
    box.settings.max_size = 1 << 20;
    box_open();
    for (size_t i = 1; i <= 12; i++) {
        commit_singly(i);
        box_crash();
    }
    ck_assert_uint_eq(box.raised[FAULT_OUTBOX_DAMAGED], 0);
    box_expect(1, box.pushed);
}
END_TEST

START_TEST(a_power_cut_that_spoils_the_last_block_of_the_log_loses_nothing)
{
    open_with_pages_of(_i % 2 == 0 ? BOX_PAGE : BLOCK);
    commit_singly((size_t)_i / 2);
    box_kill();
    const off_t size = status_of("outbox.db-wal").st_size;
    const off_t start = (size - 1) / BLOCK * BLOCK;
    flip("outbox.db-wal", start, (size_t)(size - start));
    box_open();
    ck_assert_uint_eq(box.raised[FAULT_OUTBOX_DAMAGED], 0);
    box_expect(1, box.pushed);
}
END_TEST

static ino_t failing_inode;
static int failure;

static ssize_t write_or_fail(int fd, const void *data, size_t size, off_t offset)
{
    struct stat status;
    if (failure == 0 || fstat(fd, &status) != 0 || status.st_ino != failing_inode)
        return pwrite(fd, data, size, offset);
    errno = failure;
    return -1;
}

static void fail_writes(const char *name, int error_number)
{
    failing_inode = status_of(name).st_ino;
    failure = error_number;
    sqlite3_vfs *files = sqlite3_vfs_find(NULL);
    files->xSetSystemCall(files, "pwrite64", (sqlite3_syscall_ptr)write_or_fail);
}

START_TEST(a_file_that_takes_no_checkpoint_is_reported_and_its_log_stays_small)
{
    box.settings.max_size = 1 << 20;
    box_open();
    fail_writes("outbox.db", EIO);
    for (int run = 0; run < 2; run++) {
        commit_singly(300);
        box_pass(5000);
        ck_assert(!outbox_stats(box.outbox).durable);
    }
    ck_assert_uint_eq(box.raised[FAULT_OUTBOX_UNWRITABLE], 1);
    ck_assert_int_eq(box.last[FAULT_OUTBOX_UNWRITABLE].error_number, EIO);
    ck_assert_uint_le(box.most_disk_bytes, 1 << 20);

    fail_writes("outbox.db", 0);
    box_pass(1000);
    ck_assert(outbox_stats(box.outbox).durable);
    box_crash();
    box_expect(1, 600);
}
END_TEST

START_TEST(a_failed_commit_names_its_cause_also_when_that_changes)
{
    static const struct {
        int error_number;
        const char *remedy;
    } causes[] = {{EIO, "storage medium"},
                  {EDQUOT, "Raise the disk quota"},
                  {EROFS, "for writing"},
                  {ENOSPC, "Free some space"},
                  {EFBIG, "LimitFSIZE"}};
    box_open();
    for (size_t i = 0; i < COUNT_OF(causes); i++) {
        fail_writes("outbox.db-wal", causes[i].error_number);
        box_push(8, true);
        box_pass(1000);
        const struct fault *fault = &box.last[FAULT_OUTBOX_UNWRITABLE];
        unit_assert_contains(fault->message, strerror(causes[i].error_number));
        unit_assert_contains(fault->message, causes[i].remedy);
    }
    fail_writes("outbox.db-wal", 0);
}
END_TEST

static void leave_backlog(const char *damage)
{
    box_open();
    box_fill(BACKLOG, 2000);
    box_close();
    box_sql(damage);
}

static void begin_salvage(void)
{
    leave_backlog("PRAGMA application_id = 7; UPDATE waiting SET checksum = 0 WHERE id = 1");
    box_open();
}

START_TEST(a_salvage_goes_on_after_each_stop_or_crash)
{
    begin_salvage();
    for (int run = 0; run < 4; run++) {
        if (run > 0) {
            box_push(8, true);
            outbox_tick(box.outbox, box.now_ms);
        }
        if (_i == 0)
            box_kill();
        else
            box_close();
        ck_assert_int_lt(status_of("outbox.db").st_size, BACKLOG * 2000);
        box_open();
        ck_assert(box.active[FAULT_OUTBOX_DAMAGED]);
    }
    box_expect(2, BACKLOG + 3);
    ck_assert_uint_eq(outbox_stats(box.outbox).dropped_messages, 1);
    box_close();
    box_open();
    ck_assert(!box.active[FAULT_OUTBOX_DAMAGED]);
    box_expect(1, 0);
}
END_TEST

START_TEST(a_stop_in_a_salvage_repeats_nothing_that_was_delivered)
{
    leave_backlog("UPDATE waiting SET checksum = 0 WHERE id = 400");
    box_open();
    uint64_t last = 0;
    struct outbox_receipt receipt;
    for (uint64_t number; (number = box_next(&receipt)) != 0; last = number)
        outbox_acknowledge(box.outbox, receipt);
    box_close();
    box_open();
    ck_assert_uint_eq(last + deliver(), BACKLOG - 1);
    ck_assert_uint_eq(outbox_stats(box.outbox).dropped_messages, 1);
}
END_TEST

START_TEST(a_crash_between_the_renaming_of_file_and_log_loses_nothing)
{
    box_open();
    commit_singly(20);
    box_kill();
    char file[400];
    (void)snprintf(file, sizeof file, "%s", box_path("outbox.db"));
    close(creat(box_path("damaged-1.db-salvage"), 0600));
    ck_assert_int_eq(rename(file, box_path("damaged-1.db")), 0);
    box_open();
    box_expect(1, 20);
}
END_TEST

START_TEST(the_rest_of_a_salvage_is_counted_if_its_file_is_gone)
{
    begin_salvage();
    for (int step = 0; step < 3; step++)
        outbox_tick(box.outbox, box.now_ms);
    box_kill();
    ck_assert_int_eq(unlink(box_path("damaged-1.db")), 0);
    box_open();
    ck_assert(box.active[FAULT_OUTBOX_DAMAGED]);
    ck_assert_uint_eq(deliver() + outbox_stats(box.outbox).dropped_messages, BACKLOG);
}
END_TEST

START_TEST(a_salvage_outlasts_damage_to_the_file_that_it_copies_into)
{
    begin_salvage();
    box_kill();
    box_sql("PRAGMA application_id = 7");
    box_open();
    box_expect(2, BACKLOG);
}
END_TEST

void unit_add(TCase *tests)
{
    tcase_add_checked_fixture(tests, box_prepare, box_remove);
    tcase_add_loop_test(tests, commits_behind_damage_to_the_log_are_rescued_and_the_log_is_kept, 0,
                        32);
    tcase_add_loop_test(tests, whichever_frame_is_hit_each_message_is_delivered_or_counted, 0, 32);
    tcase_add_loop_test(
        tests, whichever_earlier_block_is_spoiled_each_message_is_delivered_or_counted, 0, 112);
    tcase_add_test(tests, the_sums_are_exact_after_a_crash_although_few_commits_write_them);
    tcase_add_test(tests, sums_that_an_older_version_has_written_since_are_taken_as_they_are);
    tcase_add_test(tests, a_commit_of_one_record_takes_less_than_two_blocks_of_the_log);
    tcase_add_test(tests, frames_from_before_a_checkpoint_are_no_damage);
    tcase_add_loop_test(tests, a_power_cut_that_spoils_the_last_block_of_the_log_loses_nothing, 2,
                        18);
    tcase_add_test(tests, a_file_that_takes_no_checkpoint_is_reported_and_its_log_stays_small);
    tcase_add_test(tests, a_failed_commit_names_its_cause_also_when_that_changes);
    tcase_add_loop_test(tests, a_salvage_goes_on_after_each_stop_or_crash, 0, 2);
    tcase_add_test(tests, a_stop_in_a_salvage_repeats_nothing_that_was_delivered);
    tcase_add_test(tests, a_crash_between_the_renaming_of_file_and_log_loses_nothing);
    tcase_add_test(tests, the_rest_of_a_salvage_is_counted_if_its_file_is_gone);
    tcase_add_test(tests, a_salvage_outlasts_damage_to_the_file_that_it_copies_into);
}
