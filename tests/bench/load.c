/* The benchmark's PLCs and its subscriber, in one process so that they share a clock.
 *
 *     load [-tcsb] BROKER_PORT RECORDS RATE [LINK_PORT...]
 *
 *     -t  sends each record as a line of text, with ';' between its values
 *     -c  changes every field from one record of a link to the next; without it the Bools may stay
 *     -s  expects each record as Sparkplug's DDATA, and not on its link's topic
 *     -b  expects it in both ways
 *
 * Records are numbered, and dealt to the links in turn: RATE a second, or flat out for 0. Without
 * links it only counts; with broker port 0 it only sends. It connects, prints "ready", starts at
 * SIGUSR1, prints its result as JSON, and keeps its connections until it is ended. A paced load
 * is played again at each further SIGUSR1; SIGUSR2 plays a tenth of it, as a warm-up.
 *
 * The subscriber speaks just enough MQTT 3.1.1 itself: a library's three reads for each message
 * would take a core from the programs that are being measured. */
#include "tool.h"

#include <errno.h>
#include <inttypes.h>
#include <poll.h>
#include <signal.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <time.h>
#include <unistd.h>

enum {
    BURST_RECORDS = 256,
    MAX_LINE_SIZE = 256,
    WARM_UP_DIVISOR = 10,
    INPUT_SIZE = 1024 * 1024,
    PATIENCE_S = 20
};

#define NS_PER_S INT64_C(1000000000)
#define USAGE "usage: load [-tcsb] BROKER_PORT RECORDS RATE [LINK_PORT...]"

/* The ways in which a record arrives, as bits. */
enum way {
    WAY_TOPIC = 1,
    WAY_SPARKPLUG = 2,
};

struct plc {
    uint32_t next_number;
    uint8_t unsent[BURST_RECORDS * MAX_LINE_SIZE];
    size_t start;
    size_t end;
};

struct load {
    bool as_text;
    bool changes_all;
    uint8_t ways;
    uint32_t records;
    uint32_t rate;
    size_t link_count;
    struct plc *plcs;
    struct pollfd *watches; /* the broker, then the links */
    uint32_t paced;         /* records sent so far */
    int64_t *sent_ns;       /* for each record; later its latency */
    uint8_t *seen;          /* for each record, in which ways */
    uint32_t received;
    uint32_t repeats;
    int64_t start_ns;
    int64_t first_ns;
    int64_t last_ns;
    uint8_t input[INPUT_SIZE];
    size_t input_size;
};

static int64_t now_ns(void)
{
    struct timespec now;
    (void)clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * NS_PER_S + now.tv_nsec;
}

static int dial(uint32_t port)
{
    const struct sockaddr_in address = tool_loopback(port);
    const int fd = socket(AF_INET, SOCK_STREAM, 0);
    tool_require(connect(fd, (const struct sockaddr *)&address, sizeof address) == 0, "connect");
    tool_set_option(fd, IPPROTO_TCP, TCP_NODELAY, 1);
    return fd;
}

static uint8_t *put(uint8_t *out, uint32_t value, size_t width)
{
    while (width-- > 0)
        *out++ = (uint8_t)(value >> (8 * width));
    return out;
}

/* 2 UDInt, 2 Bool, Int, 8 Real, DInt, Int, String[12]. The Reals use all their digits. */
struct values {
    uint32_t number;
    uint32_t cycles;
    uint32_t flags;
    int16_t step;
    float axes[8];
    int32_t position;
    int16_t tool;
    char part[12];
};

static struct values make_values(const struct load *load, uint32_t number)
{
    struct values values = {
        .number = number,
        .cycles = number * 7,
        .flags = load->changes_all ? 1U << number / load->link_count % 2 : number & 3,
        .step = (int16_t)number,
        .position = -(int32_t)number,
        .tool = (int16_t)(number >> 3),
    };
    for (uint32_t i = 0; i < 8; i++)
        values.axes[i] = (float)((number * 2654435761U + i * 40503U) >> 8) / 16777.0F;
    for (size_t i = 0; i < sizeof values.part; i++, number /= 3)
        values.part[i] = (char)('A' + number % 26);
    return values;
}

