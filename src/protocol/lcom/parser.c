#include "protocol/lcom/parser.h"

static bool collect(struct lcom_parser *parser, struct bytes *input, size_t size)
{
    if (parser->header_fill < size && input->size > 0) {
        const struct bytes part = bytes_first(*input, size - parser->header_fill);
        memcpy(parser->header + parser->header_fill, part.data, part.size);
        parser->header_fill += part.size;
        *input = bytes_after(*input, part.size);
    }
    return parser->header_fill >= size;
}

static enum lcom_token hand_over(struct lcom_parser *parser, enum lcom_token token,
                                 struct bytes *bytes)
{
    *bytes = lcom_parser_pending(parser);
    parser->header_fill = 0;
    return token;
}

static enum lcom_token next_header(struct lcom_parser *parser, struct bytes *input,
                                   struct bytes *bytes)
{
    const bool has_lead = collect(parser, input, LCOM_LEAD_SIZE);
    const enum lcom_version named = lcom_version_of(parser->header[0]);
    if (parser->dialect.version == LCOM_AUTO)
        parser->dialect.version = named;
    if (!has_lead)
        return LCOM_TOKEN_NONE;

    /* The type comes first, so that other protocols do not pass for other versions. V1 has all. */
    const size_t size = lcom_header_size(named == LCOM_AUTO ? LCOM_V1 : named, parser->header[1]);
    if (size == 0)
        return hand_over(parser, LCOM_TOKEN_UNKNOWN_TYPE, bytes);
    if (named == LCOM_AUTO || named != parser->dialect.version)
        return hand_over(parser, LCOM_TOKEN_OTHER_VERSION, bytes);
    if (!collect(parser, input, size))
        return LCOM_TOKEN_NONE;

    parser->telegram = lcom_decode(parser->dialect, lcom_parser_pending(parser));
    if (parser->telegram.type == LCOM_DATA)
        parser->payload_left = parser->telegram.packet.length;
    return hand_over(parser, LCOM_TOKEN_HEADER, bytes);
}

enum lcom_token lcom_parser_next(struct lcom_parser *parser, struct bytes *input,
                                 struct bytes *bytes)
{
    if (input->size == 0)
        return LCOM_TOKEN_NONE;
    if (parser->payload_left == 0)
        return next_header(parser, input, bytes);
    *bytes = bytes_first(*input, parser->payload_left);
    *input = bytes_after(*input, bytes->size);
    parser->payload_left -= (uint32_t)bytes->size;
    return LCOM_TOKEN_PAYLOAD;
}

struct bytes lcom_parser_pending(const struct lcom_parser *parser)
{
    return (struct bytes){parser->header, parser->header_fill};
}
