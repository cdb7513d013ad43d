#include "mqtt/connection.h"

#include "base/alloc.h"
#include "base/arena.h"
#include "base/deadline.h"
#include "mqtt/coalescing.h"

#include <errno.h>
#include <fcntl.h>
#include <mosquitto.h>
#include <mqtt_protocol.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>

enum {
    CONNECT_MS = 4000,
    CONNACK_MS = 10000,
    UPKEEP_MS = 1000,
    /* MQTT 3.1.1 cannot ask the broker. Hosted brokers allow about this many. */
    IN_FLIGHT_311 = 100,
    /* Open exchanges of QoS 2 count against its window, and Mosquitto has this much by default. */
    IN_FLIGHT_311_QOS_2 = 20,
    LARGEST_PACKET_BYTES = 268435455,
    /* Enough reads for the rest of a handshake and a CONNACK that came before the hang-up. */
    READS_AFTER_HANG_UP = 4,
    CORK_PACKETS = 3,
};

enum connection_state {
    CONNECTING,
    AWAITING_CONNACK,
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

struct broker_connection {
    struct ev_loop *loop;
    struct mosquitto *client;
    struct tls *tls;
    const struct mqtt_source *will_source; /* or NULL */
    struct connection_events events;
    struct connection_traffic traffic;
    struct connection_limits limits;
    enum connection_state state;
    struct connection_end end;
    ev_io socket;
    struct deadline timer;
    struct coalescing coalescing;
    unsigned hang_ups;
    size_t queued;
    struct arena arrivals;
    struct arrival *first_arrival;
    struct arrival **arrivals_end;
};

/* The first cause counts. The owner hears of it from the timer, where it may destroy us. */
static void finish(struct broker_connection *connection, enum connection_cause cause, int code)
{
    if (connection->state == ENDED)
        return;
    connection->end.cause = connection->state == LEAVING ? CONNECTION_LEFT : cause;
    connection->end.code = code;
    connection->state = ENDED;
    ev_io_stop(connection->loop, &connection->socket);
    coalescing_forget(&connection->coalescing);
    deadline_set(&connection->timer, 0);
}

static bool is_connect_error(int error_number)
{
    return error_number != 0 && error_number != ECONNRESET && error_number != EPIPE &&
           error_number != EPROTO && error_number != EAGAIN;
}

static void finish_with_error(struct broker_connection *connection, int error)
{
    if (error >= REASON_FAILURE)
        finish(connection, CONNECTION_DISCONNECTED, error);
    else if (error == MOSQ_ERR_KEEPALIVE)
        finish(connection, CONNECTION_SILENT, 0);
    else if (error == MOSQ_ERR_MALFORMED_PACKET && connection->state == AWAITING_CONNACK &&
             connection->limits.version_5)
        /* A CONNACK of MQTT 3.1.1. Only libmosquitto 2.0.11 reports that to on_connack(). */
        finish(connection, CONNECTION_REFUSED, REASON_BAD_VERSION);
    else if (error == MOSQ_ERR_PROTOCOL || error == MOSQ_ERR_MALFORMED_PACKET)
        finish(connection, CONNECTION_NOT_MQTT, 0);
    else if (connection->state < OPEN && connection->tls != NULL &&
             is_connect_error(tls_socket_error(connection->tls)))
        finish(connection, CONNECTION_UNREACHABLE, tls_socket_error(connection->tls));
    else
        finish(connection, CONNECTION_CLOSED, 0);
}

/* Any call may close the socket, with or without saying so. */
static void check(struct broker_connection *connection, int error)
{
    if (error != MOSQ_ERR_SUCCESS || mosquitto_socket(connection->client) < 0)
        finish_with_error(connection, error);
}

static void watch(struct broker_connection *connection, bool writing)
{
    const int events = EV_READ | (writing ? EV_WRITE : 0);
    if (connection->state == ENDED ||
        (ev_is_active(&connection->socket) &&
         (connection->socket.events & (EV_READ | EV_WRITE)) == events))
        return;
    ev_io_stop(connection->loop, &connection->socket);
    ev_io_set(&connection->socket, mosquitto_socket(connection->client), events);
    ev_io_start(connection->loop, &connection->socket);
}

static void read_text(const mosquitto_property *properties, int name, char *out, size_t size)
{
    char *text = NULL;
    if (mosquitto_property_read_string(properties, name, &text, false) != NULL && text != NULL)
        (void)snprintf(out, size, "%s", text);
    free(text);
}

static void on_connack(struct mosquitto *client, void *context, int reason, int flags,
                       const mosquitto_property *properties)
{
    (void)client;
    (void)flags;
    struct broker_connection *connection = context;
    if (reason != 0) {
        struct connection_end *end = &connection->end;
        read_text(properties, MQTT_PROP_SERVER_REFERENCE, end->server, sizeof end->server);
        read_text(properties, MQTT_PROP_REASON_STRING, end->words, sizeof end->words);
        finish(connection, CONNECTION_REFUSED, reason);
        return;
    }
    if (connection->state != AWAITING_CONNACK)
        return;
    struct connection_limits *limits = &connection->limits;
    uint8_t retains = 1;
    mosquitto_property_read_byte(properties, MQTT_PROP_RETAIN_AVAILABLE, &retains, false);
    mosquitto_property_read_byte(properties, MQTT_PROP_MAXIMUM_QOS, &limits->qos, false);
    mosquitto_property_read_int16(properties, MQTT_PROP_RECEIVE_MAXIMUM, &limits->in_flight, false);
    mosquitto_property_read_int32(properties, MQTT_PROP_MAXIMUM_PACKET_SIZE, &limits->packet_bytes,
                                  false);
    limits->retains &= retains != 0;
    if (limits->in_flight == 0 || limits->in_flight > CONNECTION_MOST_IN_FLIGHT)
        limits->in_flight = CONNECTION_MOST_IN_FLIGHT;
    connection->state = OPEN;
    deadline_set(&connection->timer, clock_mono_ms() + UPKEEP_MS);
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
    const struct connection_traffic *traffic = &((struct broker_connection *)context)->traffic;
    traffic->answered(traffic->context, id, reason);
}

static void on_subscribe(struct mosquitto *client, void *context, int id, int count,
                         const int *granted)
{
    (void)client;
    const struct connection_traffic *traffic = &((struct broker_connection *)context)->traffic;
    traffic->answered(traffic->context, id, count == 1 ? granted[0] : REASON_FAILURE);
}

static void on_unsubscribe(struct mosquitto *client, void *context, int id)
{
    (void)client;
    const struct connection_traffic *traffic = &((struct broker_connection *)context)->traffic;
    traffic->unsubscribed(traffic->context, id);
}

static void on_message(struct mosquitto *client, void *context,
                       const struct mosquitto_message *message,
                       const mosquitto_property *properties)
{
    (void)client;
    struct broker_connection *connection = context;
    struct arena *arena = &connection->arrivals;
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
        .held_ms = connection->traffic.date_message(connection->traffic.context, message->qos),
    };
    *connection->arrivals_end = arrival;
    connection->arrivals_end = &arrival->next;
    free(response_topic);
    free(correlation);
}

