"""Kinds, changes, field topics and the schema; and the end of retained topics."""

import struct

import pytest

from harness import wait_until

OVEN = {"fields": [
    {"name": "door", "type": "Bool"},
    {"name": "heat", "type": "Int", "scale": 0.1, "deadband": 0.5, "unit": "°C"},
    {"name": "flow", "type": "Real"},
    {"name": "batch", "type": "String[4]"}]}
BYTE = {"fields": [{"name": "n", "type": "Byte"}]}


def oven(heat, door=0, padding=0, flow="00000000", batch=b"\x01A\0\0\0"):
    return struct.pack(">BBh", door, padding, heat) + bytes.fromhex(flow) + b"\x04" + batch


def one_link(port, layout, name="oven", **receive):
    return {"layouts": {"it": layout}, "links": {name: {
        "listen": f"127.0.0.1:{port}", "receive": {"layout": "it", **receive}}}}


@pytest.fixture
def start(gateway, plc, ports):
    def start_and_dial(layout, **receive):
        port = ports.take()
        gateway.start(one_link(port, layout, **receive))
        gateway.wait_state("oven", "listening")
        return plc.dial(port)
    return start_and_dial


def test_kinds_have_their_topics_and_one_sequence(gateway, mqtt, plc, ports):
    port = ports.take()
    gateway.start({"layouts": {"byte": BYTE}, "links": {"press": {
        "listen": f"127.0.0.1:{port}", "framing": {"type": "delimiter", "end": "0a"},
        "receive": {"field_topics": True, "records": [
            {"name": "alarm", "layout": "byte", "match": {"offset": 1, "hex": "ff"}},
            {"name": "part", "layout": "byte", "match": {"length": 2}}]}}}})
    plc.dial(port).send(b"\x01\xff\n\x02\x00\n\x03\n")
    records = mqtt.take("press/data/#", 3)
    assert [(it.topic.split("press/")[1], it.json["seq"], it.json.get("values"))
            for it in records] == [
        ("data/alarm", 1, {"n": 1}), ("data/part", 2, {"n": 2}), ("data", 3, None)]
    assert records[2].json["hex"] == "03" and "matches none" in records[2].json["error"]
    assert mqtt.wait("press/values/part/n").json == 2
    schema = mqtt.wait("press/schema").json
    assert [it["record"] for it in schema["receive"]] == ["alarm", "part"]


def test_only_real_changes_are_reported(start, mqtt):
    start(OVEN, report="on_change").send(b"".join([
        oven(200),
        oven(200, door=0xFE, padding=0xFF, batch=b"\x01AXYZ"),
        oven(202), oven(204), oven(206),
        oven(206, flow="7fc00000"), oven(206, flow="ffc00001"),
        oven(207, door=1, flow="7fc00000")]))
    assert [(it.json["seq"], *it.json["values"].values()) for it in mqtt.take("oven/data", 4)] == [
        (1, False, 20.0, 0, "A"), (2, False, 20.6, 0, "A"), (3, False, 20.6, None, "A"),
        (4, True, 20.7, None, "A")]


def test_a_heartbeat_needs_a_living_plc(gateway, mqtt, plc, ports):
    port = ports.take()
    gateway.start(one_link(port, BYTE, report="on_change", heartbeat="100ms") |
                  {"gateway": {"stats_interval": "1s"}})
    connection = plc.dial(port)

    def beats_twice():
        connection.send(b"\x07\x00" * 5)
        return len(mqtt.seen("oven/data")) >= 3
    wait_until(beats_twice)
    connection.send(b"\x08\x00")
    mqtt.wait("oven/data", lambda it: it.json["values"] == {"n": 8})
    mqtt.forget()
    mqtt.take("oven/stats", 2)
    mqtt.assert_no_more("oven/data")


def test_field_topics_follow_their_own_deadbands(start, mqtt):
    connection = start(OVEN, field_topics=True)
    for record in oven(200), oven(204, door=1), oven(206, door=1):
        connection.send(record)
        mqtt.wait("oven/data")
    assert [it.payload for it in mqtt.take("oven/values/heat", 2)] == [b"20", b"20.6"]
    assert {topic: it.json for topic, it in mqtt.retained("oven/values/#").items()} == {
        "oven/values/door": True, "oven/values/heat": 20.6, "oven/values/flow": 0,
        "oven/values/batch": "A"}
    assert len(mqtt.seen("oven/values/batch")) == 1


def test_a_word_does_not_hide_its_bits(start, mqtt):
    connection = start({"fields": [{"name": "word", "type": "Word"},
                                   {"name": "bit", "type": "Bool", "offset": "1.0"}]},
                       field_topics=True)
    for record, bit in (b"\0\0", False), (b"\0\1", True):
        connection.send(record)
        assert mqtt.wait("oven/values/bit").json is bit


