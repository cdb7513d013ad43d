/* Clears retained topics that nothing will publish again.
 *
 * The empty messages that do so go through the outbox, so that they follow the retained records in
 * it and are delivered for certain. State overtakes the outbox, though, and a link that comes back
 * would be wiped by them. So they are held here, where they can be called off, until the broker has
 * caught up; and if topics were claimed while some were on their way, state is published again. */
#ifndef PLCBRIDGE_TOPICS_SWEEPER_H
#define PLCBRIDGE_TOPICS_SWEEPER_H

#include "base/arena.h"
#include "base/map.h"
#include "mqtt/mqtt.h"

struct sweeper {
    struct outbox *outbox;
    const struct mqtt *mqtt;

    struct arena arena;
    struct map by_topic; /* of those not called off */
    struct stale_topic *stale;
    uint64_t held_until; /* like the next, a count of messages that have left the outbox */

    bool is_sweeping; /* the outbox may hold empty messages */
    uint64_t sweeping_until;
    bool has_claims;
};

void sweeper_init(struct sweeper *sweeper, struct outbox *outbox, const struct mqtt *mqtt);

/* Leaves what it holds in the outbox, for the next start. */
void sweeper_finish(struct sweeper *sweeper);

/* The first argument is the sweeper: these two serve as visitors. */
void sweeper_abandon(void *sweeper, const char *topic);
void sweeper_claim(void *sweeper, const char *topic);

/* Whether sweeper_run() has something to do. */
bool sweeper_is_due(const struct sweeper *sweeper);

/* Returns true if state may have been wiped, and must be published afresh. */
bool sweeper_run(struct sweeper *sweeper);

#endif
