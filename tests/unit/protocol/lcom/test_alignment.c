/* V1's alignment of parameters, and the checks of values and buffers. */
#include "lcom_rig.h"

#include "base/alloc.h"

static struct lcom_parameters values(uint8_t mode, uint8_t window, uint32_t cycle_ms,
                                     uint32_t ack_timeout_ms)
{
    return (struct lcom_parameters){mode, window, cycle_ms, ack_timeout_ms};
}

static const struct {
    struct lcom_parameters ours;
    struct lcom_parameters theirs;
    struct lcom_parameters aligned;
} alignments[] = {
    {{1, 4, 100, 900}, {1, 2, 300, 500}, {1, 2, 300, 900}},
    {{1, 2, 300, 500}, {3, 10, 100, 900}, {1, 2, 300, 900}},
    {{1, 3, 100, 500}, {2, 1, 100, 500}, {1, 1, 100, 500}},
    {{2, 1, 0, 500}, {1, 1, 200, 500}, {1, 1, 200, 500}},
    {{3, 1, 0, 500}, {2, 1, 200, 500}, {2, 1, 200, 500}},
};

START_TEST(the_send_direction_is_aligned)
{
    const struct lcom_parameters ours = alignments[_i].ours;
    const struct lcom_parameters aligned = alignments[_i].aligned;
    struct lcom_rig rig;
    lcom_rig_init(&rig, LCOM_V1);
    rig.settings.send_mode = (enum send_mode)ours.mode;
    rig.settings.send_cycle_ms = ours.cycle_ms;
    rig.settings.lcom.window = ours.window;
    rig.settings.lcom.ack_timeout_ms = ours.ack_timeout_ms;
    lcom_rig_open(&rig);
    lcom_rig_take(&rig, LCOM_SENDER_CONFIG);
    lcom_rig_feed_config(&rig, LCOM_RECEIVER_CONFIG, alignments[_i].theirs);
    lcom_rig_expect_config(&rig, LCOM_SENDER_CONFIG, aligned);
    lcom_rig_feed_config(&rig, LCOM_RECEIVER_CONFIG, alignments[_i].theirs);
    lcom_rig_expect_silence(&rig);
    ck_assert_uint_eq(rig.fake.send_agreed, 1);
    ck_assert_int_eq(rig.fake.agreed_mode, aligned.mode);
    ck_assert_int_eq(rig.fake.agreed_cycle_ms, aligned.cycle_ms);
    ck_assert(lcom_rig_send(&rig, 1));
    fake_host_advance(&rig.fake, aligned.ack_timeout_ms - 1);
    ck_assert_uint_eq(rig.fake.faults, 0);
    lcom_rig_free(&rig);
}
END_TEST

START_TEST(a_request_is_aligned_into_the_answer_and_repeated_once)
{
    const struct lcom_parameters ours = alignments[_i].ours;
    struct lcom_rig rig;
    lcom_rig_init(&rig, LCOM_V1);
    rig.settings.lcom.request_mode = (enum send_mode)ours.mode;
    rig.settings.lcom.request_cycle_ms = ours.cycle_ms;
    rig.settings.lcom.window = ours.window;
    rig.settings.lcom.ack_timeout_ms = ours.ack_timeout_ms;
    lcom_rig_open(&rig);
    lcom_rig_take(&rig, LCOM_SENDER_CONFIG);
    lcom_rig_feed_config(&rig, LCOM_SENDER_CONFIG, alignments[_i].theirs);
    lcom_rig_feed_config(&rig, LCOM_SENDER_CONFIG, alignments[_i].aligned);
    for (int i = 0; i < 3; i++)
        lcom_rig_expect_config(&rig, LCOM_RECEIVER_CONFIG, alignments[_i].aligned);
    lcom_rig_expect_silence(&rig);
    ck_assert_uint_eq(rig.fake.receive_agreed, 1);
    lcom_rig_free(&rig);
}
END_TEST

START_TEST(the_block_keeps_its_cycle_and_causes_no_fault)
{
    static const uint32_t cycles_ms[] = {0, 10, 65535};
    struct lcom_rig rig;
    lcom_rig_init(&rig, LCOM_V1);
    lcom_rig_connect(&rig);
    for (size_t i = 0; i < COUNT_OF(cycles_ms); i++) {
        lcom_rig_feed_config(&rig, LCOM_SENDER_CONFIG, values(3, 1, cycles_ms[i], 65535));
        lcom_rig_expect_config(&rig, LCOM_RECEIVER_CONFIG, values(3, 1, cycles_ms[i], 65535));
    }
    fake_host_advance(&rig.fake, 1000000);
    ck_assert_uint_eq(rig.fake.faults, 0);
    lcom_rig_free(&rig);
}
END_TEST

