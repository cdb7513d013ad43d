#include "declare.h"

#include "record/change.h"

START_TEST(only_a_new_value_is_a_change)
{
    const struct {
        struct member member;
        const char *reported;
        const char *same;
        const char *changed;
    } cases[] = {
        {{FIELD("v", TYPE_BOOL)}, "0100", "ffff", "0000"},
        {{FIELD("v", TYPE_REAL)}, "7fc00000", "ff800000", "00000000"},
        {{FIELD("v", TYPE_REAL)}, "00000000", "80000000", "00000001"},
        {{FIELD("v", TYPE_REAL), .tuning.deadband = 0.5}, "3f800000", "3fc00000", "3fc00001"},
        {{FIELD("v", TYPE_REAL), .tuning.deadband = 9}, "3f800000", "40000000", "7fc00000"},
        {{FIELD("v", TYPE_INT), .tuning = {.scale = 0.1, .deadband = 0.3}}, "ffff", "0002", "0003"},
        {{FIELD("v", TYPE_INT), .tuning = {.scale = -2, .deadband = 4}}, "0005", "0003", "0002"},
        {{FIELD("v", TYPE_ULINT), .tuning.deadband = 1},
         "ffffffffffffffff",
         "fffffffffffffffe",
         "fffffffffffffffd"},
        {{FIELD("v", TYPE_LINT), .tuning.deadband = 1},
         "8000000000000000",
         "8000000000000001",
         "7fffffffffffffff"},
        {{FIELD("v", TYPE_S5TIME)}, "0100", "2001", "2002"},
        {{FIELD("v", TYPE_DT)}, "2402291345301235", "2402291345301230", "2402291345301245"},
        {{FIELD("v", TYPE_TOD)}, "ffffffff", "fffffffe", "00000000"},
        {{MEMBER("v", declare_string(2))}, "02014142", "00014143", "02024142"},
        {{MEMBER("v", declare_string(2))}, "02034142", "02ff8100", "02000000"},
        {{MEMBER("v", ARRAY_OF(TYPE_BYTE, {0, 2})), .tuning.deadband = 1},
         "00000000",
         "010101ff",
         "00000200"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const struct layout *layout = declare_layout(declare_struct(&cases[i].member, 1), NULL);
        const struct bytes reported = unit_hex(cases[i].reported);
        ck_assert_msg(!change_in_record(layout, reported, reported), "case %zu", i);
        ck_assert_msg(!change_in_record(layout, reported, unit_hex(cases[i].same)), "case %zu", i);
        ck_assert_msg(change_in_record(layout, reported, unit_hex(cases[i].changed)), "case %zu",
                      i);
    }
}
END_TEST

START_TEST(a_field_is_compared_and_noted_alone)
{
    const struct layout *layout = declare_layout(
        STRUCT({FIELD("a", TYPE_BOOL)}, {FIELD("b", TYPE_BOOL)}, {FIELD("c", TYPE_INT)}), NULL);
    uint8_t memory[4] = {0};
    const struct bytes reported = {memory, sizeof memory};
    const struct bytes record = unit_hex("ffff1234");
    change_note_field(layout, 1, memory, record);
    ck_assert(change_in_field(layout, 0, reported, record));
    ck_assert(!change_in_field(layout, 1, reported, record));
    ck_assert(change_in_field(layout, 2, reported, record));
    change_note_field(layout, 2, memory, record);
    unit_assert_hex(reported, "02001234");
}
END_TEST

void unit_add(TCase *tests)
{
    tcase_add_test(tests, only_a_new_value_is_a_change);
    tcase_add_test(tests, a_field_is_compared_and_noted_alone);
}
