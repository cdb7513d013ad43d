#include "declare.h"

#include <math.h>

static const struct type *oven(void)
{
    const struct type *zone = STRUCT({FIELD("set", TYPE_SINT)}, {FIELD("actual", TYPE_SINT)});
    return STRUCT({MEMBER("zones", ARRAY(zone, {1, 3}))}, {MEMBER("spare", zone)},
                  {MEMBER("grid", ARRAY_OF(TYPE_SINT, {0, 1}, {-1, 0}))}, {FIELD("on", TYPE_BOOL)},
                  {MEMBER("code", ARRAY_OF(TYPE_CHAR, {0, 1}))});
}

START_TEST(a_tune_reaches_only_its_path_and_the_nearest_wins)
{
    const struct layout *layout =
        declare_layout(oven(), OPTIONS(TUNES({.path = "zones[2].actual", .tuning.scale = 2},
                                             {.path = "zones[*].actual", .tuning.scale = 3},
                                             {.path = "zones[3]", .tuning.scale = 4},
                                             {.path = "grid", .tuning.scale = 5},
                                             {.path = "grid[0, 0]", .tuning.scale = 6},
                                             {.path = "grid[*,-1]", .tuning.scale = 7})));
    const char *json = declare_decode(layout, unit_hex("010101010101 0101 01010101 0000 0000"));
    ck_assert_str_eq(json, "{\"zones\":[{\"set\":1,\"actual\":3},{\"set\":1,\"actual\":2},"
                           "{\"set\":4,\"actual\":3}],\"spare\":{\"set\":1,\"actual\":1},"
                           "\"grid\":[[7,6],[7,5]],\"on\":false,\"code\":\"\"}");
}
END_TEST

START_TEST(names_with_dots_and_brackets_can_be_tuned)
{
    const struct layout *layout = declare_layout(
        STRUCT({FIELD("a.b", TYPE_BYTE)}, {FIELD("c[n]", TYPE_BYTE)},
               {MEMBER("a", STRUCT({FIELD("b", TYPE_BYTE)}))}),
        OPTIONS(TUNES({.path = "a.b", .tuning.scale = 2}, {.path = "c[n]", .tuning.scale = 3},
                      {.path = "\"a\".b", .tuning.scale = 4})));
    ck_assert_str_eq(declare_decode(layout, unit_hex("010101")),
                     "{\"a.b\":2,\"c[n]\":3,\"a\":{\"b\":4}}");
}
END_TEST

START_TEST(a_bad_tune_is_explained)
{
    const struct {
        struct layout_tune tune;
        const char *message;
    } cases[] = {
        {{.path = "zones[1].actaul"}, "did you mean 'zones[1].actual'?"},
        {{.path = "Zones[1].set"}, "did you mean 'zones[1].set'?"},
        {{.path = "zones.set"}, "did you mean 'zones[*].set'?"},
        {{.path = "zones[0].set"}, "after 'zones[' comes an index from 1 to 3"},
        {{.path = "zones[4]"}, "from 1 to 3"},
        {{.path = "zones[1"}, "and then ']'"},
        {{.path = "zones[1,1]"}, "and then ']'"},
        {{.path = "grid[0,1]"}, "after 'grid[0,' comes an index from -1 to 0"},
        {{.path = "on.off"}, "'on' has the type Bool"},
        {{.path = "code[0]"}, "did you mean 'code'?"},
        {{.path = ""}, "there is no field ''"},
        {{.path = "on", .tuning.scale = 2}, "`scale` applies to numbers"},
        {{.path = "code", .tuning.deadband = 2}, "`deadband` applies to numbers"},
        {{.path = "code", .tuning.unit = "m"}, "`unit` applies to numbers"},
        {{.path = "grid", .tuning.deadband = -1}, "must be a positive number"},
        {{.path = "grid", .tuning.scale = INFINITY}, "must be a finite number"},
        {{.path = "zones", DEFAULT("200"), .position = {"f.yaml", 9, 5}},
         "f.yaml:9:5: bad default for zones[1].set: 200 is out of range"},
        {{.path = "zones", DEFAULT("[1]")}, "expected an array of 3 elements"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const char *problems =
            declare_problems(oven(), OPTIONS(.tunes = &cases[i].tune, .tune_count = 1));
        unit_assert_contains(problems, cases[i].message);
    }
}
END_TEST

START_TEST(defaults_of_a_use_beat_the_type_and_tunes_beat_both)
{
    const struct type *pair =
        STRUCT({FIELD("x", TYPE_BYTE), DEFAULT("1")}, {FIELD("y", TYPE_BYTE), DEFAULT("2")});
    const struct layout *layout = declare_layout(
        STRUCT({MEMBER("a", pair)}, {MEMBER("b", pair), DEFAULT("{\"y\":3}")},
               {MEMBER("c", pair), DEFAULT("4")}, {MEMBER("d", ARRAY_OF(TYPE_BYTE, {0, 3}))}),
        OPTIONS(TUNES({.path = "c.x", DEFAULT("5")}, {.path = "d[2]", DEFAULT("0.7")},
                      {.path = "d", DEFAULT("0.6"), .tuning.scale = 0.1})));
    ck_assert_str_eq(declare_encode(layout, "{}"), "01020103050406060706");
}
END_TEST

START_TEST(a_declared_default_is_checked_against_the_final_scale)
{
    const struct type *root = STRUCT({FIELD("a", TYPE_INT), DEFAULT("5")});
    unit_assert_contains(declare_problems(root, OPTIONS(TUNES({.path = "a", .tuning.scale = 2}))),
                         "bad default for a: 5 is not a multiple of the scale 2");
}
END_TEST

START_TEST(thousands_of_tunes_each_find_their_field)
{
    enum {
        COUNT = 5000
    };
    struct member *members = arena_alloc(declare_arena(), COUNT, sizeof *members);
    struct layout_tune *tunes = arena_alloc(declare_arena(), COUNT, sizeof *tunes);
    struct buffer expected = {0};
    for (size_t i = 0; i < COUNT; i++) {
        const char *name = arena_printf(declare_arena(), "f%zu", i);
        members[i] = (struct member){FIELD(name, TYPE_BYTE)};
        tunes[i] = (struct layout_tune){.path = name, .tuning.scale = (double)(i + 1)};
        buffer_printf(&expected, "%c\"%s\":%zu", i == 0 ? '{' : ',', name, i + 1);
    }
    buffer_append_byte(&expected, '}');
    const struct layout *layout = declare_layout(declare_struct(members, COUNT),
                                                 OPTIONS(.tunes = tunes, .tune_count = COUNT));
    uint8_t ones[COUNT];
    memset(ones, 1, sizeof ones);
    const char *json = declare_decode(layout, (struct bytes){ones, sizeof ones});
    ck_assert(strcmp(json, buffer_text(&expected)) == 0);
    buffer_free(&expected);
}
END_TEST

void unit_add(TCase *tests)
{
    tcase_add_test(tests, a_tune_reaches_only_its_path_and_the_nearest_wins);
    tcase_add_test(tests, names_with_dots_and_brackets_can_be_tuned);
    tcase_add_test(tests, a_bad_tune_is_explained);
    tcase_add_test(tests, defaults_of_a_use_beat_the_type_and_tunes_beat_both);
    tcase_add_test(tests, a_declared_default_is_checked_against_the_final_scale);
    tcase_add_test(tests, thousands_of_tunes_each_find_their_field);
}
