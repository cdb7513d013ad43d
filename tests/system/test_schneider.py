"""Schneider Premium messages against a Python peer."""

import random

import pytest

from peers.schneider import SchneiderPeer

LARGE = random.Random(1).randbytes(8192)
EOM = 0x0F


def link(schneider, **keys):
    return {"links": {"mixer": {
        "protocol": "schneider", "schneider": schneider, "send": {"mode": "once"}, **keys}}}


def record(mqtt):
    return bytes.fromhex(mqtt.wait("mixer/data").json["hex"])


def command(gateway, mqtt, data):
    gateway.wait_online()
    gateway.wait_state("mixer", "connected")
    mqtt.publish("mixer/send", {"hex": data.hex()})
    return mqtt.wait("mixer/result").json


@pytest.mark.parametrize("role, eom", [("connect", EOM), ("listen", 0)])
def test_up_to_8192_bytes_cross_both_ways(gateway, mqtt, plc, ports, role, eom):
    port = ports.take()
    gateway.start(link({"eom": eom}, **{role: f"127.0.0.1:{port}"}))
    peer = SchneiderPeer(plc.dial(port) if role == "listen" else plc.listen(port).accept(), eom)
    for data in b"", LARGE, b"", b"\x0f":
        peer.send(data)
    assert [record(mqtt), record(mqtt)] == [LARGE, b"\x0f"]

    assert command(gateway, mqtt, LARGE + b"!")["status"] == "rejected"
    assert command(gateway, mqtt, LARGE)["status"] == "sent"
    assert peer.receive() == LARGE


def test_keepalives_are_sent_and_feed_the_watchdog(gateway, mqtt, plc):
    listener = plc.listen()
    gateway.start(link({"eom": EOM, "keepalive": "100ms"}, connect=listener.address,
                       watchdog={"receive": "1500ms"}))
    peer = SchneiderPeer(listener.accept(), EOM)
    for _ in range(20):
        assert peer.receive() == b""
        peer.send(b"")
    peer.send(b"first")
    assert record(mqtt) == b"first"
    peer.connection.wait_closed()
    gateway.wait_diagnostic("mixer", "receive_timeout")


@pytest.mark.parametrize("wrong", ["00 02 41 0D", "80 00", "20 02"])
def test_out_of_step_is_shown_and_ends_in_a_clean_close(gateway, mqtt, plc, wrong):
    listener = plc.listen()
    gateway.start(link({"eom": EOM}, connect=listener.address))
    peer = SchneiderPeer(listener.accept(), EOM)
    assert command(gateway, mqtt, b"go")["status"] == "sent"
    assert peer.receive() == b"go"
    peer.connection.send(bytes.fromhex(wrong) + bytes(3000))
    assert peer.connection.socket.recv(1) == b""  # a reset would raise
    assert wrong in gateway.wait_diagnostic("mixer", "out_of_step")["message"]

    peer = SchneiderPeer(listener.accept(), EOM)
    peer.send(b"again")
    assert record(mqtt) == b"again"
    gateway.stop()
    assert peer.connection.socket.recv(1) == b""


def test_check_warns_of_a_port_that_the_module_lacks(gateway):
    gateway.configure(link({"eom": EOM}, connect="127.0.0.1:5009"))
    assert "5010" in gateway.command("check").stderr
    gateway.configure(link({"eom": EOM}, connect="127.0.0.1:5010"))
    assert gateway.command("check").stderr == ""
