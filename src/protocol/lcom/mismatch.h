/* The diagnostics for a peer whose telegrams we cannot read. `lead` is the version and the type of
 * such a telegram, and `rest` what has come behind them. */
#ifndef PLCBRIDGE_PROTOCOL_LCOM_MISMATCH_H
#define PLCBRIDGE_PROTOCOL_LCOM_MISMATCH_H

#include "protocol/lcom/channel.h"

/* 4006 */
struct fault lcom_mismatch_of_type(struct bytes lead, struct bytes rest);

/* 4010 */
struct fault lcom_mismatch_of_version(const struct lcom_channel *channel, struct bytes lead,
                                      struct bytes rest);

#endif
