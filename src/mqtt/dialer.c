#include "mqtt/dialer.h"

#include "base/alloc.h"
#include "base/backoff.h"
#include "base/deadline.h"
#include "base/log.h"
#include "mqtt/explain.h"

#include <stdlib.h>

enum {
    SHORTEST_PAUSE_MS = 200,
    LONGEST_PAUSE_MS = 3000,
    /* A connection that has lasted this long was a sound one. */
    STEADY_MS = 10000,
    TAKEOVERS_TO_REPORT = 3,
};

static const enum fault_kind own_faults[] = {FAULT_BROKER_UNREACHABLE, FAULT_BROKER_REFUSED,
                                             FAULT_BROKER_TLS};

/* One try of every address. */
struct round {
    struct lookup_result found;
    size_t index;
    struct session_terms terms;
    unsigned unanswered_5; /* CONNECTs of MQTT 5 that this address has met with a hang-up */
    bool rechecking;
    struct fault fault; /* the one that tells most */
    int fault_rank;
};

struct dialer {
    struct ev_loop *loop;
    struct resolver *resolver;
    struct dialer_events events;
    struct session_traffic traffic;
    struct fault_sink faults;
    const struct mqtt_settings *settings;

    struct tls *tls;
    uint64_t tls_fingerprint;
    struct lookup *lookup;
    struct round round;
    struct session *session;
    bool open;
    int64_t opened_ms;
    struct deadline timer; /* ends a pause, or finds an open connection steady */
    struct backoff backoff;
    unsigned takeovers;
    struct log_limit log_limit;
};

static void clear_faults_but(const struct dialer *dialer, enum fault_kind kept)
{
    for (size_t i = 0; i < COUNT_OF(own_faults); i++)
        if (own_faults[i] != kept)
            fault_clear(&dialer->faults, own_faults[i]);
}

static void report(const struct dialer *dialer, const struct fault *fault)
{
    fault_raise(&dialer->faults, fault);
    clear_faults_but(dialer, fault->kind);
}

static void pause_before_round(struct dialer *dialer)
{
    deadline_set(&dialer->timer, clock_mono_ms() + backoff_next_ms(&dialer->backoff));
}

static void fail_round(struct dialer *dialer, const struct fault *fault)
{
    dialer->takeovers = 0;
    pause_before_round(dialer);
    report(dialer, fault);
    dialer->events.failed(dialer->events.context);
}

static void on_opened(void *context);
static void on_ended(void *context, struct session_end end);

static void attempt(struct dialer *dialer)
{
    const struct session_plan plan = {
        .settings = dialer->settings,
        .address = dialer->round.found.addresses[dialer->round.index],
        .tls = dialer->tls,
        .terms = dialer->round.terms,
        .life = {on_opened, on_ended, dialer},
        .traffic = dialer->traffic,
    };
    dialer->session = session_create(dialer->loop, &plan);
}

static void attempt_address(struct dialer *dialer, size_t index)
{
    struct round *round = &dialer->round;
    round->index = index;
    round->terms =
        (struct session_terms){.version_5 = dialer->settings->version != MQTT_VERSION_311};
    round->unanswered_5 = 0;
    round->rechecking = false;
    attempt(dialer);
}

/* Lowers what is asked of the broker, if that may be why the attempt failed. */
static bool lower_terms(struct dialer *dialer, struct session_end end, const struct fault *fault)
{
    struct round *round = &dialer->round;
    struct session_terms *terms = &round->terms;
    const int code = end.cause == SESSION_REFUSED ? end.code : 0;
    if (code == REASON_BAD_QOS && !terms->will_qos_0) {
        terms->will_qos_0 = true;
        return true;
    }
    if (code == REASON_NO_RETAIN && !terms->will_unretained) {
        terms->will_unretained = true;
        return true;
    }
    if (!terms->version_5 || dialer->settings->version != MQTT_VERSION_AUTO)
        return false;
    /* Some old brokers hang up on a version that they do not know. */
    if ((end.cause == SESSION_CLOSED || end.cause == SESSION_GARBLED) &&
        fault->kind != FAULT_BROKER_TLS)
        round->unanswered_5++;
    else if (code != REASON_BAD_VERSION && code != 1)
        return false;
    terms->version_5 = false;
    return true;
}

