#include "flat_layout.h"

#include <check.h>

static struct arena arena;

static void release(void *layout)
{
    layout_release(layout);
}

struct layout *flat_layout(const struct flat_field *fields)
{
    size_t count = 0;
    while (fields[count].name != NULL)
        count++;
    struct member *members = arena_alloc(&arena, count, sizeof *members);
    struct type *types = arena_alloc(&arena, count, sizeof *types);
    for (size_t i = 0; i < count; i++) {
        types[i] = (struct type){.kind = fields[i].kind, .capacity = 4};
        members[i] = (struct member){
            .name = fields[i].name, .type = &types[i], .tuning.deadband = fields[i].deadband};
        struct buffer error = {0};
        if (fields[i].default_json != NULL)
            members[i].tuning.default_value =
                json_parse(&arena, bytes_of_text(fields[i].default_json), &error);
        ck_assert_uint_eq(error.size, 0);
    }
    const struct type root = {.kind = TYPE_STRUCT, .members = members, .member_count = count};
    struct problems problems = {0};
    struct layout *layout = layout_compile("flat", &root, &(struct layout_options){0}, &problems);
    ck_assert_ptr_nonnull(layout);
    problems_free(&problems);
    arena_on_free(&arena, release, layout);
    return layout;
}