static size_t put_binary(uint8_t *out, const struct values *values)
{
    out = put(put(out, values->number, 4), values->cycles, 4);
    out = put(put(out, values->flags << 8, 2), (uint16_t)values->step, 2);
    for (size_t i = 0; i < 8; i++) {
        uint32_t bits = 0;
        memcpy(&bits, &values->axes[i], sizeof bits);
        out = put(out, bits, 4);
    }
    out = put(put(put(out, (uint32_t)values->position, 4), (uint16_t)values->tool, 2), 0x0C0C, 2);
    memcpy(out, values->part, sizeof values->part);
    return RECORD_SIZE;
}

static size_t put_line(uint8_t *out, const struct values *values)
{
    char *next = (char *)out;
    next += sprintf(next, "%u;%u;%u;%u;%d;", values->number, values->cycles, values->flags & 1,
                    values->flags >> 1, values->step);
    for (size_t i = 0; i < 8; i++)
        next += sprintf(next, "%.8g;", (double)values->axes[i]);
    next += sprintf(next, "%d;%d;%.12s\r\n", values->position, values->tool, values->part);
    return (size_t)(next - (char *)out);
}

/* Returns its size, which is below MAX_LINE_SIZE. */
static size_t make_record(const struct load *load, uint8_t *out, uint32_t number)
{
    const struct values values = make_values(load, number);
    return load->as_text ? put_line(out, &values) : put_binary(out, &values);
}

static int subscribe(uint32_t port)
{
    static const char greeting[] = "\x10\x10\x00\x04MQTT\x04\x02\x00\x00\x00\x04load"
                                   "\x82\x2b\x00\x01\x00\x0fplc/test/+/data\x00"
                                   "\x00\x14spBv1.0/test/DDATA/#\x00";
    uint8_t answers[10];
    const int fd = dial(port);
    tool_require(write(fd, greeting, sizeof greeting - 1) == sizeof greeting - 1, "subscribe");
    tool_require(recv(fd, answers, sizeof answers, MSG_WAITALL) == sizeof answers &&
                     answers[3] == 0 && answers[8] == 0 && answers[9] == 0,
                 "subscribe");
    return fd;
}

static void count_record(struct load *load, uint32_t number, enum way way)
{
    tool_require(number < load->records, "a record that was never sent");
    tool_require((load->ways & way) != 0, "a record on an unexpected topic");
    if ((load->seen[number] & way) != 0) {
        load->repeats++;
        return;
    }
    load->seen[number] |= (uint8_t)way;
    if (load->seen[number] != load->ways)
        return;
    load->sent_ns[number] = load->last_ns - load->sent_ns[number];
    if (load->received++ == 0)
        load->first_ns = load->last_ns;
}

/* The relay's payload is a zero and the record, and a raw one is the record alone. The others are
 * JSON, of one record or of many. */
static void count_payload(struct load *load, const uint8_t *payload, const uint8_t *end)
{
    static const char key[] = "\"number\":";
    if (payload[0] == 0) {
        uint32_t number = 0;
        memcpy(&number, end - payload == RECORD_SIZE ? payload : payload + 1, sizeof number);
        count_record(load, ntohl(number), WAY_TOPIC);
        return;
    }
    while ((payload = memmem(payload, (size_t)(end - payload), key, sizeof key - 1)) != NULL) {
        payload += sizeof key - 1;
        count_record(load, tool_number((const char *)payload), WAY_TOPIC);
    }
}

static uint64_t take_varint(const uint8_t **at)
{
    uint64_t value = 0;
    for (unsigned shift = 0;; shift += 7) {
        const uint8_t byte = *(*at)++;
        value |= (uint64_t)(byte & 0x7F) << shift;
        if ((byte & 0x80) == 0)
            return value;
    }
}

