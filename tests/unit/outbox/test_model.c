/* Random pushes, answers, outages, disk failures and restarts, against a list of what has become
 * of each message. */
#include "../unit.h"
#include "box.h"

#include "base/random.h"

enum {
    STEPS = 4000,
    WINDOW = 20,
};

enum fate {
    WAITING,
    REFUSED,
    DELIVERED,
    FORFEIT, /* not safe at a crash */
};

struct known {
    enum fate fate;
    bool was_refused;
    bool may_repeat;
    bool in_flight;
    uint64_t ticket; /* 0 if it is from an earlier run */
    int64_t pushed_ms;
};

static struct {
    struct random random;
    struct known messages[STEPS + 1];
    struct {
        uint64_t number;
        struct outbox_receipt receipt;
    } flights[WINDOW];
    size_t flight_count;
    bool online;
    bool broken;
    bool crashed;
    int64_t mended_ms;
} model;

#define require(condition)                                                                         \
    do {                                                                                           \
        if (!(condition))                                                                          \
            ck_abort_msg("%s", #condition);                                                        \
    } while (0)

static uint64_t below(uint64_t bound)
{
    return random_below(&model.random, bound);
}

static void push(void)
{
    const uint64_t ticket = box_push(8 + below(below(50) == 0 ? 70000 : 400), below(8) == 0);
    model.messages[box.pushed] = (struct known){.ticket = ticket, .pushed_ms = box.now_ms};
}

static bool send(void)
{
    struct outbox_receipt receipt;
    const uint64_t number = model.online && model.flight_count < WINDOW ? box_next(&receipt) : 0;
    if (number == 0)
        return false;
    struct known *message = &model.messages[number];
    require(message->may_repeat || (message->fate != DELIVERED && !message->in_flight));
    /* Nothing overtakes a message that still waits. */
    for (uint64_t i = 1; i < number && !message->was_refused; i++)
        require(model.messages[i].fate != WAITING || model.messages[i].in_flight);
    message->in_flight = true;
    model.flights[model.flight_count].number = number;
    model.flights[model.flight_count++].receipt = receipt;
    return true;
}

static void answer(size_t index, bool accepted)
{
    struct known *message = &model.messages[model.flights[index].number];
    (accepted ? outbox_acknowledge : outbox_refuse)(box.outbox, model.flights[index].receipt);
    message->in_flight = false;
    message->was_refused |= !accepted;
    if (accepted || message->fate == WAITING)
        message->fate = accepted ? DELIVERED : REFUSED;
    model.flight_count--;
    memmove(&model.flights[index], &model.flights[index + 1],
            (model.flight_count - index) * sizeof model.flights[0]);
}

static void set_online(bool online)
{
    for (; model.flight_count > 0; model.flight_count--)
        model.messages[model.flights[model.flight_count - 1].number].in_flight = false;
    outbox_rewind(box.outbox);
    if (online)
        outbox_resume(box.outbox);
    model.online = online;
}

static void set_broken(bool broken)
{
    box_break_disk(broken);
    model.broken = broken;
    model.mended_ms = box.now_ms;
}

static void restart(bool crash)
{
    set_online(false);
    set_broken(false);
    const uint64_t safe = outbox_safe_through(box.outbox);
    for (uint64_t i = 1; i <= box.pushed; i++) {
        struct known *message = &model.messages[i];
        if (crash && message->ticket > safe && message->fate != DELIVERED)
            message->fate = FORFEIT;
        message->may_repeat |= crash;
        message->ticket = 0;
    }
    model.crashed |= crash;
    if (crash) {
        box_crash();
    } else {
        box_close();
        box_open();
    }
}

static void pass_time(void)
{
    box_pass((int64_t)below(below(20) == 0 ? 1500 : 30));
    const uint64_t safe = outbox_safe_through(box.outbox);
    const bool disk_works = !model.broken && box.now_ms > model.mended_ms + 1000;
    uint64_t held = 0;
    for (uint64_t i = 1; i <= box.pushed; i++) {
        const struct known *message = &model.messages[i];
        held += message->fate != DELIVERED;
        if (disk_works && message->pushed_ms + 200 <= box.now_ms)
            require(message->ticket <= safe);
    }
    require(model.crashed || outbox_stats(box.outbox).messages == held);
}

static void take_step(bool with_crashes)
{
    const uint64_t choice = below(1000);
    if (choice < 250)
        push();
    else if (choice < 550)
        send();
    else if (choice < 850 && model.flight_count > 0)
        answer(below(4) == 0 ? below(model.flight_count) : 0, below(10) != 0);
    else if (choice < 975)
        pass_time();
    else if (choice < 987)
        set_online(below(4) != 0);
    else if (choice < 992)
        outbox_retry_refused(box.outbox);
    else if (choice < 997)
        set_broken(below(3) == 0);
    else
        restart(with_crashes && below(2) == 0);
}

START_TEST(nothing_safe_is_lost_and_only_a_crash_repeats)
{
    memset(&model, 0, sizeof model);
    model.random.state = (uint64_t)_i;
    /* A small outbox works in small steps, so its rows are spent before they are deleted. */
    if (_i % 4 >= 2)
        box.settings = (struct outbox_settings){box.folder, 1 << 20, OUTBOX_BLOCK, 200};
    box_open();
    for (int step = 0; step < STEPS; step++)
        take_step(_i % 2 == 1);

    restart(false);
    set_online(true);
    while (send())
        answer(0, true);
    for (uint64_t i = 1; i <= box.pushed; i++)
        require(model.messages[i].fate == DELIVERED || model.messages[i].fate == FORFEIT);
    box_pass(5000);
    const struct outbox_stats stats = outbox_stats(box.outbox);
    ck_assert_uint_eq(stats.messages + stats.bytes + stats.dropped_messages, 0);
    ck_assert_uint_lt(stats.disk_bytes, 100000);
    ck_assert_uint_eq(box.raised[FAULT_OUTBOX_DAMAGED], 0);
}
END_TEST

void unit_add(TCase *tests)
{
    tcase_add_checked_fixture(tests, box_prepare, box_remove);
    tcase_add_loop_test(tests, nothing_safe_is_lost_and_only_a_crash_repeats, 0, 8);
}
