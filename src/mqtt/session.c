#include "mqtt/session.h"

#include "base/alloc.h"
#include "base/arena.h"
#include "base/deadline.h"
#include "mqtt/doze.h"

#include <errno.h>
#include <fcntl.h>
#include <mosquitto.h>
#include <mqtt_protocol.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdlib.h>

enum {
    DIAL_MS = 4000,
    CONNACK_MS = 10000,
    UPKEEP_MS = 1000,
    /* MQTT 3.1.1 cannot ask the broker. Hosted brokers allow about this many. */
    IN_FLIGHT_311 = 100,
    /* Open exchanges of QoS 2 take room there, and Mosquitto has this much by default. */
    IN_FLIGHT_311_QOS_2 = 20,
    LARGEST_PACKET_BYTES = 268435455,
    /* Enough reads for the rest of a handshake and a CONNACK that came before the hang-up. */
    READS_AFTER_HANG_UP = 4,
    CORK_PACKETS = 3,
};

enum session_state {
    DIALLING,
    GREETING,
    OPEN,
    LEAVING,
    ENDED
};

/* A message waits here only until the library's read has returned. */
struct arrival {
    struct arrival *next;
    struct mqtt_incoming message;
    int64_t dated_ms;
};

struct session {
    struct ev_loop *loop;
    struct mosquitto *client;
    struct tls *tls;
    struct session_life life;
    struct session_traffic traffic;
    struct session_limits limits;
    enum session_state state;
    struct session_end end;
    ev_io socket;
    struct deadline timer;
    struct doze doze;
    unsigned hang_ups;
    size_t queued;
    struct arena arrivals;
    struct arrival *first_arrival;
    struct arrival **arrivals_end;
};

/* The first cause counts. The owner hears of it from the timer, where it may destroy us. */
static void finish(struct session *session, enum session_cause cause, int code)
{
    if (session->state == ENDED)
        return;
    session->end = (struct session_end){session->state == LEAVING ? SESSION_LEFT : cause, code};
    session->state = ENDED;
    ev_io_stop(session->loop, &session->socket);
    doze_forget(&session->doze);
    deadline_set(&session->timer, 0);
}

static bool is_dial_error(int error_number)
{
    return error_number != 0 && error_number != ECONNRESET && error_number != EPIPE &&
           error_number != EPROTO && error_number != EAGAIN;
}

static void finish_with_error(struct session *session, int error)
{
    if (error >= REASON_FAILURE)
        finish(session, SESSION_DISCONNECTED, error);
    else if (error == MOSQ_ERR_KEEPALIVE)
        finish(session, SESSION_SILENT, 0);
    else if (error == MOSQ_ERR_PROTOCOL || error == MOSQ_ERR_MALFORMED_PACKET)
        finish(session, SESSION_GARBLED, 0);
    else if (session->state < OPEN && session->tls != NULL &&
             is_dial_error(tls_socket_error(session->tls)))
        finish(session, SESSION_UNREACHABLE, tls_socket_error(session->tls));
    else
        finish(session, SESSION_CLOSED, 0);
}

/* Any call may close the socket, with or without saying so. */
static void check(struct session *session, int error)
{
    if (error != MOSQ_ERR_SUCCESS || mosquitto_socket(session->client) < 0)
        finish_with_error(session, error);
}

static void watch(struct session *session, bool writing)
{
    const int events = EV_READ | (writing ? EV_WRITE : 0);
    if (session->state == ENDED || (ev_is_active(&session->socket) &&
                                    (session->socket.events & (EV_READ | EV_WRITE)) == events))
        return;
    ev_io_stop(session->loop, &session->socket);
    ev_io_set(&session->socket, mosquitto_socket(session->client), events);
    ev_io_start(session->loop, &session->socket);
}

static void on_connack(struct mosquitto *client, void *context, int reason, int flags,
                       const mosquitto_property *properties)
{
    (void)client;
    (void)flags;
    struct session *session = context;
    if (reason != 0) {
        finish(session, SESSION_REFUSED, reason);
        return;
    }
    if (session->state != GREETING)
        return;
    struct session_limits *limits = &session->limits;
    uint8_t retains = 1;
    mosquitto_property_read_byte(properties, MQTT_PROP_RETAIN_AVAILABLE, &retains, false);
    mosquitto_property_read_byte(properties, MQTT_PROP_MAXIMUM_QOS, &limits->qos, false);
    mosquitto_property_read_int16(properties, MQTT_PROP_RECEIVE_MAXIMUM, &limits->in_flight, false);
    mosquitto_property_read_int32(properties, MQTT_PROP_MAXIMUM_PACKET_SIZE, &limits->packet_bytes,
                                  false);
    limits->retains = retains != 0;
    if (limits->in_flight == 0 || limits->in_flight > SESSION_MOST_IN_FLIGHT)
        limits->in_flight = SESSION_MOST_IN_FLIGHT;
    session->state = OPEN;
    deadline_set(&session->timer, clock_mono_ms() + UPKEEP_MS);
}

