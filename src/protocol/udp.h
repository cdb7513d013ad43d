/* UDP, as TUSEND and TURCV use it: a datagram is a record. */
#ifndef PLCBRIDGE_PROTOCOL_UDP_H
#define PLCBRIDGE_PROTOCOL_UDP_H

#include "protocol/protocol.h"

extern const struct protocol udp_protocol;

#endif
