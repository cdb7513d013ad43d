/* Shows a parser a byte stream as if TCP had never cut it. Input is parsed where it lies; only a
 * frame that a cut has split is copied. */
#ifndef PLCBRIDGE_PROTOCOL_INTAKE_H
#define PLCBRIDGE_PROTOCOL_INTAKE_H

#include "protocol/protocol.h"

/* Deals with the front of `pending`, which is never empty, and returns how many bytes that used.
 * After 0 it is shown the same bytes again, with more behind them. */
typedef size_t intake_parse_fn(void *session, struct bytes pending);

/* Zero all but the host. */
struct intake {
    const struct protocol_host *host;
    struct buffer held;
    bool closed;
};

void intake_feed(struct intake *intake, struct bytes input, intake_parse_fn *parse, void *session);

/* Ends the connection. Input behind what the parser has used is discarded. */
void intake_close(struct intake *intake, const struct fault *why);

/* Counts bytes as part of no record, if there are any. */
void intake_discard(const struct intake *intake, struct bytes bytes);

/* Discards the unfinished frame. */
void intake_free(struct intake *intake);

#endif
