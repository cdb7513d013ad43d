/* The names of topics. */
#ifndef PLCBRIDGE_TOPICS_NAMES_H
#define PLCBRIDGE_TOPICS_NAMES_H

#include "topics/settings.h"

/* Appends a slash and `name` as one level. What a topic cannot hold, and quotes, are
 * percent-encoded as in a URL; an empty name is a lone %. */
void names_append_level(struct buffer *topic, const char *name);

/* Whether a result may be published on this MQTT 5 response topic of a command to `link`. If not,
 * the reason is appended to `error`. */
bool names_check_response(const char *prefix, const char *link, const char *topic,
                          struct buffer *error);

/* What follows `level` and a slash at the start of `topic`, or NULL. */
const char *names_below(const char *topic, const char *level);

static inline bool names_has_send(const struct channel_settings *settings)
{
    return settings->link.protocol.send_mode != SEND_NONE;
}

bool names_has_schema(const struct channel_settings *settings);

#endif
