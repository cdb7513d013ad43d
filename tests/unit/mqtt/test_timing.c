/* The connection's deadlines, against a broker that is played by hand on a loopback socket. The
 * clock stands still unless a test moves it. */
#include "../outbox/box.h"
#include "../unit.h"

#include "mqtt/coalescing.h"
#include "mqtt/mqtt.h"

#include <netinet/tcp.h>
#include <poll.h>
#include <sys/resource.h>
#include <time.h>
#include <unistd.h>

enum {
    CONNECT = 1,
    PUBLISH = 3,
    SUBSCRIBE = 8,
    UNSUBSCRIBE = 10,
    PINGREQ = 12,
    DISCONNECT = 14,
    STALL_MS = 8000,
    /* Real time, for what is certain to come. */
    PATIENCE_MS = 10000,
};

static struct {
    struct ev_loop *loop;
    struct resolver *resolver;
    struct mqtt *mqtt;
    struct endpoint standby; /* if it has a host */
    int listener;
    int broker;
    uint8_t packet[128]; /* the body of the last */
    struct fault fault;
    int64_t held_ms; /* of the last message */
} rig;

/* Takes the place of the C library's, for libev and libmosquitto too.
 * NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name) */
int clock_gettime(clockid_t clock, struct timespec *now)
{
    (void)clock;
    *now = unit_fake_time(box.now_ms);
    return 0;
}

static void on_raise(void *context, const struct fault *fault)
{
    (void)context;
    rig.fault = *fault;
}

static void on_clear(void *context, enum fault_kind kind)
{
    (void)context;
    (void)kind;
}

static void on_connected(void *context)
{
    (void)context;
}

/* As when the journal keeps the log line of a command waiting. */
static void on_message(void *context, const struct mqtt_incoming *message)
{
    (void)context;
    rig.held_ms = message->held_ms;
    box.now_ms += STALL_MS;
}

static void turn(void)
{
    for (int i = 0; i < 6; i++) {
        (void)mqtt_flush(rig.mqtt);
        ev_run(rig.loop, EVRUN_NOWAIT);
    }
}

/* In short steps, or libev takes it for a jump of the clock. */
static void pass(int64_t duration_ms)
{
    for (int64_t step_ms; duration_ms > 0; duration_ms -= step_ms) {
        step_ms = clock_earlier(duration_ms, 100);
        box.now_ms += step_ms;
        turn();
    }
}

static bool is_readable(int fd, int wait_ms)
{
    return poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, wait_ms) == 1;
}

static void await(int fd)
{
    for (int waited_ms = 0; turn(), !is_readable(fd, 1); waited_ms++)
        if (waited_ms == PATIENCE_MS)
            ck_abort_msg("nothing comes");
}

/* Returns the packet's type. */
static int take(void)
{
    await(rig.broker);
    uint8_t head[2];
    ck_assert_int_eq(recv(rig.broker, head, 2, MSG_WAITALL), 2);
    ck_assert_uint_lt(head[1], sizeof rig.packet);
    ck_assert(head[1] == 0 || recv(rig.broker, rig.packet, head[1], MSG_WAITALL) == head[1]);
    return head[0] >> 4;
}

static int take_but_pings(void)
{
    int type;
    while ((type = take()) == PINGREQ)
        continue;
    return type;
}

/* Loopback has delivered the bytes by the time that write() returns. */
static void give(struct bytes bytes)
{
    ck_assert_int_eq(write(rig.broker, bytes.data, bytes.size), bytes.size);
    turn();
}

static void acknowledge(uint8_t reason)
{
    const uint8_t *id = rig.packet + 2 + rig.packet[1];
    const uint8_t size = reason == 0 ? 2 : 3;
    give((struct bytes){(const uint8_t[]){0x40, size, id[0], id[1], reason}, 2U + size});
}

static void push(bool awaited)
{
    const struct message message = {
        .topic = "t", .payload = bytes_of_text("x"), .qos = 1, .records = 1};
    const int64_t now_ms = clock_mono_ms();
    const uint64_t ticket = outbox_push(box.outbox, &message, now_ms, awaited);
    if (awaited)
        outbox_await(box.outbox, ticket, (struct patience){.since_ms = now_ms}, now_ms);
}

/* Returns a socket that is bound to loopback, and does not listen yet. */
static int reserve(struct address *address)
{
    ck_assert(address_parse("127.0.0.1", 0, address));
    socklen_t size = sizeof address->v4;
    const int fd = socket(AF_INET, SOCK_STREAM, 0);
    ck_assert_int_eq(bind(fd, (struct sockaddr *)&address->v4, size), 0);
    ck_assert_int_eq(getsockname(fd, (struct sockaddr *)&address->v4, &size), 0);
    return fd;
}

