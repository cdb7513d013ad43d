#include "mqtt/coalescing.h"

#include <sys/ioctl.h>
#include <sys/socket.h>

enum {
    /* Twelve plain PUBACKs, well within the window of 20 that brokers allow by default. */
    THRESHOLD_BYTES = 48,
    /* Their answers, and one that was under way at the last read, stay below that. */
    GATHERED_PACKETS = 10,
    /* With longer gaps between messages, the timer would cost as much as it saves. */
    STEADY_GAP_MS = 2,
};

/* Lowering the threshold reports what has arrived meanwhile. */
static void set_threshold(int fd, int bytes)
{
    (void)setsockopt(fd, SOL_SOCKET, SO_RCVLOWAT, &bytes, sizeof bytes);
}

static void on_end(void *coalescing)
{
    coalescing_end(coalescing);
}

void coalescing_init(struct coalescing *coalescing, struct ev_loop *loop)
{
    *coalescing = (struct coalescing){.fd = -1};
    deadline_init(&coalescing->end, loop, on_end, coalescing);
}

static void begin_period(struct coalescing *coalescing, int64_t now_ms)
{
    coalescing->sent = 0;
    /* A deadline that is only moved would still wake the loop at its old time. */
    deadline_stop(&coalescing->end);
    deadline_set(&coalescing->end, now_ms + COALESCING_MS);
}

static bool is_steady(const struct coalescing *coalescing, int64_t now_ms)
{
    return now_ms - coalescing->last_sent_ms <= STEADY_GAP_MS;
}

bool coalescing_after_sending(struct coalescing *coalescing, int fd, size_t packets, int64_t now_ms)
{
    const bool steady = is_steady(coalescing, now_ms);
    coalescing->last_sent_ms = now_ms;
    if (!steady)
        return false;
    if (coalescing->fd < 0) {
        coalescing->fd = fd;
        set_threshold(fd, THRESHOLD_BYTES);
        begin_period(coalescing, now_ms);
        return false;
    }
    /* The answers to the packets of this turn cannot have come yet. */
    const bool has_gathered =
        coalescing->sent >= GATHERED_PACKETS || coalescing->end.due_ms - now_ms <= STEADY_GAP_MS;
    coalescing->sent += packets;
    return has_gathered;
}

void coalescing_after_reading(struct coalescing *coalescing)
{
    if (coalescing->fd < 0)
        return;
    /* The library may stop early, and what it has left must not wait for a second period. */
    const int64_t now_ms = clock_mono_ms();
    int unread = 0;
    if (is_steady(coalescing, now_ms) && ioctl(coalescing->fd, FIONREAD, &unread) == 0 &&
        unread == 0)
        begin_period(coalescing, now_ms);
}

void coalescing_end(struct coalescing *coalescing)
{
    if (coalescing->fd < 0)
        return;
    set_threshold(coalescing->fd, 1);
    coalescing_forget(coalescing);
}

void coalescing_forget(struct coalescing *coalescing)
{
    coalescing->fd = -1;
    deadline_stop(&coalescing->end);
}
