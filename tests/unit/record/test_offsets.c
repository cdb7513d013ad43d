#include "declare.h"

#define assert_offsets(root, options, expected)                                                    \
    do {                                                                                           \
        const char *offsets = declare_offsets(declare_layout(root, options));                      \
        ck_assert_str_eq(offsets, expected);                                                       \
    } while (0)

START_TEST(bools_share_bytes_and_wider_types_start_even)
{
    assert_offsets(STRUCT({FIELD("a", TYPE_BOOL)}, {FIELD("b", TYPE_BOOL)}, {FIELD("c", TYPE_BYTE)},
                          {FIELD("d", TYPE_CHAR)}, {FIELD("e", TYPE_INT)}, {FIELD("f", TYPE_LREAL)},
                          {FIELD("g", TYPE_BOOL)}, {FIELD("h", TYPE_DTL)}, {FIELD("i", TYPE_DT)}),
                   NULL, "a=0.0 b=0.1 c=1.0 d=2.0 e=4.0 f=6.0 g=14.0 h=16.0 i=28.0 size=36");
}
END_TEST

START_TEST(an_odd_string_is_padded_only_on_request)
{
    const struct type *root =
        STRUCT({FIELD("a", TYPE_BYTE)}, {MEMBER("s", declare_string(3))}, {FIELD("b", TYPE_BOOL)},
               {MEMBER("w", declare_type(TYPE_WSTRING, 3))});
    assert_offsets(root, NULL, "a=0.0 s=2.0 b=7.0 w=8.0 size=18");
    assert_offsets(root, OPTIONS(.pad_strings = true), "a=0.0 s=2.0 b=8.0 w=10.0 size=20");
    const char *warning = declare_problems(root, NULL);
    unit_assert_contains(warning, "warning: 'b' takes the odd byte after 's', a String[3]");
    ck_assert(*declare_problems(root, OPTIONS(.pad_strings_is_set = true)) == '\0');
    ck_assert(*declare_problems(root, OPTIONS(.packing = PACKING_PACKED)) == '\0');
}
END_TEST

START_TEST(an_odd_string_that_moves_nothing_gets_no_warning)
{
    const struct type *odd = declare_string(3);
    const char *problems = declare_problems(
        STRUCT({MEMBER("a", odd)}, {FIELD("b", TYPE_INT)}, {MEMBER("c", odd)},
               {FIELD("d", TYPE_BYTE), AT(13, 0)}, {MEMBER("e", declare_string(2))},
               {FIELD("f", TYPE_BOOL)}, {MEMBER("g", ARRAY(odd, {0, 0}))}, {FIELD("h", TYPE_BOOL)},
               {MEMBER("i", odd)}),
        NULL);
    ck_assert_str_eq(problems, "");
}
END_TEST

START_TEST(arrays_start_and_end_even)
{
    assert_offsets(STRUCT({FIELD("a", TYPE_BOOL)}, {MEMBER("b", ARRAY_OF(TYPE_BOOL, {0, 1}))},
                          {FIELD("c", TYPE_BOOL)}, {MEMBER("d", ARRAY_OF(TYPE_CHAR, {-1, 1}))},
                          {FIELD("e", TYPE_BYTE)}, {MEMBER("f", ARRAY(declare_string(3), {1, 2}))}),
                   NULL,
                   "a=0.0 b=2.0 b[0]=2.0 b[1]=2.1 c=4.0 d=6.0 d[-1]=6.0 d[0]=7.0 d[1]=8.0 e=10.0 "
                   "f=12.0 f[1]=12.0 f[2]=18.0 size=24");
}
END_TEST

START_TEST(each_run_of_bools_starts_a_byte_and_other_rows_follow_on)
{
    assert_offsets(STRUCT({MEMBER("a", ARRAY_OF(TYPE_BOOL, {0, 2}, {1, 2}))},
                          {MEMBER("b", ARRAY_OF(TYPE_BYTE, {0, 1}, {0, 2}))}),
                   NULL,
                   "a=0.0 a[0,1]=0.0 a[0,2]=0.1 a[1,1]=1.0 a[1,2]=1.1 a[2,1]=2.0 a[2,2]=2.1 b=4.0 "
                   "b[0,0]=4.0 b[0,1]=5.0 b[0,2]=6.0 b[1,0]=7.0 b[1,1]=8.0 b[1,2]=9.0 size=10");
    const struct layout *cube =
        declare_layout(STRUCT({MEMBER("a", ARRAY_OF(TYPE_BOOL, {0, 4}, {0, 2}, {1, 17}))}), NULL);
    ck_assert_uint_eq(layout_size(cube), 46);
}
END_TEST

