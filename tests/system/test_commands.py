"""From a message on `send` to the bytes that the PLC receives, and back to the result."""

import contextlib
import itertools
import json
import signal
import socket
import time

import pytest

from harness import TIMEOUT_S, wait_until
from peers.brokers import Server, StallingBroker, relay
from peers.iso import IsoPeer, joined
from peers.lcom import LcomPeer
from peers.schneider import SchneiderPeer

LAYOUTS = {
    "pair": {"fields": [{"name": "a", "type": "USInt"},
                        {"name": "b", "type": "USInt", "default": 7}]},
    "recipe": {"fields": [{"name": "on", "type": "Bool"}, {"name": "count", "type": "Int"},
                          {"name": "serial", "type": "ULInt"}, {"name": "heat", "type": "Real"},
                          {"name": "name", "type": "String[4]"}, {"name": "due", "type": "DT"}]}}
RECIPE = {"on": True, "count": -2, "serial": 2**64 - 1, "heat": 0.1, "name": "Öl",
          "due": "2024-03-15T13:45:30.123"}
RECIPE_BYTES = bytes.fromhex("0100 fffe ffffffffffffffff 3dcccccd 0402d66c0000 2403151345301236")

on_both_versions = pytest.mark.parametrize("version", ["5", "3.1.1"])


class Oven:
    """One listening link, seen from the MES and from the PLC."""

    def __init__(self, gateway, mqtt, plc, port):
        self.gateway, self.mqtt, self.plc, self.port = gateway, mqtt, plc, port
        self.ids = itertools.count(1000)

    def start(self, send, version="5", broker_port=None, **keys):
        mqtt = {"version": version, **({"port": broker_port} if broker_port else {})}
        self.config = {"mqtt": mqtt, "layouts": LAYOUTS, "links": {"oven": {
            "listen": f"127.0.0.1:{self.port}", "send": send, **keys}}}
        self.gateway.start(self.config)
        self.gateway.wait_state("oven", "listening")
        return self

    def connect(self):
        connection = self.plc.dial(self.port)
        self.gateway.wait_state("oven", "connected")
        return connection

    def hang_up(self, connection):
        connection.close()
        self.gateway.wait_state("oven", "listening")

    def ask(self, payload, **options):
        self.mqtt.publish("oven/send", payload, **options)
        return self.mqtt.wait("oven/result").json

    def status(self, **command):
        command = {"id": next(self.ids), **command}
        result = self.ask(command)
        assert result["id"] == command["id"]
        return result["status"]

    def assert_nothing_more(self, connection, marker=b"\xee\xee"):
        """Commands are sent in order, so anything unwanted would come before this one."""
        assert self.status(hex=marker.hex()) == "sent"
        assert connection.receive(len(marker)) == marker


@pytest.fixture
def oven(gateway, mqtt, plc, ports):
    return Oven(gateway, mqtt, plc, ports.take())


@on_both_versions
def test_values_become_s7_bytes_and_get_one_result(oven, mqtt, gateway, version):
    connection = oven.start({"layout": "recipe"}, version).connect()
    result = oven.ask({"id": "order 1", "values": RECIPE})
    assert result | {"ts": 0} == {"id": "order 1", "ts": 0, "status": "sent", "error": None}
    assert connection.receive(len(RECIPE_BYTES)) == RECIPE_BYTES
    assert oven.ask({"values": {"count": 5}})["id"] is None
    assert connection.receive(len(RECIPE_BYTES)) == b"\1\0\0\5" + RECIPE_BYTES[4:]
    gateway.stop()
    mqtt.assert_no_more("oven/result")
    assert gateway.log.count('oven: send command "order 1": sent') == 1


