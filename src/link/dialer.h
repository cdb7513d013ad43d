/* One attempt to reach a PLC over TCP: looks its name up, and tries each address in turn. */
#ifndef PLCBRIDGE_LINK_DIALER_H
#define PLCBRIDGE_LINK_DIALER_H

#include "base/deadline.h"
#include "base/fault.h"
#include "base/resolver.h"
#include "link/settings.h"

struct dialer;

/* Called once, from the loop, when the dialer has already ended: with a connected descriptor and
 * its peer, or with -1 and the reason. */
typedef void dialer_done_fn(void *context, int fd, const struct address *peer,
                            const struct fault *why);

struct dialer *dialer_start(struct ev_loop *loop, struct resolver *resolver,
                            const struct link_settings *settings, int64_t until_ms,
                            dialer_done_fn *done, void *context);

/* NULL is ignored. */
void dialer_cancel(struct dialer *dialer);

/* The fault for a `connect` name that did not resolve. */
struct fault dialer_lookup_fault(const struct link_settings *settings, const char *reason);

#endif
