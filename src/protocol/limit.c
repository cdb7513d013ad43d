#include "protocol/limit.h"

#include <inttypes.h>

bool limit_check(struct bytes record, uint64_t limit, const char *bound, struct buffer *error)
{
    if (record.size <= limit)
        return true;
    buffer_printf(error, "the record has %zu bytes, but %s at most %" PRIu64, record.size, bound,
                  limit);
    return false;
}

bool limit_check_max_record(const struct protocol_settings *settings, struct bytes record,
                            struct buffer *error)
{
    return limit_check(record, settings->max_record, "max_record allows", error);
}

bool limit_check_not_empty(struct bytes record, const char *why_not, struct buffer *error)
{
    if (record.size == 0)
        buffer_printf(error, "the record is empty, %s", why_not);
    return record.size > 0;
}

void limit_report_oversize(const struct protocol_host *host, size_t size, size_t max_record)
{
    struct fault fault = fault_make(FAULT_RECEIVED_LENGTH,
                                    "a record of %zu bytes or more was discarded, since max_record "
                                    "is %zu; raise max_record, or check the length that the PLC "
                                    "sends",
                                    size, max_record);
    fault_add_value(&fault, (int64_t)size);
    fault_add_value(&fault, (int64_t)max_record);
    fault_raise(&host->faults, &fault);
}