def test_a_bad_command_writes_nothing_and_leaves_the_image(oven):
    connection = oven.start({"layout": "recipe"}).connect()
    assert "serial" in oven.ask({"values": {"on": True, "count": 1}})["error"]
    assert oven.status(values=RECIPE) == "sent"
    for values, words in [
            ('"cuont":1', "cuont"), ('"count":"1"', "count"), ('"count":32768', "count"),
            ('"count":1.5', "count"), ('"serial":18446744073709551616', "serial"),
            ('"serial":-1', "serial"), ('"heat":1e39', "heat"), ('"heat":null', "heat"),
            ('"name":"Water"', "name"), ('"name":"水"', "name"), ('"due":"2024-02-30"', "due"),
            ('"heat":NaN', "not valid JSON"), ('"on":true', "twice"), ("", "not valid JSON")]:
        result = oven.ask('{"values":{"on":false,%s}}' % values)
        assert result["status"] == "rejected" and words in result["error"], values
    for payload, words, known_id in [
            ({"id": 1, "values": {}, "force": True}, "force", 1),
            ({"id": 2, "hex": "00"}, "needs the 30", 2), (b"", "not valid JSON", None),
            (b"\xff", "not valid JSON", None),
            ({"id": 3, "text": "x" * 700000}, "too large", None)]:
        result = oven.ask(payload)
        assert (result["id"], result["status"]) == (known_id, "rejected")
        assert words in result["error"]
    assert oven.status(values={}) == "sent"
    assert connection.receive(2 * len(RECIPE_BYTES)) == 2 * RECIPE_BYTES


def test_hex_and_text_are_framed_and_cannot_break_the_frame(oven):
    connection = oven.start({"mode": "once"}, max_record=8,
                            framing={"type": "delimiter", "end": "0d 0a"}).connect()
    assert oven.status(text="a\r\nb") == "rejected"
    assert oven.status(hex="00" * 9) == "rejected"
    assert oven.status(text="水") == "rejected"
    assert oven.status(values={}) == "rejected"
    assert oven.status(text="5 €") == oven.status(hex="0F 10") == "sent"
    assert connection.receive(9) == b"5 \x80\r\n\x0f\x10\r\n"


def test_each_kind_has_its_own_values(oven):
    connection = oven.start({"records": [
        {"name": "one", "layout": "pair", "match": {"hex": "01"}},
        {"name": "two", "layout": "pair", "match": {"hex": "02"}}]}).connect()
    assert oven.status(values={"b": 1}) == "rejected"
    assert oven.status(record="one", values={"a": 2}) == "rejected"
    assert oven.status(record="one", values={"b": 9}) == "sent"
    assert oven.status(record="two", values={}) == "sent"
    assert connection.receive(4) == b"\1\x09\2\7"


def test_once_keeps_the_order_and_never_repeats(oven, mqtt):
    oven.start({"layout": "pair", "timeout": "60s"})
    for number in range(20):
        mqtt.publish("oven/send", {"id": number, "values": {"a": number}})
    connection = oven.connect()
    assert connection.receive(40) == b"".join(bytes([number, 7]) for number in range(20))
    assert [(it.json["id"], it.json["status"]) for it in mqtt.take("oven/result", 20)] == [
        (number, "sent") for number in range(20)]
    oven.hang_up(connection)
    oven.assert_nothing_more(oven.connect())


def test_on_change_sends_its_image_after_a_reconnect_but_no_expired_command(oven):
    connection = oven.start({"layout": "pair", "mode": "on_change", "timeout": "1s"}).connect()
    assert oven.status(values={"a": 1}) == "sent"
    assert oven.status(values={"b": 7}) == "unchanged"
    assert oven.status(values={"b": 2}) == "sent"
    assert connection.receive(4) == b"\1\7\1\2"
    oven.hang_up(connection)
    assert oven.status(values={"a": 9}) == "expired"
    connection = oven.connect()
    assert connection.receive(2) == b"\1\2"
    assert oven.status(values={"b": 3}) == "sent"
    assert connection.receive(2) == b"\1\3"


def test_cyclic_repeats_until_max_age(oven, gateway):
    connection = oven.start({"layout": "pair", "mode": "cyclic", "cycle": "50ms",
                             "max_age": "1s"}).connect()
    assert oven.status(values={"a": 1}) == "sent"
    gateway.wait_diagnostic("oven", "image_expired")
    received = connection.pending()
    assert 2 <= len(received) // 2 <= 20 and received == b"\1\7" * (len(received) // 2)
    oven.hang_up(connection)
    oven.assert_nothing_more(oven.connect())
    gateway.wait_diagnostic("oven", "image_expired", active=False)


