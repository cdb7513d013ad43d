#include "../unit.h"

#include "mqtt/poison.h"

static struct poison poison;

static struct breakage break_on(int64_t id, size_t unanswered, bool alone)
{
    return (struct breakage){
        .unanswered = unanswered,
        .oldest = {poison_hash("press/data"), 5000, {.id = id}, 0x80},
        .alone = alone,
        .broker_answered = true,
        .lasted_ms = 100,
    };
}

static void note(struct breakage breakage, int times)
{
    while (times-- > 0)
        poison_note_break(&poison, &breakage);
}

static bool bans(const char *topic, size_t size)
{
    return poison_ban(&poison, &(struct message){.topic = topic, .payload = {NULL, size}}) != 0;
}

static void start(void)
{
    poison_forget(&poison);
}

START_TEST(three_breaks_on_a_lone_message_ban_its_like)
{
    note(break_on(7, 20, false), 1);
    ck_assert(poison.wary);
    note(break_on(7, 1, true), 2);
    ck_assert(!bans("press/data", 5000));
    note(break_on(7, 1, true), 1);
    ck_assert(bans("press/data", 5000) && bans("press/data", 9000) && !poison.wary);
    ck_assert(!bans("press/data", 4999) && !bans("oven/data", 5000));

    /* The broker has stopped by itself, and may come back with other limits. */
    note(break_on(0, 0, false), 1);
    ck_assert(!bans("press/data", 5000));
}
END_TEST

START_TEST(ordinary_outages_convict_nobody)
{
    struct breakage late = break_on(1, 20, false);
    late.lasted_ms = 3600000;
    note(late, 1);
    ck_assert(!poison.wary);

    note(break_on(2, 20, false), 10);
    struct breakage mute = break_on(2, 1, true);
    mute.broker_answered = false;
    note(mute, 10);
    for (int64_t id = 3; id < 13; id++)
        note(break_on(id, 1, true), 2);
    ck_assert(!bans("press/data", 5000));
}
END_TEST

void unit_add(TCase *tests)
{
    tcase_add_checked_fixture(tests, start, NULL);
    tcase_add_test(tests, three_breaks_on_a_lone_message_ban_its_like);
    tcase_add_test(tests, ordinary_outages_convict_nobody);
}