START_TEST(a_peer_that_never_stops_asking_is_left_unanswered)
{
    struct lcom_rig rig;
    lcom_rig_init(&rig, LCOM_V1);
    lcom_rig_connect(&rig);
    int rounds = 0;
    do {
        buffer_clear(&rig.fake.written);
        fake_host_advance(&rig.fake, 20);
        lcom_rig_feed_config(&rig, LCOM_SENDER_CONFIG, rig.plc.parameters);
    } while (rig.fake.written.size > 0 && ++rounds < 100);
    ck_assert_int_eq(rounds, 10);
    fake_host_advance(&rig.fake, 1000);
    lcom_rig_feed_config(&rig, LCOM_SENDER_CONFIG, rig.plc.parameters);
    lcom_rig_take(&rig, LCOM_RECEIVER_CONFIG);
    lcom_rig_free(&rig);
}
END_TEST

START_TEST(records_wait_for_the_answer_but_not_for_ever)
{
    struct lcom_rig rig;
    lcom_rig_init(&rig, LCOM_V1);
    lcom_rig_open(&rig);
    lcom_rig_feed_config(&rig, LCOM_SENDER_CONFIG, rig.plc.parameters);
    fake_host_advance(&rig.fake, 499);
    ck_assert(rig.fake.established && !lcom_rig_ready(&rig));
    fake_host_advance(&rig.fake, 1);
    ck_assert(lcom_rig_ready(&rig));
    lcom_rig_free(&rig);
}
END_TEST

START_TEST(a_request_to_send_is_followed_or_refused)
{
    const bool sends = _i == 1;
    struct lcom_rig rig;
    lcom_rig_init(&rig, LCOM_V1);
    rig.settings.send_mode = sends ? SEND_ON_CHANGE : SEND_NONE;
    lcom_rig_connect(&rig);
    lcom_rig_feed_config(&rig, LCOM_RECEIVER_CONFIG, values(1, 1, 700, 500));
    lcom_rig_expect_config(&rig, LCOM_SENDER_CONFIG,
                           sends ? values(1, 1, 700, 500) : values(0, 1, 100, 500));
    ck_assert_uint_eq(rig.fake.send_agreed, sends ? 2 : 0);
    ck_assert_uint_eq(rig.fake.faults, 0);
    lcom_rig_free(&rig);
}
END_TEST

START_TEST(an_inactive_receiver_stops_our_sending)
{
    struct lcom_rig rig;
    lcom_rig_init(&rig, LCOM_V1);
    lcom_rig_connect(&rig);
    lcom_rig_feed_config(&rig, LCOM_RECEIVER_CONFIG, values(0, 0, 0, 0));
    lcom_rig_expect_fault(&rig, FAULT_DENIED_BY_RECEIVER, "");
    ck_assert(rig.fake.agreed_mode == SEND_NONE && !lcom_rig_ready(&rig));
    ck_assert(!lcom_rig_send(&rig, 1));
    lcom_rig_expect_silence(&rig);
    lcom_rig_feed_config(&rig, LCOM_RECEIVER_CONFIG, values(3, 1, 100, 500));
    ck_assert(!rig.fake.active[FAULT_DENIED_BY_RECEIVER] && rig.fake.agreed_mode == SEND_ONCE);
    ck_assert(lcom_rig_ready(&rig));
    lcom_rig_free(&rig);
}
END_TEST

START_TEST(a_sender_that_stays_inactive_has_denied_the_request)
{
    const bool requests = _i == 1;
    struct lcom_rig rig;
    lcom_rig_init(&rig, LCOM_V1);
    rig.settings.lcom.request_mode = requests ? SEND_CYCLIC : SEND_NONE;
    rig.settings.lcom.request_cycle_ms = 200;
    rig.plc.parameters = values(0, 0, 0, 0);
    lcom_rig_connect(&rig);
    fake_host_advance(&rig.fake, 499);
    ck_assert_uint_eq(rig.fake.faults, 0);
    fake_host_advance(&rig.fake, 5000);
    ck_assert_uint_eq(rig.fake.faults, requests);
    ck_assert(rig.fake.active[FAULT_DENIED_BY_SENDER] == requests);
    unit_assert_contains(lcom_rig_status(&rig), "\"receive\":{\"mode\":\"inactive\"");
    lcom_rig_feed_config(&rig, LCOM_SENDER_CONFIG, values(1, 1, 200, 500));
    ck_assert(!rig.fake.active[FAULT_DENIED_BY_SENDER]);
    lcom_rig_free(&rig);
}
END_TEST

