/* Cuts the TCP stream into headers and pieces of payload, wherever the reads end. It holds one
 * header at most. Set `dialect` in a zeroed parser; LCOM_AUTO gives way to the first byte. */
#ifndef PLCBRIDGE_PROTOCOL_LCOM_PARSER_H
#define PLCBRIDGE_PROTOCOL_LCOM_PARSER_H

#include "protocol/lcom/telegram.h"

enum lcom_token {
    LCOM_TOKEN_NONE, /* the input is used up */
    LCOM_TOKEN_HEADER,
    LCOM_TOKEN_PAYLOAD,
    /* The stream cannot be followed beyond these. */
    LCOM_TOKEN_UNKNOWN_TYPE,
    LCOM_TOKEN_OTHER_VERSION,
};

struct lcom_parser {
    struct lcom_dialect dialect;
    uint8_t header[LCOM_MAX_HEADER];
    size_t header_fill;
    uint32_t payload_left;         /* 0 once a packet is complete */
    struct lcom_telegram telegram; /* of the last whole header */
};

/* Takes the next token off `input`, and sets `bytes` to it until the next call. */
enum lcom_token lcom_parser_next(struct lcom_parser *parser, struct bytes *input,
                                 struct bytes *bytes);

/* The beginning of a header whose rest has not come. */
struct bytes lcom_parser_pending(const struct lcom_parser *parser);

#endif
