/* json-c reads the structure, but even its strict mode cannot be trusted with tokens. Version 0.16
 * takes NaN, -01, 1., keys in single quotes, raw control characters and overlong UTF-8. It clamps
 * integers to 64 bits, cuts a key at a NUL, keeps the last of two equal keys, and turns lone
 * surrogates and some valid pairs (\ud836\udc00) into U+FFFD.
 *
 * So the tokens are screened first, into a copy that json-c reads without loss: each number and
 * string becomes a string whose first letter says which it was, and each key gets a serial number
 * that makes it unique. */
#include "base/json_parse.h"

#include "base/map.h"
#include "base/text.h"

#include <ctype.h>
#include <json-c/json.h>
#include <stdlib.h>

enum {
    MAX_TEXT_SIZE = 128 * 1024 * 1024, /* keeps the copy within the int that json-c counts in */
    NUMBER_TAG = 'n',
    STRING_TAG = 's',
    SERIAL_END = ' ',
    LONGEST_QUOTED = 40,
};

struct screen {
    struct bytes text;
    size_t at;
    size_t values;
    struct buffer copy;
    struct buffer *error;
};

static bool refuse_at(struct bytes text, size_t offset, const char *why, struct buffer *error)
{
    size_t line = 1;
    size_t column = 1;
    for (size_t i = 0; i < offset && i < text.size; i++) {
        if (text.data[i] == '\n') {
            line++;
            column = 1;
        } else if ((text.data[i] & 0xC0) != 0x80) {
            column++;
        }
    }
    buffer_printf(error, "not valid JSON at line %zu, column %zu: %s", line, column, why);
    return false;
}

static bool refuse(const struct screen *screen, const char *why)
{
    return refuse_at(screen->text, screen->at, why, screen->error);
}

/* 0 beyond the end. */
static uint8_t peek(const struct screen *screen, size_t ahead)
{
    return screen->at + ahead < screen->text.size ? screen->text.data[screen->at + ahead] : 0;
}

static bool is_one_of(uint8_t byte, const char *set)
{
    return byte != 0 && strchr(set, byte) != NULL;
}

static bool skip_one_of(struct screen *screen, const char *set)
{
    const bool found = is_one_of(peek(screen, 0), set);
    if (found)
        screen->at++;
    return found;
}

static size_t skip_digits(struct screen *screen)
{
    const size_t start = screen->at;
    while (isdigit(peek(screen, 0)))
        screen->at++;
    return screen->at - start;
}

static void copy_next(struct screen *screen, size_t count)
{
    buffer_append(&screen->copy, bytes_first(bytes_after(screen->text, screen->at), count));
    screen->at += count;
}

static bool colon_follows(const struct screen *screen, size_t ahead)
{
    while (is_one_of(peek(screen, ahead), " \t\r\n"))
        ahead++;
    return peek(screen, ahead) == ':';
}

static bool skip_number(struct screen *screen)
{
    (void)skip_one_of(screen, "-");
    const bool leading_zero = peek(screen, 0) == '0';
    const size_t digits = skip_digits(screen);
    if (digits == 0 || (leading_zero && digits > 1))
        return false;
    if (skip_one_of(screen, ".") && skip_digits(screen) == 0)
        return false;
    if (skip_one_of(screen, "eE")) {
        (void)skip_one_of(screen, "+-");
        if (skip_digits(screen) == 0)
            return false;
    }
    return !isalpha(peek(screen, 0)) && !is_one_of(peek(screen, 0), ".+-#");
}

static bool screen_number(struct screen *screen)
{
    const size_t start = screen->at;
    if (!skip_number(screen))
        return refuse_at(screen->text, start,
                         "a number is written like 7, -0.5 or 1e3, without leading zeros",
                         screen->error);
    if (colon_follows(screen, 0))
        return refuse_at(screen->text, start, "a key needs double quotes", screen->error);
    buffer_append_byte(&screen->copy, '"');
    buffer_append_byte(&screen->copy, NUMBER_TAG);
    buffer_append(&screen->copy, (struct bytes){screen->text.data + start, screen->at - start});
    buffer_append_byte(&screen->copy, '"');
    return true;
}

/* Reads \uXXXX. */
static bool peek_code_unit(const struct screen *screen, size_t ahead, uint32_t *unit)
{
    if (peek(screen, ahead) != '\\' || peek(screen, ahead + 1) != 'u')
        return false;
    char digits[5] = {0};
    for (size_t i = 0; i < 4; i++) {
        if (!isxdigit(peek(screen, ahead + 2 + i)))
            return false;
        digits[i] = (char)peek(screen, ahead + 2 + i);
    }
    *unit = (uint32_t)strtoul(digits, NULL, 16);
    return true;
}

