"""What a record looks like on MQTT, and the state topics around it."""

import re
import socket
import struct
from datetime import datetime, timezone

import pytest

from harness import wait_until
from peers.lcom import LcomPeer

PRESS = {"fields": [{"name": "running", "type": "Bool"},
                    {"name": "force", "type": "Real", "unit": "kN"}]}


@pytest.fixture
def press(gateway, plc, ports):
    """Starts a link whose records end with a line feed, and returns the PLC's connection."""
    def start(receive, **keys):
        port = ports.take()
        gateway.start({"layouts": {"press": PRESS}, "links": {"press": {
            "listen": f"127.0.0.1:{port}", "framing": {"type": "delimiter", "end": "0a"},
            "receive": receive, **keys}}})
        gateway.wait_state("press", "listening")
        return plc.dial(port)
    return start


def test_values_come_with_time_and_sequence(press, mqtt):
    before = datetime.now(timezone.utc).replace(microsecond=0)
    press({"layout": "press"}).send(bytes.fromhex("01003dcccccd0a 00007fc00000ff0a"))
    first, second = mqtt.take("press/data", 2)
    assert re.fullmatch(rb'\{"ts":"[-\d]{10}T[:\d]{8}\.\d{3}Z","stream":"[0-9a-f]{8}","seq":1,'
                        rb'"length":6,"values":\{"running":true,"force":0\.1\}\}', first.payload)
    assert before <= datetime.fromisoformat(first.json["ts"]) <= datetime.now(timezone.utc)
    assert (first.qos, first.retain) == (1, False)
    assert second.json | {"ts": 0} == {
        "ts": 0, "stream": first.json["stream"], "seq": 2, "length": 7,
        "values": {"running": False, "force": None}, "invalid": ["force"]}


@pytest.mark.parametrize("form, ending", [
    ("hex", b',"hex":"22e40001"}'), ("text", ',"text":"\\"ä\\u0000\\u0001"}'.encode()),
    ("raw", b'"\xe4\x00\x01')])
def test_formats_without_a_layout(press, mqtt, form, ending):
    press({"format": form}).send(b'"\xe4\x00\x01\n')
    payload = mqtt.wait("press/data").payload
    assert payload == ending if form == "raw" else payload.endswith(b'"length":4' + ending)


def test_bytes_that_are_not_text_are_not_lost(press, mqtt, gateway):
    press({"format": "text"}, charset="UTF-8").send(b"Gr\xfcn\n")
    record = mqtt.wait("press/data").json
    assert record["hex"] == "4772fc6e" and "utf-8" in record["error"] and "text" not in record
    gateway.wait_diagnostic("press", "layout_mismatch")


def test_a_short_record_is_published_and_leaves_the_retained_one(press, mqtt, gateway):
    connection = press({"layout": "press", "retain": True, "report": "on_change"})
    connection.send(bytes.fromhex("010000000000 0a 0102 0a 0102 0a"))
    good, short, again = (it.json for it in mqtt.take("press/data", 3))
    assert (short["hex"], short["seq"], again["seq"]) == ("0102", 2, 3)
    assert "has 2 bytes" in short["error"] and "needs 6" in short["error"]
    assert mqtt.retained("press/data")["press/data"].json == good

    event = mqtt.wait("press/event")
    assert not event.retain
    assert list(event.json) == ["code", "name", "message", "active", "raised", "cleared", "count",
                                "errno", "values"]
    assert (event.json["code"], event.json["cleared"]) == ("5004", None)
    mqtt.wait("press/status", lambda it: (it.json["error"] or {}).get("code") == "5004")
    connection.send(bytes.fromhex("010000000000 0a"))
    assert mqtt.wait("press/data").json["values"] == good["values"]
    assert gateway.wait_diagnostic("press", "5004", active=False)["count"] == 2


def test_a_datagram_names_its_sender(gateway, mqtt, ports):
    port = ports.take()
    gateway.start({"links": {"scale": {"protocol": "udp", "listen": f"127.0.0.1:{port}"}}})
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        sender.sendto(b"\x01", ("127.0.0.1", port))
        assert mqtt.wait("scale/data").json["peer"] == f"127.0.0.1:{sender.getsockname()[1]}"


def test_batches_hold_every_record_in_order(press, mqtt):
    connection = press({"batch": {"max_records": 10, "max_delay": "20ms"}})
    connection.send(b"".join(b"%d\n" % number for number in range(25)))
    mqtt.wait("press/data", lambda it: it.json[-1]["seq"] == 25)
    batches = [it.json for it in mqtt.seen("press/data")]
    assert max(map(len, batches)) == 10
    assert [(it["seq"], bytes.fromhex(it["hex"])) for batch in batches for it in batch] == [
        (number + 1, b"%d" % number) for number in range(25)]


