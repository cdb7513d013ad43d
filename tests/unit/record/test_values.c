#include "declare.h"

struct value_case {
    enum type_kind kind;
    const char *bytes; /* as hex; or a part of the error */
    const char *json;
    double scale;
};

/* One field `v`, without padding. Strings and arrays hold four characters. */
static const struct layout *layout_of(struct value_case value, struct layout_options options)
{
    const struct type *type =
        value.kind == TYPE_ARRAY ? ARRAY_OF(TYPE_CHAR, {1, 4}) : declare_type(value.kind, 4);
    options.packing = PACKING_PACKED;
    return declare_layout(STRUCT({MEMBER("v", type), .tuning.scale = value.scale}), &options);
}

static const char *object_of(struct value_case value)
{
    return arena_printf(declare_arena(), "{\"v\":%s}", value.json);
}

static void assert_encodes(struct value_case value, struct layout_options options)
{
    const char *hex = declare_encode(layout_of(value, options), object_of(value));
    ck_assert_str_eq(hex, value.bytes);
}

static void assert_decodes(struct value_case value, struct layout_options options)
{
    const char *json = declare_decode(layout_of(value, options), unit_hex(value.bytes));
    ck_assert_str_eq(json, object_of(value));
}

static void assert_both_ways(struct value_case value, struct layout_options options)
{
    assert_encodes(value, options);
    assert_decodes(value, options);
}

static const struct layout_options plain;