static bool screen_escape(struct screen *screen, bool in_key)
{
    if (is_one_of(peek(screen, 1), "\"\\/bfnrt")) {
        copy_next(screen, 2);
        return true;
    }
    uint32_t high = 0;
    if (!peek_code_unit(screen, 0, &high))
        return refuse(screen, "unknown escape; a backslash is written as \\\\");
    if (high == 0 && in_key)
        return refuse(screen, "a key cannot contain \\u0000");
    if (high < 0xD800 || high > 0xDFFF) {
        copy_next(screen, 6);
        return true;
    }
    uint32_t low = 0;
    if (high > 0xDBFF || !peek_code_unit(screen, 6, &low) || low < 0xDC00 || low > 0xDFFF)
        return refuse(screen, "half of a surrogate pair is no character");
    text_append_utf8(&screen->copy, 0x10000 + ((high - 0xD800) << 10) + (low - 0xDC00));
    screen->at += 12;
    return true;
}

static bool screen_character(struct screen *screen)
{
    uint32_t code_point = 0;
    const size_t size = text_decode_utf8(bytes_after(screen->text, screen->at), &code_point);
    if (size == 0)
        return refuse(screen, "the text is not UTF-8");
    if (code_point < 0x20)
        return refuse(screen, "a control character in a string needs an escape, such as \\n");
    copy_next(screen, size);
    return true;
}

/* With both quotes; 0 if the string never ends. */
static size_t measure_string(const struct screen *screen)
{
    for (size_t size = 1; screen->at + size < screen->text.size; size++) {
        if (peek(screen, size) == '"')
            return size + 1;
        if (peek(screen, size) == '\\')
            size++;
    }
    return 0;
}

static bool screen_string(struct screen *screen)
{
    const size_t size = measure_string(screen);
    if (size == 0)
        return refuse(screen, "this string has no closing quote");
    const bool is_key = colon_follows(screen, size);
    copy_next(screen, 1);
    if (is_key) {
        buffer_printf(&screen->copy, "%zu%c", screen->at, SERIAL_END);
    } else {
        buffer_append_byte(&screen->copy, STRING_TAG);
        screen->values++;
    }
    while (peek(screen, 0) != '"')
        if (!(peek(screen, 0) == '\\' ? screen_escape(screen, is_key) : screen_character(screen)))
            return false;
    copy_next(screen, 1);
    return true;
}

static bool screen_word(struct screen *screen)
{
    size_t size = 0;
    while (isalnum(peek(screen, size)))
        size++;
    const struct bytes word = {screen->text.data + screen->at, size};
    if (!bytes_equal(word, bytes_of_text("true")) && !bytes_equal(word, bytes_of_text("false")) &&
        !bytes_equal(word, bytes_of_text("null")))
        return refuse(screen, "keys and text need double quotes, and the only bare words are "
                              "true, false and null");
    copy_next(screen, size);
    return true;
}

static bool screen_token(struct screen *screen)
{
    const uint8_t first = peek(screen, 0);
    if (first == '"')
        return screen_string(screen);
    if (is_one_of(first, " \t\r\n,:]}")) {
        copy_next(screen, 1);
        return true;
    }
    screen->values++;
    if (is_one_of(first, "[{")) {
        copy_next(screen, 1);
        return true;
    }
    if (isdigit(first) || is_one_of(first, "+-."))
        return screen_number(screen);
    if (isalpha(first) || first == '\'')
        return screen_word(screen);
    return refuse(screen, "unexpected character");
}

static bool screen_text(struct screen *screen, size_t max_values)
{
    while (screen->at < screen->text.size) {
        if (!screen_token(screen))
            return false;
        if (screen->values > max_values) {
            buffer_printf(screen->error, "the JSON holds more than %zu values", max_values);
            return false;
        }
    }
    return true;
}

struct reading {
    struct json_object *root; /* NULL stands for null too */
    enum json_tokener_error error;
    size_t end;
};

/* json-c needs the NUL behind the text to know that a number or a word has ended. */
static struct reading read_structure(struct buffer *text)
{
    struct json_tokener *tokener = json_tokener_new_ex(JSON_PARSE_MAX_DEPTH + 1);
    if (tokener == NULL)
        abort();
    json_tokener_set_flags(tokener, JSON_TOKENER_STRICT);
    struct reading reading = {0};
    reading.root = json_tokener_parse_ex(tokener, buffer_text(text), (int)text->size + 1);
    reading.error = json_tokener_get_error(tokener);
    reading.end = json_tokener_get_parse_end(tokener);
    json_tokener_free(tokener);
    return reading;
}

