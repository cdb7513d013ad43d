/* Keeps a session open: looks the broker up, tries each address and version, pauses between the
 * rounds, and says why a round has failed. */
#ifndef PLCBRIDGE_MQTT_DIALER_H
#define PLCBRIDGE_MQTT_DIALER_H

#include "mqtt/session.h"

/* These must not call the dialer. */
struct dialer_events {
    void (*opened)(void *context, struct session *session);
    /* The session that was opened has ended. Returns true if a message seems to be the cause, and
     * the next connection is wanted soon to make sure. */
    bool (*lost)(void *context, struct session_end end, int64_t lasted_ms);
    /* A whole round has failed. */
    void (*failed)(void *context);
    void *context;
};

struct dialer;

struct dialer *dialer_create(struct ev_loop *loop, struct resolver *resolver,
                             struct dialer_events events, struct session_traffic traffic,
                             struct fault_sink faults);
void dialer_destroy(struct dialer *dialer);

/* `settings` lasts until dialer_stop(). */
void dialer_start(struct dialer *dialer, const struct mqtt_settings *settings);

/* Closes the session, if there is one, without a word to the broker and without an event. */
void dialer_stop(struct dialer *dialer);

/* Whether the TLS files differ from those in use. */
bool dialer_has_old_files(const struct dialer *dialer);

#endif