static void attempt_failed(struct dialer *dialer, struct session_end end)
{
    struct round *round = &dialer->round;
    if (round->rechecking) {
        round->rechecking = false;
        round->terms.version_5 = true;
        round->unanswered_5++;
        attempt(dialer);
        return;
    }
    const struct fault fault = explain_attempt(dialer->settings, dialer->tls, end);
    if (lower_terms(dialer, end, &fault)) {
        attempt(dialer);
        return;
    }
    /* An address that answers tells more than one that is dead. */
    const int rank = end.cause == SESSION_UNREACHABLE ? 1 : 2;
    if (rank > round->fault_rank) {
        round->fault = fault;
        round->fault_rank = rank;
    }
    if (round->index + 1 < round->found.count)
        attempt_address(dialer, round->index + 1);
    else
        fail_round(dialer, &round->fault);
}

static void log_connection(struct dialer *dialer)
{
    const struct session_limits *limits = session_limits(dialer->session);
    log_from((struct log_source){.limit = &dialer->log_limit}, LOG_LEVEL_INFO,
             "connected to the broker %s (MQTT %s%s)%s%s", explain_broker(dialer->settings).text,
             limits->version_5 ? "5" : "3.1.1", dialer->tls != NULL ? ", TLS" : "",
             limits->qos == 0 ? "; it takes QoS 0 only" : "",
             limits->retains ? "" : "; it retains no messages");
}

static void on_opened(void *context)
{
    struct dialer *dialer = context;
    /* A broker that was just starting hangs up as well, and must not be left on 3.1.1 for that. */
    if (dialer->round.unanswered_5 == 1) {
        dialer->round.rechecking = true;
        session_disconnect(dialer->session);
        session_flush(dialer->session, 0);
        session_give_up(dialer->session);
        return;
    }
    dialer->open = true;
    dialer->opened_ms = clock_mono_ms();
    deadline_set(&dialer->timer, dialer->opened_ms + STEADY_MS);
    log_connection(dialer);
    dialer->events.opened(dialer->events.context, dialer->session);
    const bool contested = dialer->takeovers >= TAKEOVERS_TO_REPORT;
    clear_faults_but(dialer, contested ? FAULT_BROKER_REFUSED : FAULT_KIND_COUNT);
}

/* Only some brokers say that they have given the client id to another. The others are known by
 * closing one fresh connection after the other. */
static void watch_for_takeover(struct dialer *dialer, struct session_end end)
{
    const bool certain = end.cause == SESSION_DISCONNECTED && end.code == REASON_TAKEN_OVER;
    if (certain)
        dialer->takeovers = TAKEOVERS_TO_REPORT;
    else if (end.cause == SESSION_CLOSED)
        dialer->takeovers++;
    else
        dialer->takeovers = 0;
    if (dialer->takeovers >= TAKEOVERS_TO_REPORT) {
        const struct fault fault = explain_takeover(dialer->settings, certain);
        report(dialer, &fault);
    }
}

static void connection_ended(struct dialer *dialer, struct session_end end)
{
    dialer->open = false;
    log_from((struct log_source){.limit = &dialer->log_limit},
             end.cause == SESSION_LEFT ? LOG_LEVEL_INFO : LOG_LEVEL_NOTICE,
             "disconnected from the broker %s%s%s", explain_broker(dialer->settings).text,
             end.cause == SESSION_LEFT ? "" : ": ",
             end.cause == SESSION_LEFT ? "" : explain_loss(end));
    if (dialer->events.lost(dialer->events.context, end, clock_mono_ms() - dialer->opened_ms)) {
        dialer->takeovers = 0;
        backoff_reset(&dialer->backoff);
    } else {
        watch_for_takeover(dialer, end);
    }
    pause_before_round(dialer);
}