def test_a_late_lcom_ack_overruns_the_cycle(oven, gateway):
    oven.start({"layout": "pair", "mode": "cyclic", "cycle": "50ms"}, protocol="lcom",
               lcom={"ack_timeout": "30s"})
    with LcomPeer(oven.plc.dial(oven.port).socket) as peer:
        peer.wait_connected()
        assert oven.status(values={"a": 1}) == "acknowledged"
        peer.acknowledges = False
        oven.mqtt.wait("oven/diagnostics", lambda it: any(
            entry["code"] == "400D" and entry["values"][::2] == [50, 1]
            for entry in it.json["entries"]))
        count = len(peer.records)
        peer.acknowledges = True
        peer.send_ack()
        peer.wait(lambda: len(peer.records) > count)
        assert set(peer.records) == {b"\1\7"}


def test_a_connection_that_breaks_fails_the_command(oven, mqtt):
    oven.start({"layout": "pair"}, protocol="lcom", lcom={"ack_timeout": "30s"})
    with LcomPeer(oven.plc.dial(oven.port).socket) as peer:
        peer.acknowledges = False
        mqtt.publish("oven/send", {"values": {"a": 1}})
        assert peer.next_record() == b"\1\7"
    assert mqtt.wait("oven/result").json["status"] == "failed"
    with LcomPeer(oven.plc.dial(oven.port).socket) as peer:
        assert oven.status(values={"b": 2}) == "rejected"
        assert oven.status(values={"a": 3}) == "acknowledged"
        assert peer.records == [b"\3\7"]


@on_both_versions
def test_a_repeated_id_is_answered_again_and_sent_once(oven, mqtt, gateway, version):
    oven.start({"layout": "pair", "timeout": "60s"}, version)
    command = {"id": "x", "values": {"a": 1}}
    mqtt.publish("oven/send", command)
    mqtt.publish("oven/send", command)
    assert oven.status(id="x", values={"a": 2}) == "rejected"
    connection = oven.connect()
    first, second = mqtt.take("oven/result", 2)
    assert first.json["status"] == "sent" and second.payload == first.payload
    assert connection.receive(2) == b"\1\7"
    oven.assert_nothing_more(connection)

    oven.config["links"]["oven"]["send"]["timeout"] = "59s"
    gateway.reload(oven.config)
    assert connection.wait_closed() == b""
    connection = oven.connect()
    assert oven.ask(command) == first.json
    oven.assert_nothing_more(connection)


def test_a_response_topic_gets_the_result_too(oven, mqtt):
    connection = oven.start({"layout": "pair"}).connect()
    result = oven.ask({"hex": "0102"}, ResponseTopic="mes/replies", CorrelationData=b"\0\xff")
    reply = mqtt.wait("/mes/replies")
    assert reply.json == result and reply.properties.CorrelationData == b"\0\xff"
    oven.ask({"hex": "0304"}, ResponseTopic=f"{mqtt.prefix}/oven/result")
    assert connection.receive(4) == b"\1\2\3\4"

    mqtt.forget()
    for topic in (f"{mqtt.prefix}/oven/data", f"{mqtt.prefix}/oven/send", "$reply", "a/" * 40):
        result = oven.ask({"id": 5, "hex": "0506"}, ResponseTopic=topic)
        assert (result["id"], result["status"]) == (5, "rejected")
    oven.assert_nothing_more(connection)
    assert not mqtt.seen("oven/data") and len(mqtt.seen("oven/send")) == 5


@on_both_versions
@pytest.mark.broker(persistence=True)
def test_no_retained_or_missed_command_reaches_the_plc(oven, mqtt, gateway, broker, version):
    mqtt.publish("oven/send", {"id": "retained", "hex": "0101"}, retain=True)
    connection = oven.start({"layout": "pair"}, version).connect()
    oven.assert_nothing_more(connection)

    mqtt.forget()
    broker.restart()
    mqtt.wait("oven/status")
    oven.assert_nothing_more(connection)

    oven.config["links"]["oven"]["send"]["timeout"] = "59s"
    gateway.reload(oven.config)
    mqtt.wait("oven/status", lambda it: it.json["state"] == "listening")
    oven.assert_nothing_more(oven.connect())

    gateway.stop()
    mqtt.publish("oven/send", {"id": "missed", "hex": "0202"})
    gateway.start()
    connection = oven.connect()
    mqtt.publish("oven/send", b"", retain=True)
    oven.assert_nothing_more(connection)


