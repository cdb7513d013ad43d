"""enable, communicate and reset."""

import pytest

from peers.lcom import LcomPeer


@pytest.fixture
def control(mqtt):
    def ask(leaf="control", **command):
        mqtt.publish(f"oven/{leaf}", command)
        return mqtt.wait("oven/result").json["status"]
    return ask


def link(**keys):
    return {"links": {"oven": {"control": True, "send": {"mode": "on_change"}, **keys}}}


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_enable_opens_and_closes_the_link(gateway, plc, control, version):
    listener = plc.listen()
    gateway.start(link(connect=listener.address, enabled=False, framing={"type": "stream"}) |
                  {"mqtt": {"version": version}})
    gateway.wait_state("oven", "disabled")
    assert control("send", hex="01") == "rejected"
    assert control(enable=True) == "done"
    connection = listener.accept()
    assert control("send", hex="02") == "sent"
    assert control(enable=False) == "done"
    assert connection.wait_closed() == b"\2"
    assert control(reset=True) == "done"
    gateway.wait_state("oven", "disabled")


def test_communicate_holds_data_back_in_both_directions_and_loses_none(gateway, mqtt, plc, control):
    listener = plc.listen()
    gateway.start(link(connect=listener.address, framing={"type": "delimiter", "end": "0a"}))
    connection = listener.accept()
    gateway.wait_state("oven", "connected")
    assert control("send", text="a") == "sent"
    assert control(communicate=False) == "done"
    assert mqtt.wait("oven/status", lambda it: not it.json["communicate"]).json["state"] == \
        "connected"
    connection.send(b"1\n2\n")
    assert control("send", text="b") == "rejected"
    mqtt.assert_no_more("oven/data")

    assert control(communicate=True) == "done"
    assert [it.json["hex"] for it in mqtt.take("oven/data", 2)] == ["31", "32"]
    assert connection.receive(4) == b"a\na\n"


def test_lcom_records_that_still_arrive_are_published(gateway, mqtt, plc, ports, control):
    port = ports.take()
    gateway.start(link(protocol="lcom", listen=f"127.0.0.1:{port}"))
    with LcomPeer(plc.dial(port).socket) as peer:
        gateway.wait_state("oven", "connected")
        assert control(communicate=False) == "done"
        assert peer.send_record(b"\1")
        assert mqtt.wait("oven/data").json["hex"] == "01"
        assert control("send", hex="02") == "rejected"
        assert control(communicate=True) == "done"
        assert control("send", hex="03") == "acknowledged"
        assert peer.records == [b"\3"]


def test_reset_clears_the_diagnostics_and_connects_afresh_once(gateway, mqtt, plc, control):
    listener = plc.listen()
    gateway.start(link(connect=listener.address, framing={"type": "stream"},
                       receive={"format": "text"}, charset="UTF-8"))
    first = listener.accept()
    first.send(b"\xff")
    gateway.wait_diagnostic("oven", "layout_mismatch")
    assert control(id=1, reset=True) == "done"
    gateway.wait_diagnostic("oven", "layout_mismatch", active=False)
    assert first.wait_closed() == b""

    second = listener.accept()
    assert control(id=1, reset=True) == "done"
    assert control(enable="no") == control(stop=True) == control(id=2) == "rejected"
    mqtt.publish("oven/control", {"enable": False}, retain=True)
    assert mqtt.wait("oven/result").json["status"] == "rejected"
    assert control("send", id=1, text="a") == "sent"
    assert second.receive(1) == b"a"


@pytest.mark.parametrize("ending", [{"enable": False}, {"reset": True}])
def test_no_image_slips_out_on_a_connection_that_the_same_command_ends(gateway, plc, control,
                                                                       ending):
    listener = plc.listen()
    gateway.start(link(connect=listener.address, framing={"type": "stream"}))
    connection = listener.accept()
    gateway.wait_state("oven", "connected")
    assert control("send", text="a") == "sent"
    assert control(communicate=False) == "done"
    assert control(communicate=True, **ending) == "done"
    assert connection.wait_closed() == b"a"
