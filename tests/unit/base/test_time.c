#include "../unit.h"

#include "base/backoff.h"
#include "base/clock.h"
#include "base/log.h"

#include <time.h>

START_TEST(the_calendar_agrees_with_the_c_library)
{
    const int64_t last_day = sizeof(time_t) > 4 ? 220000 : 24000;
    int64_t wrong = 0;
    for (int64_t days = -24000; days < last_day; days++) {
        const time_t seconds = (time_t)(days * 86400);
        struct tm expected;
        gmtime_r(&seconds, &expected);
        const struct civil_date date = clock_date_of_days(days);
        wrong += date.year != expected.tm_year + 1900 || date.month != expected.tm_mon + 1 ||
                 date.day != expected.tm_mday || clock_days_of_date(date) != days;
    }
    ck_assert_int_eq(wrong, 0);
}
END_TEST

START_TEST(times_and_durations_are_written_as_documented)
{
    ck_assert(strcmp(clock_format(1773578730123).text, "2026-03-15T12:45:30.123Z") == 0);
    ck_assert(strcmp(clock_format(-1).text, "1969-12-31T23:59:59.999Z") == 0);
    ck_assert(strcmp(clock_format_duration(1500).text, "1500ms") == 0);
    ck_assert(strcmp(clock_format_duration(180000).text, "3min") == 0);
    ck_assert(strcmp(clock_format_duration(0).text, "0ms") == 0);
}
END_TEST

START_TEST(pauses_double_within_their_bounds_and_differ)
{
    struct backoff backoff = {.min_ms = 500, .max_ms = 30000, .random = {1}};
    for (int64_t step_ms = 500; step_ms <= 16000; step_ms *= 2) {
        const int64_t pause_ms = backoff_next_ms(&backoff);
        ck_assert_int_ge(pause_ms, step_ms == 500 ? 500 : step_ms * 3 / 4);
        ck_assert_int_le(pause_ms, step_ms * 5 / 4);
    }
    const int64_t first_ms = backoff_next_ms(&backoff);
    const int64_t second_ms = backoff_next_ms(&backoff);
    ck_assert(first_ms >= 22500 && first_ms <= 30000 && second_ms >= 22500 && second_ms <= 30000);
    ck_assert_int_ne(first_ms, second_ms);
    backoff_reset(&backoff);
    ck_assert_int_le(backoff_next_ms(&backoff), 625);
}
END_TEST

START_TEST(a_log_limit_passes_a_burst_and_then_a_trickle)
{
    struct log_limit limit = {.burst = 3, .interval_ms = 1000};
    int passed = 0;
    for (int64_t now_ms = 5000; now_ms < 7500; now_ms += 10)
        passed += log_limit_admit(&limit, now_ms);
    ck_assert_int_eq(passed, 5);
    ck_assert_uint_eq(limit.left_out, 245);
}
END_TEST

void unit_add(TCase *tests)
{
    tcase_add_test(tests, the_calendar_agrees_with_the_c_library);
    tcase_add_test(tests, times_and_durations_are_written_as_documented);
    tcase_add_test(tests, pauses_double_within_their_bounds_and_differ);
    tcase_add_test(tests, a_log_limit_passes_a_burst_and_then_a_trickle);
}
