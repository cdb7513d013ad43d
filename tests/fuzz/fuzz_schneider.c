/* Three bytes choose the end byte, the limit and the cuts, and the rest is the stream. */
#include "session.h"

#include "base/wire.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct reader input = {.rest = {data, size}};
    struct protocol_settings settings = {.id = PROTOCOL_SCHNEIDER};
    settings.schneider.eom = reader_u8(&input);
    settings.max_record = 1 + 64U * reader_u8(&input);
    const uint8_t cut_choice = reader_u8(&input);
    demand_same_for_cuts(&settings, true, input.rest, cut_choice);
    return 0;
}
