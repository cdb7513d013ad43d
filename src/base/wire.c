#include "base/wire.h"

#include <assert.h>

struct bytes reader_bytes(struct reader *reader, size_t count)
{
    const struct bytes taken = bytes_first(reader->rest, count);
    reader->rest = bytes_after(reader->rest, count);
    if (taken.size == count)
        return taken;
    reader->overrun = true;
    return (struct bytes){NULL, 0};
}

uint64_t reader_uint(struct reader *reader, size_t width)
{
    assert(width <= sizeof(uint64_t));
    const struct bytes bytes = reader_bytes(reader, width);
    uint64_t value = 0;
    for (size_t i = 0; i < bytes.size; i++)
        value = value << 8 | bytes.data[reader->little_endian ? bytes.size - 1 - i : i];
    return value;
}

uint8_t reader_u8(struct reader *reader)
{
    return (uint8_t)reader_uint(reader, 1);
}

uint16_t reader_u16(struct reader *reader)
{
    return (uint16_t)reader_uint(reader, 2);
}

uint32_t reader_u32(struct reader *reader)
{
    return (uint32_t)reader_uint(reader, 4);
}

void writer_uint(const struct writer *writer, uint64_t value, size_t width)
{
    assert(width <= sizeof(uint64_t));
    for (size_t i = 0; i < width; i++) {
        const size_t position = writer->little_endian ? i : width - 1 - i;
        buffer_append_byte(writer->out, (uint8_t)(value >> (8 * position)));
    }
}