static void on_ended(void *context, struct session_end end)
{
    struct dialer *dialer = context;
    session_destroy(dialer->session);
    dialer->session = NULL;
    if (dialer->open)
        connection_ended(dialer, end);
    else
        attempt_failed(dialer, end);
}

static void on_found(void *context, const struct lookup_result *result)
{
    struct dialer *dialer = context;
    dialer->lookup = NULL;
    if (result->count == 0) {
        const struct fault fault =
            fault_make(FAULT_BROKER_UNREACHABLE,
                       "cannot look up the broker %s: %s. Check mqtt.host and /etc/resolv.conf.",
                       dialer->settings->broker.host, result->error);
        fail_round(dialer, &fault);
        return;
    }
    dialer->round = (struct round){.found = *result};
    attempt_address(dialer, 0);
}

bool dialer_has_old_files(const struct dialer *dialer)
{
    return dialer->tls != NULL &&
           dialer->tls_fingerprint != tls_fingerprint(&dialer->settings->tls);
}

/* A renewed certificate is picked up here, with or without a reload. */
static bool provide_tls(struct dialer *dialer)
{
    const struct mqtt_settings *settings = dialer->settings;
    if (!settings->tls.enabled || (dialer->tls != NULL && !dialer_has_old_files(dialer)))
        return true;
    struct buffer error = {0};
    const uint64_t fingerprint = tls_fingerprint(&settings->tls);
    tls_destroy(dialer->tls);
    dialer->tls = tls_create(&settings->tls, settings->broker.host, &error);
    dialer->tls_fingerprint = fingerprint;
    if (dialer->tls == NULL) {
        const struct fault fault =
            fault_make(FAULT_BROKER_TLS, "cannot set up TLS: %s.", buffer_text(&error));
        fail_round(dialer, &fault);
    }
    buffer_free(&error);
    return dialer->tls != NULL;
}

static void on_timer(void *context)
{
    struct dialer *dialer = context;
    if (dialer->open) {
        dialer->takeovers = 0;
        backoff_reset(&dialer->backoff);
        clear_faults_but(dialer, FAULT_KIND_COUNT);
    } else if (provide_tls(dialer)) {
        dialer->lookup =
            resolver_lookup(dialer->resolver, dialer->settings->broker, on_found, dialer);
    }
}

struct dialer *dialer_create(struct ev_loop *loop, struct resolver *resolver,
                             struct dialer_events events, struct session_traffic traffic,
                             struct fault_sink faults)
{
    struct dialer *dialer = alloc_zeroed(1, sizeof *dialer);
    *dialer = (struct dialer){
        .loop = loop,
        .resolver = resolver,
        .events = events,
        .traffic = traffic,
        .faults = faults,
        .backoff = {SHORTEST_PAUSE_MS, LONGEST_PAUSE_MS, 0, {random_seed()}},
        .log_limit = {.burst = 20, .interval_ms = 60000},
    };
    deadline_init(&dialer->timer, loop, on_timer, dialer);
    return dialer;
}

void dialer_destroy(struct dialer *dialer)
{
    dialer_stop(dialer);
    free(dialer);
}

void dialer_start(struct dialer *dialer, const struct mqtt_settings *settings)
{
    dialer->settings = settings;
    dialer->takeovers = 0;
    backoff_reset(&dialer->backoff);
    deadline_set(&dialer->timer, 0);
}

void dialer_stop(struct dialer *dialer)
{
    deadline_stop(&dialer->timer);
    resolver_cancel(dialer->lookup);
    session_destroy(dialer->session);
    tls_destroy(dialer->tls);
    dialer->lookup = NULL;
    dialer->session = NULL;
    dialer->tls = NULL;
    dialer->open = false;
    dialer->settings = NULL;
}