def assert_a_stall_expires(oven, count):
    """The commands are more than the broker's window, so most of them wait in its queue."""
    connection = oven.connect()
    oven.gateway.signal(signal.SIGSTOP)
    try:
        for number in range(count):
            oven.mqtt.publish("oven/send", {"id": number, "hex": "0101"})
        time.sleep(3.6)  # the stall itself: the timeout, and the 3 s that can go unnoticed
    finally:
        oven.gateway.signal(signal.SIGCONT)
    results = [it.json for it in oven.mqtt.take("oven/result", count)]
    assert [it["id"] for it in results if it["status"] != "expired"] == []
    # The pause keeps this sender out of step with the gateway's questions to the broker.
    wait_until(lambda: time.sleep(0.3) or oven.status(hex="0202") == "sent",
               "fresh commands to go through")
    assert connection.receive(2) == b"\2\2"


@on_both_versions
def test_commands_that_waited_for_a_frozen_gateway_expire(oven, version):
    assert_a_stall_expires(oven.start({"layout": "pair", "timeout": "500ms"}, version), 100)


@pytest.mark.broker(config=["max_inflight_messages 1"])
def test_they_expire_too_if_a_distant_broker_takes_seconds_to_hand_them_over(oven, broker, ports):
    distant = Server(ports.take(), lambda it: relay(it, broker.port, 0.075))
    with contextlib.closing(distant):
        distant.start()
        oven.start({"layout": "pair", "timeout": "500ms"}, "3.1.1", broker_port=distant.port)
        assert_a_stall_expires(oven, 40)


def test_a_queue_without_end_expires_until_a_reconnect_drops_it(gateway, ports):
    stalling = StallingBroker(3.6, "plc/test/oven/send", b'{"hex": "0101"}')
    with contextlib.closing(Server(ports.take(), stalling.serve)) as server:
        server.start()
        gateway.start({"mqtt": {"port": server.port, "version": "3.1.1"}, "links": {"oven": {
            "listen": f"127.0.0.1:{ports.take()}", "framing": {"length": 2},
            "send": {"timeout": "500ms"}}}})
        gateway.wait_log("keep coming since a stall; reconnecting")
        gateway.wait_log("connected to the broker", 2)
        assert stalling.clean_sessions == [True, True]
        results = {json.loads(payload)["error"] for topic, payload in stalling.published
                   if topic.endswith("/result")}
        assert len(results) == 1 and "it may be stale" in results.pop()


def test_mqtt_5_shows_a_live_command_to_be_retained(oven):
    connection = oven.start({"layout": "pair"}).connect()
    result = oven.ask({"id": 1, "hex": "0101"}, retain=True)
    assert (result["id"], result["status"]) == (1, "rejected") and "retain" in result["error"]
    oven.assert_nothing_more(connection)


@pytest.mark.broker(config=["log_type all"])
def test_a_link_without_send_or_control_hears_neither(gateway, mqtt, broker, plc, ports):
    port = ports.take()
    gateway.start({"links": {
        "deaf": {"listen": f"127.0.0.1:{port}", "framing": {"length": 1}},
        "other": {"listen": f"127.0.0.1:{ports.take()}", "framing": {"length": 1},
                  "control": True}}})
    connection = plc.dial(port)
    gateway.wait_state("deaf", "connected")
    gateway.wait_state("other", "listening")
    mqtt.publish("deaf/send", {"hex": "01"})
    mqtt.publish("deaf/control", {"enable": False})
    mqtt.publish("other/control", {"reset": True})
    assert mqtt.wait("+/result").topic.endswith("/other/result")
    assert "/other/control (QoS" in broker.log
    assert "/send (QoS" not in broker.log and "/deaf/control (QoS" not in broker.log
    gateway.stop()
    assert connection.wait_closed() == b""