/* With a negative backlog, connections are refused. */
static void start(int backlog)
{
    box_open();
    struct address address;
    rig.listener = reserve(&address);
    ck_assert(backlog < 0 || listen(rig.listener, backlog) == 0);
    if (backlog == 0) /* With its queue full, the kernel drops further requests. */
        ck_assert_int_eq(connect(socket(AF_INET, SOCK_STREAM, 0), (struct sockaddr *)&address.v4,
                                 sizeof address.v4),
                         0);

    const struct mqtt_settings settings = {
        .broker = {"127.0.0.1", address_port(&address)},
        .standbys = &rig.standby,
        .standby_count = rig.standby.host != NULL,
        .version = MQTT_VERSION_5,
        .client_id = "test",
        .keepalive_ms = rig.standby.host != NULL ? 0 : 10000,
        .state = true,
        .will = {.topic = "status"},
    };
    rig.fault = (struct fault){0};
    rig.loop = ev_loop_new(EVFLAG_NOENV);
    rig.resolver = resolver_create(rig.loop);
    rig.mqtt = mqtt_create(rig.loop, rig.resolver, box.outbox, &settings,
                           (struct mqtt_events){.connected = on_connected, .message = on_message},
                           (struct fault_sink){on_raise, on_clear, NULL});
    turn();
}

static void accept_on(int listener)
{
    await(listener);
    rig.broker = accept(listener, NULL, NULL);
    ck_assert_int_eq(setsockopt(rig.broker, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int)), 0);
    ck_assert_int_eq(take(), CONNECT);
}

static void accept_gateway(void)
{
    start(1);
    accept_on(rig.listener);
}

static bool is_connected(void)
{
    return mqtt_stats(rig.mqtt).connected;
}

static void connect_gateway(uint8_t window)
{
    accept_gateway();
    give((struct bytes){(const uint8_t[]){0x20, 6, 0, 0, 3, 0x21, 0, window}, 8});
    ck_assert(is_connected());
}

static void pass_answering_pings(int64_t duration_ms)
{
    for (; duration_ms > 0 && is_connected(); duration_ms -= 1000) {
        if (is_readable(rig.broker, 0)) {
            ck_assert_int_eq(take(), PINGREQ);
            give(unit_hex("d000"));
        }
        pass(1000);
    }
}

static void stop(void)
{
    mqtt_destroy(rig.mqtt);
    resolver_destroy(rig.resolver);
    ev_loop_destroy(rig.loop);
    box_remove();
    rig.standby = (struct endpoint){0};
}

START_TEST(a_connect_is_given_up_after_4_s)
{
    start(0);
    pass(3800);
    ck_assert_str_eq(rig.fault.message, "");
    pass(500);
    unit_assert_contains(rig.fault.message, "timed out");
}
END_TEST

START_TEST(a_broker_gets_10_s_to_accept_the_connection)
{
    accept_gateway();
    pass(9800);
    ck_assert_str_eq(rig.fault.message, "");
    pass(500);
    unit_assert_contains(rig.fault.message, "does not answer");
}
END_TEST

START_TEST(a_dead_broker_is_noticed_after_twice_the_keepalive)
{
    connect_gateway(20);
    pass(19000);
    ck_assert(is_connected());
    pass(3500);
    ck_assert(!is_connected());
}
END_TEST

START_TEST(a_broker_that_answers_only_pings_is_left_a_minute_after_a_message)
{
    connect_gateway(20);
    pass_answering_pings(105000);
    push(false);
    ck_assert_int_eq(take(), PUBLISH);
    pass_answering_pings(58000);
    ck_assert(is_connected());
    pass_answering_pings(5000);
    ck_assert(!is_connected());
    ck_assert_uint_eq(outbox_stats(box.outbox).messages, 1);
}
END_TEST

START_TEST(a_record_beyond_a_quota_keeps_its_place_however_long_that_lasts)
{
    connect_gateway(20);
    push(false);
    for (int i = 0; i < 20; i++) {
        ck_assert_int_eq(take_but_pings(), PUBLISH);
        acknowledge(0x97);
        pass(900);
        ck_assert(!is_readable(rig.broker, 0) || take() == PINGREQ);
        give(unit_hex("d000"));
        pass(3200);
    }
    ck_assert_int_eq(rig.fault.kind, FAULT_BROKER_LIMIT);
    ck_assert_int_eq(take_but_pings(), PUBLISH);
    acknowledge(0);
    ck_assert_uint_eq(mqtt_stats(rig.mqtt).refused, 0);
    ck_assert_uint_eq(outbox_stats(box.outbox).messages, 0);
}
END_TEST

