#include "base/deadline.h"

static void arm(struct deadline *deadline)
{
    const int64_t now_ms = clock_mono_ms();
    const int64_t wait_ms = deadline->due_ms > now_ms ? deadline->due_ms - now_ms : 0;
    ev_timer_stop(deadline->loop, &deadline->timer);
    ev_timer_set(&deadline->timer, (double)wait_ms / 1000, 0);
    ev_timer_start(deadline->loop, &deadline->timer);
    deadline->armed_ms = deadline->due_ms;
}

static void on_timer(struct ev_loop *loop, ev_timer *timer, int events)
{
    (void)loop;
    (void)events;
    struct deadline *deadline = timer->data;
    deadline->armed_ms = CLOCK_NEVER;
    if (deadline->due_ms == CLOCK_NEVER)
        return;
    /* It was moved, or libev counted from the start of a long turn. */
    if (deadline->due_ms > clock_mono_ms()) {
        arm(deadline);
        return;
    }
    deadline->due_ms = CLOCK_NEVER;
    deadline->expired(deadline->context);
}

void deadline_init(struct deadline *deadline, struct ev_loop *loop, void (*expired)(void *context),
                   void *context)
{
    *deadline = (struct deadline){
        .loop = loop,
        .due_ms = CLOCK_NEVER,
        .armed_ms = CLOCK_NEVER,
        .expired = expired,
        .context = context,
    };
    ev_timer_init(&deadline->timer, on_timer, 0, 0);
    ev_set_priority(&deadline->timer, -1);
    deadline->timer.data = deadline;
}

void deadline_set(struct deadline *deadline, int64_t due_ms)
{
    deadline->due_ms = due_ms;
    if (due_ms < deadline->armed_ms)
        arm(deadline);
}

void deadline_stop(struct deadline *deadline)
{
    ev_timer_stop(deadline->loop, &deadline->timer);
    deadline->due_ms = CLOCK_NEVER;
    deadline->armed_ms = CLOCK_NEVER;
}
