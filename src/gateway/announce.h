/* The gateway's own topics: `status`, `stats`, `diagnostics` and `event`. */
#ifndef PLCBRIDGE_GATEWAY_ANNOUNCE_H
#define PLCBRIDGE_GATEWAY_ANNOUNCE_H

#include "gateway/parts.h"

/* Fills in the will: `status`, offline. */
void announce_set_will(struct config *config);

/* For each new connection to the broker. */
void announce_online(struct gateway *gateway);

void announce_stats(struct gateway *gateway);

/* For each change of the gateway's own ring. `entry` may be NULL. */
void announce_diagnostic(struct gateway *gateway, const struct diagnostic *entry);

/* Passes on the events that came before there was an outbox. */
void announce_early_events(struct gateway *gateway);

#endif