/* Offsets in the copy mean nothing to the user, so json-c is asked again about the original. */
static void explain_structure(struct bytes text, enum json_tokener_error why, struct buffer *error)
{
    struct buffer original = {0};
    buffer_append(&original, text);
    const struct reading reading = read_structure(&original);
    (void)refuse_at(text, reading.end, json_tokener_error_desc(why), error);
    json_object_put(reading.root);
    buffer_free(&original);
}

static bool convert(struct arena *arena, struct json_object *source, struct json_node *node,
                    struct buffer *error);

static bool convert_array(struct arena *arena, struct json_object *source, struct json_node *node,
                          struct buffer *error)
{
    node->kind = JSON_ARRAY;
    node->child_count = json_object_array_length(source);
    struct json_node *children = arena_alloc(arena, node->child_count, sizeof *children);
    node->children = children;
    for (size_t i = 0; i < node->child_count; i++)
        if (!convert(arena, json_object_array_get_idx(source, i), &children[i], error))
            return false;
    return true;
}

static bool convert_object(struct arena *arena, struct json_object *source, struct json_node *node,
                           struct buffer *error)
{
    node->kind = JSON_OBJECT;
    node->child_count = (size_t)json_object_object_length(source);
    struct json_node *child = arena_alloc(arena, node->child_count, sizeof *child);
    node->children = child;

    struct map seen = {0};
    bool ok = true;
    struct json_object_iterator member = json_object_iter_begin(source);
    for (size_t i = 0; ok && i < node->child_count; i++, child++, json_object_iter_next(&member)) {
        child->key = arena_text(arena, strchr(json_object_iter_peek_name(&member), SERIAL_END) + 1);
        if (map_get(&seen, child->key) != NULL) {
            buffer_printf(error, "the key \"%.*s\" appears twice in one JSON object; keep one",
                          LONGEST_QUOTED, child->key);
            ok = false;
        } else {
            map_put(&seen, child->key, child);
            ok = convert(arena, json_object_iter_peek_value(&member), child, error);
        }
    }
    map_free(&seen);
    return ok;
}

static void convert_tagged(struct arena *arena, struct json_object *source, struct json_node *node)
{
    const struct bytes tagged = {(const uint8_t *)json_object_get_string(source),
                                 (size_t)json_object_get_string_len(source)};
    node->kind = tagged.data[0] == NUMBER_TAG ? JSON_NUMBER : JSON_STRING;
    node->text = arena_bytes(arena, bytes_after(tagged, 1));
}

static bool convert(struct arena *arena, struct json_object *source, struct json_node *node,
                    struct buffer *error)
{
    switch (json_object_get_type(source)) {
    case json_type_array:
        return convert_array(arena, source, node, error);
    case json_type_object:
        return convert_object(arena, source, node, error);
    case json_type_string:
        convert_tagged(arena, source, node);
        return true;
    case json_type_boolean:
        node->kind = JSON_BOOL;
        node->truth = json_object_get_boolean(source) != 0;
        return true;
    default:
        node->kind = JSON_NULL;
        return true;
    }
}

static const struct json_node *build_tree(struct arena *arena, struct screen *screen)
{
    const struct reading reading = read_structure(&screen->copy);
    if (reading.error != json_tokener_success) {
        explain_structure(screen->text, reading.error, screen->error);
        return NULL;
    }
    struct json_node *root = arena_alloc(arena, 1, sizeof *root);
    const bool ok = convert(arena, reading.root, root, screen->error);
    json_object_put(reading.root);
    return ok ? root : NULL;
}

const struct json_node *json_parse_bounded(struct arena *arena, struct bytes text,
                                           size_t max_values, struct buffer *error)
{
    if (text.size > MAX_TEXT_SIZE) {
        buffer_printf(error, "the JSON is larger than %d MiB", MAX_TEXT_SIZE / 1024 / 1024);
        return NULL;
    }
    /* RFC 8259, section 8.1, lets a reader ignore the mark that Windows programs put first. */
    if (bytes_equal(bytes_first(text, 3), bytes_of_text("\xEF\xBB\xBF")))
        text = bytes_after(text, 3);

    struct screen screen = {.text = text, .error = error};
    const struct json_node *root =
        screen_text(&screen, max_values) ? build_tree(arena, &screen) : NULL;
    buffer_free(&screen.copy);
    return root;
}

const struct json_node *json_parse(struct arena *arena, struct bytes text, struct buffer *error)
{
    return json_parse_bounded(arena, text, SIZE_MAX, error);
}

const struct json_node *json_find(const struct json_node *object, const char *key)
{
    if (object == NULL || object->kind != JSON_OBJECT)
        return NULL;
    for (size_t i = 0; i < object->child_count; i++)
        if (strcmp(object->children[i].key, key) == 0)
            return &object->children[i];
    return NULL;
}
