#include "protocol/lcom/telegram.h"

#include "base/clock.h"
#include "base/wire.h"

enum {
    DAY_MS = 24 * 60 * 60 * 1000,
    FIRST_YEAR = 1990,         /* two digits stand for the hundred years from here */
    WEEKDAYS_BEFORE_EPOCH = 4, /* 1970 began on a Thursday, and the PLC's week on Sunday */
};

enum lcom_version lcom_version_of(uint8_t first_byte)
{
    if (first_byte == 0x10)
        return LCOM_V1;
    return first_byte == 0x20 ? LCOM_V2 : LCOM_AUTO;
}

size_t lcom_header_size(enum lcom_version version, uint8_t type)
{
    const bool v1 = version == LCOM_V1;
    switch (type) {
    case LCOM_RECEIVER_CONFIG:
        return v1 ? 16 : 0;
    case LCOM_SENDER_CONFIG:
    case LCOM_LIFE_SIGN:
        return v1 ? 16 : 24;
    case LCOM_TIME:
        return 10;
    case LCOM_DATA:
        return v1 ? 12 : 20;
    case LCOM_CLOSE:
        return v1 ? LCOM_LEAD_SIZE : 0;
    default:
        return 0;
    }
}

static size_t count_width(enum lcom_version version)
{
    return version == LCOM_V1 ? 2 : 4;
}

static struct lcom_config read_v1_config(struct reader *reader)
{
    struct lcom_config config;
    config.parameters.mode = reader_u8(reader);
    config.parameters.window = reader_u8(reader);
    config.parameters.cycle_ms = reader_u16(reader);
    config.parameters.ack_timeout_ms = reader_u16(reader);
    config.life_sign_ms = reader_u16(reader);
    config.accepts_time = (reader_u8(reader) & 1) != 0;
    config.time_mode = reader_u8(reader);
    config.send_size = reader_u16(reader);
    config.receive_size = reader_u16(reader);
    return config;
}

static void write_v1_config(const struct writer *writer, const struct lcom_config *config)
{
    writer_uint(writer, config->parameters.mode, 1);
    writer_uint(writer, config->parameters.window, 1);
    writer_uint(writer, config->parameters.cycle_ms, 2);
    writer_uint(writer, config->parameters.ack_timeout_ms, 2);
    writer_uint(writer, config->life_sign_ms, 2);
    writer_uint(writer, config->accepts_time, 1);
    writer_uint(writer, config->time_mode, 1);
    writer_uint(writer, config->send_size, 2);
    writer_uint(writer, config->receive_size, 2);
}

static struct lcom_config read_v2_config(struct reader *reader)
{
    struct lcom_config config = {.parameters = {.mode = SEND_ONCE, .window = 1}};
    config.accepts_time = (reader_u8(reader) & 1) != 0;
    config.time_mode = reader_u8(reader);
    config.life_sign_ms = reader_u32(reader);
    config.parameters.cycle_ms = reader_u32(reader);
    config.parameters.ack_timeout_ms = reader_u32(reader);
    config.send_size = reader_u32(reader);
    config.receive_size = reader_u32(reader);
    return config;
}

static void write_v2_config(const struct writer *writer, const struct lcom_config *config)
{
    writer_uint(writer, config->accepts_time, 1);
    writer_uint(writer, config->time_mode, 1);
    writer_uint(writer, config->life_sign_ms, 4);
    writer_uint(writer, config->parameters.cycle_ms, 4);
    writer_uint(writer, config->parameters.ack_timeout_ms, 4);
    writer_uint(writer, config->send_size, 4);
    writer_uint(writer, config->receive_size, 4);
}

static struct lcom_packet read_packet(struct reader *reader, size_t width)
{
    struct lcom_packet packet;
    packet.number = reader_u8(reader);
    packet.ack.number = reader_u8(reader);
    packet.position = (uint32_t)reader_uint(reader, width);
    packet.ack.count = (uint32_t)reader_uint(reader, width);
    packet.length = (uint32_t)reader_uint(reader, width);
    packet.total = (uint32_t)reader_uint(reader, width);
    return packet;
}

static void write_packet(const struct writer *writer, const struct lcom_packet *packet,
                         size_t width)
{
    writer_uint(writer, packet->number, 1);
    writer_uint(writer, packet->ack.number, 1);
    writer_uint(writer, packet->position, width);
    writer_uint(writer, packet->ack.count, width);
    writer_uint(writer, packet->length, width);
    writer_uint(writer, packet->total, width);
}

