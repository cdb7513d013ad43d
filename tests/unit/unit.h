/* What every unit test shares. Each test file is a program of its own, and defines unit_add(). */
#ifndef PLCBRIDGE_TESTS_UNIT_UNIT_H
#define PLCBRIDGE_TESTS_UNIT_UNIT_H

#include "base/buffer.h"

#include <check.h>
#include <time.h>

/* Adds the file's tests with tcase_add_test(). */
void unit_add(TCase *tests);

/* Byte vectors are written as hex. The result lasts until the test ends. */
struct bytes unit_hex(const char *hex);

/* What a test's own clock_gettime() reports while its clock stands at `now_ms`. */
struct timespec unit_fake_time(int64_t now_ms);

#define unit_assert_hex(actual, hex) unit_compare_hex((actual), (hex), __FILE__, __LINE__)
void unit_compare_hex(struct bytes actual, const char *hex, const char *file, int line);

#define unit_assert_contains(text, part)                                                           \
    ck_assert_msg(strstr((text), (part)) != NULL, "'%s' lacks '%s'", (text), (part))

#endif
