#include "../unit.h"

#include "mqtt/freshness.h"

static void ask_and_hear(struct freshness *freshness, int64_t now_ms, bool with_message)
{
    ck_assert(freshness_should_ask(freshness, now_ms));
    freshness_asked(freshness, 7, now_ms);
    ck_assert(!freshness_should_ask(freshness, now_ms));
    if (with_message)
        (void)freshness_note_message(freshness, now_ms);
    freshness_answered(freshness, 7, now_ms);
}

START_TEST(a_broker_that_answers_holds_nothing_up)
{
    struct freshness freshness;
    freshness_restart(&freshness, 0);
    for (int64_t now_ms = 2500; now_ms < 20000; now_ms += 2500) {
        ask_and_hear(&freshness, now_ms, true);
        ck_assert(!freshness_should_ask(&freshness, now_ms + FRESHNESS_ASK_MS - 1));
        ck_assert_int_eq(freshness_note_message(&freshness, now_ms + 2500), 0);
    }
}
END_TEST

START_TEST(a_late_answer_vouches_only_for_the_time_of_its_question)
{
    struct freshness freshness;
    freshness_restart(&freshness, 0);
    freshness_asked(&freshness, 7, 2000);
    freshness_answered(&freshness, 8, 2000);
    ck_assert(!freshness_should_ask(&freshness, 60000));
    freshness_answered(&freshness, 7, 60000);
    ck_assert_int_eq(freshness_note_message(&freshness, 60000), 58000 - FRESHNESS_BLIND_MS);
}
END_TEST

START_TEST(the_brokers_queue_counts_as_held_until_it_pauses_but_not_for_ever)
{
    const bool pauses = _i != 0;
    struct freshness freshness;
    freshness_restart(&freshness, 0);
    ask_and_hear(&freshness, 60000, true);
    ask_and_hear(&freshness, 60010, true);
    ck_assert_int_eq(freshness_note_message(&freshness, 60010), 60010 - FRESHNESS_BLIND_MS);
    const int64_t now_ms = pauses ? 60020 : 60000 + FRESHNESS_CATCH_UP_MS;
    ask_and_hear(&freshness, now_ms, !pauses);
    ck_assert_int_eq(freshness_note_message(&freshness, now_ms), 0);
}
END_TEST

void unit_add(TCase *tests)
{
    tcase_add_test(tests, a_broker_that_answers_holds_nothing_up);
    tcase_add_test(tests, a_late_answer_vouches_only_for_the_time_of_its_question);
    tcase_add_loop_test(tests, the_brokers_queue_counts_as_held_until_it_pauses_but_not_for_ever, 0,
                        2);
}