START_TEST(structs_are_even_unless_packed)
{
    const struct type *motor = STRUCT({FIELD("v", TYPE_INT)}, {FIELD("on", TYPE_BOOL)});
    const struct type *root = STRUCT({FIELD("a", TYPE_BOOL)}, {MEMBER("m", ARRAY(motor, {1, 2}))},
                                     {FIELD("b", TYPE_BOOL)}, {FIELD("c", TYPE_BOOL)});
    assert_offsets(root, NULL,
                   "a=0.0 m=2.0 m[1]=2.0 m[1].v=2.0 m[1].on=4.0 m[2]=6.0 m[2].v=6.0 m[2].on=8.0 "
                   "b=10.0 c=10.1 size=12");
    assert_offsets(root, OPTIONS(.packing = PACKING_PACKED),
                   "a=0.0 m=1.0 m[1]=1.0 m[1].v=1.0 m[1].on=3.0 m[2]=4.0 m[2].v=4.0 m[2].on=6.0 "
                   "b=7.0 c=7.1 size=8");
}
END_TEST

START_TEST(a_system_type_keeps_room_for_its_hidden_members)
{
    struct type *timer = STRUCT({FIELD("Q", TYPE_BOOL), AT(12, 2)});
    timer->min_size = 16;
    assert_offsets(STRUCT({MEMBER("t", timer)}, {FIELD("a", TYPE_BYTE)}),
                   OPTIONS(.packing = PACKING_PACKED), "t=0.0 t.Q=12.2 a=16.0 size=17");
}
END_TEST

START_TEST(the_padding_at_the_end_need_not_arrive)
{
    const struct layout *layout = declare_layout(
        STRUCT({MEMBER("a", ARRAY(STRUCT({MEMBER("s", declare_string(3))}), {0, 1}))}), NULL);
    ck_assert_uint_eq(layout_size(layout), 12);
    ck_assert_uint_eq(layout_min_size(layout), 11);
}
END_TEST

START_TEST(given_offsets_may_leave_gaps_and_go_back)
{
    assert_offsets(STRUCT({FIELD("a", TYPE_BOOL), AT(10, 3)}, {FIELD("b", TYPE_BOOL)},
                          {MEMBER("c", STRUCT({FIELD("x", TYPE_INT), AT(2, 0)})), AT(2, 0)},
                          {FIELD("d", TYPE_INT)}),
                   NULL, "a=10.3 b=10.4 c=2.0 c.x=4.0 d=6.0 size=12");
}
END_TEST

START_TEST(a_misaligned_offset_is_pointed_out)
{
    const struct type *odd = STRUCT({FIELD("a", TYPE_INT), AT(3, 0)});
    unit_assert_contains(declare_problems(odd, NULL), "warning: 'a' is at the odd byte 3");
    ck_assert(*declare_problems(odd, OPTIONS(.packing = PACKING_PACKED)) == '\0');
    unit_assert_contains(declare_problems(STRUCT({FIELD("a", TYPE_BYTE), AT(3, 1)}), NULL),
                         "plcbridge: 'a' cannot start inside byte 3");
}
END_TEST

START_TEST(fields_may_lie_inside_a_bit_string)
{
    assert_offsets(STRUCT({FIELD("x", TYPE_BOOL)}, {FIELD("w", TYPE_DWORD), AT(0, 0)},
                          {FIELD("low", TYPE_BYTE), AT(3, 0)}, {FIELD("y", TYPE_BOOL), AT(3, 6)},
                          {FIELD("z", TYPE_BOOL)}, {FIELD("next", TYPE_INT)}),
                   NULL, "x=0.0 w=0.0 low=3.0 y=3.6 z=3.7 next=4.0 size=6");
}
END_TEST

START_TEST(other_overlaps_are_mistakes)
{
    const struct type *const roots[] = {
        STRUCT({FIELD("a", TYPE_REAL)}, {FIELD("b", TYPE_INT), AT(2, 0)}),
        STRUCT({FIELD("a", TYPE_DWORD)}, {FIELD("b", TYPE_DINT), AT(2, 0)}),
        STRUCT({FIELD("a", TYPE_WORD)}, {FIELD("b", TYPE_WORD), AT(0, 0)}),
        STRUCT({MEMBER("a", declare_string(8))}, {FIELD("b", TYPE_BYTE), AT(1, 0)}),
        STRUCT({FIELD("w", TYPE_WORD)}, {FIELD("a", TYPE_BOOL), AT(0, 1)},
               {FIELD("b", TYPE_BOOL), AT(0, 1)}),
        STRUCT({FIELD("a", TYPE_WORD)}, {FIELD("x", TYPE_BOOL), AT(0, 1)}, {FIELD("b", TYPE_BYTE)}),
    };
    for (size_t i = 0; i < COUNT_OF(roots); i++) {
        const char *problems = declare_problems(roots[i], NULL);
        unit_assert_contains(problems, "plcbridge: 'b' at ");
        unit_assert_contains(problems, "overlaps 'a'");
    }
}
END_TEST

