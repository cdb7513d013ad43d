#include "topics/sweeper.h"

enum {
    LOOK_INTERVAL_MS = 20
};

struct stale_topic {
    struct stale_topic *next;
    const char *name;
};

struct progress {
    uint64_t left;    /* messages that have left the outbox */
    uint64_t backlog; /* those that are yet to */
};

static struct progress measure(const struct sweeper *sweeper)
{
    const struct outbox_stats stats = outbox_stats(sweeper->outbox);
    return (struct progress){
        .left = mqtt_stats(sweeper->mqtt).published + stats.dropped_messages,
        .backlog = stats.messages - stats.refused,
    };
}

static bool has_passed(struct progress progress, uint64_t mark)
{
    return progress.backlog == 0 || progress.left >= mark;
}

static void begin_sweeping(struct sweeper *sweeper)
{
    const struct progress progress = measure(sweeper);
    sweeper->is_sweeping = progress.backlog > 0;
    sweeper->sweeping_until = progress.left + progress.backlog;
}

static void forget_stale(struct sweeper *sweeper)
{
    map_free(&sweeper->by_topic);
    arena_free(&sweeper->arena);
    sweeper->stale = NULL;
}

static void release(struct sweeper *sweeper)
{
    for (const struct stale_topic *each = sweeper->stale; each != NULL; each = each->next) {
        if (map_get(&sweeper->by_topic, each->name) != each)
            continue;
        const struct message empty = {.topic = each->name, .qos = 1, .retain = true};
        (void)outbox_push(sweeper->outbox, &empty, clock_mono_ms(), false);
        /* It replaces state that still waits for a slow broker, and would arrive afterwards. */
        mqtt_publish_state(sweeper->mqtt, &empty);
    }
    forget_stale(sweeper);
}

static void look(void *context)
{
    struct sweeper *sweeper = context;
    if (!mqtt_stats(sweeper->mqtt).connected)
        return;
    const struct progress progress = measure(sweeper);
    if (sweeper->is_sweeping && has_passed(progress, sweeper->sweeping_until)) {
        if (sweeper->has_claims)
            sweeper->republish(sweeper->context);
        sweeper->is_sweeping = false;
        sweeper->has_claims = false;
    }
    if (!sweeper->is_held) {
        sweeper->is_held = true;
        sweeper->held_until = progress.left + progress.backlog;
    }
    if (sweeper->stale != NULL && has_passed(progress, sweeper->held_until)) {
        release(sweeper);
        begin_sweeping(sweeper);
    }
    if (sweeper->stale != NULL || sweeper->is_sweeping)
        deadline_set(&sweeper->next_look, clock_mono_ms() + LOOK_INTERVAL_MS);
}

void sweeper_init(struct sweeper *sweeper, struct ev_loop *loop, struct outbox *outbox,
                  struct mqtt *mqtt, void (*republish)(void *context), void *context)
{
    *sweeper = (struct sweeper){
        .outbox = outbox, .mqtt = mqtt, .republish = republish, .context = context};
    deadline_init(&sweeper->next_look, loop, look, sweeper);
    /* An earlier run may have left some. */
    begin_sweeping(sweeper);
}

void sweeper_finish(struct sweeper *sweeper)
{
    deadline_stop(&sweeper->next_look);
    release(sweeper);
}

void sweeper_connected(struct sweeper *sweeper)
{
    deadline_set(&sweeper->next_look, 0);
}

void sweeper_abandon(void *context, const char *topic)
{
    struct sweeper *sweeper = context;
    struct stale_topic *stale = arena_alloc(&sweeper->arena, 1, sizeof *stale);
    *stale = (struct stale_topic){sweeper->stale, arena_text(&sweeper->arena, topic)};
    sweeper->stale = stale;
    map_put(&sweeper->by_topic, stale->name, stale);
    sweeper->is_held = false;
    deadline_set(&sweeper->next_look, 0);
}

void sweeper_claim(void *context, const char *topic)
{
    struct sweeper *sweeper = context;
    sweeper->has_claims |= sweeper->is_sweeping;
    map_remove(&sweeper->by_topic, topic);
    if (sweeper->by_topic.count == 0)
        forget_stale(sweeper);
}
