/* Finds a message on which the broker hangs up, as it must on MQTT 3.1.1 to refuse one. Sent again
 * with each connection, it would hold up all others for ever.
 *
 * When connections break early or twice on the same message, the next one carries one message at a
 * time. A message is convicted once it has been the only one in flight at three breaks in a row, on
 * connections on which the broker had answered others.
 *
 * Some brokers state a reason and then hang up as well, as Mosquitto 2.0.11 does with
 * `max_queued_messages 0`. That needs no further proof. A zeroed struct is ready for use. */
#ifndef PLCBRIDGE_MQTT_POISON_H
#define PLCBRIDGE_MQTT_POISON_H

#include "outbox/delivery.h"

struct suspect {
    uint64_t topic_hash;
    size_t bytes;
    struct outbox_receipt receipt; /* zero for state */
    int reason;                    /* why it counts as refused */
};

/* What is known about a broken connection. */
struct breakage {
    size_t unanswered;
    struct suspect oldest; /* of those */
    bool alone;            /* it was sent one at a time */
    bool broker_answered;
    int64_t lasted_ms;
    const struct suspect *just_refused; /* the moment before the break; or NULL */
};

enum {
    POISON_MOST_BANS = 1024
};

struct poison {
    struct suspect last;
    unsigned strikes;
    bool wary; /* the next connection starts one at a time */
    struct suspect bans[POISON_MOST_BANS];
    size_t ban_count;
};

uint64_t poison_hash(const char *topic);

/* Returns whether a message seems to be the cause. */
bool poison_note_break(struct poison *poison, const struct breakage *breakage);

/* If a message on that topic, of that size or less, has been convicted: its reason. Otherwise 0. */
int poison_ban(const struct poison *poison, const struct message *message);

/* For when the broker may have changed. */
void poison_forget(struct poison *poison);

#endif