START_TEST(one_pass_reports_every_bad_declaration)
{
    const char *problems = declare_problems(
        STRUCT({FIELD("a", TYPE_INT)}, {MEMBER("b", ARRAY_OF(TYPE_INT, {4, 1}))},
               {MEMBER("c", declare_string(255))}, {MEMBER("d", declare_struct(NULL, 0))},
               {FIELD("a", TYPE_INT), .position = {"f.yaml", 7, 3}}, {FIELD("", TYPE_INT)},
               {FIELD(arena_printf(declare_arena(), "%513d", 1), TYPE_INT)}),
        OPTIONS(.charset = "klingon"));
    const char *const parts[] = {"f.yaml:7:3: the field 'a' is declared twice",
                                 "4..1 of 'b' run backwards",
                                 "at most 254 characters",
                                 "'d' has no fields",
                                 "name is empty",
                                 "longer than 512 bytes",
                                 "charset 'klingon' is unknown"};
    for (size_t i = 0; i < COUNT_OF(parts); i++)
        unit_assert_contains(problems, parts[i]);
}
END_TEST

START_TEST(what_is_too_large_is_refused)
{
    const struct dimension all = {INT32_MIN, INT32_MAX};
    const struct type *const roots[] = {
        STRUCT({MEMBER("a", ARRAY_OF(TYPE_DTL, all, all, all, all, all, all))}),
        STRUCT({MEMBER("a", ARRAY(declare_string(254), {0, 65536}))}),
        STRUCT({FIELD("a", TYPE_BOOL), AT(LAYOUT_MAX_SIZE, 0)}),
        STRUCT({FIELD("a", TYPE_BYTE), .has_offset = true, .offset_bits = UINT64_MAX - 7}),
    };
    for (size_t i = 0; i < COUNT_OF(roots); i++)
        unit_assert_contains(declare_problems(roots[i], NULL),
                             "'a' makes the record larger than 16 MiB");
    unit_assert_contains(
        declare_problems(STRUCT({MEMBER("a", ARRAY_OF(TYPE_BOOL, {1, LAYOUT_MAX_ROWS}))}), NULL),
        "more than 1000000 fields");
    const struct layout *largest =
        declare_layout(STRUCT({FIELD("a", TYPE_BYTE), AT(LAYOUT_MAX_SIZE - 1, 0)}), NULL);
    ck_assert_uint_eq(layout_size(largest), LAYOUT_MAX_SIZE);
}
END_TEST

START_TEST(types_that_multiply_are_refused_without_being_expanded)
{
    const struct type *type = declare_type(TYPE_BOOL, 0);
    for (size_t i = 0; i < 30; i++) {
        const struct member members[] = {
            {MEMBER("a", type)}, {MEMBER("b", type)}, {MEMBER("c", type)}, {MEMBER("d", type)}};
        type = declare_struct(members, COUNT_OF(members));
    }
    unit_assert_contains(declare_problems(type, NULL), "more than 1000000 fields");
}
END_TEST

static const struct type *nest(const struct type *type, size_t levels)
{
    while (levels-- > 0)
        type = STRUCT({MEMBER("a", type)});
    return type;
}

START_TEST(depth_is_limited_also_for_a_type_met_before)
{
    const struct type *deepest = nest(declare_type(TYPE_INT, 0), TYPE_MAX_DEPTH);
    ck_assert(*declare_problems(nest(deepest, 1), NULL) == '\0');
    unit_assert_contains(declare_problems(nest(deepest, 100000), NULL), "more than 32 deep");
    unit_assert_contains(
        declare_problems(STRUCT({MEMBER("a", deepest)}, {MEMBER("b", ARRAY(deepest, {0, 0}))}),
                         NULL),
        "'b' nests");
}
END_TEST

void unit_add(TCase *tests)
{
    tcase_add_test(tests, bools_share_bytes_and_wider_types_start_even);
    tcase_add_test(tests, an_odd_string_is_padded_only_on_request);
    tcase_add_test(tests, an_odd_string_that_moves_nothing_gets_no_warning);
    tcase_add_test(tests, arrays_start_and_end_even);
    tcase_add_test(tests, each_run_of_bools_starts_a_byte_and_other_rows_follow_on);
    tcase_add_test(tests, structs_are_even_unless_packed);
    tcase_add_test(tests, a_system_type_keeps_room_for_its_hidden_members);
    tcase_add_test(tests, the_padding_at_the_end_need_not_arrive);
    tcase_add_test(tests, given_offsets_may_leave_gaps_and_go_back);
    tcase_add_test(tests, a_misaligned_offset_is_pointed_out);
    tcase_add_test(tests, fields_may_lie_inside_a_bit_string);
    tcase_add_test(tests, other_overlaps_are_mistakes);
    tcase_add_test(tests, one_pass_reports_every_bad_declaration);
    tcase_add_test(tests, what_is_too_large_is_refused);
    tcase_add_test(tests, types_that_multiply_are_refused_without_being_expanded);
    tcase_add_test(tests, depth_is_limited_also_for_a_type_met_before);
}