static const struct {
    struct lcom_parameters parameters;
    const char *which;
} invalid[] = {
    {{4, 1, 100, 500}, "1 4"},   {{1, 1, 0, 500}, "2 0"},   {{1, 1, 60001, 500}, "2 60001"},
    {{3, 1, 100, 0}, "3 0"},     {{2, 0, 100, 500}, "4 0"}, {{2, 1, 100, 60001}, "3 60001"},
    {{3, 11, 100, 500}, "4 11"},
};

START_TEST(invalid_values_stop_the_data_but_not_the_connection)
{
    struct buffer expected = {0};
    struct lcom_rig rig;
    lcom_rig_init(&rig, LCOM_V1);
    lcom_rig_open(&rig);
    lcom_rig_take(&rig, LCOM_SENDER_CONFIG);

    lcom_rig_feed_config(&rig, LCOM_SENDER_CONFIG, invalid[_i].parameters);
    buffer_printf(&expected, "%s 1", invalid[_i].which);
    lcom_rig_expect_fault(&rig, FAULT_BAD_SENDER_CONFIG, buffer_text(&expected));
    ck_assert_uint_eq(lcom_rig_take(&rig, LCOM_RECEIVER_CONFIG).config.parameters.mode, SEND_NONE);

    lcom_rig_feed_config(&rig, LCOM_RECEIVER_CONFIG, invalid[_i].parameters);
    buffer_clear(&expected);
    buffer_printf(&expected, "%s 2", invalid[_i].which);
    lcom_rig_expect_fault(&rig, FAULT_BAD_RECEIVER_CONFIG, buffer_text(&expected));
    ck_assert(!rig.fake.closed && !lcom_rig_ready(&rig) && rig.fake.faults == 2);

    lcom_rig_feed_config(&rig, LCOM_SENDER_CONFIG, rig.plc.parameters);
    lcom_rig_feed_config(&rig, LCOM_RECEIVER_CONFIG, rig.plc.parameters);
    ck_assert(!rig.fake.active[FAULT_BAD_SENDER_CONFIG]);
    ck_assert(!rig.fake.active[FAULT_BAD_RECEIVER_CONFIG] && lcom_rig_ready(&rig));
    buffer_free(&expected);
    lcom_rig_free(&rig);
}
END_TEST

START_TEST(a_negative_v2_time_is_invalid)
{
    struct lcom_rig rig;
    lcom_rig_init(&rig, LCOM_V2);
    lcom_rig_connect(&rig);
    lcom_rig_feed_config(&rig, LCOM_SENDER_CONFIG, values(3, 1, 0x80000000, 500));
    lcom_rig_expect_fault(&rig, FAULT_BAD_SENDER_CONFIG, "2 2147483648 -1");
    lcom_rig_free(&rig);
}
END_TEST

START_TEST(v1_cuts_our_times_to_a_minute)
{
    struct lcom_rig rig;
    lcom_rig_init(&rig, LCOM_V1);
    rig.settings.send_cycle_ms = 300000;
    rig.settings.lcom.ack_timeout_ms = 70000;
    rig.settings.lcom.life_sign_ms = 120000;
    lcom_rig_open(&rig);
    fake_host_assert_written(&rig.fake, "10 02 03 01 EA60 EA60 EA60 00 00 0001 FFFF");
    fake_host_advance(&rig.fake, 60000);
    lcom_rig_take(&rig, LCOM_LIFE_SIGN);
    lcom_rig_free(&rig);
}
END_TEST

START_TEST(buffers_that_do_not_match_are_reported)
{
    struct lcom_rig rig;
    lcom_rig_init(&rig, (enum lcom_version)_i);
    rig.settings.send_size = 300;
    rig.settings.max_record = 1000;
    rig.plc.send_size = 1000;
    rig.plc.receive_size = 299;
    lcom_rig_connect(&rig);
    lcom_rig_expect_fault(&rig, FAULT_BUFFER_LENGTH, "1 300 299");
    rig.plc.receive_size = 300;
    lcom_rig_feed_config(&rig, LCOM_SENDER_CONFIG, rig.plc.parameters);
    lcom_rig_expect_fault(&rig, FAULT_BUFFER_LENGTH, "1 300 299");
    rig.plc.send_size = 1001;
    lcom_rig_feed_config(&rig, LCOM_SENDER_CONFIG, rig.plc.parameters);
    lcom_rig_expect_fault(&rig, FAULT_BUFFER_LENGTH, "2 1000 1001");
    lcom_rig_free(&rig);
}
END_TEST

