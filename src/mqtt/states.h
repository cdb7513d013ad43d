/* State messages that wait for their turn, oldest topic first. A topic has one place, and a newer
 * message takes it, so the number of topics bounds the memory. A zeroed list is ready for use. */
#ifndef PLCBRIDGE_MQTT_STATES_H
#define PLCBRIDGE_MQTT_STATES_H

#include "base/map.h"
#include "outbox/outbox.h"

struct states {
    struct map by_topic;
    struct state *first;
    struct state *last;
};

void states_put(struct states *states, const struct message *message);

/* NULL if there is none. It lasts until the list changes. */
const struct message *states_first(const struct states *states);
void states_remove_first(struct states *states);

size_t states_count(const struct states *states);
void states_clear(struct states *states);

#endif
