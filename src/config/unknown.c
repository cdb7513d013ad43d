#include "config/unknown.h"

#include "base/text.h"
#include "config/tables.h"

enum {
    MOST_HOMES_NAMED = 4
};

bool unknown_is_near(const char *word, size_t distance)
{
    return distance <= 1 || distance <= strlen(word) / 3;
}

/* The sections that have a key. */
struct homes {
    const char *key;
    size_t count;
    struct buffer text;
};

static void offer_home(void *context, const struct table *table)
{
    struct homes *homes = context;
    if (option_find(table, homes->key) == NULL || homes->count++ >= MOST_HOMES_NAMED)
        return;
    buffer_append_text(&homes->text, homes->count > 1 ? " or " : "");
    if (table == &table_top)
        buffer_append_text(&homes->text, "at the top level of the main file");
    else
        buffer_printf(&homes->text, "under %s", table->path);
}

/* A key that contains the word, or the reverse: "user" for "username". */
static const char *find_related(const struct table *table, const char *word)
{
    const char *found = NULL;
    for (size_t i = 0; i < table->count && strlen(word) >= 4; i++) {
        const char *key = table->options[i].key;
        if (found == NULL && (strcasestr(key, word) != NULL || strcasestr(word, key) != NULL))
            found = key;
    }
    return found;
}

static void list_keys(const struct table *table, struct buffer *out)
{
    for (size_t i = 0; i < table->count; i++)
        buffer_printf(out, "%s%s", i > 0 ? ", " : "", table->options[i].key);
    if (table->allows_anchors)
        buffer_append_text(out, ", and any that starts with x-");
}

/* Only a plain word is quoted: "password=secret: x" is a key too. Beside a password even a word
 * may be a piece of it, unless it resembles a key. */
static void name_key(const struct table *table, const char *word, bool familiar, struct buffer *out)
{
    const size_t plain = strcspn(word, " :=");
    if (word[plain] == '\0' && plain <= 60 && (familiar || !table->near_secrets))
        buffer_printf(out, "unknown key '%s'", word);
    else
        buffer_append_text(out, "unknown key");
}

struct guess unknown_report(struct problems *problems, const struct table *table,
                            const struct node *key)
{
    struct text_nearest nearest = {.word = key->text};
    for (size_t i = 0; i < table->count; i++)
        text_nearest_offer(&nearest, table->options[i].key);
    struct homes homes = {.key = key->text};
    tables_visit(offer_home, &homes);
    const bool near = unknown_is_near(key->text, nearest.distance);
    struct guess guess = {near ? nearest.best : find_related(table, key->text), false};
    if (homes.count > 0 && nearest.distance > 1)
        guess = (struct guess){key->text, true};

    struct buffer text = {0};
    name_key(table, key->text, near || guess.misplaced, &text);
    if (guess.misplaced) {
        buffer_printf(&text, " here; it belongs %s, so move it or mend its indentation",
                      buffer_text(&homes.text));
    } else if (guess.key != NULL) {
        buffer_printf(&text, "; did you mean '%s'?", guess.key);
    } else {
        buffer_printf(&text, "; the nearest is '%s', and the keys here are: ", nearest.best);
        list_keys(table, &text);
    }
    problems_error(problems, key->position, "%s", buffer_text(&text));
    buffer_free(&text);
    buffer_free(&homes.text);
    return guess;
}
