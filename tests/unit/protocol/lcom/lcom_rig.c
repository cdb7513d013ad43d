#include "lcom_rig.h"

#include <inttypes.h>

static struct lcom_dialect dialect_of(const struct lcom_rig *rig)
{
    return (struct lcom_dialect){rig->version, rig->settings.lcom.little_endian};
}

void lcom_rig_init(struct lcom_rig *rig, enum lcom_version version)
{
    *rig = (struct lcom_rig){
        .settings = {.id = PROTOCOL_LCOM,
                     .max_record = 65536,
                     .send_mode = SEND_ONCE,
                     .send_cycle_ms = 100,
                     .lcom = {.version = version,
                              .life_sign_ms = 3000,
                              .ack_timeout_ms = 500,
                              .window = 1,
                              .time_interval_ms = 3600000}},
        .plc = {.parameters = {SEND_ONCE, 1, 0, 2000}, .send_size = 65535, .receive_size = 65535},
        .version = version,
    };
}

void lcom_rig_open(struct lcom_rig *rig)
{
    fake_host_start(&rig->fake, &lcom_protocol, &rig->settings, true);
}

void lcom_rig_connect(struct lcom_rig *rig)
{
    lcom_rig_open(rig);
    lcom_rig_feed_config(rig, LCOM_SENDER_CONFIG, rig->plc.parameters);
    struct lcom_parameters offer = lcom_rig_take(rig, LCOM_SENDER_CONFIG).config.parameters;
    if (rig->version == LCOM_V1) {
        offer.mode = SEND_ONCE;
        lcom_rig_feed_config(rig, LCOM_RECEIVER_CONFIG, offer);
    }
    ck_assert(rig->fake.established);
    buffer_clear(&rig->fake.written);
}

void lcom_rig_free(struct lcom_rig *rig)
{
    fake_host_free(&rig->fake);
    buffer_free(&rig->status);
}

static void feed(struct lcom_rig *rig, struct lcom_telegram telegram, struct bytes payload)
{
    struct buffer bytes = {0};
    lcom_encode(dialect_of(rig), &telegram, &bytes);
    buffer_append(&bytes, payload);
    fake_host_feed(&rig->fake, buffer_bytes(&bytes));
    buffer_free(&bytes);
}

void lcom_rig_feed_config(struct lcom_rig *rig, enum lcom_type type,
                          struct lcom_parameters parameters)
{
    struct lcom_telegram telegram = {.type = type, .config = rig->plc};
    telegram.config.parameters = parameters;
    feed(rig, telegram, (struct bytes){0});
}

void lcom_rig_feed_packet(struct lcom_rig *rig, struct lcom_packet packet)
{
    feed(rig, (struct lcom_telegram){.type = LCOM_DATA, .packet = packet},
         bytes_after(lcom_rig_pattern((size_t)packet.position + packet.length), packet.position));
}

void lcom_rig_feed_ack(struct lcom_rig *rig, uint8_t number, uint32_t count)
{
    lcom_rig_feed_packet(rig, (struct lcom_packet){.ack = {number, count}});
}

struct bytes lcom_rig_pattern(size_t size)
{
    static struct buffer pattern;
    while (pattern.size < size)
        buffer_append_byte(&pattern, (uint8_t)(pattern.size % 251));
    return bytes_first(buffer_bytes(&pattern), size);
}

bool lcom_rig_send(struct lcom_rig *rig, size_t size)
{
    return fake_host_send(&rig->fake, &rig->settings, lcom_rig_pattern(size));
}

bool lcom_rig_ready(const struct lcom_rig *rig)
{
    return lcom_protocol.ready(rig->fake.session);
}

void lcom_rig_confirm(struct lcom_rig *rig)
{
    lcom_protocol.confirm(rig->fake.session, rig->fake.now);
}

struct lcom_telegram lcom_rig_take(struct lcom_rig *rig, enum lcom_type type)
{
    const struct bytes written = buffer_bytes(&rig->fake.written);
    size_t size = lcom_header_size(rig->version, (uint8_t)type);
    if (written.size < size || lcom_version_of(written.data[0]) != rig->version ||
        written.data[1] != type)
        ck_abort_msg("no telegram of type %d is next in %zu bytes", type, written.size);
    const struct lcom_telegram telegram = lcom_decode(dialect_of(rig), bytes_first(written, size));
    if (type == LCOM_DATA) {
        const struct lcom_packet *packet = &telegram.packet;
        const struct bytes record = lcom_rig_pattern((size_t)packet->position + packet->length);
        if (!bytes_equal(bytes_first(bytes_after(written, size), packet->length),
                         bytes_after(record, packet->position)))
            ck_abort_msg("the payload at %" PRIu32 " is not the record's", packet->position);
        size += packet->length;
    }
    buffer_consume(&rig->fake.written, size);
    return telegram;
}

void lcom_rig_expect_config(struct lcom_rig *rig, enum lcom_type type,
                            struct lcom_parameters expected)
{
    const struct lcom_parameters written = lcom_rig_take(rig, type).config.parameters;
    ck_assert_uint_eq(written.mode, expected.mode);
    ck_assert_uint_eq(written.window, expected.window);
    ck_assert_uint_eq(written.cycle_ms, expected.cycle_ms);
    ck_assert_uint_eq(written.ack_timeout_ms, expected.ack_timeout_ms);
}

void lcom_rig_expect_packet(struct lcom_rig *rig, struct lcom_packet expected)
{
    const struct lcom_packet written = lcom_rig_take(rig, LCOM_DATA).packet;
    ck_assert_uint_eq(written.number, expected.number);
    ck_assert_uint_eq(written.ack.number, expected.ack.number);
    ck_assert_uint_eq(written.ack.count, expected.ack.count);
    ck_assert_uint_eq(written.position, expected.position);
    ck_assert_uint_eq(written.length, expected.length);
    ck_assert_uint_eq(written.total, expected.total);
}

void lcom_rig_expect_ack(struct lcom_rig *rig, uint8_t number, uint32_t count)
{
    const struct lcom_packet written = lcom_rig_take(rig, LCOM_DATA).packet;
    ck_assert_uint_eq(written.total, 0);
    ck_assert_uint_eq(written.ack.number, number);
    ck_assert_uint_eq(written.ack.count, count);
}

void lcom_rig_expect_silence(const struct lcom_rig *rig)
{
    unit_assert_hex(buffer_bytes(&rig->fake.written), "");
}

void lcom_rig_expect_fault(const struct lcom_rig *rig, enum fault_kind kind, const char *values)
{
    const struct fault *fault = &rig->fake.last_fault;
    struct buffer seen = {0};
    for (size_t i = 0; i < fault->value_count; i++)
        buffer_printf(&seen, "%s%" PRId64, i > 0 ? " " : "", fault->values[i]);
    ck_assert_msg(rig->fake.active[kind] && fault->kind == kind, "%s is not the last fault: '%s'",
                  fault_type(kind)->code, fault->message);
    ck_assert_msg(strcmp(buffer_text(&seen), values) == 0, "the values are '%s', not '%s'",
                  buffer_text(&seen), values);
    buffer_free(&seen);
}

const char *lcom_rig_status(struct lcom_rig *rig)
{
    buffer_clear(&rig->status);
    buffer_append_byte(&rig->status, '{');
    lcom_protocol.describe(rig->fake.session, &rig->status);
    buffer_append_byte(&rig->status, '}');
    return buffer_text(&rig->status);
}
