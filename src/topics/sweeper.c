#include "topics/sweeper.h"

struct stale_topic {
    struct stale_topic *next;
    const char *name;
};

static uint64_t count_left(const struct sweeper *sweeper)
{
    return mqtt_stats(sweeper->mqtt).published + outbox_stats(sweeper->outbox).dropped_messages;
}

static uint64_t count_backlog(const struct sweeper *sweeper)
{
    const struct outbox_stats stats = outbox_stats(sweeper->outbox);
    return stats.messages - stats.refused;
}

/* What count_left() will be once today's backlog is gone. */
static uint64_t mark_backlog(const struct sweeper *sweeper)
{
    return count_left(sweeper) + count_backlog(sweeper);
}

static bool has_passed(const struct sweeper *sweeper, uint64_t mark)
{
    return mqtt_stats(sweeper->mqtt).connected &&
           (count_backlog(sweeper) == 0 || count_left(sweeper) >= mark);
}

static void begin_sweeping(struct sweeper *sweeper)
{
    sweeper->is_sweeping = count_backlog(sweeper) > 0;
    sweeper->sweeping_until = mark_backlog(sweeper);
}

void sweeper_init(struct sweeper *sweeper, struct outbox *outbox, const struct mqtt *mqtt)
{
    *sweeper = (struct sweeper){.outbox = outbox, .mqtt = mqtt};
    begin_sweeping(sweeper);
}

void sweeper_abandon(void *context, const char *topic)
{
    struct sweeper *sweeper = context;
    struct stale_topic *stale = arena_alloc(&sweeper->arena, 1, sizeof *stale);
    *stale = (struct stale_topic){sweeper->stale, arena_text(&sweeper->arena, topic)};
    sweeper->stale = stale;
    map_put(&sweeper->by_topic, stale->name, stale);
    sweeper->held_until = mark_backlog(sweeper);
}

static void forget_stale(struct sweeper *sweeper)
{
    map_free(&sweeper->by_topic);
    arena_free(&sweeper->arena);
    sweeper->stale = NULL;
}

void sweeper_claim(void *context, const char *topic)
{
    struct sweeper *sweeper = context;
    sweeper->has_claims |= sweeper->is_sweeping;
    map_remove(&sweeper->by_topic, topic);
    if (sweeper->by_topic.count == 0)
        forget_stale(sweeper);
}

void sweeper_finish(struct sweeper *sweeper)
{
    for (const struct stale_topic *each = sweeper->stale; each != NULL; each = each->next) {
        const struct message empty = {.topic = each->name, .qos = 1, .retain = true};
        if (map_get(&sweeper->by_topic, each->name) == each)
            (void)outbox_push(sweeper->outbox, &empty, clock_mono_ms(), false);
    }
    forget_stale(sweeper);
}

static bool may_release(const struct sweeper *sweeper)
{
    return sweeper->stale != NULL && has_passed(sweeper, sweeper->held_until);
}

static bool has_swept(const struct sweeper *sweeper)
{
    return sweeper->is_sweeping && has_passed(sweeper, sweeper->sweeping_until);
}

bool sweeper_is_due(const struct sweeper *sweeper)
{
    return may_release(sweeper) || has_swept(sweeper);
}

bool sweeper_run(struct sweeper *sweeper)
{
    bool may_have_wiped = false;
    if (has_swept(sweeper)) {
        may_have_wiped = sweeper->has_claims;
        sweeper->is_sweeping = false;
        sweeper->has_claims = false;
    }
    if (may_release(sweeper)) {
        sweeper_finish(sweeper);
        begin_sweeping(sweeper);
    }
    return may_have_wiped;
}
