/* One connection through libmosquitto, from the dial to its end. The library's object is never
 * used for a second one, and is given messages only after a good CONNACK. */
#ifndef PLCBRIDGE_MQTT_SESSION_H
#define PLCBRIDGE_MQTT_SESSION_H

#include "mqtt/tls.h"

enum session_cause {
    SESSION_LEFT,         /* by session_disconnect() */
    SESSION_UNREACHABLE,  /* no TCP connection: `code` is an errno */
    SESSION_SILENT,       /* the broker did not answer in time */
    SESSION_CLOSED,       /* by the other side, without a word */
    SESSION_REFUSED,      /* `code` is the CONNACK's */
    SESSION_DISCONNECTED, /* `code` is that of an MQTT 5 DISCONNECT */
    SESSION_GARBLED,      /* the other side does not speak MQTT */
    SESSION_INVALID,      /* `code` is the library's error about our settings */
};

struct session_end {
    enum session_cause cause;
    int code;
};

/* Both are called from the loop, outside the library. Only `ended` may destroy the session. */
struct session_life {
    void (*opened)(void *context);
    void (*ended)(void *context, struct session_end end);
    void *context;
};

/* Ids are those that the functions below returned. All but `message` are called from within the
 * library, and must not call the session. */
struct session_traffic {
    void (*published)(void *context, int id, int reason); /* QoS 0: it has been written */
    void (*subscribed)(void *context, int id, int reason);
    void (*unsubscribed)(void *context, int id);
    /* Returns a message's `held_ms`, which depends on its place among the answers. By the time of
     * `message`, those behind it in the same read have been reported. */
    int64_t (*date_message)(void *context, int qos);
    void (*message)(void *context, const struct mqtt_incoming *message);
    void *context;
};

/* What one attempt asks of a broker. */
struct session_terms {
    bool version_5;
    bool will_qos_0;
    bool will_unretained;
};

struct session_plan {
    const struct mqtt_settings *settings;
    struct address address;
    struct tls *tls; /* or NULL; outlasts the session */
    struct session_terms terms;
    struct session_life life;
    struct session_traffic traffic;
};

/* What the CONNACK allows. */
struct session_limits {
    bool version_5;
    bool retains;
    uint8_t qos;
    uint16_t in_flight;
    uint32_t packet_bytes;
};

enum {
    /* MQTT 5's reason codes, which also stand for what is refused before it is sent. */
    REASON_FAILURE = 0x80,
    REASON_BAD_VERSION = 0x84,
    REASON_NOT_AUTHORIZED = 0x87,
    REASON_TAKEN_OVER = 0x8e,
    REASON_BAD_TOPIC = 0x90,
    REASON_TOO_LARGE = 0x95,
    REASON_QUOTA = 0x97,
    REASON_NO_RETAIN = 0x9a,
    REASON_BAD_QOS = 0x9b,

    SESSION_MOST_IN_FLIGHT = 256,
};

/* Never subscribed to: unsubscribing from it only draws an answer, which every broker gives. */
#define SESSION_FENCE_TOPIC "plcbridge/fence"

struct session;

struct session *session_create(struct ev_loop *loop, const struct session_plan *plan);
void session_destroy(struct session *session);

/* False before the CONNACK, and from the moment that it has failed or been told to disconnect. */
bool session_is_open(const struct session *session);
const struct session_limits *session_limits(const struct session *session);

/* These queue a packet for session_flush(). Each returns its id, 0 if the session has failed, or
 * the negated reason why the packet cannot be sent. */
int session_publish(struct session *session, const struct message *message);
int session_subscribe(struct session *session, const char *topic);
int session_unsubscribe(struct session *session, const char *topic);

void session_disconnect(struct session *session);

/* Writes what is queued. To be called at the end of each turn of the loop. The broker's answers may
 * be left to gather for a moment, unless `answers_due_ms` is near. */
void session_flush(struct session *session, int64_t answers_due_ms);

/* Ends it for lack of an answer. */
void session_give_up(struct session *session);

/* The library's words for a code. */
const char *session_reason_text(int reason);
const char *session_error_text(int error);

#endif
