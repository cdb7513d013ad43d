#include "trial.h"

#include "base/alloc.h"

START_TEST(syntax_slips_name_their_cause)
{
    static const struct trial_case cases[] = {
        {"", "c.yaml:1:1: the file has no settings"},
        {"```yaml\nlinks: {}\n```\n", "c.yaml:1:1: this is a code fence"},
        {"mqtt: {qos: \uFF11}\n", "full-width characters"},
        {"- a\n", "the file has a list"},
        {"mqtt:\n\thost: a\n", "c.yaml:2:1: a tab"},
        {"mqtt:\n  host: a\n \tport: 1\n", "c.yaml:3:2: a tab"},
        {"mqtt: {host: a}\n---\nlinks: {}\n", "c.yaml:2:1: a second YAML document"},
        {"mqtt:\n  host: \u201Ca\u201D\n", "c.yaml:2:9: here are typographic quotes"},
        {"mqtt:\n\u00A0\u00A0host: a\n", "c.yaml:2:1: here is a no-break"},
        {"mqtt:\n  host:\u00A0a\n  port: 1\n", "no-break"},
        {"mqtt: {host: \"a\\0b\"}\n", "c.yaml:1:14: this text contains an escaped NUL"},
        {"# \u00B0C\nmqtt: \u00E4\x01\n", "c.yaml:2:8: here is a control character"},
        {"mqtt:\n  host: \"a\n  port: 1\n", "c.yaml:2:9: this quote is never closed"},
        {"gateway: {state_dir: \"C:\\plc\"}\n", "backslash"},
        {"gateway:\n  include: *.yaml\n", "needs quotes"},
        {"gateway:\n  id: %MW100\n", "needs quotes"},
        {"gateway:\n  id: !line\n", "tag"},
        {"gateway:\n  metrics_listen: [::]:9464\n", "IPv6 address in brackets needs quotes"},
        {"mqtt:\n  host: a\n  port:1\n  qos: 1\n", "c.yaml:3:3: this line is not of the form"},
        {"mqtt: {port:1883}\n", "c.yaml:1:8: a space must follow the colon"},
        {"mqtt:\n  host: a\n    port: 1\n", "c.yaml:3:9: a key cannot start here"},
        {"mqtt: {host: a\nlinks: {}\n", "close it"},
        {"layouts: {a: {fields: [{name: s, type: String[12]}]}}\n", "1:46: a value with brackets"},
        {"layouts: {a: {fields: [{name: t, type: Int, scale: 0,1}]}}\n", "1:54: a decimal comma"},
        {"layouts: {a: {fields: [{scale: 0,1 , name: t, type: Int}]}}\n", "a decimal comma"},
        {"layouts: {a: {fields: [{name: t, type: Int, unit: a,b}]}}\n", "a comma ends a value"},
        {"mqtt:\n  port: 1\n  port: 2\n", "c.yaml:3:3: duplicate key 'port': it is already set in "
                                          "line 2"},
        {"mqtt: {[a]: 1}\n", "a key must be a name"},
        {"mqtt: *nowhere\n", "names no anchor"},
        {"x-a: &a [*a]\n", "names no anchor"},
        {"mqtt: {<<: 5}\n", "'<<' merges keys"},
    };
    trial_expect(cases, COUNT_OF(cases));
}
END_TEST

START_TEST(unknown_keys_point_to_the_right_one)
{
    static const struct trial_case cases[] = {
        {"mqtt: {hots: a}\n", "c.yaml:1:8: unknown key 'hots'; did you mean 'host'?"},
        {"MQTT: {host: a}\n", "did you mean 'mqtt'?"},
        {"mqtt: {user: a, password: b}\n", "did you mean 'username'?"},
        {"qos: 1\n", "unknown key 'qos' here; it belongs under mqtt"},
        {"mqtt:\n  links: {}\n", "it belongs at the top level"},
        {"outbox: {colour: red}\n", "the keys here are: max_size, when_full, safe_within"},
        {"layout: {a: {}}\nlinks: {b: {connect: 'h:1', receive: {layout: a}}}\n", "'layouts'?"},
    };
    trial_expect(cases, COUNT_OF(cases));
}
END_TEST

START_TEST(merges_yield_to_own_keys_and_to_earlier_sources)
{
    const struct config *config = trial_load("x-a: &a {host: first, port: 1}\n"
                                             "x-b: &b {<<: *a, host: second, qos: 2}\n"
                                             "mqtt: {port: 3, <<: [*a, *b]}\n");
    ck_assert_str_eq(config->mqtt.broker.host, "first");
    ck_assert_uint_eq(config->mqtt.broker.port, 3);
    ck_assert_uint_eq(config->topics.qos, 2);
}
END_TEST

