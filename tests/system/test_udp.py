"""UDP: a datagram is a record."""

import contextlib
import signal
import socket
from pathlib import Path

import pytest

from harness import TIMEOUT_S, wait_until


@pytest.fixture
def udp():
    """udp(host, port) is a PLC's socket."""
    with contextlib.ExitStack() as opened:

        def open_socket(host="127.0.0.1", port=0):
            made = opened.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
            made.bind((host, port))
            made.settimeout(TIMEOUT_S)
            return made

        yield open_socket


def start(gateway, **keys):
    gateway.start({"gateway": {"stats_interval": "100ms"},
                   "links": {"scale": {"protocol": "udp", **keys}}})
    gateway.wait_online()


def listen(gateway, ports, **keys):
    port = ports.take()
    start(gateway, listen=f"127.0.0.1:{port}", **keys)
    return "127.0.0.1", port


def test_each_datagram_is_a_record_with_its_sender(gateway, mqtt, ports, udp):
    address = listen(gateway, ports)
    for host, data in ("127.0.0.2", b"a"), ("127.0.0.3", b""), ("127.0.0.2", b"z" * 65507):
        sender = udp(host)
        sender.sendto(data, address)
        record = mqtt.wait("scale/data").json
        assert (record["hex"], record["peer"]) == (data.hex(), "%s:%d" % sender.getsockname())


def test_an_oversized_datagram_is_reported_and_not_cut(gateway, mqtt, ports, udp):
    address, sender = listen(gateway, ports, max_record=8), udp()
    sender.sendto(bytes(9), address)
    assert gateway.wait_diagnostic("scale", "4007")["values"] == [9, 8]
    sender.sendto(b"12345678", address)
    assert mqtt.wait("scale/data").json["hex"] == b"12345678".hex()
    mqtt.wait("scale/stats", lambda it: it.json["discarded_bytes"] == 9)


def test_a_stranger_is_turned_away(gateway, mqtt, ports, udp):
    address = listen(gateway, ports, allow=["127.0.0.2"])
    udp("127.0.0.3").sendto(b"\x01", address)
    assert "127.0.0.3" in gateway.wait_diagnostic("scale", "4000")["message"]
    udp("127.0.0.2").sendto(b"\x02", address)
    assert mqtt.wait("scale/data").json["hex"] == "02"


@pytest.mark.parametrize("listens", [True, False])
def test_a_command_is_one_datagram_and_the_answer_is_heard(gateway, mqtt, ports, udp, listens):
    plc_port, own_port = ports.take(), ports.take()
    plc = udp(port=plc_port)
    start(gateway, connect=f"127.0.0.1:{plc_port}", send={"mode": "once"},
          **({"listen": f"127.0.0.1:{own_port}"} if listens else {}))
    gateway.wait_state("scale", "connected")
    mqtt.publish("scale/send", {"hex": "0102"})
    data, source = plc.recvfrom(100)
    assert (data, source[1] == own_port) == (b"\x01\x02", listens)
    assert mqtt.wait("scale/result").json["status"] == "sent"
    plc.sendto(b"\x03", source)
    assert mqtt.wait("scale/data").json["hex"] == "03"


def test_what_the_kernel_drops_is_counted(gateway, mqtt, ports, udp):
    address, sender = listen(gateway, ports, max_record=8), udp()
    size = 60000
    count = 2 * int(Path("/proc/sys/net/core/rmem_max").read_text()) // size + 50
    gateway.signal(signal.SIGSTOP)
    try:
        status = Path(f"/proc/{gateway.pid}/status")
        wait_until(lambda: "State:\tT" in status.read_text(), "the gateway to stand still")
        for _ in range(count):
            sender.sendto(bytes(size), address)
    finally:
        gateway.signal(signal.SIGCONT)
    stats = mqtt.wait("scale/stats",
                      lambda it: it.json["kernel_drops"] + it.json["discards"] == count).json
    assert stats["kernel_drops"] > 0
    gateway.wait_diagnostic("scale", "datagrams_dropped")


def test_a_link_that_only_dials_keeps_its_port_through_a_silence(gateway, mqtt, ports, udp):
    plc = udp(port=ports.take())
    start(gateway, connect="%s:%d" % plc.getsockname(), send={"mode": "once"},
          watchdog={"receive": "200ms"}, reconnect={"min": "50ms", "max": "50ms"})
    mqtt.publish("scale/send", {"hex": "01"})
    source = plc.recvfrom(100)[1]
    connects = mqtt.wait("scale/stats", lambda it: it.json["records_sent"]).json["connects"]
    mqtt.wait("scale/stats", lambda it: it.json["connects"] > connects)
    plc.sendto(b"\x02", source)
    assert mqtt.wait("scale/data").json["hex"] == "02"
