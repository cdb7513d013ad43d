/* The one source of time. Durations and deadlines are monotonic; the wall clock is only shown. */
#ifndef PLCBRIDGE_BASE_CLOCK_H
#define PLCBRIDGE_BASE_CLOCK_H

#include <stdint.h>

/* A deadline that never comes. */
#define CLOCK_NEVER INT64_MAX

struct instant {
    int64_t mono_ms;
    int64_t wall_ms; /* since 1970, UTC */
};

int64_t clock_mono_ms(void);
int64_t clock_mono_us(void);
int64_t clock_wall_ms(void);
struct instant clock_now(void);

static inline int64_t clock_earlier(int64_t a_ms, int64_t b_ms)
{
    return a_ms < b_ms ? a_ms : b_ms;
}

/* The end of a time limit, where a duration of 0 means none. */
static inline int64_t clock_after(int64_t now_ms, int64_t duration_ms)
{
    return duration_ms > 0 ? now_ms + duration_ms : CLOCK_NEVER;
}

struct civil_date {
    int32_t year;
    uint8_t month; /* 1 to 12 */
    uint8_t day;   /* 1 to 31 */
};

/* Between Gregorian dates and days since 1970-01-01. A date is valid if it survives the trip. */
struct civil_date clock_date_of_days(int64_t days);
int64_t clock_days_of_date(struct civil_date date);

struct clock_text {
    char text[32];
};

/* "2026-03-15T12:45:30.123Z". Use it as clock_format(wall_ms).text. */
struct clock_text clock_format(int64_t wall_ms);

/* A duration as the configuration would write it: "250ms", "10s", "5min". */
struct clock_text clock_format_duration(int64_t duration_ms);

#endif
