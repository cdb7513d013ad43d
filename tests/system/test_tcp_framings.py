"""Native TCP from the PLC's socket to MQTT and back, with each framing."""

import pytest

# The framing, what a PLC sends for "AB" and "CDE", and what it must get for "XY".
FRAMINGS = {
    "s7_string": ({"type": "s7_string", "max_length": 10},
                  "11121314 0602 4142 5a5a0000 11121314 0603 434445", "11121314 0a02 5859"),
    "length_prefix": ({"type": "length_prefix"}, "0002 4142 0003 434445", "0002 5859"),
    "long_header": ({"type": "length_prefix", "start": "AA", "length_offset": 2, "length_size": 4,
                     "byte_order": "little", "header_size": 7, "length_includes_header": True},
                    "aa01 09000000 ff 4142 aa02 0a000000 ff 434445", "aa00 09000000 00 5859"),
    "line": ({"type": "delimiter", "end": "0D 0A"}, "4142 0d0a 434445 0d0a", "5859 0d0a"),
    "stx_etx": ({"type": "delimiter", "start": "02", "end": "03"},
                "02 4142 03 02 434445 03", "02 5859 03"),
}


def dial_out(gateway, plc, framing, **keys):
    listener = plc.listen()
    gateway.start({"gateway": {"stats_interval": "100ms"}, "links": {"press": {
        "protocol": "tcp", "connect": listener.address, "framing": framing,
        "send": {"mode": "once"}, **keys}}})
    connection = listener.accept()
    gateway.wait_online()
    gateway.wait_state("press", "connected")
    return listener, connection


def records(mqtt, count):
    return [bytes.fromhex(message.json["hex"]) for message in mqtt.take("press/data", count)]


@pytest.mark.parametrize("name", FRAMINGS)
def test_records_cross_both_ways_and_half_of_one_joins_nothing(gateway, mqtt, plc, name):
    framing, incoming, outgoing = FRAMINGS[name]
    stream, frame = bytes.fromhex(incoming), bytes.fromhex(outgoing)
    listener, connection = dial_out(gateway, plc, framing)
    for byte in stream:
        connection.send(bytes([byte]))
    assert records(mqtt, 2) == [b"AB", b"CDE"]

    mqtt.publish("press/send", {"id": "1", "text": "XY"})
    assert connection.receive(len(frame)) == frame
    assert mqtt.wait("press/result").json["status"] == "sent"
    assert connection.pending() == b""

    connection.send(frame[:-1])
    connection.close()
    listener.accept().send(stream)
    assert records(mqtt, 2) == [b"AB", b"CDE"]
    stats = mqtt.wait("press/stats", lambda it: it.json["records_received"] == 4).json
    assert stats["discarded_bytes"] == len(frame) - 1


def test_fixed_records_start_afresh_with_each_connection(gateway, mqtt, plc):
    listener, connection = dial_out(gateway, plc, {"type": "fixed", "length": 3})
    connection.send(b"abcdefgh")
    connection.close()
    connection = listener.accept()
    connection.send(b"ijk")
    assert records(mqtt, 3) == [b"abc", b"def", b"ijk"]
    mqtt.publish("press/send", {"text": "xyz"})
    assert connection.receive(3) == b"xyz"


def test_a_stream_arrives_in_order_within_max_record(gateway, mqtt, plc):
    _, connection = dial_out(gateway, plc, {"type": "stream"}, max_record=100)
    sent, pieces = bytes(range(250)), []
    connection.send(sent)
    while len(b"".join(pieces)) < len(sent):
        pieces += records(mqtt, 1)
    assert b"".join(pieces) == sent and max(map(len, pieces)) <= 100


def test_a_start_mark_is_found_again_on_the_same_connection(gateway, mqtt, plc):
    _, connection = dial_out(gateway, plc, {"type": "s7_string"})
    connection.send(b"\xde")
    assert "(DE)" in gateway.wait_diagnostic("press", "bytes_skipped")["message"]
    connection.send(bytes.fromhex("11121314 0205"))
    assert "11 12 13 14 02 05" in gateway.wait_diagnostic("press", "4007")["message"]
    connection.send(bytes.fromhex("11121314 0202 4f4b"))
    assert records(mqtt, 1) == [b"OK"]
    stats = mqtt.wait("press/stats", lambda it: it.json["records_received"] == 1).json
    assert (stats["discarded_bytes"], stats["connects"]) == (7, 1)


def test_without_a_mark_an_impossible_length_reconnects(gateway, mqtt, plc):
    listener, connection = dial_out(gateway, plc, {"type": "length_prefix"}, max_record=100)
    connection.send(bytes.fromhex("0200 4142"))
    connection.wait_closed()
    assert "02 00" in gateway.wait_diagnostic("press", "out_of_step")["message"]
    listener.accept().send(bytes.fromhex("0002 4f4b"))
    assert records(mqtt, 1) == [b"OK"]


def test_a_command_with_the_end_mark_in_it_writes_nothing(gateway, mqtt, plc):
    _, connection = dial_out(gateway, plc, {"type": "delimiter", "end": "0A"})
    mqtt.publish("press/send", {"text": "stop\nstart"})
    result = mqtt.wait("press/result").json
    assert result["status"] == "rejected" and "end mark 0A" in result["error"]
    mqtt.publish("press/send", {"text": "go"})
    assert connection.receive(3) == b"go\n"
