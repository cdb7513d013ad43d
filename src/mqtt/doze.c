#include "mqtt/doze.h"

#include <sys/socket.h>

enum {
    /* Eight plain PUBACKs, well within the window of 20 that brokers allow by default. */
    THRESHOLD_BYTES = 32,
    /* With longer gaps between messages, the timer would cost as much as it saves. */
    STEADY_GAP_MS = 2,
};

/* Lowering the threshold reports what has arrived meanwhile. */
static void set_threshold(int fd, int bytes)
{
    (void)setsockopt(fd, SOL_SOCKET, SO_RCVLOWAT, &bytes, sizeof bytes);
}

static void on_end(void *doze)
{
    doze_wake(doze);
}

void doze_init(struct doze *doze, struct ev_loop *loop)
{
    *doze = (struct doze){.fd = -1};
    deadline_init(&doze->end, loop, on_end, doze);
}

void doze_after_sending(struct doze *doze, int fd, int64_t now_ms)
{
    const bool steady = now_ms - doze->last_sent_ms <= STEADY_GAP_MS;
    doze->last_sent_ms = now_ms;
    if (!steady || doze->fd >= 0)
        return;
    doze->fd = fd;
    set_threshold(fd, THRESHOLD_BYTES);
    deadline_set(&doze->end, now_ms + DOZE_MS);
}

void doze_wake(struct doze *doze)
{
    if (doze->fd < 0)
        return;
    set_threshold(doze->fd, 1);
    doze_forget(doze);
}

void doze_forget(struct doze *doze)
{
    doze->fd = -1;
    deadline_stop(&doze->end);
}
