/* Name lookup on the event loop, which never waits for a name server. */
#ifndef PLCBRIDGE_BASE_RESOLVER_H
#define PLCBRIDGE_BASE_RESOLVER_H

#include "base/address.h"

#include <ev.h>
#include <stddef.h>

enum {
    RESOLVER_MAX_ADDRESSES = 16
};

struct resolver;
struct lookup;

struct lookup_result {
    struct address addresses[RESOLVER_MAX_ADDRESSES];
    size_t count;
    const char *error; /* why `count` is 0 */
};

typedef void lookup_done_fn(void *context, const struct lookup_result *result);

struct resolver *resolver_create(struct ev_loop *loop);

/* Every lookup must have ended or been cancelled. */
void resolver_destroy(struct resolver *resolver);

/* `done` is called once, from the loop and never from within this call, also for a numeric host.
 * The handle ends with that call. Changes to resolv.conf and hosts need no restart. */
struct lookup *resolver_lookup(struct resolver *resolver, struct endpoint endpoint,
                               lookup_done_fn *done, void *context);

/* `done` will not be called. NULL is ignored. */
void resolver_cancel(struct lookup *lookup);

#endif
