#include "protocol/intake.h"

/* A split frame is completed in steps of this size, so little is copied beyond its end. */
enum {
    STEP_SIZE = 256
};

void intake_discard(const struct intake *intake, struct bytes bytes)
{
    if (bytes.size > 0)
        intake->host->discard(intake->host->context, bytes);
}

/* Parses until nothing of earlier input is held. Returns the input that is still to be parsed. */
static struct bytes finish_held(struct intake *intake, struct bytes input, intake_parse_fn *parse,
                                void *session)
{
    size_t copied = 0;
    size_t used = 0;
    while (intake->held.size > copied && !intake->closed) {
        if (used == 0) {
            const struct bytes step = bytes_first(bytes_after(input, copied), STEP_SIZE);
            if (step.size == 0)
                return step;
            buffer_append(&intake->held, step);
            copied += step.size;
        }
        used = parse(session, buffer_bytes(&intake->held));
        if (used > 0)
            buffer_consume(&intake->held, used);
    }
    /* What is left of this input is read again where it lies. */
    const size_t unused = intake->held.size < copied ? intake->held.size : copied;
    intake_discard(intake, bytes_first(buffer_bytes(&intake->held), intake->held.size - unused));
    buffer_clear(&intake->held);
    return bytes_after(input, copied - unused);
}

void intake_feed(struct intake *intake, struct bytes input, intake_parse_fn *parse, void *session)
{
    if (intake->held.size > 0)
        input = finish_held(intake, input, parse, session);
    while (input.size > 0 && !intake->closed) {
        const size_t used = parse(session, input);
        if (used == 0) {
            buffer_append(&intake->held, input);
            return;
        }
        input = bytes_after(input, used);
    }
    intake_discard(intake, input);
}

void intake_close(struct intake *intake, const struct fault *why)
{
    intake->closed = true;
    intake->host->close(intake->host->context, why);
}

void intake_free(struct intake *intake)
{
    intake_discard(intake, buffer_bytes(&intake->held));
    buffer_free(&intake->held);
}
