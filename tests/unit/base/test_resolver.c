#include "../unit.h"

#include "base/resolver.h"

#include <fcntl.h>
#include <net/if.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <unistd.h>

struct answer {
    int calls;
    struct lookup_result result;
};

static struct ev_loop *loop;
static struct resolver *resolver;

static void start(void)
{
    loop = ev_loop_new(0);
    resolver = resolver_create(loop);
}

/* ev_run() returns only when no watcher is left, so this also shows that none leaks. */
static void finish(void)
{
    ev_run(loop, 0);
    resolver_destroy(resolver);
    ev_loop_destroy(loop);
}

static void on_done(void *context, const struct lookup_result *result)
{
    struct answer *answer = context;
    answer->calls++;
    answer->result = *result;
}

static struct lookup *ask(const char *host, struct answer *answer)
{
    *answer = (struct answer){0};
    struct lookup *lookup =
        resolver_lookup(resolver, (struct endpoint){host, 102}, on_done, answer);
    ck_assert_int_eq(answer->calls, 0);
    return lookup;
}

static bool has(const struct answer *answer, const char *address)
{
    for (size_t i = 0; i < answer->result.count; i++)
        if (strcmp(address_format(&answer->result.addresses[i]).text, address) == 0)
            return true;
    return false;
}

static void write_file(const char *path, const char *text)
{
    const int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC, 0600);
    ck_assert_int_ge(fd, 0);
    ck_assert_int_eq(write(fd, text, strlen(text)), strlen(text));
    close(fd);
}

/* Gives this process a network and an /etc of its own. */
static bool isolate(void)
{
    char users[32];
    char groups[32];
    (void)snprintf(users, sizeof users, "0 %u 1", getuid());
    (void)snprintf(groups, sizeof groups, "0 %u 1", getgid());
    const char *forking = getenv("CK_FORK");
    if ((forking != NULL && strcmp(forking, "no") == 0) ||
        unshare(CLONE_NEWUSER | CLONE_NEWNS | CLONE_NEWNET) != 0 ||
        mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) != 0) {
        (void)fputs("skipped: this test needs namespaces of its own\n", stderr);
        return false;
    }
    write_file("/proc/self/setgroups", "deny");
    write_file("/proc/self/uid_map", users);
    write_file("/proc/self/gid_map", groups);
    ck_assert_int_eq(mount("none", "/etc", "tmpfs", 0, NULL), 0);
    write_file("/etc/resolv.conf", "nameserver 127.0.0.1\n");
    write_file("/etc/hosts", "");

    const int fd = socket(AF_INET, SOCK_DGRAM, 0);
    struct ifreq request = {.ifr_name = "lo", .ifr_flags = IFF_UP};
    ck_assert_int_eq(ioctl(fd, SIOCSIFFLAGS, &request), 0);
    close(fd);
    return true;
}

static int open_name_server(const char *host)
{
    struct address address;
    ck_assert(address_parse(host, 53, &address));
    const int fd = socket(AF_INET, SOCK_DGRAM, 0);
    ck_assert_int_eq(bind(fd, &address.any, address_size(&address)), 0);
    return fd;
}

/* Every name has the IPv4 address 192.0.2.7, and no other. */
static void on_query(struct ev_loop *server_loop, ev_io *watcher, int events)
{
    (void)server_loop;
    (void)events;
    uint8_t packet[600] = {0};
    struct address peer;
    socklen_t peer_size = sizeof peer;
    ck_assert_int_gt(recvfrom(watcher->fd, packet, 512, 0, &peer.any, &peer_size), 12);
    size_t size = 12 + strlen((const char *)packet + 12) + 5;
    const bool wants_ipv4 = packet[size - 3] == 1;
    memcpy(packet + 2, unit_hex("8180 0001 0000 0000 0000").data, 10);
    if (wants_ipv4) {
        const struct bytes record = unit_hex("c00c 0001 0001 00000000 0004 c0000207");
        packet[7] = 1;
        memcpy(packet + size, record.data, record.size);
        size += record.size;
    }
    ck_assert_int_gt(sendto(watcher->fd, packet, size, 0, &peer.any, peer_size), 0);
}

START_TEST(a_numeric_host_is_answered_from_the_loop_unless_cancelled)
{
    start();
    struct answer kept;
    struct answer cancelled;
    ask("2001:db8::1", &kept);
    resolver_cancel(ask("192.0.2.1", &cancelled));
    resolver_cancel(NULL);
    finish();
    ck_assert_int_eq(kept.calls, 1);
    ck_assert(has(&kept, "[2001:db8::1]:102"));
    ck_assert_int_eq(cancelled.calls, 0);
}
END_TEST

START_TEST(every_address_is_given_once_and_the_hosts_file_is_read_afresh)
{
    if (!isolate())
        return;
    start();
    struct answer answer;
    write_file("/etc/hosts", "192.0.2.1 plc\n192.0.2.1 plc\n2001:db8::1 plc\n");
    ask("plc", &answer);
    ev_run(loop, 0);
    ck_assert_uint_eq(answer.result.count, 2);
    ck_assert(has(&answer, "192.0.2.1:102") && has(&answer, "[2001:db8::1]:102"));

    write_file("/etc/hosts", "192.0.2.2 plc\n");
    ask("plc", &answer);
    finish();
    ck_assert_uint_eq(answer.result.count, 1);
    ck_assert(has(&answer, "192.0.2.2:102"));
}
END_TEST

START_TEST(a_changed_name_server_is_used_and_a_cancelled_lookup_spares_the_others)
{
    if (!isolate())
        return;
    start();
    struct answer answer;
    ask("plc.test", &answer);
    ev_run(loop, 0);
    ck_assert_uint_eq(answer.result.count, 0);
    unit_assert_contains(answer.result.error, "name server");

    ev_io server;
    ev_io_init(&server, on_query, open_name_server("127.0.0.2"), EV_READ);
    ev_io_start(loop, &server);
    write_file("/etc/resolv.conf", "nameserver 127.0.0.2\n");
    struct answer cancelled;
    struct lookup *other = ask("other.test", &cancelled);
    ask("plc.test", &answer);
    resolver_cancel(other);
    while (answer.calls == 0)
        ev_run(loop, EVRUN_ONCE);
    ev_io_stop(loop, &server);
    finish();
    ck_assert(has(&answer, "192.0.2.7:102"));
    ck_assert_int_eq(cancelled.calls, 0);
}
END_TEST

START_TEST(a_silent_name_server_holds_up_nothing)
{
    if (!isolate())
        return;
    start();
    const int server = open_name_server("127.0.0.1");
    struct answer stuck;
    struct answer numeric;
    struct lookup *lookup = ask("plc.test", &stuck);
    ask("192.0.2.1", &numeric);
    while (numeric.calls == 0)
        ev_run(loop, EVRUN_ONCE);
    resolver_cancel(lookup);
    finish();
    ck_assert_int_eq(stuck.calls, 0);
    close(server);
}
END_TEST

void unit_add(TCase *tests)
{
    tcase_add_test(tests, a_numeric_host_is_answered_from_the_loop_unless_cancelled);
    tcase_add_test(tests, every_address_is_given_once_and_the_hosts_file_is_read_afresh);
    tcase_add_test(tests, a_changed_name_server_is_used_and_a_cancelled_lookup_spares_the_others);
    tcase_add_test(tests, a_silent_name_server_holds_up_nothing);
}