static void on_disconnect(struct mosquitto *client, void *context, int error)
{
    (void)client;
    finish_with_error(context, error);
}

static void on_publish(struct mosquitto *client, void *context, int id, int reason,
                       const mosquitto_property *properties)
{
    (void)client;
    (void)properties;
    const struct session_traffic *traffic = &((struct session *)context)->traffic;
    traffic->published(traffic->context, id, reason);
}

static void on_subscribe(struct mosquitto *client, void *context, int id, int count,
                         const int *granted)
{
    (void)client;
    const struct session_traffic *traffic = &((struct session *)context)->traffic;
    traffic->subscribed(traffic->context, id, count == 1 ? granted[0] : REASON_FAILURE);
}

static void on_unsubscribe(struct mosquitto *client, void *context, int id)
{
    (void)client;
    const struct session_traffic *traffic = &((struct session *)context)->traffic;
    traffic->unsubscribed(traffic->context, id);
}

static void on_message(struct mosquitto *client, void *context,
                       const struct mosquitto_message *message,
                       const mosquitto_property *properties)
{
    (void)client;
    struct session *session = context;
    struct arena *arena = &session->arrivals;
    char *response_topic = NULL;
    void *correlation = NULL;
    uint16_t correlation_size = 0;
    mosquitto_property_read_string(properties, MQTT_PROP_RESPONSE_TOPIC, &response_topic, false);
    mosquitto_property_read_binary(properties, MQTT_PROP_CORRELATION_DATA, &correlation,
                                   &correlation_size, false);

    struct arrival *arrival = arena_alloc(arena, 1, sizeof *arrival);
    arrival->dated_ms = clock_mono_ms();
    arrival->message = (struct mqtt_incoming){
        .topic = arena_text(arena, message->topic != NULL ? message->topic : ""),
        .payload =
            arena_bytes(arena, (struct bytes){message->payload, (size_t)message->payloadlen}),
        .retained = message->retain,
        .response_topic = response_topic != NULL ? arena_text(arena, response_topic) : NULL,
        .correlation = arena_bytes(arena, (struct bytes){correlation, correlation_size}),
        .held_ms = session->traffic.date_message(session->traffic.context, message->qos),
    };
    *session->arrivals_end = arrival;
    session->arrivals_end = &arrival->next;
    free(response_topic);
    free(correlation);
}

static void hand_over_arrivals(struct session *session)
{
    if (session->first_arrival == NULL)
        return;
    for (struct arrival *arrival = session->first_arrival; arrival != NULL;
         arrival = arrival->next) {
        /* Those before it may have taken long: each can wait for the journal or the disk. */
        arrival->message.held_ms += clock_mono_ms() - arrival->dated_ms;
        session->traffic.message(session->traffic.context, &arrival->message);
    }
    arena_free(&session->arrivals);
    session->first_arrival = NULL;
    session->arrivals_end = &session->first_arrival;
}

static void end_dialling(struct session *session)
{
    int error_number = 0;
    socklen_t size = sizeof error_number;
    (void)getsockopt(session->socket.fd, SOL_SOCKET, SO_ERROR, &error_number, &size);
    if (is_dial_error(error_number)) {
        finish(session, SESSION_UNREACHABLE, error_number);
        return;
    }
    session->state = GREETING;
    deadline_set(&session->timer, clock_mono_ms() + CONNACK_MS);
}

/* With TLS, libmosquitto 2.0.11 goes on with the handshake only when asked to read, always claims
 * to have something to write, and takes a dead socket for a slow one. So each event is answered
 * with a read and a write, writability is not watched, and the socket is looked at here. */
static void greet(struct session *session)
{
    struct pollfd probe = {.fd = session->socket.fd, .events = POLLRDHUP};
    session->hang_ups += poll(&probe, 1, 0) > 0;
    check(session, mosquitto_loop_read(session->client, 1));
    if (session->state == GREETING)
        check(session, mosquitto_loop_write(session->client, 1));
    if (session->state == GREETING && session->hang_ups >= READS_AFTER_HANG_UP)
        finish_with_error(session, MOSQ_ERR_CONN_LOST);
    watch(session, false);
    if (session->state == OPEN)
        session->life.opened(session->life.context);
}

/* Writing is left to session_flush(), at the end of the turn. */
static void on_socket(struct ev_loop *loop, ev_io *watcher, int events)
{
    (void)loop;
    struct session *session = watcher->data;
    if (session->state == DIALLING)
        end_dialling(session);
    if (session->state == GREETING)
        greet(session);
    else if (session->state != ENDED && (events & EV_READ) != 0)
        check(session, mosquitto_loop_read(session->client, 1));
    hand_over_arrivals(session);
}