def test_a_stop_hands_over_the_open_batch(gateway, mqtt, plc, ports):
    port = ports.take()
    gateway.start({"outbox": {"safe_within": "60s"}, "links": {"press": {
        "listen": f"127.0.0.1:{port}", "framing": {"length": 1},
        "receive": {"batch": {"max_records": 2, "max_delay": "29s"}}}}})
    plc.dial(port).send(b"abc")
    assert len(mqtt.wait("press/data").json) == 2
    gateway.stop()
    assert [it["hex"] for it in mqtt.wait("press/data").json] == ["63"]
    assert mqtt.retained("press/status")["press/status"].json["state"] == "disabled"


@pytest.mark.parametrize("qos", [0, 1])
def test_lcom_acks_wait_for_no_batch_change_or_timer(gateway, mqtt, plc, ports, qos):
    """Every timer that could wake the loop is longer than the peer's patience."""
    port = ports.take()
    gateway.start({
        "gateway": {"stats_interval": "off"}, "mqtt": {"qos": qos},
        "outbox": {"safe_within": "60s"},
        "links": {"press": {
            "protocol": "lcom", "listen": f"127.0.0.1:{port}", "lcom": {"life_sign": "30s"},
            "receive": {"report": "on_change", "batch": {"max_delay": "29s"}}}}})
    gateway.wait_online()
    with LcomPeer(plc.dial(port).socket) as peer:
        peer.wait_connected()
        assert all(peer.send_record(record) for record in (b"a", b"a", b"b"))
    assert [it.json[0]["hex"] for it in mqtt.take("press/data", 2)] == ["61", "62"]


def test_the_time_of_an_lcom_controller(gateway, mqtt, plc, ports):
    port = ports.take()
    gateway.start({"links": {"press": {"protocol": "lcom", "listen": f"127.0.0.1:{port}",
                                       "lcom": {"time_sync": {"accept": True}}}}},
                  env={"TZ": "UTC"})
    told = datetime(2024, 3, 15, 13, 45, 30, 123000)
    with LcomPeer(plc.dial(port).socket) as peer:
        peer.wait_connected()
        peer.send_time(told)
        message = mqtt.wait("press/time")
    assert not message.retain and message.json["plc_time"] == "2024-03-15T13:45:30.123"
    ahead = told.replace(tzinfo=timezone.utc) - datetime.fromisoformat(message.json["ts"])
    assert message.json["offset_ms"] == pytest.approx(ahead.total_seconds() * 1000, abs=5000)


def test_state_is_retained_and_comes_afresh_with_a_new_broker(press, mqtt, broker, gateway):
    connection = press({"layout": "press", "field_topics": True})
    connection.send(b"\x01\x00" + struct.pack(">f", 2.5) + b"\n")
    mqtt.wait("press/data")
    status = gateway.wait_state("press", "connected")
    assert status | {"since": 0} == {
        "state": "connected", "since": 0, "communicate": True, "error": None,
        "peer": f"127.0.0.1:{connection.socket.getsockname()[1]}"}
    before = {topic: it.json for topic, it in mqtt.retained("press/#").items()}
    assert set(before) == {"press/status", "press/diagnostics", "press/schema",
                           "press/values/running", "press/values/force"}
    assert before["press/diagnostics"] == {"entries": []}

    broker.stop()
    heard = len(mqtt.messages)
    broker.start()
    wait_until(lambda: mqtt.latest("press/status", heard))
    assert {topic: it.json for topic, it in mqtt.retained("press/#").items()} == before


def test_a_reader_sees_states_that_last_only_a_moment(gateway, mqtt, plc):
    listener = plc.listen()
    gateway.start({"links": {"press": {"connect": listener.address, "framing": {"length": 1}}}})
    gateway.wait_state("press", "connected")
    mqtt.forget()
    listener.accept().close()
    mqtt.wait("press/status", lambda it: it.json["state"] == "waiting")
    mqtt.wait("press/status", lambda it: it.json["state"] == "connecting")
    mqtt.wait("press/status", lambda it: it.json["state"] == "connected")


def test_every_link_has_its_statistics(gateway, mqtt, plc, ports):
    links = {f"link{number}": ports.take() for number in range(5)}
    gateway.start({"gateway": {"stats_interval": "1s"}, "links": {
        name: {"listen": f"127.0.0.1:{port}", "framing": {"length": 2}}
        for name, port in links.items()}})
    plc.dial(links["link0"]).send(bytes(6))
    busy = mqtt.wait("link0/stats", lambda it: it.json["records_received"] == 3)
    assert (busy.qos, busy.retain) == (0, False)
    assert (busy.json["bytes_received"], busy.json["connects"]) == (6, 1)
    assert busy.json["mean_cycle_ms"] is not None
    for name in list(links)[1:]:
        idle = mqtt.wait(f"{name}/stats").json
        assert idle["connects"] == 0 and idle["mean_cycle_ms"] is idle["last_time_sync"] is None