/* Each field of this payload is a key and a varint, which for a metric is its length. The record's
 * number is the value of the first metric, and so its last varint. */
static void count_metrics(struct load *load, const uint8_t *at, const uint8_t *end)
{
    const uint64_t metric_key = 2 << 3 | 2;
    uint64_t number = UINT32_MAX;
    size_t metrics = 0;
    while (at < end) {
        const bool is_metric = take_varint(&at) == metric_key;
        const uint64_t size = take_varint(&at);
        if (!is_metric)
            continue;
        const uint8_t *const next = at + size;
        while (metrics == 0 && at < next)
            number = take_varint(&at);
        metrics++;
        at = next;
    }
    tool_require(metrics == 16, "a DDATA without all fields");
    count_record(load, (uint32_t)number, WAY_SPARKPLUG);
}

/* Returns the size of the PUBLISH packet, or 0 while it is incomplete. */
static size_t take_packet(struct load *load, const uint8_t *packet, size_t size)
{
    size_t header = 1;
    size_t length = 0;
    do {
        if (header >= size)
            return 0;
        length |= (size_t)(packet[header] & 0x7F) << (7 * (header - 1));
    } while ((packet[header++] & 0x80) != 0);
    if (header + length > size)
        return 0;
    const size_t topic_size = (size_t)packet[header] << 8 | packet[header + 1];
    const uint8_t *const topic = packet + header + 2;
    (topic[0] == 's' ? count_metrics : count_payload)(load, topic + topic_size,
                                                      packet + header + length);
    return header + length;
}

static void read_broker(struct load *load)
{
    const ssize_t size =
        read(load->watches[0].fd, load->input + load->input_size, INPUT_SIZE - load->input_size);
    tool_require(size > 0, "the broker closed");
    load->last_ns = now_ns();
    load->input_size += (size_t)size;
    size_t taken = 0;
    for (size_t step = 1; step > 0; taken += step)
        step = take_packet(load, load->input + taken, load->input_size - taken);
    load->input_size -= taken;
    memmove(load->input, load->input + taken, load->input_size);
}

static int64_t due_ns(const struct load *load)
{
    return load->start_ns + load->paced * NS_PER_S / load->rate;
}

static void send_due(struct load *load)
{
    for (; load->paced < load->records && due_ns(load) <= now_ns(); load->paced++) {
        uint8_t record[MAX_LINE_SIZE];
        const size_t size = make_record(load, record, load->paced);
        load->sent_ns[load->paced] = now_ns();
        const int fd = load->watches[1 + load->paced % load->link_count].fd;
        tool_require(write(fd, record, size) == (ssize_t)size, "send");
    }
}

/* Returns false once the link has sent its share. */
static bool send_burst(struct load *load, size_t link)
{
    struct plc *plc = &load->plcs[link];
    if (plc->start == plc->end) {
        plc->start = plc->end = 0;
        for (size_t i = 0; i < BURST_RECORDS && plc->next_number < load->records;
             i++, plc->next_number += (uint32_t)load->link_count)
            plc->end += make_record(load, plc->unsent + plc->end, plc->next_number);
    }
    const ssize_t size = send(load->watches[1 + link].fd, plc->unsent + plc->start,
                              plc->end - plc->start, MSG_DONTWAIT);
    tool_require(size >= 0 || errno == EAGAIN, "send");
    plc->start += size > 0 ? (size_t)size : 0;
    return plc->end > 0;
}

