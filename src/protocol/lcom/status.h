/* What a link's status shows of LCom. */
#ifndef PLCBRIDGE_PROTOCOL_LCOM_STATUS_H
#define PLCBRIDGE_PROTOCOL_LCOM_STATUS_H

#include "protocol/lcom/alignment.h"

/* Appends the member "lcom" to an open object. The peer must be known. */
void lcom_status_append(const struct lcom_alignment *alignment, struct buffer *json);

#endif
