#include "../unit.h"
#include "box.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

/* Every later version must open this. Never change it. */
static const char version_1[] =
    "PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL;"
    "PRAGMA application_id = 1347175234; PRAGMA user_version = 1;"
    "CREATE TABLE waiting (id INTEGER PRIMARY KEY, qos INTEGER NOT NULL, retain INTEGER NOT NULL,"
    " records INTEGER NOT NULL, topic TEXT NOT NULL, correlation BLOB, payload BLOB NOT NULL);"
    "CREATE TABLE refused (id INTEGER PRIMARY KEY, qos INTEGER NOT NULL, retain INTEGER NOT NULL,"
    " records INTEGER NOT NULL, topic TEXT NOT NULL, correlation BLOB, payload BLOB NOT NULL);"
    "CREATE TABLE totals (name TEXT PRIMARY KEY, messages INTEGER NOT NULL,"
    " bytes INTEGER NOT NULL, records INTEGER NOT NULL, spent_id INTEGER NOT NULL)"
    " WITHOUT ROWID;"
    "INSERT INTO waiting VALUES (5, 1, 0, 1, 'spent', NULL, x''),"
    " (7, 1, 1, 3, 'a/data', NULL, x'7b7d'),"
    " (9, 0, 0, 0, 'a/result', x'00ff', x'');"
    "INSERT INTO refused VALUES (1, 1, 0, 1, 'b/data', NULL, x'00');"
    "INSERT INTO totals VALUES ('waiting', 2, 18, 3, 5), ('refused', 1, 7, 1, 0);";

static void overwrite(const char *name, off_t offset, size_t size)
{
    const int fd = open(box_path(name), O_WRONLY | O_CREAT, 0600);
    uint8_t rubbish[4096];
    memset(rubbish, 0xa5, sizeof rubbish);
    ck_assert_int_eq(pwrite(fd, rubbish, size, offset), size);
    close(fd);
}

static void leave_backlog(size_t count)
{
    box_open();
    box_fill(count, 300);
    box_close();
}

START_TEST(a_file_of_version_1_is_read)
{
    box_sql(version_1);
    box_open();
    ck_assert_uint_eq(outbox_stats(box.outbox).messages, 3);
    ck_assert_uint_eq(outbox_stats(box.outbox).bytes, 25);
    box_push(8, false);
    outbox_resume(box.outbox);

    struct message message;
    struct outbox_receipt receipt;
    ck_assert(outbox_next(box.outbox, &message, &receipt));
    ck_assert(strcmp(message.topic, "b/data") == 0);
    ck_assert(outbox_next(box.outbox, &message, &receipt));
    ck_assert(strcmp(message.topic, "a/data") == 0);
    ck_assert(message.qos == 1 && message.retain && message.records == 3);
    unit_assert_hex(message.payload, "7b7d");
    ck_assert(outbox_next(box.outbox, &message, &receipt));
    ck_assert(message.qos == 0 && !message.retain && message.payload.size == 0);
    unit_assert_hex(message.correlation, "00ff");
    box_expect(1, 1);
}
END_TEST

START_TEST(a_newer_file_is_untouched_and_its_backlog_goes_first_once_it_can_be_read)
{
    leave_backlog(5);
    box_sql("PRAGMA user_version = 2");
    const uint64_t before = box_hash("outbox.db");
    box_open();
    box_fill(5, 300);
    box_pass(5000);
    ck_assert_uint_eq(box.raised[FAULT_OUTBOX_TOO_NEW], 1);
    ck_assert_uint_eq(box_hash("outbox.db"), before);
    ck_assert_uint_eq(box_hash("outbox.db-wal"), 0);
    struct outbox_receipt receipt;
    ck_assert_uint_eq(box_next(&receipt), 6);

    box_sql("PRAGMA user_version = 1");
    box_pass(1000);
    ck_assert(!box.active[FAULT_OUTBOX_TOO_NEW]);
    outbox_acknowledge(box.outbox, receipt);
    box_expect(1, 10);
}
END_TEST

START_TEST(a_second_outbox_on_the_folder_is_refused_until_the_first_has_gone)
{
    box_open();
    struct outbox *first = box.outbox;
    box_open();
    ck_assert_ptr_null(box.outbox);
    ck_assert(box.active[FAULT_OUTBOX_IN_USE]);
    ck_assert(outbox_close(first));
    box_open();
    ck_assert_ptr_nonnull(box.outbox);
}
END_TEST