static void on_timer(void *context)
{
    struct session *session = context;
    switch (session->state) {
    case DIALLING:
        finish(session, SESSION_UNREACHABLE, ETIMEDOUT);
        break;
    case GREETING:
        finish(session, SESSION_SILENT, 0);
        break;
    case OPEN:
    case LEAVING:
        deadline_set(&session->timer, clock_mono_ms() + UPKEEP_MS);
        check(session, mosquitto_loop_misc(session->client));
        break;
    case ENDED:
        session->life.ended(session->life.context, session->end);
    }
}

static int set_will(struct mosquitto *client, const struct session_plan *plan)
{
    const struct message *will = &plan->settings->will;
    return mosquitto_will_set(client, will->topic, (int)will->payload.size, will->payload.data,
                              plan->terms.will_qos_0 ? 0 : will->qos,
                              will->retain && !plan->terms.will_unretained);
}

static int configure(struct mosquitto *client, const struct session_plan *plan)
{
    /* No thread starts. The library only stops writing each packet the moment that it is queued. */
    mosquitto_threaded_set(client, true);
    mosquitto_int_option(client, MOSQ_OPT_PROTOCOL_VERSION,
                         plan->terms.version_5 ? MQTT_PROTOCOL_V5 : MQTT_PROTOCOL_V311);
    mosquitto_int_option(client, MOSQ_OPT_TCP_NODELAY, 1);
    mosquitto_int_option(client, MOSQ_OPT_SEND_MAXIMUM, SESSION_MOST_IN_FLIGHT);
    mosquitto_connect_v5_callback_set(client, on_connack);
    mosquitto_disconnect_callback_set(client, on_disconnect);
    mosquitto_publish_v5_callback_set(client, on_publish);
    mosquitto_subscribe_callback_set(client, on_subscribe);
    mosquitto_unsubscribe_callback_set(client, on_unsubscribe);
    mosquitto_message_v5_callback_set(client, on_message);

    const struct mqtt_settings *settings = plan->settings;
    int error = set_will(client, plan);
    if (error == MOSQ_ERR_SUCCESS && (settings->username != NULL || settings->password != NULL))
        error = mosquitto_username_pw_set(client, settings->username, settings->password);
    if (error == MOSQ_ERR_SUCCESS && plan->tls != NULL)
        error = mosquitto_int_option(client, MOSQ_OPT_SSL_CTX_WITH_DEFAULTS, 0);
    if (error == MOSQ_ERR_SUCCESS && plan->tls != NULL)
        error = mosquitto_void_option(client, MOSQ_OPT_SSL_CTX, tls_begin(plan->tls));
    return error;
}

/* The library takes 0, or 5 and more. */
static int keepalive_s(int64_t keepalive_ms)
{
    if (keepalive_ms <= 0)
        return 0;
    return keepalive_ms < 5000 ? 5 : (int)clock_earlier(keepalive_ms / 1000, UINT16_MAX);
}

static void dial(struct session *session, const struct session_plan *plan)
{
    session->client = mosquitto_new(plan->settings->client_id, true, session);
    int error = session->client != NULL ? configure(session->client, plan) : MOSQ_ERR_INVAL;
    if (error != MOSQ_ERR_SUCCESS) {
        finish(session, SESSION_INVALID, error);
        return;
    }
    error = mosquitto_connect_async(session->client, address_format_host(&plan->address).text,
                                    address_port(&plan->address),
                                    keepalive_s(plan->settings->keepalive_ms));
    if (error == MOSQ_ERR_ERRNO && is_dial_error(errno))
        finish(session, SESSION_UNREACHABLE, errno);
    else if (error == MOSQ_ERR_INVAL || error == MOSQ_ERR_EAI)
        finish(session, SESSION_INVALID, error);
    else
        check(session, error);
    if (session->state != ENDED)
        (void)fcntl(mosquitto_socket(session->client), F_SETFD, FD_CLOEXEC);
    watch(session, true);
}

struct session *session_create(struct ev_loop *loop, const struct session_plan *plan)
{
    (void)mosquitto_lib_init(); /* counts its callers */
    struct session *session = alloc_zeroed(1, sizeof *session);
    session->loop = loop;
    session->tls = plan->tls;
    session->life = plan->life;
    session->traffic = plan->traffic;
    session->limits = (struct session_limits){
        .version_5 = plan->terms.version_5,
        .qos = 2,
        .in_flight = plan->terms.version_5 ? SESSION_MOST_IN_FLIGHT : IN_FLIGHT_311,
        .packet_bytes = LARGEST_PACKET_BYTES,
    };
    session->arrivals_end = &session->first_arrival;
    ev_init(&session->socket, on_socket);
    session->socket.data = session;
    doze_init(&session->doze, loop);
    deadline_init(&session->timer, loop, on_timer, session);
    deadline_set(&session->timer, clock_mono_ms() + DIAL_MS);
    dial(session, plan);
    return session;
}