START_TEST(harmless_forms_are_accepted)
{
    trial_load("%YAML 1.1\n---\nmqtt:\nlinks:\nlayouts: ~\n...\n---\n");
    ck_assert_str_eq(trial_load("gateway: {id: !!str null}")->gateway.id, "null");
    ck_assert_str_eq(trial_load("gateway: {id: l\u2019usine}")->gateway.id, "l\u2019usine");
    ck_assert_str_eq(trial_load("gateway:\r\n  id: S\xFC\x64\r\n")->gateway.id, "S\u00FCd");
}
END_TEST

START_TEST(nesting_and_aliases_are_bounded)
{
    struct buffer deep = {0};
    buffer_append_text(&deep, "x-a: ");
    for (int i = 0; i < 100000; i++)
        buffer_append_byte(&deep, '[');
    struct buffer wide = {0};
    struct buffer tall = {0};
    buffer_append_text(&wide, "x-0: &a0 [a]\n");
    buffer_append_text(&tall, "x-0: &a0 [a]\n");
    for (int i = 0; i < 300; i++) {
        buffer_printf(&wide, "x-%d: &a%d [*a%d, *a%d, *a%d]\n", i + 1, i + 1, i, i, i);
        buffer_printf(&tall, "x-%d: &a%d [*a%d]\n", i + 1, i + 1, i);
    }
    const struct trial_case cases[] = {
        {buffer_text(&deep), "nested more than 100 levels"},
        {buffer_text(&tall), "nested more than 100 levels"},
        {buffer_text(&wide), "more than 2000000 keys and values"},
    };
    trial_expect(cases, COUNT_OF(cases));
    buffer_free(&deep);
    buffer_free(&wide);
    buffer_free(&tall);
}
END_TEST

START_TEST(no_slip_shows_a_password)
{
    static const char *const files[] = {
        "mqtt: {password: [hunter2]}",
        "mqtt: {password: {hunter2}}",
        "mqtt: {password: {hunter2: 1, hunter2: 2}}",
        "mqtt: {password: a,hunter2}",
        "mqtt: {password: a, hunter2 }",
        "mqtt: {password: a,hunter2: b}",
        "mqtt: {password: a,hunter2: b,hunter2: c}",
        "mqtt: {password:hunter2}",
        "mqtt: {password hunter2: }",
        "mqtt:\n  password:hunter2",
        "mqtt:\n  password: *hunter2",
        "mqtt:\n  password: &hunter2",
        "mqtt:\n  password: !hunter2",
        "mqtt:\n  password: @hunter2",
        "mqtt:\n  password: hunter2: x",
        "mqtt:\n  password: \"hunter2\\q\"",
        "mqtt:\n  password: \"hunter2\\0\"",
        "mqtt:\n  password: \u201Chunter2\u201D",
        "mqtt:\n  password: hunter2\n  password: hunter2",
        "mqtt:\n  pasword: hunter2",
        "mqtt:\n  password_file: hunter2",
        "mqtt:\n  port: 1\n    password=hunter2",
        "mqtt:\n  host: mqtt://me:hunter2@broker",
        "mqtt:\n  port: hunter2",
        "mqtt:\n  tls: hunter2",
        "mqtt:\n  password: \xC2\xE5\xF1hunter2",
        "password: hunter2",
        "password=hunter2",
        "password=hunter2: x",
        "outbox:\n  when_full: block\n    password:hunter2",
    };
    for (size_t i = 0; i < COUNT_OF(files); i++)
        ck_assert_msg(trial_try(files[i]) == NULL && strstr(trial_problems(), "hunter") == NULL,
                      "%s\ngave %s", files[i], trial_problems());
}
END_TEST

void unit_add(TCase *tests)
{
    tcase_add_checked_fixture(tests, trial_begin, trial_end);
    tcase_add_test(tests, syntax_slips_name_their_cause);
    tcase_add_test(tests, unknown_keys_point_to_the_right_one);
    tcase_add_test(tests, merges_yield_to_own_keys_and_to_earlier_sources);
    tcase_add_test(tests, harmless_forms_are_accepted);
    tcase_add_test(tests, nesting_and_aliases_are_bounded);
    tcase_add_test(tests, no_slip_shows_a_password);
}
