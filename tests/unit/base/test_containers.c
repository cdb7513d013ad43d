#include "../unit.h"

#include "base/map.h"
#include "base/problems.h"
#include "base/random.h"
#include "base/wire.h"

START_TEST(a_map_agrees_with_an_array)
{
    enum {
        KEYS = 200
    };
    struct arena arena = {0};
    const char *keys[KEYS];
    bool present[KEYS] = {false};
    for (size_t i = 0; i < KEYS; i++)
        keys[i] = arena_printf(&arena, "key%zu", i);

    struct map map = {0};
    struct random random = {7};
    for (int step = 0; step < 5000; step++) {
        const size_t i = random_below(&random, KEYS);
        ck_assert_ptr_eq(map_get(&map, keys[i]), present[i] ? &present[i] : NULL);
        present[i] = random_below(&random, 2) == 0;
        if (present[i])
            map_put(&map, keys[i], &present[i]);
        else
            map_remove(&map, keys[i]);
    }
    map_free(&map);
    arena_free(&arena);
}
END_TEST

START_TEST(a_map_can_ignore_letter_case)
{
    struct map map = {.ignore_case = true};
    map_put(&map, "Motor", &map);
    ck_assert_ptr_eq(map_get(&map, "mOTOR"), &map);
    map_free(&map);
}
END_TEST

START_TEST(the_reader_stops_at_the_end)
{
    struct reader reader = {.rest = unit_hex("0102 0304 05")};
    ck_assert_uint_eq(reader_u16(&reader), 0x0102);
    reader.little_endian = true;
    ck_assert_uint_eq(reader_u16(&reader), 0x0403);
    ck_assert(!reader.overrun);
    ck_assert_uint_eq(reader_u16(&reader), 0);
    ck_assert(reader.overrun);
}
END_TEST

START_TEST(the_writer_knows_both_orders)
{
    struct buffer out = {0};
    writer_uint(&(struct writer){&out, false}, 0x010203, 3);
    writer_uint(&(struct writer){&out, true}, 0x0405, 2);
    unit_assert_hex(buffer_bytes(&out), "010203 0504");
    buffer_free(&out);
}
END_TEST

START_TEST(problems_are_sorted_and_told_once)
{
    struct problems problems = {0};
    problems_error(&problems, (struct position){"a.yaml", 10, 3}, "late\n");
    problems_warn(&problems, (struct position){"a.yaml", 9, 5}, "early");
    problems_error(&problems, (struct position){"a.yaml", 10, 3}, "late\n");
    ck_assert_uint_eq(problems.count, 2);
    ck_assert_str_eq(problems.items[0].text, "a.yaml:9:5: warning: early");
    ck_assert_str_eq(problems.items[1].text, "a.yaml:10:3: late\\x0A");
    problems_free(&problems);
}
END_TEST

START_TEST(warnings_leave_room_for_errors)
{
    struct problems problems = {0};
    for (uint32_t line = 1; line <= 2 * PROBLEMS_KEPT; line++)
        problems_warn(&problems, (struct position){"a", line, 1}, "odd");
    problems_error(&problems, (struct position){"b", 1, 1}, "wrong");
    ck_assert_str_eq(problems.items[problems.count - 1].text, "b:1:1: wrong");
    problems_free(&problems);
}
END_TEST

void unit_add(TCase *tests)
{
    tcase_add_test(tests, a_map_agrees_with_an_array);
    tcase_add_test(tests, a_map_can_ignore_letter_case);
    tcase_add_test(tests, the_reader_stops_at_the_end);
    tcase_add_test(tests, the_writer_knows_both_orders);
    tcase_add_test(tests, problems_are_sorted_and_told_once);
    tcase_add_test(tests, warnings_leave_room_for_errors);
}