void session_destroy(struct session *session)
{
    if (session == NULL)
        return;
    ev_io_stop(session->loop, &session->socket);
    deadline_stop(&session->timer);
    doze_forget(&session->doze);
    mosquitto_destroy(session->client);
    arena_free(&session->arrivals);
    free(session);
}

bool session_is_open(const struct session *session)
{
    return session->state == OPEN;
}

const struct session_limits *session_limits(const struct session *session)
{
    return &session->limits;
}

static int queued(struct session *session, int error, int id)
{
    switch (error) {
    case MOSQ_ERR_SUCCESS:
        session->queued++;
        return id;
    case MOSQ_ERR_OVERSIZE_PACKET:
    case MOSQ_ERR_PAYLOAD_SIZE:
        return -REASON_TOO_LARGE;
    case MOSQ_ERR_INVAL:
    case MOSQ_ERR_MALFORMED_UTF8:
        return -REASON_BAD_TOPIC;
    default:
        finish_with_error(session, error);
        return 0;
    }
}

/* At most a few bytes too many. The library's own check counts too few. */
static size_t packet_bytes(const struct message *message)
{
    const size_t correlation = message->correlation.size > 0 ? message->correlation.size + 5 : 0;
    return 10 + strlen(message->topic) + correlation + message->payload.size;
}

int session_publish(struct session *session, const struct message *message)
{
    struct session_limits *limits = &session->limits;
    if (message->qos == 2 && !limits->version_5)
        limits->in_flight = IN_FLIGHT_311_QOS_2;
    if (packet_bytes(message) > limits->packet_bytes)
        return -REASON_TOO_LARGE;
    mosquitto_property *properties = NULL;
    if (limits->version_5 && message->correlation.size > 0)
        mosquitto_property_add_binary(&properties, MQTT_PROP_CORRELATION_DATA,
                                      message->correlation.data,
                                      (uint16_t)message->correlation.size);
    int id = 0;
    const int error = mosquitto_publish_v5(session->client, &id, message->topic,
                                           (int)message->payload.size, message->payload.data,
                                           message->qos < limits->qos ? message->qos : limits->qos,
                                           message->retain && limits->retains, properties);
    mosquitto_property_free_all(&properties);
    return queued(session, error, id);
}

int session_subscribe(struct session *session, const char *topic)
{
    const int options =
        MQTT_SUB_OPT_SEND_RETAIN_NEVER | MQTT_SUB_OPT_RETAIN_AS_PUBLISHED | MQTT_SUB_OPT_NO_LOCAL;
    int id = 0;
    const int error = mosquitto_subscribe_v5(session->client, &id, topic, 1,
                                             session->limits.version_5 ? options : 0, NULL);
    return queued(session, error, id);
}

int session_unsubscribe(struct session *session, const char *topic)
{
    int id = 0;
    const int error = mosquitto_unsubscribe(session->client, &id, topic);
    return queued(session, error, id);
}

void session_disconnect(struct session *session)
{
    session->state = LEAVING;
    check(session, mosquitto_disconnect(session->client));
}

static void cork(const struct session *session, int on)
{
    (void)setsockopt(mosquitto_socket(session->client), IPPROTO_TCP, TCP_CORK, &on, sizeof on);
}

void session_flush(struct session *session, int64_t answers_due_ms)
{
    if (session->state != OPEN && session->state != LEAVING)
        return;
    if (mosquitto_want_write(session->client)) {
        /* The library writes each packet by itself. Corked, they share segments and wake-ups. */
        const bool corked = session->queued >= CORK_PACKETS;
        if (corked)
            cork(session, 1);
        check(session, mosquitto_loop_write(session->client, 1));
        if (corked && session->state != ENDED)
            cork(session, 0);
    }
    if (session->state == OPEN && (session->queued > 0 || session->doze.fd >= 0)) {
        const int64_t now_ms = clock_mono_ms();
        if (answers_due_ms <= now_ms + 2 * DOZE_MS)
            doze_wake(&session->doze);
        else if (session->queued > 0)
            doze_after_sending(&session->doze, session->socket.fd, now_ms);
    }
    session->queued = 0;
    watch(session, mosquitto_want_write(session->client));
}

void session_give_up(struct session *session)
{
    finish(session, SESSION_SILENT, 0);
}

const char *session_reason_text(int reason)
{
    return mosquitto_reason_string(reason);
}

const char *session_error_text(int error)
{
    return mosquitto_strerror(error);
}