def test_a_flood_is_bounded_answered_in_full_and_logged_in_part(oven, mqtt, gateway):
    oven.start({"layout": "pair", "timeout": "10min"})
    for number in range(1030):
        mqtt.publish("oven/send", {"id": number, "hex": "0000"}, qos=0)
    refused = [it.json for it in mqtt.take("oven/result", 6)]
    assert [it["id"] for it in refused] == list(range(1024, 1030))
    assert all("queue is full" in it["error"] for it in refused)
    gateway.stop()
    assert [(it.json["id"], it.json["status"]) for it in mqtt.take("oven/result", 1024)] == [
        (number, "rejected") for number in range(1024)]
    assert 20 <= gateway.log.count("send command") < 100


def test_a_plc_that_stops_reading_is_reset_and_holds_up_nobody(gateway, mqtt, plc):
    stuck, fine = plc.listen(), plc.listen()
    stuck.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)
    gateway.start({"links": {
        name: {"connect": listener.address, "framing": {"type": "stream"},
               "send": {"timeout": "2s"}}
        for name, listener in [("stuck", stuck), ("fine", fine)]}})
    connection = stuck.accept()
    gateway.wait_state("stuck", "connected")
    gateway.wait_state("fine", "connected")
    mqtt.publish("stuck/send", {"text": "x" * 60000})
    mqtt.publish("fine/send", {"text": "y"})
    assert fine.accept().receive(1) == b"y"
    assert [(it.topic.split("/")[-2], it.json["status"]) for it in mqtt.take("+/result", 2)] == [
        ("fine", "sent"), ("stuck", "failed")]
    wait_until(lambda: connection.socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR), "a reset")
    assert len(connection.wait_closed()) < 60000

    mqtt.publish("stuck/send", {"text": "z"})
    assert stuck.accept().receive(1) == b"z"


@pytest.mark.parametrize("framing, expected", [
    ({"type": "s7_string", "max_length": 2}, "11121314 0202 0107"),
    ({"type": "length_prefix"}, "0002 0107")])
def test_a_command_on_framed_tcp(oven, framing, expected):
    connection = oven.start({"layout": "pair"}, framing=framing).connect()
    assert oven.status(values={"a": 1}) == "sent"
    assert connection.receive(len(bytes.fromhex(expected))) == bytes.fromhex(expected)


def test_a_command_on_iso_on_tcp(oven):
    oven.start({"layout": "pair"}, protocol="iso-on-tcp", iso={"local_tsap": "GW"})
    peer = IsoPeer(oven.plc.dial(oven.port))
    peer.call(b"PLC", b"GW")
    assert oven.status(values={"a": 1}) == "sent"
    assert joined(peer.read_message()) == b"\1\7"


def test_a_command_on_schneider(oven):
    peer = SchneiderPeer(oven.start({"layout": "pair"}, protocol="schneider").connect())
    assert oven.status(values={"a": 1}) == "sent"
    assert peer.receive() == b"\1\7"


@pytest.mark.parametrize("lcom_version", [1, 2])
def test_a_command_on_lcom(oven, lcom_version):
    oven.start({"layout": "pair"}, protocol="lcom")
    with LcomPeer(oven.plc.dial(oven.port).socket, lcom_version) as peer:
        assert oven.status(values={"a": 1}) == "acknowledged"
        assert peer.records == [b"\1\7"]


def test_a_command_on_udp(oven, gateway):
    with socket.socket(type=socket.SOCK_DGRAM) as peer:
        peer.bind(("127.0.0.1", oven.port))
        peer.settimeout(TIMEOUT_S)
        gateway.start({"layouts": LAYOUTS, "links": {"oven": {
            "protocol": "udp", "connect": f"127.0.0.1:{oven.port}", "send": {"layout": "pair"}}}})
        gateway.wait_state("oven", "connected")
        assert oven.status(values={"a": 1}) == "sent"
        assert peer.recv(100) == b"\1\7"