/* Takes the leading BCD digits off `digits`. Clears `valid` unless they are a number up to `max`.
 */
static int32_t take_digits(uint64_t *digits, int count, int32_t max, bool *valid)
{
    int32_t value = 0;
    for (int i = 0; i < count; i++, *digits <<= 4) {
        const int32_t digit = (int32_t)(*digits >> 60);
        *valid = *valid && digit <= 9;
        value = value * 10 + digit;
    }
    *valid = *valid && value <= max;
    return value;
}

static void put_digits(uint64_t *digits, int count, int64_t value)
{
    *digits <<= 4 * count;
    for (int i = 0; i < count; i++, value /= 10)
        *digits |= (uint64_t)(value % 10) << (4 * i);
}

static struct lcom_time read_time(struct bytes body)
{
    uint64_t digits = reader_uint(&(struct reader){.rest = body}, sizeof digits);
    bool valid = true;
    struct civil_date date;
    date.year = 1900 + take_digits(&digits, 2, 99, &valid);
    if (date.year < FIRST_YEAR)
        date.year += 100;
    date.month = (uint8_t)take_digits(&digits, 2, 12, &valid);
    date.day = (uint8_t)take_digits(&digits, 2, 31, &valid);
    int64_t of_day = take_digits(&digits, 2, 23, &valid);
    of_day = of_day * 60 + take_digits(&digits, 2, 59, &valid);
    of_day = of_day * 60 + take_digits(&digits, 2, 59, &valid);
    of_day = of_day * 1000 + take_digits(&digits, 3, 999, &valid);
    if (!valid || date.month == 0 || date.day == 0)
        return (struct lcom_time){.valid = false};
    const int64_t days = clock_days_of_date(date);
    return (struct lcom_time){clock_date_of_days(days).day == date.day, days * DAY_MS + of_day};
}

static void write_time(struct buffer *out, int64_t local_ms)
{
    /* A clock that was never set reads 1970, which is a little earlier west of Greenwich. */
    const int64_t of_day_ms = (local_ms % DAY_MS + DAY_MS) % DAY_MS;
    const int64_t days = (local_ms - of_day_ms) / DAY_MS;
    const struct civil_date date = clock_date_of_days(days);
    uint64_t digits = 0;
    put_digits(&digits, 2, date.year);
    put_digits(&digits, 2, date.month);
    put_digits(&digits, 2, date.day);
    put_digits(&digits, 2, of_day_ms / 3600000);
    put_digits(&digits, 2, of_day_ms / 60000 % 60);
    put_digits(&digits, 5, of_day_ms % 60000);
    put_digits(&digits, 1, (days % 7 + 7 + WEEKDAYS_BEFORE_EPOCH) % 7 + 1);
    writer_uint(&(struct writer){.out = out}, digits, sizeof digits);
}

struct lcom_telegram lcom_decode(struct lcom_dialect dialect, struct bytes header)
{
    struct reader reader = {bytes_after(header, 1), dialect.little_endian, false};
    struct lcom_telegram telegram = {.type = (enum lcom_type)reader_u8(&reader)};
    if (telegram.type == LCOM_DATA)
        telegram.packet = read_packet(&reader, count_width(dialect.version));
    else if (telegram.type == LCOM_TIME)
        telegram.time = read_time(reader.rest);
    else if (telegram.type != LCOM_CLOSE)
        telegram.config =
            dialect.version == LCOM_V1 ? read_v1_config(&reader) : read_v2_config(&reader);
    return telegram;
}

void lcom_encode(struct lcom_dialect dialect, const struct lcom_telegram *telegram,
                 struct buffer *out)
{
    const struct writer writer = {out, dialect.little_endian};
    writer_uint(&writer, (uint64_t)dialect.version << 4, 1);
    writer_uint(&writer, telegram->type, 1);
    if (telegram->type == LCOM_CLOSE)
        return;
    if (telegram->type == LCOM_DATA)
        write_packet(&writer, &telegram->packet, count_width(dialect.version));
    else if (telegram->type == LCOM_TIME)
        write_time(out, telegram->time.local_ms);
    else if (dialect.version == LCOM_V1)
        write_v1_config(&writer, &telegram->config);
    else
        write_v2_config(&writer, &telegram->config);
}
