/* Three bytes choose the role, the limits and the cuts, and the rest is the stream. */
#include "session.h"

#include "base/wire.h"

static void greet(const struct protocol_settings *settings, struct bytes greeting)
{
    const struct protocol *protocol = protocol_find(PROTOCOL_ISO);
    const enum greeting_verdict verdict = protocol->match_greeting(settings, greeting);
    demand(verdict != GREETING_INCOMPLETE || greeting.size < GREETING_MAX_SIZE);
    if (verdict == GREETING_MATCHES)
        return;
    struct buffer answer = {0};
    struct fault why;
    protocol->refuse_greeting(settings, greeting, &answer, &why);
    demand(why.kind == (answer.size > 0 ? FAULT_TSAP_MISMATCH : FAULT_HANDSHAKE));
    buffer_free(&answer);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct reader input = {.rest = {data, size}};
    const uint8_t flags = reader_u8(&input);
    const struct protocol_settings settings = {
        .id = PROTOCOL_ISO,
        .max_record = 1 + 16U * reader_u8(&input),
        .iso = {.local_tsap = bytes_of_text("GW"),
                .remote_tsap = bytes_of_text((flags & 3) == 2 ? "" : "PLC"),
                .tpdu_size = (size_t)128 << (flags >> 2) % 7},
    };
    const uint8_t cut_choice = reader_u8(&input);
    greet(&settings, bytes_first(input.rest, GREETING_MAX_SIZE));
    demand_same_for_cuts(&settings, flags & 1, input.rest, cut_choice);
    return 0;
}
