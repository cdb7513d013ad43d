/* One link's commands by id: it gives each its one result, and keeps a repeated one from being
 * carried out twice. It is given the time and does no I/O. */
#ifndef PLCBRIDGE_TOPICS_LEDGER_H
#define PLCBRIDGE_TOPICS_LEDGER_H

#include "base/clock.h"
#include "link/command.h"

enum {
    LEDGER_WINDOW_MS = 10 * 60 * 1000, /* from the result on */
    LEDGER_WINDOW_IDS = 1024,
    /* Further repeats of a command that is pending are answered without their response topic. */
    LEDGER_MAX_ROUTES = 8,
};

/* Where an MQTT 5 caller wants its result. */
struct ledger_route {
    const char *topic; /* or NULL */
    struct bytes correlation;
};

struct ledger_command {
    const char *leaf; /* "send" or "control", a string literal; each has ids of its own */
    const char *id;   /* as JSON; NULL if there is none */
    uint64_t fingerprint;
    struct ledger_route route;
};

struct ledger_answer {
    const struct ledger_command *command;
    struct bytes payload;
    enum command_status status;
    const char *error;
    bool is_repeat;
};

struct ledger_port {
    void (*answer)(void *context, const struct ledger_answer *answer);
    void *context;
};

struct ledger;
struct ledger_entry;

struct ledger *ledger_create(void);

/* No entry may be pending. */
void ledger_destroy(struct ledger *ledger);

/* Returns the entry of a command that is to be carried out, and must be closed. Returns NULL for a
 * repeated id, which is answered now or along with the first. */
struct ledger_entry *ledger_open(struct ledger *ledger, const struct ledger_command *command,
                                 const struct ledger_port *port, struct instant now);
void ledger_close(struct ledger *ledger, struct ledger_entry *entry, enum command_status status,
                  const char *error, const struct ledger_port *port, struct instant now);

/* Answers a command without remembering it. */
void ledger_reject(const struct ledger_command *command, const char *error,
                   const struct ledger_port *port, struct instant now);

const char *ledger_status_name(enum command_status status);

#endif
