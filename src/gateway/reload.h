/* Bringing the running gateway in line with a configuration. */
#ifndef PLCBRIDGE_GATEWAY_RELOAD_H
#define PLCBRIDGE_GATEWAY_RELOAD_H

#include "gateway/parts.h"

/* Starts the links of `gateway->config` that do not run yet, and takes their settings over. */
void reload_start_links(struct gateway *gateway);

/* Ends every link, for the end of the daemon. */
void reload_stop_links(struct gateway *gateway);

/* Loads the file again. One with errors changes nothing. */
void reload_gateway(struct gateway *gateway);

#endif