START_TEST(a_message_refused_for_a_vague_reason_is_tried_again_each_minute)
{
    connect_gateway(20);
    push(false);
    ck_assert_int_eq(take(), PUBLISH);
    acknowledge(0x83);
    pass_answering_pings(58000);
    pass(3000);
    ck_assert_int_eq(take_but_pings(), PUBLISH);
    acknowledge(0);
    ck_assert_uint_eq(outbox_stats(box.outbox).messages, 0);
}
END_TEST

START_TEST(a_broker_that_never_answers_an_unsubscribe_is_asked_again_and_then_left)
{
    connect_gateway(20);
    mqtt_subscribe(rig.mqtt, "t");
    ck_assert_int_eq(take(), SUBSCRIBE);
    give((struct bytes){(const uint8_t[]){0x90, 4, rig.packet[0], rig.packet[1], 0, 1}, 6});
    pass(1600);
    for (int i = 0; i < 11; i++) {
        ck_assert_int_eq(take_but_pings(), UNSUBSCRIBE);
        give(unit_hex("d000"));
        pass(3000);
    }
    pass(200);
    ck_assert(!is_connected());
    unit_assert_contains(rig.fault.message, "does not answer the UNSUBSCRIBE");
}
END_TEST

/* Lets time pass until the gateway connects there, and admits it. Returns how long that took. */
static int64_t admit(int listener)
{
    const int64_t start_ms = box.now_ms;
    while (!is_readable(listener, 0)) {
        ck_assert_int_lt(box.now_ms - start_ms, 100000);
        pass(100);
    }
    accept_on(listener);
    give(unit_hex("20 03 0000 00"));
    return box.now_ms - start_ms;
}

static void assert_return_after(int64_t duration_ms, int standby)
{
    pass(duration_ms - 1000);
    ck_assert(!is_readable(standby, 0));
    pass(2100);
    rig.broker = standby;
    ck_assert_int_eq(take(), PUBLISH);
    ck_assert_int_eq(take(), DISCONNECT);
}

START_TEST(the_first_broker_has_to_stay_up_and_longer_after_a_relapse)
{
    struct address address;
    const int standby_listener = reserve(&address);
    ck_assert_int_eq(listen(standby_listener, 1), 0);
    rig.standby = (struct endpoint){"127.0.0.1", address_port(&address)};
    start(-1);
    ck_assert_int_ge(admit(standby_listener), 3000);
    ck_assert_int_eq(rig.fault.kind, FAULT_BROKER_STANDBY);
    int standby = rig.broker;

    ck_assert_int_eq(listen(rig.listener, 1), 0);
    admit(rig.listener);
    ck_assert_ptr_nonnull(memmem(rig.packet, sizeof rig.packet, "test-probe", 10));
    pass(25000);
    close(rig.broker);
    admit(rig.listener);
    assert_return_after(30000, standby);

    for (int i = 0; i < 3; i++) {
        admit(rig.listener);
        ck_assert_uint_ne(mqtt_stats(rig.mqtt).broker.port, rig.standby.port);
        close(rig.broker);
    }
    admit(standby_listener);
    standby = rig.broker;
    admit(rig.listener);
    assert_return_after(60000, standby);
}
END_TEST

START_TEST(a_denied_message_is_not_tried_again_unasked)
{
    connect_gateway(20);
    push(false);
    ck_assert_int_eq(take(), PUBLISH);
    acknowledge(0x87);
    pass_answering_pings(130000);
    ck_assert_uint_eq(mqtt_stats(rig.mqtt).refused, 1);
}
END_TEST

/* The second message follows the first closely, and its answer is left lying. */
static void start_coalescing(uint8_t window)
{
    connect_gateway(window);
    push(false);
    ck_assert_int_eq(take(), PUBLISH);
    acknowledge(0);
    push(false);
    ck_assert_int_eq(take(), PUBLISH);
    acknowledge(0);
}

START_TEST(answers_to_steady_traffic_gather_for_a_moment)
{
    start_coalescing(20);
    ck_assert_uint_eq(mqtt_stats(rig.mqtt).in_flight, 1);
    pass(COALESCING_MS + 1);
    ck_assert_uint_eq(mqtt_stats(rig.mqtt).in_flight, 0);
}
END_TEST

/* Eleven answers are too few to wake the gateway, and the clock has not reached the deadline. */
START_TEST(gathered_answers_are_read_along_with_a_later_record)
{
    start_coalescing(20);
    for (int i = 0; i < 10; i++) {
        push(false);
        ck_assert_int_eq(take(), PUBLISH);
        acknowledge(0);
    }
    ck_assert_uint_eq(mqtt_stats(rig.mqtt).in_flight, 11);
    push(false);
    ck_assert_int_eq(take(), PUBLISH);
    ck_assert_uint_eq(mqtt_stats(rig.mqtt).in_flight, 1);
    acknowledge(0);
    ck_assert_uint_eq(mqtt_stats(rig.mqtt).in_flight, 1);
    pass(COALESCING_MS + 1);
    ck_assert_uint_eq(mqtt_stats(rig.mqtt).in_flight, 0);
}
END_TEST