static void hand_over_arrivals(struct broker_connection *connection)
{
    if (connection->first_arrival == NULL)
        return;
    for (struct arrival *arrival = connection->first_arrival; arrival != NULL;
         arrival = arrival->next) {
        /* Those before it may have taken long: each can wait for the journal or the disk. */
        arrival->message.held_ms += clock_mono_ms() - arrival->dated_ms;
        connection->traffic.message(connection->traffic.context, &arrival->message);
    }
    arena_free(&connection->arrivals);
    connection->first_arrival = NULL;
    connection->arrivals_end = &connection->first_arrival;
}

static void end_tcp_connect(struct broker_connection *connection)
{
    int error_number = 0;
    socklen_t size = sizeof error_number;
    (void)getsockopt(connection->socket.fd, SOL_SOCKET, SO_ERROR, &error_number, &size);
    if (is_connect_error(error_number)) {
        finish(connection, CONNECTION_UNREACHABLE, error_number);
        return;
    }
    if (connection->will_source != NULL)
        connection->will_source->will_sent(connection->will_source->context);
    connection->state = AWAITING_CONNACK;
    deadline_set(&connection->timer, clock_mono_ms() + CONNACK_MS);
}

/* With TLS, libmosquitto 2.0.11 goes on with the handshake only when asked to read, always claims
 * to have something to write, and takes a dead socket for a slow one. So each event is answered
 * with a read and a write, writability is not watched, and the socket is looked at here. */
