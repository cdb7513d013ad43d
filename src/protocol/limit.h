/* What the protocols say of a record of the wrong size. The checks append the reason to `error`
 * when they return false. */
#ifndef PLCBRIDGE_PROTOCOL_LIMIT_H
#define PLCBRIDGE_PROTOCOL_LIMIT_H

#include "protocol/protocol.h"

/* `bound` says whose limit it is: "max_record allows". */
bool limit_check(struct bytes record, uint64_t limit, const char *bound, struct buffer *error);
bool limit_check_max_record(const struct protocol_settings *settings, struct bytes record,
                            struct buffer *error);
bool limit_check_not_empty(struct bytes record, const char *why_not, struct buffer *error);

/* Raises the fault for a received record that is dropped. `size` is as much as is known of it. */
void limit_report_oversize(const struct protocol_host *host, size_t size, size_t max_record);

#endif
