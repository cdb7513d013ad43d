/* Integers of 1, 2, 4 or 8 bytes in a layout's byte order. */
#ifndef PLCBRIDGE_RECORD_ORDER_H
#define PLCBRIDGE_RECORD_ORDER_H

#include "record/layout.h"

/* Each order moves byte i of the big-endian form to i XOR this. */
static inline size_t order_flips(enum byte_order order, size_t width)
{
    static const uint8_t flips[] = {
        [ORDER_BIG] = 0, [ORDER_LITTLE] = 7, [ORDER_WORD_SWAP] = 6, [ORDER_BYTE_SWAP] = 1};
    return flips[order] & (width - 1);
}

static inline uint64_t order_load(enum byte_order order, const uint8_t *bytes, size_t width)
{
    const size_t flips = order_flips(order, width);
    uint64_t value = 0;
    for (size_t i = 0; i < width; i++)
        value = value << 8 | bytes[i ^ flips];
    return value;
}

static inline void order_append(enum byte_order order, uint64_t value, size_t width,
                                struct buffer *out)
{
    const size_t flips = order_flips(order, width);
    for (size_t i = 0; i < width; i++)
        buffer_append_byte(out, (uint8_t)(value >> 8 * (width - 1 - (i ^ flips))));
}

#endif
