/* The rules for the parameters of one direction (manual, 1.3.3.8 and table 4-7). */
#ifndef PLCBRIDGE_PROTOCOL_LCOM_PARAMETERS_H
#define PLCBRIDGE_PROTOCOL_LCOM_PARAMETERS_H

#include "base/fault.h"
#include "protocol/lcom/telegram.h"

bool lcom_parameters_equal(struct lcom_parameters a, struct lcom_parameters b);

/* The mode of higher priority, the smaller window and the longer times. */
struct lcom_parameters lcom_parameters_align(struct lcom_parameters a, struct lcom_parameters b);

/* Checks what came in a configuration telegram of that type, which we had `awaited` or not.
 * `why` becomes 4009 or 400A. */
bool lcom_parameters_check(struct lcom_parameters parameters, enum lcom_version version,
                           enum lcom_type type, bool awaited, struct fault *why);

#endif