static void await_connack(struct broker_connection *connection)
{
    struct pollfd probe = {.fd = connection->socket.fd, .events = POLLRDHUP};
    connection->hang_ups += poll(&probe, 1, 0) > 0;
    check(connection, mosquitto_loop_read(connection->client, 1));
    if (connection->state == AWAITING_CONNACK)
        check(connection, mosquitto_loop_write(connection->client, 1));
    if (connection->state == AWAITING_CONNACK && connection->hang_ups >= READS_AFTER_HANG_UP)
        finish_with_error(connection, MOSQ_ERR_CONN_LOST);
    watch(connection, false);
    if (connection->state == OPEN)
        connection->events.opened(connection->events.context);
}

/* Writing is left to connection_flush(), at the end of the turn. */
static void on_socket(struct ev_loop *loop, ev_io *watcher, int events)
{
    (void)loop;
    struct broker_connection *connection = watcher->data;
    if (connection->state == CONNECTING)
        end_tcp_connect(connection);
    if (connection->state == AWAITING_CONNACK)
        await_connack(connection);
    else if (connection->state != ENDED && (events & EV_READ) != 0)
        check(connection, mosquitto_loop_read(connection->client, 1));
    coalescing_after_reading(&connection->coalescing);
    hand_over_arrivals(connection);
}

static void on_timer(void *context)
{
    struct broker_connection *connection = context;
    switch (connection->state) {
    case CONNECTING:
        finish(connection, CONNECTION_UNREACHABLE, ETIMEDOUT);
        break;
    case AWAITING_CONNACK:
        finish(connection, CONNECTION_SILENT, 0);
        break;
    case OPEN:
    case LEAVING:
        deadline_set(&connection->timer, clock_mono_ms() + UPKEEP_MS);
        check(connection, mosquitto_loop_misc(connection->client));
        break;
    case ENDED: {
        const struct connection_end end = connection->end;
        connection->events.ended(connection->events.context, &end);
    }
    }
}

static int set_will(struct mosquitto *client, const struct connection_plan *plan)
{
    if (!plan->settings->use_will || !plan->settings->state)
        return MOSQ_ERR_SUCCESS;
    const struct message *will = &plan->settings->will;
    const struct mqtt_source *source = plan->settings->source;
    const struct bytes payload =
        source != NULL ? source->will(source->context, true) : will->payload;
    return mosquitto_will_set(client, will->topic, (int)payload.size, payload.data,
                              plan->terms.will_qos_0 ? 0 : will->qos,
                              will->retain && plan->settings->retain &&
                                  !plan->terms.will_unretained);
}

