#include "gateway/notify.h"

#include <inttypes.h>
#include <systemd/sd-daemon.h>

static void feed_watchdog(void *context)
{
    struct notify *notify = context;
    (void)sd_notify(0, "WATCHDOG=1");
    deadline_set(&notify->watchdog, clock_mono_ms() + notify->watchdog_interval_ms);
}

void notify_init(struct notify *notify, struct ev_loop *loop)
{
    *notify = (struct notify){0};
    deadline_init(&notify->watchdog, loop, feed_watchdog, notify);
    uint64_t period_us = 0;
    if (sd_watchdog_enabled(0, &period_us) <= 0)
        return;
    /* A third of the period, so that one late turn of the loop is not fatal. */
    notify->watchdog_interval_ms = (int64_t)(period_us / 3000) + 1;
    feed_watchdog(notify);
}

void notify_free(struct notify *notify)
{
    deadline_stop(&notify->watchdog);
    buffer_free(&notify->status);
}

void notify_status(struct notify *notify, struct bytes line)
{
    if (bytes_equal(line, buffer_bytes(&notify->status)))
        return;
    buffer_clear(&notify->status);
    buffer_append(&notify->status, line);
    (void)sd_notifyf(0, "STATUS=%s", buffer_text(&notify->status));
}

void notify_ready(void)
{
    (void)sd_notify(0, "READY=1");
}

void notify_reloading(void)
{
    /* Type=notify-reload, from systemd 253 on, needs the time; earlier versions ignore it. */
    (void)sd_notifyf(0, "RELOADING=1\nMONOTONIC_USEC=%" PRId64, clock_mono_us());
}

void notify_stopping(void)
{
    (void)sd_notify(0, "STOPPING=1");
}
