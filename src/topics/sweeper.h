/* Clears retained topics that nothing will publish again.
 *
 * The empty messages that do so go through the outbox, so that they follow the retained records in
 * it and are delivered for certain. State overtakes the outbox, though, and a link that comes back
 * would be wiped by them. So they are held here, where they can be called off, until the broker has
 * caught up; and if topics were claimed while some were on their way, state is published again. */
#ifndef PLCBRIDGE_TOPICS_SWEEPER_H
#define PLCBRIDGE_TOPICS_SWEEPER_H

#include "base/arena.h"
#include "base/deadline.h"
#include "base/map.h"
#include "mqtt/mqtt.h"

struct sweeper {
    struct outbox *outbox;
    struct mqtt *mqtt;
    void (*republish)(void *context);
    void *context;
    struct deadline next_look;

    struct arena arena;
    struct stale_topic *stale;
    struct map by_topic; /* of those not called off */
    bool is_held;
    uint64_t held_until; /* like the next, a count of messages that have left the outbox */

    bool is_sweeping; /* the outbox may hold empty messages */
    uint64_t sweeping_until;
    bool has_claims;
};

/* `republish` is called when state may have been wiped. */
void sweeper_init(struct sweeper *sweeper, struct ev_loop *loop, struct outbox *outbox,
                  struct mqtt *mqtt, void (*republish)(void *context), void *context);

/* Leaves what it holds in the outbox, for the next start. */
void sweeper_finish(struct sweeper *sweeper);

/* It rests while the broker is away. */
void sweeper_connected(struct sweeper *sweeper);

/* These two serve as visitors; `context` is the sweeper. */
void sweeper_abandon(void *context, const char *topic);
void sweeper_claim(void *context, const char *topic);

#endif