def test_no_field_name_breaks_a_topic_or_the_json(start, mqtt):
    names = {"a/b": "a%2Fb", "a%2Fb": "a%252Fb", "+": "%2B", "#": "%23", 'a "b"': "a %22b%22",
             "Größe\\": "Größe\\"}
    fields = [{"name": name, "type": "Byte"} for name in names]
    fields.append({"name": "a", "fields": [{"name": "b", "type": "Array[-1..0] of Byte"}]})
    start({"fields": fields}, field_topics=True).send(bytes(range(8)))
    assert mqtt.wait("oven/data").json["values"] == {
        **{name: number for number, name in enumerate(names)}, "a": {"b": [6, 7]}}
    mqtt.wait("oven/values/a/b/0")
    assert {topic: it.json for topic, it in mqtt.retained("oven/values/#").items()} == {
        f"oven/values/{topic}": number
        for number, topic in enumerate([*names.values(), "a/b/-1", "a/b/0"])}


def test_the_schema_describes_both_directions(gateway, mqtt, ports, tmp_path):
    (tmp_path / "Order.udt").write_text(
        'TYPE "Order"\nSTRUCT\n count : Int; // pieces to make\nEND_STRUCT;\nEND_TYPE\n')
    config = one_link(ports.take(), OVEN)
    config["layouts"]["order"] = {"source": "Order.udt"}
    config["links"]["oven"]["send"] = {"layout": "order"}
    gateway.start(config)
    schema = mqtt.wait("oven/schema")
    (received,), (sent,) = schema.json["receive"], schema.json["send"]
    assert schema.retain and received["record"] is None and received["layout"]["size"] == 14
    assert {"path": "heat", "type": "Int", "offset": "2.0", "unit": "°C"}.items() <= \
        received["layout"]["fields"][1].items()
    assert sent["layout"]["fields"][0]["comment"] == "pieces to make"


def cleared(mqtt, topic="#"):
    return {it.topic.removeprefix(mqtt.prefix + "/") for it in mqtt.seen(topic) if not it.payload}


def test_a_changed_link_clears_only_what_it_lost(gateway, mqtt, plc, ports):
    port = ports.take()
    two = {"fields": [*BYTE["fields"], {"name": "gone", "type": "Byte"}]}
    gateway.start(one_link(port, two, retain=True, field_topics=True))
    plc.dial(port).send(b"\1\2")
    first = mqtt.wait("oven/data").json
    gateway.reload(one_link(port, BYTE, field_topics=True))
    wait_until(lambda: len(cleared(mqtt)) >= 2)
    plc.dial(port).send(b"\3\0")
    second = mqtt.wait("oven/data", lambda it: it.payload).json
    assert cleared(mqtt) == {"oven/data", "oven/values/gone"}
    assert second["seq"] == 1 and second["stream"] != first["stream"]


@pytest.mark.broker(persistence=True)
@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("comes_back", [False, True])
def test_a_link_is_removed_while_the_broker_is_away(gateway, mqtt, broker, plc, ports, restart,
                                                    comes_back):
    port, other_port = ports.take(), ports.take()
    other = one_link(other_port, BYTE, "other")
    both = one_link(port, BYTE, retain=True, field_topics=True)
    both["links"] |= other["links"]
    gateway.start(both)
    connection = plc.dial(port)
    connection.send(b"\1\0")
    mqtt.wait("oven/data")
    broker.stop()
    connection.send(b"\2\0")
    gateway.reload(other)
    if restart:
        gateway.stop()
        gateway.start(both if comes_back else other)
    elif comes_back:
        gateway.reload(both)
    plc.dial(other_port).send(b"\3\0")
    broker.start()

    mqtt.wait("oven/data", lambda it: it.payload and it.json["values"] == {"n": 2})
    mqtt.wait("other/data")
    if comes_back:
        wait_until(lambda: {"oven/status", "oven/schema"} <= set(mqtt.retained("oven/#")))
        assert gateway.wait_state("oven", "listening")
        assert restart or not cleared(mqtt)
    else:
        wait_until(lambda: not mqtt.retained("oven/#"))


def test_a_new_prefix_takes_everything_along(gateway, mqtt, plc, ports):
    port = ports.take()
    config = one_link(port, BYTE, retain=True, field_topics=True, report="on_change")
    config["links"]["oven"]["send"] = {"layout": "it"}
    gateway.start(config)
    connection = plc.dial(port)
    connection.send(b"\1\0")
    mqtt.wait("oven/data")

    old, mqtt.prefix = mqtt.prefix, "plc/new"
    gateway.reload(config)
    gateway.wait_online()
    gateway.wait_state("oven", "connected")
    assert mqtt.wait("oven/values/n").json == 1
    connection.send(b"\1\0")
    assert mqtt.wait("oven/data").json["seq"] == 2
    wait_until(lambda: not mqtt.retained(f"/{old}/#"))
    mqtt.publish(f"/{old}/oven/send", {"hex": "0100"})
    mqtt.publish("oven/send", {"hex": "0200"})
    assert connection.receive(2) == b"\2\0"