START_TEST(every_type_goes_both_ways)
{
    static const struct value_case cases[] = {
        {TYPE_BOOL, "01", "true", 0},
        {TYPE_BOOL, "00", "false", 0},
        {TYPE_BYTE, "ff", "255", 0},
        {TYPE_WORD, "8001", "32769", 0},
        {TYPE_DWORD, "80000001", "2147483649", 0},
        {TYPE_LWORD, "8000000000000001", "9223372036854775809", 0},
        {TYPE_SINT, "80", "-128", 0},
        {TYPE_INT, "fffe", "-2", 0},
        {TYPE_DINT, "7fffffff", "2147483647", 0},
        {TYPE_LINT, "8000000000000000", "-9223372036854775808", 0},
        {TYPE_USINT, "c8", "200", 0},
        {TYPE_UINT, "ffff", "65535", 0},
        {TYPE_UDINT, "ffffffff", "4294967295", 0},
        {TYPE_ULINT, "ffffffffffffffff", "18446744073709551615", 0},
        {TYPE_REAL, "3dcccccd", "0.1", 0},
        {TYPE_REAL, "ff7fffff", "-3.4028235e38", 0},
        {TYPE_REAL, "80000000", "-0", 0},
        {TYPE_LREAL, "3fb999999999999a", "0.1", 0},
        {TYPE_LREAL, "0000000000000001", "5e-324", 0},
        {TYPE_CHAR, "80", "\"€\"", 0},
        {TYPE_CHAR, "00", "\"\\u0000\"", 0},
        {TYPE_WCHAR, "0416", "\"Ж\"", 0},
        {TYPE_STRING, "0403fc220a00", "\"ü\\\"\\n\"", 0},
        {TYPE_STRING, "040000000000", "\"\"", 0},
        {TYPE_WSTRING, "00040004005cd83dde000001", "\"\\\\😀\\u0001\"", 0},
        {TYPE_ARRAY, "41004200", "\"A\\u0000B\"", 0},
        {TYPE_S5TIME, "0999", "9990", 0},
        {TYPE_S5TIME, "1100", "10000", 0},
        {TYPE_S5TIME, "2123", "123000", 0},
        {TYPE_S5TIME, "3999", "9990000", 0},
        {TYPE_TIME, "fffffc18", "-1000", 0},
        {TYPE_LTIME, "000000003b9aca00", "1000000000", 0},
        {TYPE_DATE, "0000", "\"1990-01-01\"", 0},
        {TYPE_DATE, "ffff", "\"2169-06-06\"", 0},
        {TYPE_TOD, "05265bff", "\"23:59:59.999\"", 0},
        {TYPE_LTOD, "000000003b9aca01", "\"00:00:01.000000001\"", 0},
        {TYPE_DT, "2402291345301235", "\"2024-02-29T13:45:30.123\"", 0},
        {TYPE_DT, "9001010000000002", "\"1990-01-01T00:00:00.000\"", 0},
        {TYPE_LDT, "7fffffffffffffff", "\"2262-04-11T23:47:16.854775807\"", 0},
        {TYPE_DTL, "07e80311010d2d1e075bcd15", "\"2024-03-17T13:45:30.123456789\"", 0},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_both_ways(cases[i], plain);
}
END_TEST

START_TEST(scales_are_exact)
{
    static const struct value_case cases[] = {
        {TYPE_INT, "0003", "0.3", 0.1},
        {TYPE_INT, "ff9c", "-10", 0.1},
        {TYPE_INT, "0000", "0", -0.1},
        {TYPE_INT, "0003", "-7.5", -2.5},
        {TYPE_INT, "6c00", "99.999995904", 0.003616898},
        {TYPE_UINT, "0007", "7000", 1000},
        {TYPE_ULINT, "ffffffffffffffff", "1844674407370955161.5", 0.1},
        {TYPE_TIME, "000005dc", "1.5", 0.001},
        {TYPE_REAL, "3dcccccd", "0.3", 3},
        {TYPE_LREAL, "3fb999999999999a", "10", 100},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_both_ways(cases[i], plain);
}
END_TEST

START_TEST(byte_orders_move_numbers_but_not_bytes_of_text)
{
    static const struct {
        enum type_kind kind;
        const char *json;
        const char *little_word_byte[3];
    } cases[] = {
        {TYPE_WORD, "258", {"0201", "0102", "0201"}},
        {TYPE_REAL, "0.1", {"cdcccc3d", "cccd3dcc", "cc3dcdcc"}},
        {TYPE_LINT,
         "72623859790382856",
         {"0807060504030201", "0708050603040102", "0201040306050807"}},
        {TYPE_STRING, "\"AB\"", {"040241420000", "040241420000", "040241420000"}},
        {TYPE_WSTRING,
         "\"Ж\"",
         {"040001001604000000000000", "000400010416000000000000", "040001001604000000000000"}},
        {TYPE_DT,
         "\"2024-02-29T13:45:30.123\"",
         {"2402291345301235", "2402291345301235", "2402291345301235"}},
        {TYPE_DTL,
         "\"2024-03-17T13:45:30.123456789\"",
         {"e8070311010d2d1e15cd5b07", "07e80311010d2d1ecd15075b", "e8070311010d2d1e5b0715cd"}},
    };
    static const enum byte_order orders[] = {ORDER_LITTLE, ORDER_WORD_SWAP, ORDER_BYTE_SWAP};
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        for (size_t j = 0; j < COUNT_OF(orders); j++)
            assert_both_ways(
                (struct value_case){cases[i].kind, cases[i].little_word_byte[j], cases[i].json, 0},
                (struct layout_options){.byte_order = orders[j]});
}
END_TEST

START_TEST(wide_integers_can_be_strings)
{
    const struct layout_options quoted = {.int64_as_string = true};
    const struct value_case as_string = {TYPE_LINT, "ffffffffffffffff", "\"-1\"", 0};
    assert_both_ways(as_string, quoted);
    assert_encodes(as_string, plain);
    assert_encodes((struct value_case){TYPE_LINT, "ffffffffffffffff", "-1", 0}, quoted);
    assert_both_ways((struct value_case){TYPE_DINT, "ffffffff", "-1", 0}, quoted);
    assert_both_ways((struct value_case){TYPE_LREAL, "3ff0000000000000", "1", 0}, quoted);
}
END_TEST

START_TEST(what_does_not_matter_is_ignored)
{
    static const struct value_case cases[] = {
        {TYPE_STRING, "000141818181", "\"A\"", 0},
        {TYPE_S5TIME, "2001", "1000", 0},
        {TYPE_DT, "240229134530123f", "\"2024-02-29T13:45:30.123\"", 0},
        {TYPE_DTL, "07b201010000000000000000", "\"1970-01-01T00:00:00.000000000\"", 0},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_decodes(cases[i], plain);
}
END_TEST

START_TEST(invalid_values_are_null_and_listed)
{
    static const struct {
        enum type_kind kind;
        const char *bytes;
    } cases[] = {
        {TYPE_REAL, "7fc00000"},
        {TYPE_REAL, "ff800000"},
        {TYPE_LREAL, "7ff0000000000000"},
        {TYPE_WCHAR, "d83d"},
        {TYPE_STRING, "ff0541414141"},
        {TYPE_WSTRING, "000400050041004100410041"},
        {TYPE_WSTRING, "000400020041de0000000000"},
        {TYPE_WSTRING, "00040001d83dde0000000000"},
        {TYPE_S5TIME, "4001"},
        {TYPE_S5TIME, "00a0"},
        {TYPE_TOD, "05265c00"},
        {TYPE_LTOD, "00004e94914f0000"},
        {TYPE_DT, "0000000000000000"},
        {TYPE_DT, "2302290000000001"},
        {TYPE_DT, "24010a0000000001"},
        {TYPE_LDT, "8000000000000000"},
        {TYPE_DTL, "000000000000000000000000"},
        {TYPE_DTL, "07b10c1f0100000000000000"},
        {TYPE_DTL, "ffff01010100000000000000"},
        {TYPE_DTL, "07e80101010000003b9aca00"},
        {TYPE_DTL, "07e801010118000000000000"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const struct layout *layout = layout_of((struct value_case){.kind = cases[i].kind}, plain);
        const char *json = declare_decode(layout, unit_hex(cases[i].bytes));
        ck_assert_str_eq(json, "{\"v\":null} invalid \"v\"");
    }
    const struct type *inner = STRUCT({MEMBER("\"r\"", ARRAY_OF(TYPE_S5TIME, {-1, 1}))});
    const struct layout *nested = declare_layout(STRUCT({MEMBER("s", inner)}), NULL);
    ck_assert_str_eq(declare_decode(nested, unit_hex("ffff 0001 ffff")),
                     "{\"s\":{\"\\\"r\\\"\":[null,10,null]}} "
                     "invalid \"s.\\\"r\\\"[-1]\",\"s.\\\"r\\\"[1]\"");
}
END_TEST

START_TEST(other_spellings_are_accepted)
{
    static const struct value_case cases[] = {
        {TYPE_INT, "0001", "1.0", 0},
        {TYPE_INT, "03e8", "1e3", 0},
        {TYPE_INT, "000c", "1200E-2", 0},
        {TYPE_UINT, "0000", "-0.0e99999999999999999999", 0},
        {TYPE_ULINT, "ffffffffffffffff", "1.8446744073709551615e+19", 0},
        {TYPE_REAL, "3eaaaaab", "1", 3},
        /* By way of a double this would be a tie, and round down. */
        {TYPE_REAL, "3f800001", "1.00000005960464477539062500000001", 0},
        {TYPE_TOD, "000001f4", "\"00:00:00.500000000000\"", 0},
        {TYPE_DT, "2402291345300005", "\"2024-02-29 13:45:30\"", 0},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_encodes(cases[i], plain);
}
END_TEST

static void assert_refused(struct value_case value)
{
    const char *error = declare_encode(layout_of(value, plain), object_of(value));
    ck_assert_msg(strncmp(error, "v: ", 3) == 0, "%.100s gave %s", value.json, error);
    unit_assert_contains(error, value.bytes);
}

START_TEST(bad_values_are_refused_with_the_reason)
{
    static const struct value_case cases[] = {
        {TYPE_BOOL, "expected true or false for this Bool, not 1", "1", 0},
        {TYPE_INT, "expected a number for this Int, not \"5\"", "\"5\"", 0},
        {TYPE_REAL, "not null", "null", 0},
        {TYPE_STRING, "expected a string in quotes for this String[4], not 5", "5", 0},
        {TYPE_ARRAY, "expected a string", "[\"a\",\"b\",\"c\",\"d\"]", 0},
        {TYPE_INT, "32768 is out of range: this Int holds -32768 to 32767", "32768", 0},
        {TYPE_INT, "out of range", "-32769", 0},
        {TYPE_BYTE, "holds 0 to 255", "-1", 0},
        {TYPE_ULINT, "out of range", "18446744073709551616", 0},
        {TYPE_LINT, "out of range", "9223372036854775808", 0},
        {TYPE_LINT, "out of range", "1e99999999999999999999", 0},
        {TYPE_LINT, "is not a decimal number", "\"12 \"", 0},
        {TYPE_LINT, "is not a decimal number", "\"\"", 0},
        {TYPE_INT, "1.5 has a fraction", "1.5", 0},
        {TYPE_INT, "has a fraction", "1.00000000000000000001", 0},
        {TYPE_INT, "has a fraction", "1e-99999999999999999999", 0},
        {TYPE_INT, "0.35 is not a multiple of the scale 0.1", "0.35", 0.1},
        {TYPE_INT, "is not a multiple of the scale 3", "1", 3},
        {TYPE_SINT, "holds -12.7 to 12.8", "13", -0.1},
        {TYPE_REAL, "out of range", "3.5e38", 0},
        {TYPE_LREAL, "out of range", "-1e309", 0},
        {TYPE_REAL, "would hold 0", "1e-46", 0},
        {TYPE_STRING, "it takes 5 bytes, but this String[4] holds 4", "\"abcde\"", 0},
        {TYPE_STRING, "'Ж' (U+0416) is not in the charset windows-1252", "\"aЖ\"", 0},
        {TYPE_ARRAY, "too long", "\"abcde\"", 0},
        {TYPE_CHAR, "is empty", "\"\"", 0},
        {TYPE_WCHAR, "it takes 2 16-bit characters", "\"😀\"", 0},
        {TYPE_S5TIME, "steps of 10 ms", "15", 0},
        {TYPE_S5TIME, "steps of 100 ms", "10010", 0},
        {TYPE_S5TIME, "holds 0 to 9990000", "10000000", 0},
        {TYPE_DATE, "impossible", "\"2023-02-29\"", 0},
        {TYPE_DATE, "impossible", "\"2023-13-01\"", 0},
        {TYPE_DATE, "holds \"1990-01-01\" to \"2169-06-06\"", "\"1989-12-31\"", 0},
        {TYPE_DATE, "not written like \"2024-03-15\"", "\"15.03.2024\"", 0},
        {TYPE_DATE, "not written like", "\"2024-03-15T00:00:00\"", 0},
        {TYPE_TOD, "impossible", "\"24:00:00\"", 0},
        {TYPE_TOD, "not written like \"13:45:30.123\"", "\"12:00:00.\"", 0},
        {TYPE_TOD, "holds 3 digits", "\"12:00:00.0001\"", 0},
        {TYPE_LTOD, "holds 9 digits", "\"12:00:00.0000000001\"", 0},
        {TYPE_DT, "to \"2089-12-31T23:59:59.999\"", "\"2090-01-01T00:00:00\"", 0},
        {TYPE_DTL, "has a time zone", "\"2024-03-15T13:45:30Z\"", 0},
        {TYPE_LDT, "out of range", "\"2262-04-11T23:47:16.854775808\"", 0},
        {TYPE_LDT, "out of range", "\"2600-01-01T00:00:00\"", 0},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_refused(cases[i]);
}
END_TEST

START_TEST(the_last_of_a_thousand_digits_still_counts)
{
    const char *whole = arena_printf(declare_arena(), "1.%01000d", 0);
    const char *fraction = arena_printf(declare_arena(), "1.%01000d", 1);
    assert_encodes((struct value_case){TYPE_INT, "0001", whole, 0}, plain);
    assert_refused((struct value_case){TYPE_INT, "000... has a fraction", fraction, 0});
    assert_refused((struct value_case){TYPE_INT, "not a multiple", fraction, 0.25});
}
END_TEST

void unit_add(TCase *tests)
{
    tcase_add_test(tests, every_type_goes_both_ways);
    tcase_add_test(tests, scales_are_exact);
    tcase_add_test(tests, byte_orders_move_numbers_but_not_bytes_of_text);
    tcase_add_test(tests, wide_integers_can_be_strings);
    tcase_add_test(tests, what_does_not_matter_is_ignored);
    tcase_add_test(tests, invalid_values_are_null_and_listed);
    tcase_add_test(tests, other_spellings_are_accepted);
    tcase_add_test(tests, bad_values_are_refused_with_the_reason);
    tcase_add_test(tests, the_last_of_a_thousand_digits_still_counts);
}
