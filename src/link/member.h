/* The links that share a port, and which of them a caller belongs to. */
#ifndef PLCBRIDGE_LINK_MEMBER_H
#define PLCBRIDGE_LINK_MEMBER_H

#include "base/fault.h"
#include "link/settings.h"

#include <sys/queue.h>

/* None of these may leave the port. */
struct member_events {
    bool (*is_connected)(void *context);
    /* A caller or a datagram was turned away. */
    void (*refused)(void *context, const struct fault *why);

    /* TCP: takes the descriptor over. `greeting` has already been read from it. */
    void (*caller)(void *context, int fd, const struct address *peer, struct bytes greeting);
    /* TCP: callers cannot be accepted; or, with NULL, they can again. */
    void (*accept_failed)(void *context, const struct fault *why);

    /* UDP */
    void (*datagram)(void *context, const struct address *sender, struct bytes datagram);
    void (*dropped)(void *context, uint32_t count);
};

struct member {
    const struct link_settings *settings;
    struct allow_list allow;
    const struct member_events *events;
    void *context;
    struct port *port; /* NULL unless it has joined one */
    TAILQ_ENTRY(member) siblings;
};

TAILQ_HEAD(members, member);

bool member_allows(const struct member *member, const struct address *peer);

/* The first that allows the peer. If none does, the refusal is reported and the result is NULL. */
struct member *members_admit(const struct members *members, const struct address *peer);

/* Visits the members that a failed call may have been meant for: of those that allow `peer`, or of
 * all if that is NULL, the ones that still lack their partner; failing that, the first. */
void members_visit_concerned(const struct members *members, const struct address *peer,
                             void (*visit)(struct member *member, void *context), void *context);

/* Tells those members why a call failed. */
void members_report(const struct members *members, const struct address *peer, struct fault why);

#endif