START_TEST(a_folder_that_cannot_be_made_is_used_once_it_can)
{
    char folder[500];
    (void)snprintf(folder, sizeof folder, "%s", box_path("late"));
    box.settings.directory = folder;
    ck_assert_int_eq(rmdir(box.folder), 0);
    box_open();
    box_fill(300, 8);
    unit_assert_contains(box.last[FAULT_OUTBOX_UNWRITABLE].message, "No such file");
    struct outbox_receipt receipt;
    ck_assert_uint_eq(box_next(&receipt), 1);

    ck_assert_int_eq(mkdir(box.folder, 0700), 0);
    box_pass(1000);
    ck_assert(outbox_is_safe(box.outbox) && !box.active[FAULT_OUTBOX_UNWRITABLE]);
    box_expect(2, 300);
    box_close();
    unlink(box_path("late/outbox.db"));
    rmdir(folder);
}
END_TEST

START_TEST(a_file_that_cannot_be_opened_is_set_aside_with_its_log)
{
    leave_backlog(100);
    overwrite("damaged-1.db", 0, 10);
    overwrite("outbox.db-wal", 0, 100);
    if (_i == 0)
        overwrite("outbox.db", 0, 100);
    else if (_i == 1)
        ck_assert_int_eq(truncate(box_path("outbox.db"), 8192), 0);
    else if (_i == 2)
        ck_assert_int_eq(truncate(box_path("outbox.db"), 0), 0);
    else
        overwrite("outbox.db", 68, 4); /* the application id */
    const uint64_t file = box_hash("outbox.db");
    const uint64_t log = box_hash("outbox.db-wal");

    box_open();
    unit_assert_contains(box.last[FAULT_OUTBOX_DAMAGED].message, "damaged-2.db");
    ck_assert_uint_eq(box_hash("damaged-2.db"), file);
    ck_assert_uint_eq(box_hash("damaged-2.db-wal"), log);
    box_fill(3, 8);
    box_close();
    box_open();
    ck_assert(!box.active[FAULT_OUTBOX_DAMAGED]);
    box_expect(101, 103);
}
END_TEST

START_TEST(damage_in_mid_replay_loses_only_what_it_hit)
{
    leave_backlog(3000);
    overwrite("outbox.db", 100 * 4096, 4096);
    box_open();
    box_fill(10, 300);

    uint64_t last = 0;
    uint64_t count = 0;
    uint64_t disorder = 0;
    struct outbox_receipt receipt;
    for (int round = 0; round < 2; round++) {
        for (uint64_t number; (number = box_next(&receipt)) != 0; last = number, count++) {
            disorder += number <= last;
            outbox_acknowledge(box.outbox, receipt);
        }
        box_pass(200);
    }
    ck_assert_uint_eq(disorder, 0);
    ck_assert_uint_eq(last, 3010);
    ck_assert_uint_gt(count, 2980);
    ck_assert_uint_eq(outbox_stats(box.outbox).dropped_messages, 3010 - count);
    ck_assert(box.active[FAULT_OUTBOX_DAMAGED] && !box.active[FAULT_OUTBOX_FULL]);
    ck_assert_uint_ne(box_hash("damaged-1.db"), 0);
    ck_assert(outbox_stats(box.outbox).durable);
}
END_TEST

/* Whatever page is hit, the outbox ends up working, and invents nothing. */
START_TEST(no_damaged_page_stops_the_outbox)
{
    leave_backlog(60);
    overwrite("outbox.db", (off_t)_i * 4096, 4096);
    box_open();
    struct outbox_receipt receipt;
    for (int round = 0; round < 3; round++) {
        while (box_next(&receipt) != 0)
            outbox_acknowledge(box.outbox, receipt);
        box_pass(3000);
    }
    box_push(8, false);
    box_pass(200);
    box_crash();
    box_expect(61, 61);
}
END_TEST

void unit_add(TCase *tests)
{
    tcase_add_checked_fixture(tests, box_prepare, box_remove);
    tcase_add_test(tests, a_file_of_version_1_is_read);
    tcase_add_test(tests, a_newer_file_is_untouched_and_its_backlog_goes_first_once_it_can_be_read);
    tcase_add_test(tests, a_second_outbox_on_the_folder_is_refused_until_the_first_has_gone);
    tcase_add_test(tests, a_folder_that_cannot_be_made_is_used_once_it_can);
    tcase_add_loop_test(tests, a_file_that_cannot_be_opened_is_set_aside_with_its_log, 0, 4);
    tcase_add_test(tests, damage_in_mid_replay_loses_only_what_it_hit);
    tcase_add_loop_test(tests, no_damaged_page_stops_the_outbox, 0, 11);
}
