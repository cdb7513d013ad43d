/* What the gateway tells systemd. Outside a unit, all of it does nothing. */
#ifndef PLCBRIDGE_GATEWAY_NOTIFY_H
#define PLCBRIDGE_GATEWAY_NOTIFY_H

#include "base/buffer.h"
#include "base/deadline.h"

struct notify {
    struct deadline watchdog;
    int64_t watchdog_interval_ms;
    struct buffer status; /* as last sent */
};

/* Starts to feed the watchdog from the loop, so that a loop that hangs starves it. */
void notify_init(struct notify *notify, struct ev_loop *loop);
void notify_free(struct notify *notify);

/* The line of `systemctl status`. It is sent only when it changes. */
void notify_status(struct notify *notify, struct bytes line);

void notify_ready(void);
void notify_reloading(void);
void notify_stopping(void);

#endif