START_TEST(an_answer_that_a_plc_waits_for_is_read_at_once)
{
    start_coalescing(20);
    if (_i == 1) {
        box_break_disk(true);
        push(true);
        ck_assert_int_eq(take(), PUBLISH);
        outbox_tick(box.outbox, clock_mono_ms() + 5);
        ck_assert(!outbox_stats(box.outbox).durable);
        acknowledge(0);
    }
    push(true);
    ck_assert_int_eq(take(), PUBLISH);
    acknowledge(0);
    ck_assert(outbox_is_safe(box.outbox));
}
END_TEST

START_TEST(an_answer_that_the_window_or_a_sync_waits_for_is_read_at_once)
{
    if (_i == 1)
        box.settings.safe_within_ms = 10;
    start_coalescing(_i == 0 ? 1 : 20);
    ck_assert_uint_eq(mqtt_stats(rig.mqtt).in_flight, 0);
}
END_TEST

START_TEST(a_hang_up_is_seen_at_once)
{
    start_coalescing(20);
    close(rig.broker);
    turn();
    ck_assert(!is_connected());
    ck_assert_uint_eq(outbox_stats(box.outbox).messages, 0);
}
END_TEST

static int count_local_sockets(void)
{
    int count = 0;
    for (int fd = 0; fd < 64; fd++) {
        int domain = 0;
        count += getsockopt(fd, SOL_SOCKET, SO_DOMAIN, &domain, &(socklen_t){sizeof domain}) == 0 &&
                 domain == AF_UNIX;
    }
    return count;
}

START_TEST(the_library_gets_no_socket_pair_and_the_limit_on_descriptors_stays)
{
    struct rlimit before;
    struct rlimit after;
    const int sockets = count_local_sockets();
    ck_assert_int_eq(getrlimit(RLIMIT_NOFILE, &before), 0);
    before.rlim_cur = 100;
    ck_assert_int_eq(setrlimit(RLIMIT_NOFILE, &before), 0);
    connect_gateway(20);
    ck_assert_int_eq(count_local_sockets(), sockets);
    ck_assert_int_eq(getrlimit(RLIMIT_NOFILE, &after), 0);
    ck_assert(after.rlim_cur == before.rlim_cur && after.rlim_max == before.rlim_max);
}
END_TEST

/* The library reads as many packets at a time as it has messages in flight. */
START_TEST(a_message_ages_while_the_one_before_it_is_handled)
{
    connect_gateway(20);
    for (int i = 0; i < 2; i++) {
        push(false);
        ck_assert_int_eq(take(), PUBLISH);
        pass(100);
    }
    give(unit_hex("30 05 0001 74 00 31  30 05 0001 74 00 32"));
    ck_assert_int_eq(rig.held_ms, STALL_MS);
}
END_TEST

void unit_add(TCase *tests)
{
    tcase_add_checked_fixture(tests, box_prepare, stop);
    tcase_add_test(tests, a_connect_is_given_up_after_4_s);
    tcase_add_test(tests, a_broker_gets_10_s_to_accept_the_connection);
    tcase_add_test(tests, a_dead_broker_is_noticed_after_twice_the_keepalive);
    tcase_add_test(tests, a_broker_that_answers_only_pings_is_left_a_minute_after_a_message);
    tcase_add_test(tests, a_record_beyond_a_quota_keeps_its_place_however_long_that_lasts);
    tcase_add_test(tests, a_message_refused_for_a_vague_reason_is_tried_again_each_minute);
    tcase_add_test(tests, a_broker_that_never_answers_an_unsubscribe_is_asked_again_and_then_left);
    tcase_add_test(tests, the_first_broker_has_to_stay_up_and_longer_after_a_relapse);
    tcase_add_test(tests, a_denied_message_is_not_tried_again_unasked);
    tcase_add_test(tests, answers_to_steady_traffic_gather_for_a_moment);
    tcase_add_test(tests, gathered_answers_are_read_along_with_a_later_record);
    tcase_add_loop_test(tests, an_answer_that_a_plc_waits_for_is_read_at_once, 0, 2);
    tcase_add_loop_test(tests, an_answer_that_the_window_or_a_sync_waits_for_is_read_at_once, 0, 2);
    tcase_add_test(tests, a_hang_up_is_seen_at_once);
    tcase_add_test(tests, the_library_gets_no_socket_pair_and_the_limit_on_descriptors_stays);
    tcase_add_test(tests, a_message_ages_while_the_one_before_it_is_handled);
}
