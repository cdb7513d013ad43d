/* A message that takes several ticks to write, and all that can happen between two of them. */
#include "../unit.h"
#include "box.h"

#include <unistd.h>

enum {
    LARGE_BYTES = 5 << 20,
    /* Two for its checksum, one to write it, and one to commit it. */
    TICKS = 4,
};

/* Messages 1 and 3 are small, and a PLC waits for each of the three. */
static void begin_writing(int ticks)
{
    box_open();
    box_push(100, true);
    box_push(LARGE_BYTES, true);
    box_push(100, true);
    for (int i = 0; i < ticks; i++) {
        ck_assert_int_le(outbox_deadline_ms(box.outbox), box.now_ms);
        outbox_tick(box.outbox, box.now_ms);
    }
}

static void expect_all_after_a_crash(void)
{
    ck_assert(outbox_is_safe(box.outbox));
    box_crash();
    box_expect(1, box.pushed);
    ck_assert_uint_eq(outbox_stats(box.outbox).dropped_messages, 0);
}

START_TEST(it_counts_as_safe_exactly_when_a_crash_would_keep_it)
{
    begin_writing(_i);
    const uint64_t safe = outbox_safe_through(box.outbox);
    ck_assert_uint_eq(safe, _i < TICKS ? 1 : 2);
    box_crash();
    box_expect(1, safe);
    ck_assert_uint_eq(box.raised[FAULT_OUTBOX_DAMAGED], 0);
}
END_TEST

START_TEST(a_stop_finishes_it)
{
    begin_writing(_i);
    box_close();
    box_open();
    box_expect(1, 3);
}
END_TEST

START_TEST(new_messages_and_new_settings_do_not_disturb_it)
{
    begin_writing(_i);
    box_push(1 << 20, true);
    box.settings.max_size /= 2;
    outbox_configure(box.outbox, &box.settings);
    box_pass(0);
    expect_all_after_a_crash();
}
END_TEST

START_TEST(a_broker_that_comes_meanwhile_gets_each_message_once)
{
    begin_writing(_i);
    outbox_resume(box.outbox);
    uint64_t delivered = 0;
    for (struct outbox_receipt receipt; box_next(&receipt) == delivered + 1; delivered++)
        outbox_acknowledge(box.outbox, receipt);
    box_expect(delivered + 1, 3);
    box_close();
    box_open();
    ck_assert_uint_eq(outbox_stats(box.outbox).messages, 0);
    ck_assert_uint_eq(box.raised[FAULT_OUTBOX_DAMAGED], 0);
}
END_TEST

START_TEST(one_that_is_in_flight_may_be_acknowledged_at_any_tick)
{
    begin_writing(0);
    struct outbox_receipt receipts[2];
    ck_assert_uint_eq(box_next(&receipts[0]), 1);
    ck_assert_uint_eq(box_next(&receipts[1]), 2);
    for (int i = 0; i < _i; i++)
        outbox_tick(box.outbox, box.now_ms);
    outbox_acknowledge(box.outbox, receipts[0]);
    outbox_acknowledge(box.outbox, receipts[1]);
    box_close();
    box_open();
    box_expect(3, 3);
}
END_TEST

START_TEST(a_disk_that_fails_meanwhile_gets_it_later)
{
    begin_writing(_i);
    box_break_disk(true);
    box_pass(0);
    ck_assert(box.active[FAULT_OUTBOX_UNWRITABLE]);
    ck_assert_uint_eq(outbox_safe_through(box.outbox), _i < TICKS ? 1 : 2);
    box_break_disk(false);
    box_pass(2000);
    expect_all_after_a_crash();
    ck_assert_uint_eq(box.raised[FAULT_OUTBOX_DAMAGED], 0);
}
END_TEST

/* The message gets another id, so what has been worked out of its checksum is void. */
START_TEST(it_outlasts_a_file_that_is_deleted_meanwhile)
{
    begin_writing(_i);
    ck_assert_int_eq(unlink(box_path("outbox.db")), 0);
    box_pass(2000);
    expect_all_after_a_crash();
}
END_TEST

/* It would be the last of the backlog to be copied, and a crash ends that. */
START_TEST(it_is_never_committed_to_a_deleted_file)
{
    box_open();
    box_fill(300, 10000);
    box_pass(1000);
    const uint64_t ticket = box_push(LARGE_BYTES, true);
    for (int i = 1; i < _i; i++)
        outbox_tick(box.outbox, box.now_ms);
    ck_assert_int_eq(unlink(box_path("outbox.db")), 0);
    while (outbox_safe_through(box.outbox) < ticket)
        outbox_tick(box.outbox, box.now_ms);
    box_crash();
    box_pass(0);
    uint64_t last = 0;
    struct outbox_receipt receipt;
    for (uint64_t number; (number = box_next(&receipt)) != 0; last = number)
        ck_assert_uint_gt(number, last);
    ck_assert_uint_eq(last, box.pushed);
}
END_TEST

START_TEST(large_messages_do_not_pile_up_in_memory_however_fast_they_come)
{
    box_open();
    for (int i = 0; i < 8; i++) {
        box_push(LARGE_BYTES, false);
        outbox_tick(box.outbox, box.now_ms);
        const struct outbox_stats stats = outbox_stats(box.outbox);
        ck_assert_uint_le(stats.messages - stats.on_disk, 2);
    }
}
END_TEST

void unit_add(TCase *tests)
{
    tcase_add_checked_fixture(tests, box_prepare, box_remove);
    const TTest *const each[] = {
        it_counts_as_safe_exactly_when_a_crash_would_keep_it,
        a_stop_finishes_it,
        new_messages_and_new_settings_do_not_disturb_it,
        a_broker_that_comes_meanwhile_gets_each_message_once,
        one_that_is_in_flight_may_be_acknowledged_at_any_tick,
        a_disk_that_fails_meanwhile_gets_it_later,
        it_outlasts_a_file_that_is_deleted_meanwhile,
        it_is_never_committed_to_a_deleted_file,
        NULL,
    };
    for (size_t i = 0; each[i] != NULL; i++)
        tcase_add_loop_test(tests, each[i], 1, TICKS + 1);
    tcase_add_test(tests, large_messages_do_not_pile_up_in_memory_however_fast_they_come);
}