static void run(struct load *load)
{
    const bool counting = load->watches[0].fd >= 0;
    size_t flat_out = load->rate == 0 ? load->link_count : 0;
    while (counting ? load->received < load->records
                    : flat_out > 0 || (load->rate > 0 && load->paced < load->records)) {
        const bool pacing = load->rate > 0 && load->paced < load->records;
        int64_t wait_ns = pacing ? due_ns(load) - now_ns() : PATIENCE_S * NS_PER_S;
        wait_ns = wait_ns > 0 ? wait_ns : 0;
        const struct timespec wait = {wait_ns / NS_PER_S, wait_ns % NS_PER_S};
        const size_t watched = flat_out > 0 ? 1 + load->link_count : 1;
        if (ppoll(load->watches, watched, &wait, NULL) == 0 && !pacing)
            return;
        if (load->watches[0].revents != 0)
            read_broker(load);
        if (pacing)
            send_due(load);
        for (size_t i = 1; i < watched; i++) {
            if (load->watches[i].revents != 0 && !send_burst(load, i - 1)) {
                load->watches[i].fd = -1;
                flat_out--;
            }
        }
    }
}

static void report(const struct load *load)
{
    const int64_t from_ns = load->link_count > 0 ? load->start_ns : load->first_ns;
    (void)printf("{\"received\":%u,\"repeats\":%u,\"seconds\":%.6f,\"latencies_ns\":[",
                 load->received, load->repeats, (double)(load->last_ns - from_ns) / 1e9);
    for (uint32_t i = 0; load->rate > 0 && i < load->received; i++)
        (void)printf("%s%" PRId64, i > 0 ? "," : "", load->sent_ns[i]);
    (void)puts("]}");
    (void)fflush(stdout);
}

static void read_options(struct load *load, int argc, char **argv)
{
    load->ways = WAY_TOPIC;
    for (int option = 0; (option = getopt(argc, argv, "tcsb")) != -1;) {
        tool_require(option != '?', USAGE);
        load->as_text |= option == 't';
        load->changes_all |= option == 'c';
        if (option == 's' || option == 'b')
            load->ways = option == 's' ? WAY_SPARKPLUG : WAY_TOPIC | WAY_SPARKPLUG;
    }
}

int main(int argc, char **argv)
{
    static struct load load;
    read_options(&load, argc, argv);
    argc -= optind - 1;
    argv += optind - 1;
    tool_require(argc >= 4, USAGE);
    struct rlimit descriptors;
    (void)getrlimit(RLIMIT_NOFILE, &descriptors);
    descriptors.rlim_cur = descriptors.rlim_max;
    (void)setrlimit(RLIMIT_NOFILE, &descriptors);
    (void)prctl(PR_SET_TIMERSLACK, 1);

    load.records = tool_number(argv[2]);
    load.link_count = (size_t)argc - 4;
    load.rate = load.link_count > 0 ? tool_number(argv[3]) : 0;
    load.plcs = calloc(load.link_count + 1, sizeof *load.plcs);
    load.watches = calloc(load.link_count + 1, sizeof *load.watches);
    load.sent_ns = calloc(load.records + 1, sizeof *load.sent_ns);
    load.seen = calloc(load.records + 1, sizeof *load.seen);
    tool_require(load.plcs && load.watches && load.sent_ns && load.seen, "calloc");
    const uint32_t broker_port = tool_number(argv[1]);
    load.watches[0] = (struct pollfd){broker_port != 0 ? subscribe(broker_port) : -1, POLLIN, 0};
    for (size_t i = 0; i < load.link_count; i++) {
        load.plcs[i].next_number = (uint32_t)i;
        load.watches[1 + i] = (struct pollfd){dial(tool_number(argv[4 + i])), POLLOUT, 0};
    }

    sigset_t start;
    (void)sigemptyset(&start);
    (void)sigaddset(&start, SIGUSR1);
    (void)sigaddset(&start, SIGUSR2);
    (void)sigprocmask(SIG_BLOCK, &start, NULL);
    (void)fputs("ready\n", stderr);
    const uint32_t records = load.records;
    do {
        load.records = sigwaitinfo(&start, NULL) == SIGUSR2 ? records / WARM_UP_DIVISOR : records;
        load.paced = load.received = 0;
        memset(load.seen, 0, load.records * sizeof *load.seen);
        load.start_ns = now_ns();
        run(&load);
        report(&load);
    } while (load.rate > 0);
    return pause();
}
