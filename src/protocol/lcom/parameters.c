#include "protocol/lcom/parameters.h"

#include "base/alloc.h"

#include <inttypes.h>

/* The third additional value of 4009 and 400A. */
enum {
    STATE_INACTIVE = -1,
    STATE_AWAITS_SENDER = 1,
    STATE_AWAITS_RECEIVER = 2,
};

struct ranged {
    const char *name;
    uint32_t value;
    uint32_t min;
    uint32_t max;
};

bool lcom_parameters_equal(struct lcom_parameters a, struct lcom_parameters b)
{
    return a.mode == b.mode && a.window == b.window && a.cycle_ms == b.cycle_ms &&
           a.ack_timeout_ms == b.ack_timeout_ms;
}

struct lcom_parameters lcom_parameters_align(struct lcom_parameters a, struct lcom_parameters b)
{
    const bool a_prevails = b.mode == SEND_NONE || (a.mode != SEND_NONE && a.mode < b.mode);
    return (struct lcom_parameters){
        .mode = a_prevails ? a.mode : b.mode,
        .window = a.window < b.window ? a.window : b.window,
        .cycle_ms = a.cycle_ms > b.cycle_ms ? a.cycle_ms : b.cycle_ms,
        .ack_timeout_ms = a.ack_timeout_ms > b.ack_timeout_ms ? a.ack_timeout_ms : b.ack_timeout_ms,
    };
}

static uint32_t longest_time_ms(struct lcom_parameters parameters, enum lcom_version version)
{
    if (version == LCOM_V2)
        return INT32_MAX;
    /* This is all that the V2 block ever says in V1, where it fills the fields to the brim. */
    const bool may_be_block = parameters.mode == SEND_ONCE && parameters.window == 1;
    return may_be_block ? UINT16_MAX : LCOM_V1_MAX_TIME_MS;
}

bool lcom_parameters_check(struct lcom_parameters parameters, enum lcom_version version,
                           enum lcom_type type, bool awaited, struct fault *why)
{
    if (parameters.mode == SEND_NONE)
        return true;
    const uint32_t longest_ms = longest_time_ms(parameters, version);
    /* In the order in which the manual numbers them. */
    const struct ranged fields[] = {
        {"transmission mode", parameters.mode, SEND_NONE, SEND_ONCE},
        {"cycle time", parameters.cycle_ms, parameters.mode == SEND_CYCLIC ? 1 : 0, longest_ms},
        {"ack timeout", parameters.ack_timeout_ms, 1, longest_ms},
        {"sliding window", parameters.window, 1, LCOM_MAX_WINDOW},
    };
    const bool of_sender = type == LCOM_SENDER_CONFIG;
    const int64_t waiting_state = of_sender ? STATE_AWAITS_SENDER : STATE_AWAITS_RECEIVER;
    for (size_t i = 0; i < COUNT_OF(fields); i++) {
        const struct ranged *field = &fields[i];
        if (field->value >= field->min && field->value <= field->max)
            continue;
        *why = fault_make(of_sender ? FAULT_BAD_SENDER_CONFIG : FAULT_BAD_RECEIVER_CONFIG,
                          "the PLC's %s has the %s %" PRIu32 ", outside %" PRIu32 " to %" PRIu32
                          ": correct it in the PLC, or check that lcom.byte_order matches",
                          of_sender ? "sender" : "receiver", field->name, field->value, field->min,
                          field->max);
        fault_add_value(why, (int64_t)i + 1);
        fault_add_value(why, field->value);
        fault_add_value(why, awaited ? waiting_state : STATE_INACTIVE);
        return false;
    }
    return true;
}
