#include "link/dialer.h"

#include "base/alloc.h"
#include "link/socket.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

struct dialer {
    struct ev_loop *loop;
    const struct link_settings *settings;
    int64_t until_ms;
    dialer_done_fn *done;
    void *context;
    struct lookup *lookup;
    struct lookup_result found;
    size_t tried;
    int error; /* of the address tried last */
    ev_io io;  /* active while it has a descriptor */
    struct deadline deadline;
};

static void hang_up(struct dialer *dialer)
{
    if (!ev_is_active(&dialer->io))
        return;
    ev_io_stop(dialer->loop, &dialer->io);
    (void)close(dialer->io.fd);
}

void dialer_cancel(struct dialer *dialer)
{
    if (dialer == NULL)
        return;
    resolver_cancel(dialer->lookup);
    hang_up(dialer);
    deadline_stop(&dialer->deadline);
    free(dialer);
}

static void finish(struct dialer *dialer, int fd, struct address peer, const struct fault *why)
{
    dialer_done_fn *const done = dialer->done;
    void *const context = dialer->context;
    dialer_cancel(dialer);
    done(context, fd, &peer, why);
}

static const char *remedy_for(int error)
{
    switch (error) {
    case ECONNREFUSED:
        return "Nothing listens on that port: check that the PLC is in RUN, that its connection "
               "is the passive one, and that no other partner holds it";
    case EADDRNOTAVAIL:
    case EADDRINUSE:
    case EAFNOSUPPORT:
    case EINVAL:
        return "Check that `bind` is an address of this host, of the same family as the PLC's";
    case EMFILE:
    case ENFILE:
        return "The gateway has run out of descriptors: raise LimitNOFILE";
    default:
        return "Check the cable, the PLC's power and address, and any firewall between";
    }
}

static void fail(struct dialer *dialer)
{
    const struct address last = dialer->found.addresses[dialer->tried - 1];
    struct fault why =
        fault_make(FAULT_CONNECT, "cannot connect to %s%s: %s. %s", address_format(&last).text,
                   dialer->tried > 1 ? " or the name's other addresses" : "",
                   strerror(dialer->error), remedy_for(dialer->error));
    why.error_number = dialer->error;
    finish(dialer, -1, last, &why);
}

static void try_next(struct dialer *dialer)
{
    hang_up(dialer);
    while (dialer->tried < dialer->found.count) {
        const int64_t addresses_left = (int64_t)(dialer->found.count - dialer->tried);
        const int fd =
            socket_dial(&dialer->found.addresses[dialer->tried++], &dialer->settings->bind);
        if (fd < 0) {
            dialer->error = errno;
            continue;
        }
        ev_io_set(&dialer->io, fd, EV_WRITE);
        ev_io_start(dialer->loop, &dialer->io);
        /* A silent address gets only its share of the time, so that the others get theirs. */
        const int64_t now_ms = clock_mono_ms();
        if (dialer->until_ms != CLOCK_NEVER)
            deadline_set(&dialer->deadline, now_ms + (dialer->until_ms - now_ms) / addresses_left);
        return;
    }
    fail(dialer);
}

static void on_writable(struct ev_loop *loop, ev_io *io, int events)
{
    (void)events;
    struct dialer *dialer = io->data;
    const struct address peer = dialer->found.addresses[dialer->tried - 1];
    dialer->error = socket_dial_result(io->fd, &peer);
    if (dialer->error != 0) {
        try_next(dialer);
        return;
    }
    ev_io_stop(loop, io);
    finish(dialer, io->fd, peer, NULL);
}

struct fault dialer_lookup_fault(const struct link_settings *settings, const char *reason)
{
    return fault_make(FAULT_CONNECT,
                      "cannot look up %s: %s. Check the name and the name server, or give the "
                      "PLC's address",
                      settings->connect.host, reason);
}

static void fail_lookup(struct dialer *dialer, const char *reason)
{
    const struct fault why = dialer_lookup_fault(dialer->settings, reason);
    finish(dialer, -1, (struct address){0}, &why);
}

static void on_found(void *context, const struct lookup_result *result)
{
    struct dialer *dialer = context;
    dialer->lookup = NULL;
    if (result->count == 0) {
        fail_lookup(dialer, result->error);
        return;
    }
    dialer->found = *result;
    try_next(dialer);
}

static void on_timeout(void *context)
{
    struct dialer *dialer = context;
    if (dialer->lookup != NULL) {
        fail_lookup(dialer, "no answer within watchdog.connect");
        return;
    }
    dialer->error = ETIMEDOUT;
    try_next(dialer);
}

struct dialer *dialer_start(struct ev_loop *loop, struct resolver *resolver,
                            const struct link_settings *settings, int64_t until_ms,
                            dialer_done_fn *done, void *context)
{
    struct dialer *dialer = alloc_zeroed(1, sizeof *dialer);
    dialer->loop = loop;
    dialer->settings = settings;
    dialer->until_ms = until_ms;
    dialer->done = done;
    dialer->context = context;
    ev_init(&dialer->io, on_writable);
    dialer->io.data = dialer;
    deadline_init(&dialer->deadline, loop, on_timeout, dialer);
    deadline_set(&dialer->deadline, until_ms);
    dialer->lookup = resolver_lookup(resolver, settings->connect, on_found, dialer);
    return dialer;
}
