/* The limit that the gateway is measured against: epoll and libmosquitto, and nothing else. It
 * publishes 300 bytes at QoS 1 for each record, without decoding it.
 *
 *     relay BROKER_PORT LINK_PORT...
 */
#include "tool.h"

#include <mosquitto.h>
#include <string.h>
#include <sys/epoll.h>
#include <unistd.h>

enum {
    PAYLOAD_SIZE = 300,
    MAX_LINKS = 64,
    /* It reads no further record while this many are unacknowledged. */
    WINDOW = 256,
};

struct source {
    int fd;
    bool listening;
    char topic[32];
    uint8_t unread[WINDOW * RECORD_SIZE];
    size_t size;
};

struct relay {
    struct mosquitto *client;
    int epoll_fd;
    size_t in_flight;
    bool connected;
    struct source sources[MAX_LINKS];
};

static void on_connect(struct mosquitto *client, void *context, int reason)
{
    (void)client;
    ((struct relay *)context)->connected = reason == 0;
}

static void on_publish(struct mosquitto *client, void *context, int id)
{
    (void)client;
    (void)id;
    ((struct relay *)context)->in_flight--;
}

static void watch(const struct relay *relay, int fd, struct source *source)
{
    struct epoll_event event = {.events = EPOLLIN, .data.ptr = source};
    tool_require(epoll_ctl(relay->epoll_fd, EPOLL_CTL_ADD, fd, &event) == 0, "epoll_ctl");
}

static void open_source(struct relay *relay, size_t index, uint32_t port)
{
    struct source *source = &relay->sources[index];
    const struct sockaddr_in address = tool_loopback(port);
    source->fd = socket(AF_INET, SOCK_STREAM, 0);
    source->listening = true;
    (void)snprintf(source->topic, sizeof source->topic, "plc/test/link%zu/data", index);
    tool_set_option(source->fd, SOL_SOCKET, SO_REUSEADDR, 1);
    tool_require(bind(source->fd, (const struct sockaddr *)&address, sizeof address) == 0, "bind");
    tool_require(listen(source->fd, 1) == 0, "listen");
    watch(relay, source->fd, source);
}

static void serve(struct relay *relay, struct source *source)
{
    if (source->listening) {
        const int fd = accept(source->fd, NULL, NULL);
        (void)close(source->fd);
        source->fd = fd;
        source->listening = false;
        watch(relay, fd, source);
        return;
    }
    if (relay->in_flight == WINDOW)
        return;
    const size_t room = (WINDOW - relay->in_flight) * RECORD_SIZE - source->size;
    const ssize_t size = read(source->fd, source->unread + source->size, room);
    if (size <= 0) {
        (void)close(source->fd);
        return;
    }
    source->size += (size_t)size;
    size_t taken = 0;
    for (; source->size - taken >= RECORD_SIZE; taken += RECORD_SIZE) {
        uint8_t payload[PAYLOAD_SIZE] = {0};
        memcpy(payload + 1, source->unread + taken, RECORD_SIZE);
        tool_require(mosquitto_publish(relay->client, NULL, source->topic, PAYLOAD_SIZE, payload, 1,
                                       false) == MOSQ_ERR_SUCCESS,
                     "publish");
        relay->in_flight++;
    }
    source->size -= taken;
    memmove(source->unread, source->unread + taken, source->size);
}

static void turn(struct relay *relay)
{
    /* With the window full, or output waiting, only the broker is of interest. */
    if (relay->in_flight == WINDOW || mosquitto_want_write(relay->client)) {
        tool_require(mosquitto_loop(relay->client, 1000, 1) == MOSQ_ERR_SUCCESS, "broker");
        return;
    }
    struct epoll_event events[MAX_LINKS + 1];
    const int count = epoll_wait(relay->epoll_fd, events, MAX_LINKS + 1, -1);
    for (int i = 0; i < count; i++) {
        if (events[i].data.ptr != NULL)
            serve(relay, events[i].data.ptr);
        else
            tool_require(mosquitto_loop_read(relay->client, 1) == MOSQ_ERR_SUCCESS, "broker");
    }
    if (mosquitto_want_write(relay->client))
        tool_require(mosquitto_loop_write(relay->client, 1) == MOSQ_ERR_SUCCESS, "broker");
}

int main(int argc, char **argv)
{
    static struct relay relay;
    tool_require(argc > 2 && argc - 2 <= MAX_LINKS, "usage: relay BROKER_PORT LINK_PORT...");
    mosquitto_lib_init();
    relay.client = mosquitto_new("relay", true, &relay);
    mosquitto_int_option(relay.client, MOSQ_OPT_PROTOCOL_VERSION, MQTT_PROTOCOL_V5);
    mosquitto_int_option(relay.client, MOSQ_OPT_TCP_NODELAY, 1);
    mosquitto_int_option(relay.client, MOSQ_OPT_SEND_MAXIMUM, WINDOW);
    mosquitto_connect_callback_set(relay.client, on_connect);
    mosquitto_publish_callback_set(relay.client, on_publish);
    tool_require(mosquitto_connect(relay.client, "127.0.0.1", (int)tool_number(argv[1]), 600) == 0,
                 "connect");
    while (!relay.connected)
        tool_require(mosquitto_loop(relay.client, 1000, 1) == MOSQ_ERR_SUCCESS, "broker");

    relay.epoll_fd = epoll_create1(0);
    watch(&relay, mosquitto_socket(relay.client), NULL);
    for (int i = 2; i < argc; i++)
        open_source(&relay, (size_t)i - 2, tool_number(argv[i]));
    (void)fputs("ready\n", stderr);
    for (;;)
        turn(&relay);
}