START_TEST(without_a_layout_a_small_buffer_is_no_mismatch)
{
    struct lcom_rig rig;
    lcom_rig_init(&rig, (enum lcom_version)_i);
    rig.settings.lcom.version = LCOM_AUTO;
    rig.plc.receive_size = 10;
    lcom_rig_open(&rig);
    lcom_rig_feed_config(&rig, LCOM_SENDER_CONFIG, rig.plc.parameters);
    ck_assert_uint_eq(lcom_rig_take(&rig, LCOM_SENDER_CONFIG).config.send_size, 10);
    ck_assert_uint_eq(rig.fake.faults, 0);
    lcom_rig_free(&rig);
}
END_TEST

START_TEST(communication_is_stopped_and_resumed_between_records)
{
    struct lcom_rig rig;
    lcom_rig_init(&rig, LCOM_V1);
    rig.plc.parameters = values(1, 1, 200, 2000);
    lcom_rig_connect(&rig);
    ck_assert(lcom_rig_send(&rig, 1));
    lcom_rig_take(&rig, LCOM_DATA);
    lcom_protocol.communicate(rig.fake.session, false, rig.fake.now);
    lcom_rig_expect_silence(&rig);
    lcom_rig_feed_ack(&rig, 1, 1);
    lcom_rig_expect_config(&rig, LCOM_SENDER_CONFIG, values(0, 1, 100, 500));
    lcom_rig_expect_config(&rig, LCOM_RECEIVER_CONFIG, values(0, 1, 200, 2000));

    lcom_rig_feed_packet(&rig, (struct lcom_packet){1, {1, 1}, 0, 4, 4});
    ck_assert_uint_eq(rig.fake.record_count, 1);
    lcom_rig_confirm(&rig);
    lcom_rig_feed_config(&rig, LCOM_RECEIVER_CONFIG, values(0, 1, 100, 500));
    lcom_rig_feed_config(&rig, LCOM_SENDER_CONFIG, values(0, 1, 200, 2000));
    fake_host_advance(&rig.fake, 10000);
    ck_assert(!lcom_rig_ready(&rig));

    buffer_clear(&rig.fake.written);
    lcom_protocol.communicate(rig.fake.session, true, rig.fake.now);
    lcom_rig_expect_config(&rig, LCOM_SENDER_CONFIG, values(3, 1, 100, 500));
    lcom_rig_expect_config(&rig, LCOM_RECEIVER_CONFIG, values(1, 1, 200, 2000));
    lcom_rig_feed_config(&rig, LCOM_RECEIVER_CONFIG, values(3, 1, 100, 500));
    ck_assert(lcom_rig_ready(&rig) && rig.fake.agreed_mode == SEND_ONCE);
    ck_assert_uint_eq(rig.fake.faults, 0);
    lcom_rig_free(&rig);
}
END_TEST

START_TEST(v2_has_no_telegram_to_stop_communication)
{
    struct lcom_rig rig;
    lcom_rig_init(&rig, LCOM_V2);
    lcom_rig_connect(&rig);
    lcom_protocol.communicate(rig.fake.session, false, rig.fake.now);
    lcom_protocol.communicate(rig.fake.session, true, rig.fake.now);
    lcom_rig_expect_silence(&rig);
    ck_assert(lcom_rig_ready(&rig));
    lcom_rig_free(&rig);
}
END_TEST

START_TEST(an_inactive_sender_has_no_ack_timeout)
{
    struct lcom_rig rig;
    lcom_rig_init(&rig, (enum lcom_version)_i);
    lcom_rig_connect(&rig);
    rig.fake.active[FAULT_ACK_TIMEOUT] = true;
    if (_i == LCOM_V1)
        lcom_rig_feed_config(&rig, LCOM_RECEIVER_CONFIG, values(0, 1, 100, 500));
    else
        lcom_protocol.communicate(rig.fake.session, false, rig.fake.now);
    ck_assert(!rig.fake.active[FAULT_ACK_TIMEOUT]);
    lcom_rig_free(&rig);
}
END_TEST

static void receive_after(struct lcom_rig *rig, int64_t pause_ms, int64_t held_ms)
{
    fake_host_advance(&rig->fake, pause_ms);
    lcom_rig_feed_packet(rig, (struct lcom_packet){.number = 1, .length = 1, .total = 1});
    fake_host_advance(&rig->fake, held_ms);
    lcom_rig_confirm(rig);
}

