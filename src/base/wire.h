/* Integers on the wire: a bounds-checked reader, and the writer to match. */
#ifndef PLCBRIDGE_BASE_WIRE_H
#define PLCBRIDGE_BASE_WIRE_H

#include "base/buffer.h"

/* Reading past the end yields zeros and sets `overrun`, so one check after many reads is enough. */
struct reader {
    struct bytes rest;
    bool little_endian;
    bool overrun;
};

/* An unsigned integer of 1 to 8 bytes. */
uint64_t reader_uint(struct reader *reader, size_t width);
uint8_t reader_u8(struct reader *reader);
uint16_t reader_u16(struct reader *reader);
uint32_t reader_u32(struct reader *reader);
struct bytes reader_bytes(struct reader *reader, size_t count);

struct writer {
    struct buffer *out;
    bool little_endian;
};

/* Appends the low `width` bytes of `value`. */
void writer_uint(const struct writer *writer, uint64_t value, size_t width);

#endif
