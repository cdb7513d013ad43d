/* Sending images again: after a reconnect, and in a cycle. */
#include "link/sender_state.h"

/* The third additional value of 400D in the LCom manual, which has no number for a late loop. */
enum overrun_reason {
    OVERRUN_GATEWAY_LATE = 0,
    OVERRUN_AWAITING_ACK = 1,
    OVERRUN_STILL_SENDING = 2,
};

static bool is_live(const struct sender_image *image)
{
    return image->state == IMAGE_CURRENT || image->state == IMAGE_DUE;
}

static size_t count_images(const struct sender *sender, enum image_state state)
{
    size_t count = 0;
    for (size_t i = 0; i < sender->image_count; i++)
        count += sender->images[i].state == state;
    return count;
}

static void make_due(struct sender *sender)
{
    for (size_t i = 0; i < sender->image_count; i++)
        if (is_live(&sender->images[i]))
            sender->images[i].state = IMAGE_DUE;
}

static void start_cycle(struct sender *sender, int64_t now_ms)
{
    if (sender->mode == SEND_CYCLIC && sender->next_cycle_ms == CLOCK_NEVER)
        sender->next_cycle_ms = now_ms + sender->cycle_ms;
}

static void stop_cycle(struct sender *sender)
{
    sender->next_cycle_ms = CLOCK_NEVER;
    fault_clear(&sender->port.faults, FAULT_SEND_CYCLE);
}

void repeat_note_written(struct sender *sender, struct sender_image *image, struct bytes record,
                         int64_t commanded_ms, int64_t now_ms)
{
    if (sender->settings->protocol.send_mode == SEND_ONCE)
        return;
    const bool was_expired = image->state == IMAGE_EXPIRED;
    image->state = IMAGE_CURRENT;
    image->commanded_ms = commanded_ms;
    buffer_clear(&image->record);
    buffer_append(&image->record, record);
    if (was_expired && count_images(sender, IMAGE_EXPIRED) == 0)
        fault_clear(&sender->port.faults, FAULT_IMAGE_EXPIRED);
    start_cycle(sender, now_ms);
}

void repeat_restart(struct sender *sender)
{
    make_due(sender);
    stop_cycle(sender);
}

static int64_t expiry_ms(const struct sender *sender, const struct sender_image *image)
{
    const int64_t max_age_ms = sender->settings->send.max_age_ms;
    return max_age_ms > 0 && is_live(image) ? image->commanded_ms + max_age_ms : CLOCK_NEVER;
}

static void expire_image(struct sender *sender, struct sender_image *image)
{
    const struct record_kind *kind = image->values.kind;
    const bool named = kind != NULL && kind->name != NULL;
    image->state = IMAGE_EXPIRED;
    fault_report(&sender->port.faults, FAULT_IMAGE_EXPIRED, 0,
                 "no command%s%s has come for %s, so the last one is no longer repeated; check "
                 "the program that sends them, or raise send.max_age",
                 named ? " for the record " : "", named ? kind->name : "",
                 clock_format_duration(sender->settings->send.max_age_ms).text);
    if (count_images(sender, IMAGE_CURRENT) + count_images(sender, IMAGE_DUE) == 0)
        stop_cycle(sender);
}

static void report_overrun(const struct sender *sender, enum overrun_reason reason, int64_t late_ms)
{
    static const char *const causes[] = {
        [OVERRUN_GATEWAY_LATE] = "the gateway came too late; check the load on its host",
        [OVERRUN_AWAITING_ACK] = "the PLC has not acknowledged the previous record yet; check "
                                 "how often its program calls the LCom block",
        [OVERRUN_STILL_SENDING] = "the previous record is still being sent; check that the PLC "
                                  "reads as fast as it is written to",
    };
    struct fault fault =
        fault_make(FAULT_SEND_CYCLE, "the send cycle of %s was not kept: %s, or raise send.cycle",
                   clock_format_duration(sender->cycle_ms).text, causes[reason]);
    fault_add_value(&fault, sender->cycle_ms);
    fault_add_value(&fault, late_ms);
    fault_add_value(&fault, reason);
    fault_raise(&sender->port.faults, &fault);
}

/* A command that happens to be under way only delays a cycle. It is overrun when the last cycle's
 * own work is still in the way. */
static bool last_cycle_is_in_the_way(const struct sender *sender)
{
    return !sender_can_write(sender) &&
           (sender->repeats_under_way > 0 || count_images(sender, IMAGE_DUE) > 0);
}

static void begin_cycle(struct sender *sender, int64_t now_ms)
{
    const int64_t late_ms = now_ms - sender->next_cycle_ms;
    sender->next_cycle_ms += (late_ms / sender->cycle_ms + 1) * sender->cycle_ms;
    if (last_cycle_is_in_the_way(sender)) {
        report_overrun(sender, sender->acknowledges ? OVERRUN_AWAITING_ACK : OVERRUN_STILL_SENDING,
                       late_ms);
        return;
    }
    if (late_ms >= sender->cycle_ms)
        report_overrun(sender, OVERRUN_GATEWAY_LATE, late_ms);
    else
        fault_clear(&sender->port.faults, FAULT_SEND_CYCLE);
    make_due(sender);
}

void repeat_tick(struct sender *sender, int64_t now_ms)
{
    for (size_t i = 0; i < sender->image_count; i++)
        if (expiry_ms(sender, &sender->images[i]) <= now_ms)
            expire_image(sender, &sender->images[i]);
    if (sender->next_cycle_ms <= now_ms)
        begin_cycle(sender, now_ms);
}

/* A new connection may allow less than the one on which the image was first written. */
static bool check_image(const struct sender *sender, const struct sender_image *image)
{
    struct buffer error = {0};
    const bool ok = sender->port.check(sender->port.context, buffer_bytes(&image->record), &error);
    if (!ok)
        fault_report(&sender->port.faults, FAULT_SEND_LENGTH, 0,
                     "the last command cannot be repeated: %s", buffer_text(&error));
    buffer_free(&error);
    return ok;
}

void repeat_write_due(struct sender *sender, int64_t now_ms)
{
    if (sender->mode == SEND_ONCE)
        return;
    /* The kinds take turns, so that a PLC too slow for all of them starves none. */
    for (size_t tried = 0; tried < sender->image_count; tried++) {
        const size_t kind = sender->next_repeated;
        struct sender_image *image = &sender->images[kind];
        if (image->state == IMAGE_DUE) {
            if (!sender_can_write(sender))
                return;
            now_ms = sender_time_afresh_ms(sender, now_ms);
            if (expiry_ms(sender, image) <= now_ms) {
                expire_image(sender, image);
            } else if (check_image(sender, image)) {
                image->state = IMAGE_CURRENT;
                start_cycle(sender, now_ms);
                sender_write_repeat(sender, kind, now_ms);
            }
        }
        sender->next_repeated = (kind + 1) % sender->image_count;
    }
}

int64_t repeat_deadline_ms(const struct sender *sender)
{
    int64_t deadline_ms = sender->next_cycle_ms;
    for (size_t i = 0; i < sender->image_count; i++)
        deadline_ms = clock_earlier(deadline_ms, expiry_ms(sender, &sender->images[i]));
    return deadline_ms;
}