static int configure(struct mosquitto *client, const struct connection_plan *plan)
{
    /* No thread starts. The library only stops writing each packet the moment that it is queued. */
    mosquitto_threaded_set(client, true);
    mosquitto_int_option(client, MOSQ_OPT_PROTOCOL_VERSION,
                         plan->terms.version_5 ? MQTT_PROTOCOL_V5 : MQTT_PROTOCOL_V311);
    mosquitto_int_option(client, MOSQ_OPT_TCP_NODELAY, 1);
    mosquitto_int_option(client, MOSQ_OPT_SEND_MAXIMUM, CONNECTION_MOST_IN_FLIGHT);
    mosquitto_connect_v5_callback_set(client, on_connack);
    mosquitto_disconnect_callback_set(client, on_disconnect);
    if (plan->traffic != NULL) {
        mosquitto_publish_v5_callback_set(client, on_publish);
        mosquitto_subscribe_callback_set(client, on_subscribe);
        mosquitto_unsubscribe_callback_set(client, on_unsubscribe);
        mosquitto_message_v5_callback_set(client, on_message);
    }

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

/* The library opens a socket pair to wake a loop of its own, and then writes to it for each packet.
 * Before version 2.1 no option turns that off, but it does without if it gets no descriptors. */
static struct mosquitto *create_client(const char *id, struct broker_connection *connection)
{
    struct rlimit descriptors;
    const bool withheld = getrlimit(RLIMIT_NOFILE, &descriptors) == 0 &&
                          setrlimit(RLIMIT_NOFILE, &(struct rlimit){0, descriptors.rlim_max}) == 0;
    struct mosquitto *client = mosquitto_new(id, true, connection);
    if (withheld)
        (void)setrlimit(RLIMIT_NOFILE, &descriptors);
    return client;
}

static void start_connect(struct broker_connection *connection, const struct connection_plan *plan)
{
    connection->client = create_client(plan->settings->client_id, connection);
    int error = connection->client != NULL ? configure(connection->client, plan) : MOSQ_ERR_INVAL;
    if (error != MOSQ_ERR_SUCCESS) {
        finish(connection, CONNECTION_INVALID, error);
        return;
    }
    error = mosquitto_connect_async(connection->client, address_format_host(&plan->address).text,
                                    address_port(&plan->address),
                                    keepalive_s(plan->settings->keepalive_ms));
    if (error == MOSQ_ERR_ERRNO && is_connect_error(errno))
        finish(connection, CONNECTION_UNREACHABLE, errno);
    else if (error == MOSQ_ERR_INVAL || error == MOSQ_ERR_EAI)
        finish(connection, CONNECTION_INVALID, error);
    else
        check(connection, error);
    if (connection->state != ENDED)
        (void)fcntl(mosquitto_socket(connection->client), F_SETFD, FD_CLOEXEC);
    watch(connection, true);
}

struct broker_connection *connection_create(struct ev_loop *loop,
                                            const struct connection_plan *plan)
{
    (void)mosquitto_lib_init(); /* counts its callers */
    struct broker_connection *connection = alloc_zeroed(1, sizeof *connection);
    connection->loop = loop;
    connection->tls = plan->tls;
    connection->will_source = plan->settings->use_will ? plan->settings->source : NULL;
    connection->events = plan->events;
    if (plan->traffic != NULL)
        connection->traffic = *plan->traffic;
    connection->limits = (struct connection_limits){
        .version_5 = plan->terms.version_5,
        .retains = plan->settings->retain,
        .qos = 2,
        .in_flight = plan->terms.version_5 ? CONNECTION_MOST_IN_FLIGHT : IN_FLIGHT_311,
        .packet_bytes = LARGEST_PACKET_BYTES,
    };
    connection->arrivals_end = &connection->first_arrival;
    ev_init(&connection->socket, on_socket);
    connection->socket.data = connection;
    coalescing_init(&connection->coalescing, loop);
    deadline_init(&connection->timer, loop, on_timer, connection);
    deadline_set(&connection->timer, clock_mono_ms() + CONNECT_MS);
    start_connect(connection, plan);
    return connection;
}

void connection_destroy(struct broker_connection *connection)
{
    if (connection == NULL)
        return;
    ev_io_stop(connection->loop, &connection->socket);
    deadline_stop(&connection->timer);
    coalescing_forget(&connection->coalescing);
    mosquitto_destroy(connection->client);
    arena_free(&connection->arrivals);
    free(connection);
}

bool connection_is_open(const struct broker_connection *connection)
{
    return connection->state == OPEN;
}

const struct connection_limits *connection_limits(const struct broker_connection *connection)
{
    return &connection->limits;
}

static int queued(struct broker_connection *connection, int error, int id)
{
    switch (error) {
    case MOSQ_ERR_SUCCESS:
        connection->queued++;
        return id;
    case MOSQ_ERR_OVERSIZE_PACKET:
    case MOSQ_ERR_PAYLOAD_SIZE:
        return -REASON_TOO_LARGE;
    case MOSQ_ERR_INVAL:
    case MOSQ_ERR_MALFORMED_UTF8:
        return -REASON_BAD_TOPIC;
    default:
        finish_with_error(connection, error);
        return 0;
    }
}

/* At most a few bytes too many. The library's own check counts too few. */
static size_t packet_bytes(const struct message *message)
{
    const size_t correlation = message->correlation.size > 0 ? message->correlation.size + 5 : 0;
    return 10 + strlen(message->topic) + correlation + message->payload.size;
}

int connection_publish(struct broker_connection *connection, const struct message *message)
{
    struct connection_limits *limits = &connection->limits;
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
    const int error =
        mosquitto_publish_v5(connection->client, &id, message->topic, (int)message->payload.size,
                             message->payload.data, message->qos, message->retain, properties);
    mosquitto_property_free_all(&properties);
    return queued(connection, error, id);
}

int connection_subscribe(struct broker_connection *connection, const char *topic,
                         bool with_retained)
{
    const int options =
        (with_retained ? MQTT_SUB_OPT_SEND_RETAIN_ALWAYS : MQTT_SUB_OPT_SEND_RETAIN_NEVER) |
        MQTT_SUB_OPT_RETAIN_AS_PUBLISHED | MQTT_SUB_OPT_NO_LOCAL;
    int id = 0;
    const int error = mosquitto_subscribe_v5(connection->client, &id, topic, 1,
                                             connection->limits.version_5 ? options : 0, NULL);
    return queued(connection, error, id);
}

int connection_unsubscribe(struct broker_connection *connection, const char *topic)
{
    int id = 0;
    const int error = mosquitto_unsubscribe(connection->client, &id, topic);
    return queued(connection, error, id);
}

void connection_disconnect(struct broker_connection *connection)
{
    connection->state = LEAVING;
    /* Sparkplug demands this reason of MQTT 5, although the will has been published by then. */
    check(connection,
          connection->will_source != NULL && connection->limits.version_5
              ? mosquitto_disconnect_v5(connection->client, MQTT_RC_DISCONNECT_WITH_WILL_MSG, NULL)
              : mosquitto_disconnect(connection->client));
}

static void cork(const struct broker_connection *connection, int on)
{
    (void)setsockopt(mosquitto_socket(connection->client), IPPROTO_TCP, TCP_CORK, &on, sizeof on);
}

void connection_flush(struct broker_connection *connection, int64_t answers_due_ms)
{
    if (connection->state != OPEN && connection->state != LEAVING)
        return;
    if (mosquitto_want_write(connection->client)) {
        /* The library writes each packet by itself. Corked, they share segments and wake-ups. */
        const bool corked = connection->queued >= CORK_PACKETS;
        if (corked)
            cork(connection, 1);
        check(connection, mosquitto_loop_write(connection->client, 1));
        if (corked && connection->state != ENDED)
            cork(connection, 0);
    }
    watch(connection, mosquitto_want_write(connection->client));
    if (connection->state == OPEN && (connection->queued > 0 || connection->coalescing.fd >= 0)) {
        const int64_t now_ms = clock_mono_ms();
        if (answers_due_ms <= now_ms + 2 * COALESCING_MS)
            coalescing_end(&connection->coalescing);
        else if (connection->queued > 0 &&
                 coalescing_after_sending(&connection->coalescing, connection->socket.fd,
                                          connection->queued, now_ms))
            ev_feed_event(connection->loop, &connection->socket, EV_READ);
    }
    connection->queued = 0;
}

void connection_give_up(struct broker_connection *connection, enum connection_cause cause)
{
    finish(connection, cause, 0);
}

const char *connection_reason_text(int reason)
{
    return mosquitto_reason_string(reason);
}

const char *connection_error_text(int error)
{
    return mosquitto_strerror(error);
}
