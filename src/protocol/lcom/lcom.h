/* Siemens' LCom, V1 and V2: acknowledged records of any length on one TCP stream. */
#ifndef PLCBRIDGE_PROTOCOL_LCOM_LCOM_H
#define PLCBRIDGE_PROTOCOL_LCOM_LCOM_H

#include "protocol/protocol.h"

extern const struct protocol lcom_protocol;

#endif
