#include "../unit.h"
#include "flat_layout.h"

#include "base/alloc.h"
#include "topics/request.h"

static struct request request;
static struct command command;

static bool open_text(const char *payload)
{
    request_free(&request);
    request = (struct request){0};
    return request_open(&request, bytes_of_text(payload), (struct request_limits){200, 20});
}

static bool read_send(const char *payload, struct record_kinds kinds)
{
    struct charset *charset = charset_open(NULL);
    const bool ok = open_text(payload) && request_read_send(&request, kinds, charset, &command);
    charset_close(charset);
    return ok;
}

static struct record_kinds two_kinds(void)
{
    static struct record_kind kinds[2] = {{.name = "order"}, {.name = "note"}};
    kinds[0].layout = flat_layout((struct flat_field[]){{"n", TYPE_INT, NULL, 0}, {0}});
    return (struct record_kinds){kinds, 2};
}

START_TEST(the_id_is_kept_as_it_was_given)
{
    const char *const cases[][2] = {
        {"{\"id\":\"4\\\"2\"}", "\"4\\\"2\""},
        {"{\"id\":123456789012345678901234567890}", "123456789012345678901234567890"},
        {"{\"id\":1.50}", "1.50"},
        {"{\"id\":null}", ""},
        {"{}", ""},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        ck_assert(open_text(cases[i][0]));
        ck_assert_str_eq(buffer_text(&request.id), cases[i][1]);
    }
}
END_TEST

static uint64_t fingerprint(const char *payload)
{
    ck_assert(open_text(payload));
    return request.fingerprint;
}

START_TEST(only_content_counts_for_the_fingerprint)
{
    const uint64_t first = fingerprint("{\"a\":1,\"b\":[2,true]}");
    ck_assert(first == fingerprint("{ \"b\": [2, true], \"a\": 1 }"));
    ck_assert(first != fingerprint("{\"a\":1,\"b\":[true,2]}"));
    ck_assert(first != fingerprint("{\"a\":1,\"b\":[2,false]}"));
    ck_assert(first != fingerprint("{\"a\":\"1\",\"b\":[2,true]}"));
    ck_assert(first != fingerprint("{\"b\":1,\"a\":[2,true]}"));
}
END_TEST

START_TEST(each_form_gives_its_bytes)
{
    ck_assert(read_send("{\"record\":\"order\",\"values\":{\"n\":-2}}", two_kinds()));
    unit_assert_hex(buffer_bytes(&command.values->data), "ff fe");
    ck_assert(read_send("{\"record\":\"note\",\"text\":\"\\u20ac\\u0000\"}", two_kinds()));
    ck_assert_uint_eq(command.kind, 1);
    unit_assert_hex(command.whole, "80 00");
    ck_assert(read_send("{\"hex\":\"0x0F 16#10\"}", (struct record_kinds){0}));
    ck_assert_ptr_null(command.values);
    unit_assert_hex(command.whole, "0f 10");
}
END_TEST

START_TEST(a_bad_command_is_refused_with_the_key_and_the_reason)
{
    const char *const cases[][2] = {
        {"[]", "JSON object"},
        {"{\"id\":[]}", "id: must be"},
        {"{\"value\":{}}", "unknown key \"value\"; this topic takes id, record, values"},
        {"{\"id\":1}", "exactly one"},
        {"{\"hex\":\"00\",\"text\":\"a\"}", "exactly one"},
        {"{\"hex\":\"00\"}", "record: must be one of \"order\", \"note\""},
        {"{\"record\":\"order\\u0000\",\"hex\":\"00\"}", "record: must be"},
        {"{\"record\":\"note\",\"values\":{}}", "no layout"},
        {"{\"record\":\"order\",\"values\":[]}", "values: must be an object"},
        {"{\"record\":\"note\",\"hex\":\"0\"}", "hex: must be"},
        {"{\"record\":\"note\",\"hex\":10}", "hex: must be"},
        {"{\"record\":\"note\",\"hex\":\"00\\u000011\"}", "hex: must be"},
        {"{\"record\":\"note\",\"text\":1}", "text: must be"},
        {"{\"record\":\"note\",\"text\":\"\\u4e2d\"}", "text: "},
        {"{\"values\":[0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0]}", "more than 20 values"},
    };
    const struct record_kinds kinds = two_kinds();
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        ck_assert_msg(!read_send(cases[i][0], kinds), "%s", cases[i][0]);
        unit_assert_contains(buffer_text(&request.error), cases[i][1]);
    }
}
END_TEST

START_TEST(control_needs_something_to_do)
{
    struct control control;
    ck_assert(open_text("{\"enable\":false,\"reset\":true}"));
    ck_assert(request_read_control(&request, &control));
    ck_assert(control.enable == CONTROL_OFF && control.communicate == CONTROL_UNTOUCHED &&
              control.reset == CONTROL_ON);
    const char *const bad[] = {"{\"id\":1}", "{\"reset\":false}", "{\"enable\":0}",
                               "{\"enable\":true,\"hex\":\"00\"}"};
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        ck_assert_msg(open_text(bad[i]) && !request_read_control(&request, &control), "%s", bad[i]);
}
END_TEST

void unit_add(TCase *tests)
{
    tcase_add_test(tests, the_id_is_kept_as_it_was_given);
    tcase_add_test(tests, only_content_counts_for_the_fingerprint);
    tcase_add_test(tests, each_form_gives_its_bytes);
    tcase_add_test(tests, a_bad_command_is_refused_with_the_key_and_the_reason);
    tcase_add_test(tests, control_needs_something_to_do);
}
