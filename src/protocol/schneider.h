/* The free messaging of Schneider's Premium module TSX ETY 110 WS: a length, the user data, and an
 * optional end-of-message byte. */
#ifndef PLCBRIDGE_PROTOCOL_SCHNEIDER_H
#define PLCBRIDGE_PROTOCOL_SCHNEIDER_H

#include "protocol/protocol.h"

extern const struct protocol schneider_protocol;

#endif
