#include "gateway/notify.h"

#include "gateway/process.h"

#include <errno.h>
#include <inttypes.h>
#include <systemd/sd-daemon.h>

/* sd_notify() opens a socket each time. Without one the watchdog would end a daemon whose links
 * are all well. */
__attribute__((format(printf, 1, 2))) static void tell(const char *format, ...)
{
    struct buffer message = {0};
    va_list arguments;
    va_start(arguments, format);
    buffer_vprintf(&message, format, arguments);
    va_end(arguments);
    if (sd_notify(0, buffer_text(&message)) == -EMFILE) {
        process_allow_last_descriptor(true);
        (void)sd_notify(0, buffer_text(&message));
        process_allow_last_descriptor(false);
    }
    buffer_free(&message);
}

static void feed_watchdog(void *context)
{
    struct notify *notify = context;
    tell("WATCHDOG=1");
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
    tell("STATUS=%s", buffer_text(&notify->status));
}

void notify_ready(void)
{
    tell("READY=1");
}

void notify_reloading(void)
{
    /* Type=notify-reload, from systemd 253 on, needs the time; earlier versions ignore it. */
    tell("RELOADING=1\nMONOTONIC_USEC=%" PRId64, clock_mono_us());
}

void notify_stopping(void)
{
    tell("STOPPING=1");
}
