/* JSON strings that are built piece by piece, without a second buffer. */
#ifndef PLCBRIDGE_RECORD_QUOTE_H
#define PLCBRIDGE_RECORD_QUOTE_H

#include "base/buffer.h"

/* Turns the UTF-8 from `start` to the end of `out` into a JSON string. */
void quote_from(struct buffer *out, size_t start);

#endif
