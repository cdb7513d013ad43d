#include "config/sources.h"

#include "base/text_file.h"
#include "config/path.h"
#include "config/tables.h"
#include "record/source/source.h"

enum {
    MAX_SOURCES = 1000
};

static bool read_file(const struct value *value, const char *encoding, struct source_file *file)
{
    const char *name = value_text(value);
    if (name == NULL)
        return false;
    const struct position position = value->node->position;
    struct buffer text = {0};
    file->name = path_beside(&value->loader->scratch, position.file, name);
    const bool good = text_file_read(file->name, SOURCE_MAX_FILE_SIZE, encoding, position, &text,
                                     value->loader->problems);
    file->text = arena_bytes(value->arena, buffer_bytes(&text));
    buffer_free(&text);
    return good;
}

static bool read_files(const struct value *sources, const char *encoding,
                       struct source_request *request)
{
    const size_t count = node_item_count(sources->node);
    if (count == 0 || count > MAX_SOURCES)
        return value_refuse(sources, "must name 1 to %d files", MAX_SOURCES);
    struct source_file *files = arena_alloc(sources->arena, count, sizeof *files);
    request->files = files;
    request->file_count = count;
    bool good = true;
    for (size_t i = 0; i < count; i++) {
        struct value item = *sources;
        item.node = node_item(sources->node, i);
        good &= read_file(&item, encoding, &files[i]);
    }
    return good;
}

static bool read_constants(const struct value *constants, struct source_request *request)
{
    static const struct option bound = {.type = OPTION_INTEGER,
                                        .slot = SLOT(struct source_constant, value),
                                        .min = INT32_MIN,
                                        .max = INT32_MAX};
    const struct node *node = constants->node;
    if (node->kind == NODE_EMPTY)
        return true;
    if (!value_expect(constants, NODE_MAPPING))
        return false;
    struct source_constant *items = arena_alloc(constants->arena, node->count, sizeof *items);
    request->constants = items;
    request->constant_count = node->count;
    bool good = true;
    for (size_t i = 0; i < node->count; i++) {
        struct value item = *constants;
        item.key = items[i].name = node->entries[i].key->text;
        item.node = node->entries[i].value;
        good &= value_read(&item, &bound, &items[i]);
    }
    return good;
}

const struct type *sources_import(struct reading *reading, struct arena *arena)
{
    const struct layout_draft *draft = reading->target;
    struct source_request request = {
        .block = draft->block,
        .position = reading_position(reading, draft->block != NULL ? "block" : "source"),
    };
    struct value sources = reading_value(reading, "source");
    sources.arena = arena;
    bool good =
        reading_trusts(reading, "encoding") && read_files(&sources, draft->encoding, &request);
    if (reading_has(reading, "constants")) {
        const struct value constants = reading_value(reading, "constants");
        good &= read_constants(&constants, &request);
    }
    if (!good || !reading_trusts(reading, "block") || !reading_trusts(reading, "constants"))
        return NULL;
    return source_import(arena, &request, reading->loader->problems);
}
