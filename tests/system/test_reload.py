"""SIGHUP."""

import socket

import pytest


def listening(port, length=2, **keys):
    return {"protocol": "tcp", "listen": f"127.0.0.1:{port}", "framing": {"length": length}, **keys}


def test_only_changed_links_restart(gateway, mqtt, plc, ports):
    press, oven, saw = ports.take(), ports.take(), ports.take()
    gateway.start({"links": {"press": listening(press), "oven": listening(oven)}})
    plc.dial(press).close()
    gateway.wait_diagnostic("press", "4004")
    kept, replaced = plc.dial(press), plc.dial(oven)
    kept.send(b"\x00\x01")
    replaced.send(b"\x00\x01")
    before = {name: mqtt.wait(f"{name}/data").json for name in ("press", "oven")}

    gateway.reload({"links": {"saw": listening(saw), "oven": listening(oven, length=3),
                              "press": listening(press)}})
    gateway.wait_log("kept 1, restarted 1, added 1, removed 0")
    replaced.wait_closed()
    kept.send(b"\x00\x02")
    plc.dial(oven).send(b"\x00\x00\x02")
    plc.dial(saw).send(b"\x00\x09")

    record = mqtt.wait("press/data").json
    assert (record["stream"], record["seq"]) == (before["press"]["stream"], 2)
    assert gateway.wait_diagnostic("press", "4004", active=False)["count"] == 1
    record = mqtt.wait("oven/data").json
    assert (record["hex"], record["seq"]) == ("000002", 1)
    assert record["stream"] != before["oven"]["stream"]
    assert mqtt.wait("saw/data").json["hex"] == "0009"


def test_a_removed_link_clears_its_retained_topics(gateway, mqtt, plc, ports):
    port = ports.take()
    gateway.start({
        "layouts": {"part": {"fields": [{"name": "count", "type": "Int"}]}},
        "links": {"press": listening(port, receive={"layout": "part", "retain": True,
                                                    "field_topics": True})}})
    plc.dial(port).send(b"\x00\x01")
    mqtt.wait("press/data")
    mqtt.wait("press/values/count")
    topics = set(mqtt.retained("press/#"))
    assert len(topics) == 5

    gateway.reload({})
    for topic in topics:
        mqtt.wait(topic, lambda message: not message.payload)
    assert not mqtt.retained("press/#")
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", port))


def test_a_port_passes_from_one_link_to_another(gateway, mqtt, plc, ports):
    port = ports.take()
    gateway.start({"links": {"press": listening(port)}})
    gateway.reload({"links": {"oven": listening(port)}})
    plc.dial(port).send(b"\x00\x01")
    assert mqtt.wait("oven/data").json["hex"] == "0001"


def test_a_bad_file_changes_nothing(gateway, mqtt, plc, ports):
    port = ports.take()
    good = {"links": {"press": listening(port)}}
    gateway.start(good)
    connection = plc.dial(port)
    gateway.wait_state("press", "connected")

    gateway.reload({"links": {"press": listening(port, length=3, alow="any")}})
    event = mqtt.wait("event").json
    assert event["name"] == "reload_failed" and "alow" in event["message"]
    assert "reload_failed" in [note.fields["STATUS"] for note in gateway.notifications
                               if "STATUS" in note.fields][-1]
    connection.send(b"\x00\x01")
    assert mqtt.wait("press/data").json["hex"] == "0001"

    gateway.reload(good)
    assert mqtt.wait("event").json["active"] is False


def test_a_changed_layout_source_is_picked_up(gateway, mqtt, plc, ports, tmp_path):
    port = ports.take()
    source = tmp_path / "Part.udt"
    source.write_text('TYPE "Part"\nSTRUCT\n  count : Int;\nEND_STRUCT;\nEND_TYPE\n')
    gateway.start({"layouts": {"part": {"source": "Part.udt"}},
                   "links": {"press": listening(port, receive={"layout": "part"})}})
    source.write_text(source.read_text().replace("count : Int", "total : UInt"))
    gateway.reload()
    plc.dial(port).send(b"\xff\xff")
    assert mqtt.wait("press/data").json["values"] == {"total": 65535}


def test_an_included_file_adds_a_link(gateway, mqtt, plc, ports, tmp_path):
    port = ports.take()
    (tmp_path / "conf.d").mkdir()
    gateway.start({"gateway": {"include": "conf.d/*.yaml"}})
    (tmp_path / "conf.d/press.yaml").write_text(
        f"links:\n  press: {{protocol: tcp, listen: '127.0.0.1:{port}', framing: {{length: 1}}}}\n")
    gateway.reload()
    plc.dial(port).send(b"\x07")
    assert mqtt.wait("press/data").json["hex"] == "07"


def test_a_new_prefix_moves_the_topics_and_keeps_the_links(gateway, mqtt, plc, ports):
    port = ports.take()
    links = {"press": listening(port)}
    gateway.start({"links": links})
    connection = plc.dial(port)
    gateway.wait_state("press", "connected")
    topics = set(mqtt.retained())

    gateway.reload({"mqtt": {"topic_prefix": "plant/line2"}, "links": links})
    connection.send(b"\x00\x01")
    assert mqtt.wait("/plant/line2/press/data").json["seq"] == 1
    assert mqtt.wait("/plant/line2/press/status").json["state"] == "connected"
    for topic in topics:
        mqtt.wait(topic, lambda message: not message.payload)
    assert not mqtt.retained()


def test_a_new_state_folder_waits_for_a_restart(gateway, tmp_path):
    gateway.start({})
    gateway.reload({"gateway": {"state_dir": tmp_path / "elsewhere"}})
    gateway.wait_log("state_dir takes effect at the next start")
    assert not (tmp_path / "elsewhere").exists()