START_TEST(a_missed_receive_cycle_stands_until_one_is_kept)
{
    struct lcom_rig rig;
    lcom_rig_init(&rig, LCOM_V1);
    rig.plc.parameters = values(1, 1, 200, 2000);
    lcom_rig_connect(&rig);
    receive_after(&rig, 399, 1500);
    receive_after(&rig, 399, 0);
    ck_assert_uint_eq(rig.fake.faults, 0);
    receive_after(&rig, 400, 0);
    lcom_rig_expect_fault(&rig, FAULT_RECEIVE_CYCLE, "200");
    receive_after(&rig, 200, 0);
    ck_assert(!rig.fake.active[FAULT_RECEIVE_CYCLE] && !rig.fake.closed);
    lcom_rig_free(&rig);
}
END_TEST

START_TEST(the_blocks_cycle_is_watched_from_its_first_record)
{
    struct lcom_rig rig;
    lcom_rig_init(&rig, (enum lcom_version)_i);
    rig.settings.lcom.request_mode = SEND_CYCLIC;
    rig.settings.lcom.request_cycle_ms = 200;
    lcom_rig_connect(&rig);
    lcom_rig_feed_config(&rig, LCOM_SENDER_CONFIG, values(3, 1, 200, 2000));
    receive_after(&rig, 10000, 0);
    receive_after(&rig, 399, 0);
    ck_assert_uint_eq(rig.fake.faults, 0);
    receive_after(&rig, 400, 0);
    lcom_rig_expect_fault(&rig, FAULT_RECEIVE_CYCLE, "200");
    receive_after(&rig, 200, 0);
    ck_assert(!rig.fake.active[FAULT_RECEIVE_CYCLE]);
    lcom_rig_free(&rig);
}
END_TEST

START_TEST(a_plc_that_sends_on_events_has_no_cycle_to_miss)
{
    struct lcom_rig rig;
    lcom_rig_init(&rig, (enum lcom_version)_i);
    rig.plc.parameters = values(3, 1, _i == LCOM_V1 ? 200 : 0, 2000);
    lcom_rig_connect(&rig);
    receive_after(&rig, 0, 0);
    receive_after(&rig, 10000, 0);
    ck_assert_uint_eq(rig.fake.faults, 0);
    lcom_rig_free(&rig);
}
END_TEST

void unit_add(TCase *tests)
{
    tcase_add_loop_test(tests, the_send_direction_is_aligned, 0, COUNT_OF(alignments));
    tcase_add_loop_test(tests, a_request_is_aligned_into_the_answer_and_repeated_once, 0,
                        COUNT_OF(alignments));
    tcase_add_test(tests, the_block_keeps_its_cycle_and_causes_no_fault);
    tcase_add_test(tests, a_peer_that_never_stops_asking_is_left_unanswered);
    tcase_add_test(tests, records_wait_for_the_answer_but_not_for_ever);
    tcase_add_loop_test(tests, a_request_to_send_is_followed_or_refused, 0, 2);
    tcase_add_test(tests, an_inactive_receiver_stops_our_sending);
    tcase_add_loop_test(tests, a_sender_that_stays_inactive_has_denied_the_request, 0, 2);
    tcase_add_loop_test(tests, invalid_values_stop_the_data_but_not_the_connection, 0,
                        COUNT_OF(invalid));
    tcase_add_test(tests, a_negative_v2_time_is_invalid);
    tcase_add_test(tests, v1_cuts_our_times_to_a_minute);
    tcase_add_loop_test(tests, buffers_that_do_not_match_are_reported, LCOM_V1, LCOM_V2 + 1);
    tcase_add_loop_test(tests, without_a_layout_a_small_buffer_is_no_mismatch, LCOM_V1,
                        LCOM_V2 + 1);
    tcase_add_test(tests, communication_is_stopped_and_resumed_between_records);
    tcase_add_test(tests, v2_has_no_telegram_to_stop_communication);
    tcase_add_loop_test(tests, an_inactive_sender_has_no_ack_timeout, LCOM_V1, LCOM_V2 + 1);
    tcase_add_test(tests, a_missed_receive_cycle_stands_until_one_is_kept);
    tcase_add_loop_test(tests, the_blocks_cycle_is_watched_from_its_first_record, LCOM_V1,
                        LCOM_V2 + 1);
    tcase_add_loop_test(tests, a_plc_that_sends_on_events_has_no_cycle_to_miss, LCOM_V1,
                        LCOM_V2 + 1);
}
