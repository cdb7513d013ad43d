#include "mqtt/poison.h"

enum {
    EARLY_MS = 10000,
    STRIKES_TO_CONVICT = 3,
};

uint64_t poison_hash(const char *topic)
{
    return bytes_hash(BYTES_HASH_START, bytes_of_text(topic));
}

static bool is_same(const struct suspect *a, const struct suspect *b)
{
    return a->topic_hash == b->topic_hash && outbox_same_message(a->receipt, b->receipt);
}

static void convict(struct poison *poison, const struct suspect *suspect)
{
    if (poison->ban_count == POISON_MOST_BANS) {
        poison->ban_count--;
        memmove(poison->bans, poison->bans + 1, poison->ban_count * sizeof *poison->bans);
    }
    poison->bans[poison->ban_count++] = *suspect;
    poison->strikes = 0;
    poison->wary = false;
}

bool poison_note_break(struct poison *poison, const struct breakage *breakage)
{
    if (breakage->just_refused != NULL) {
        convict(poison, breakage->just_refused);
        return true;
    }
    if (breakage->unanswered == 0) {
        poison_forget(poison);
        return false;
    }
    const bool again = is_same(&poison->last, &breakage->oldest);
    const bool strike = breakage->alone && breakage->unanswered == 1 && breakage->broker_answered;
    poison->last = breakage->oldest;
    poison->wary = strike || again || breakage->lasted_ms < EARLY_MS;
    if (!again || !strike)
        poison->strikes = 0;
    if (strike && ++poison->strikes == STRIKES_TO_CONVICT)
        convict(poison, &poison->last);
    return strike;
}

int poison_ban(const struct poison *poison, const struct message *message)
{
    if (poison->ban_count == 0)
        return 0;
    const uint64_t topic_hash = poison_hash(message->topic);
    for (size_t i = 0; i < poison->ban_count; i++)
        if (poison->bans[i].topic_hash == topic_hash &&
            poison->bans[i].bytes <= message->payload.size)
            return poison->bans[i].reason;
    return 0;
}

void poison_forget(struct poison *poison)
{
    poison->last = (struct suspect){0};
    poison->strikes = 0;
    poison->wary = false;
    poison->ban_count = 0;
}
