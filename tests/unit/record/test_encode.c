#include "declare.h"

static const struct layout *recipe(void)
{
    const struct type *fan =
        STRUCT({FIELD("on", TYPE_BOOL)}, {FIELD("fast", TYPE_BOOL)}, {FIELD("speed", TYPE_INT)});
    return declare_layout(
        STRUCT({FIELD("id", TYPE_BYTE), DEFAULT("9")}, {MEMBER("fans", ARRAY(fan, {1, 2}))}), NULL);
}

static void lay_over(const struct layout *layout, struct patch *image, const char *json)
{
    struct patch given = {0};
    struct buffer error = {0};
    ck_assert_msg(encode_values(layout, declare_json(json), &given, &error), "%s",
                  buffer_text(&error));
    patch_apply(image, &given);
    patch_free(&given);
}

START_TEST(partial_values_keep_the_rest)
{
    const struct layout *layout = recipe();
    struct patch image = {0};
    struct buffer error = {0};
    encode_defaults(layout, &image);
    lay_over(layout, &image, "{\"fans\":[{\"speed\":1,\"on\":true,\"fast\":true},{\"on\":false}]}");
    ck_assert(!patch_is_complete(layout, &image, &error));
    unit_assert_contains(buffer_text(&error), "fans[2].fast, fans[2].speed: no value");
    lay_over(layout, &image, "{\"fans\":[{\"on\":false},{\"fast\":true,\"speed\":2}]}");
    ck_assert(patch_is_complete(layout, &image, &error));
    unit_assert_hex(buffer_bytes(&image.data), "0900 02000001 02000002");
    patch_free(&image);
    buffer_free(&error);
}
END_TEST

START_TEST(an_empty_patch_lacks_every_field)
{
    struct buffer error = {0};
    ck_assert(!patch_is_complete(recipe(), &(struct patch){0}, &error));
    unit_assert_contains(buffer_text(&error), "id, fans[1].on, ");
    unit_assert_contains(buffer_text(&error), "fans[2].on and 2 more: ");
    buffer_free(&error);
}
END_TEST

START_TEST(a_wrong_shape_is_refused_with_its_path)
{
    static const char *const cases[][2] = {
        {"[]", "values: expected an object, not an array of 0"},
        {"{\"Fans\":1}", "Fans: unknown field; did you mean 'fans'?"},
        {"{\"fans\":[{},{\"sped\":1}]}", "fans[2].sped: unknown field; did you mean 'speed'?"},
        {"{\"fans[1]\":1}", "not a path"},
        {"{\"\":1}", "unknown field"},
        {"{\"fans\":[{}]}", "fans: expected an array of 2 elements, not an array of 1"},
        {"{\"fans\":[{},{},{}]}", "not an array of 3"},
        {"{\"fans\":0}", "fans: expected an array of 2 elements, not 0"},
        {"{\"fans\":[null,{}]}", "fans[1]: expected an object, not null"},
        {"{\"fans\":[{\"speed\":{}},{}]}", "fans[1].speed: expected a number"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const char *error = declare_encode(recipe(), cases[i][0]);
        unit_assert_contains(error, cases[i][1]);
    }
}
END_TEST

START_TEST(a_refused_command_gives_nothing)
{
    struct patch patch = {0};
    struct buffer error = {0};
    ck_assert(!encode_values(recipe(), declare_json("{\"id\":1,\"x\":1}"), &patch, &error));
    ck_assert_uint_eq(patch.mask.size, 0);
    buffer_free(&error);
}
END_TEST

START_TEST(a_word_and_its_bools_must_agree)
{
    const struct layout *layout = declare_layout(
        STRUCT({FIELD("word", TYPE_WORD), DEFAULT("256")}, {FIELD("start", TYPE_BOOL), AT(1, 0)}),
        NULL);
    ck_assert_str_eq(declare_encode(layout, "{\"start\":true}"), "0101");
    ck_assert_str_eq(declare_encode(layout, "{\"word\":3,\"start\":true}"), "0003");
    unit_assert_contains(declare_encode(layout, "{\"word\":2,\"start\":true}"),
                         "start: true contradicts");
    unit_assert_contains(declare_encode(layout, "{\"start\":false,\"word\":1}"),
                         "word: 1 contradicts");
}
END_TEST

START_TEST(a_shorter_string_leaves_nothing_of_the_longer)
{
    const struct layout *layout = declare_layout(STRUCT({MEMBER("s", declare_string(4))}), NULL);
    struct patch image = {0};
    lay_over(layout, &image, "{\"s\":\"ABCD\"}");
    lay_over(layout, &image, "{\"s\":\"E\"}");
    unit_assert_hex(buffer_bytes(&image.data), "040145000000");
    patch_free(&image);
}
END_TEST

void unit_add(TCase *tests)
{
    tcase_add_test(tests, partial_values_keep_the_rest);
    tcase_add_test(tests, an_empty_patch_lacks_every_field);
    tcase_add_test(tests, a_wrong_shape_is_refused_with_its_path);
    tcase_add_test(tests, a_refused_command_gives_nothing);
    tcase_add_test(tests, a_word_and_its_bools_must_agree);
    tcase_add_test(tests, a_shorter_string_leaves_nothing_of_the_longer);
}
