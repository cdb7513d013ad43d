/* One byte chooses the limit, and the rest is a datagram: a record or a discard, but never cut. */
#include "session.h"

#include "base/wire.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct reader input = {.rest = {data, size}};
    const struct protocol_settings settings = {.id = PROTOCOL_UDP,
                                               .max_record = 1 + 8U * reader_u8(&input)};
    const struct outcome outcome = run_session(&settings, false, input.rest, SIZE_MAX);
    if (input.rest.size > settings.max_record)
        demand(outcome.records == 0 && outcome.discarded == bytes_hash(0, input.rest));
    else if (input.rest.size > 0)
        demand(outcome.records == bytes_hash(1, input.rest) && outcome.discarded == 0);
    return 0;
}
