"""ISO-on-TCP against a Python peer, handshakes of real CPUs, tshark and the npm package."""

import random

import pytest

from harness import ROOT, run
from peers import iso
from peers.iso import IsoPeer

LARGE = random.Random(1).randbytes(8192)

# Requests from public captures, and what an S7-1200, an S7-1511 and an unnamed device answered.
CAPTURED = {
    "SIMATIC-ROOT-ES": (
        "030000231ee00000001100c1020600c20f53494d415449432d524f4f542d4553c0010a",
        "030000231ed00011000700c0010ac1020600c20f53494d415449432d524f4f542d4553"),
    "SIMATIC-ROOT-HMI": (
        "030000241fe00000001b00c1020620c21053494d415449432d524f4f542d484d49c0010a",
        "030000241fd0001b000100c0010ac1020620c21053494d415449432d524f4f542d484d49"),
    "\x01\x00": (
        "0300001611e00000000f00c2020100c1020311c0010a",
        "0300001611d0000f000b00c0010ac1020311c2020100"),
}


def passive(port, local_tsap="GATEWAY", **tsaps):
    return {"protocol": "iso-on-tcp", "listen": f"127.0.0.1:{port}", "send": {"mode": "once"},
            "iso": {"local_tsap": local_tsap, **tsaps}}


def active(address):
    return {"protocol": "iso-on-tcp", "connect": address, "send": {"mode": "once"},
            "iso": {"local_tsap": "GATEWAY", "remote_tsap": {"hex": "E0 03", "text": "TCP-1"}}}


def record(mqtt, link="press"):
    return bytes.fromhex(mqtt.wait(f"{link}/data").json["hex"])


def command(gateway, mqtt, data, link="press"):
    gateway.wait_online()
    gateway.wait_state(link, "connected")
    mqtt.publish(f"{link}/send", {"hex": data.hex()})


def test_captured_requests_reach_their_own_links_on_one_port(gateway, mqtt, plc, ports):
    port = ports.take()
    gateway.start({"links": {f"link{index}": passive(port, {"hex": tsap.encode().hex()})
                             for index, tsap in enumerate(CAPTURED)}})
    peers = []
    for request, confirm in CAPTURED.values():
        peers.append(IsoPeer(plc.dial(port)))
        for byte in bytes.fromhex(request):
            peers[-1].connection.send(bytes([byte]))
        answer, expected = peers[-1].read(), bytes.fromhex(confirm)
        assert answer.source != 0
        assert (answer.raw[:8], answer.raw[10:]) == (expected[:8], expected[10:])
    for index, peer in enumerate(peers):
        peer.send(bytes([index]))
        assert record(mqtt, f"link{index}") == bytes([index])


def test_an_active_link_segments_at_the_size_that_the_plc_confirms(gateway, mqtt, plc):
    listener = plc.listen()
    gateway.start({"links": {"press": active(listener.address)}})
    peer = IsoPeer(listener.accept())
    gateway.wait_state("press", "handshake")
    assert list(peer.answer(size_exponent=9).parameters.items()) == [
        (iso.CALLING, b"GATEWAY"), (iso.CALLED, b"\xe0\x03TCP-1"), (iso.SIZE, b"\x0a")]
    assert gateway.wait_state("press", "connected")["tpdu_size"] == 512

    command(gateway, mqtt, LARGE)
    packets = peer.read_message()
    assert iso.joined(packets) == LARGE
    assert [len(each.raw) - 4 for each in packets] == [512] * 16 + [51]
    peer.send(LARGE, room=509)
    assert record(mqtt) == LARGE


def test_a_passive_link_takes_what_real_stacks_send(gateway, mqtt, plc, ports):
    port, tsap = ports.take(), bytes(range(32))
    gateway.start({"links": {"press": passive(port, {"hex": tsap.hex()}, remote_tsap="P")}})
    peer = IsoPeer(plc.dial(port))
    request = iso.connect_packet(iso.CR, 0, {
        0xC6: b"\0", iso.CALLED: tsap, iso.SIZE: b"\x07", iso.CALLING: b"P"})
    peer.connection.send(request + iso.data_packet(b"early"))
    assert list(peer.read().parameters.items()) == [
        (iso.SIZE, b"\x07"), (iso.CALLING, b"P"), (iso.CALLED, tsap)]
    assert record(mqtt) == b"early"

    empty = iso.data_packet(b"", last=False)
    peer.connection.send(empty + iso.data_packet(b"num", last=False, number=1) + empty * 500
                         + iso.data_packet(b"bered", number=2) + iso.data_packet(LARGE))
    assert [record(mqtt), record(mqtt)] == [b"numbered", LARGE]
    assert peer.connection.pending() == b""


def test_an_unknown_tsap_is_refused_and_shown(gateway, plc, ports):
    port = ports.take()
    gateway.start({"links": {"press": passive(port)}})
    peer = IsoPeer(plc.dial(port))
    assert peer.call(b"\xe0\x02", b"GATE\n").raw.hex() == f"0300000b0680{iso.REFERENCE:04x}000003"
    assert peer.connection.wait_closed() == b""
    message = gateway.wait_diagnostic("press", "tsap_mismatch")["message"]
    for part in '47 41 54 45 0A ("GATE.")', "E0 02", '57 41 59 ("GATEWAY")', "iso.local_tsap":
        assert part in message

    assert IsoPeer(plc.dial(port)).call(b"\xe0\x02", b"GATEWAY").code == iso.CC
    gateway.wait_diagnostic("press", "tsap_mismatch", active=False)


@pytest.mark.parametrize("manner", ["close", "reset", "refusal", "silence"])
def test_a_plc_that_does_not_confirm_points_to_the_tsaps(gateway, plc, manner):
    listener = plc.listen()
    watchdog = {"connect": "500ms" if manner == "silence" else "60s"}
    gateway.start({"links": {"press": active(listener.address) | {"watchdog": watchdog}}})
    connection = listener.accept()
    IsoPeer(connection).read()
    {"close": connection.close, "reset": connection.abort, "silence": connection.wait_closed,
     "refusal": lambda: connection.send(iso.disconnect(2))}[manner]()
    message = gateway.wait_diagnostic("press", "tsap_mismatch")["message"]
    for part in 'E0 03 54 43 50 2D 31 ("..TCP-1")', '("GATEWAY")', "iso.remote_tsap must be":
        assert part in message


def test_a_disconnect_or_an_error_ends_only_that_connection(gateway, mqtt, plc):
    listener = plc.listen()
    gateway.start({"links": {"press": active(listener.address)}})
    for ending in iso.disconnect(128), iso.packet(bytes.fromhex("70 0001 02")):
        peer = IsoPeer(listener.accept())
        peer.answer()
        peer.connection.send(iso.data_packet(b"half", last=False) + ending)
        peer.connection.wait_closed()
    peer = IsoPeer(listener.accept())
    peer.answer()
    peer.send(b"whole")
    assert record(mqtt) == b"whole"
    assert "ER" in gateway.wait_diagnostic("press", "out_of_step", active=None)["message"]
    assert len(mqtt.latest("press/diagnostics").json["entries"]) == 1


def test_a_call_for_a_disabled_link_is_not_blamed_on_a_live_one(gateway, plc, ports):
    port = ports.take()
    gateway.start({"links": {"press": passive(port, "P"),
                             "oven": passive(port, "O") | {"enabled": False}}})
    request = bytes.fromhex("03000011 0ce0 0000 0001 00 c10101 c201")
    plc.dial(port).send(request + b"P")
    gateway.wait_state("press", "connected")
    plc.dial(port).send(request + b"O")
    assert "a disabled or missing one" in gateway.wait_diagnostic("press", "5005")["message"]


def test_the_longest_tsaps_leave_room_for_the_remedy(gateway, plc, ports):
    port = ports.take()
    gateway.start({"links": {"press": passive(port, "A" * 32, remote_tsap="B" * 32)}})
    parameters = b"\xc1\x28" + b"C" * 40 + b"\xc2\x28" + b"D" * 40
    plc.dial(port).send(bytes.fromhex("0300005f 5ae0 0000 0001 00") + parameters)
    assert gateway.wait_diagnostic("press", "5005")["message"].endswith("what the PLC uses")


def test_a_stalled_handshake_is_dropped(gateway, plc, ports):
    port = ports.take()
    gateway.start({"links": {"press": passive(port) | {"watchdog": {"connect": "200ms"}}}})
    silent, halfway = plc.dial(port), plc.dial(port)
    halfway.send(iso.request(b"PLC", b"GATEWAY")[:-1])
    assert (silent.wait_closed(), halfway.wait_closed()) == (b"", b"")
    gateway.wait_diagnostic("press", "handshake_failed")


def test_a_flood_of_stalled_handshakes_neither_displaces_nor_starves(gateway, mqtt, plc, ports):
    port, patient = ports.take(), {"watchdog": {"connect": "5min"}}
    gateway.start({"links": {"press": passive(port) | patient,
                             "oven": passive(port, "OVEN") | patient}})
    live = IsoPeer(plc.dial(port))
    live.call(b"PLC", b"GATEWAY")
    descriptors = gateway.descriptor_count()
    for number in range(300):
        plc.dial(port).send(iso.request(b"PLC", b"GATEWAY")[:number % 20])
        if number % 50 == 0:
            live.send(b"%d" % number)
            assert record(mqtt) == b"%d" % number

    assert IsoPeer(plc.dial(port)).call(b"PLC", b"OVEN").code == iso.CC
    assert IsoPeer(plc.dial(port)).call(b"PLC", b"NOBODY").code == iso.DR
    command(gateway, mqtt, b"still here")
    assert iso.joined(live.read_message()) == b"still here"
    assert gateway.descriptor_count() < descriptors + 100


def test_tshark_dissects_each_telegram_without_complaint(gateway, mqtt, plc, ports, tmp_path):
    port, listener = ports.take(), plc.listen()
    gateway.start({"links": {"press": active(listener.address), "oven": passive(port)}})
    called = IsoPeer(listener.accept())
    packets = [called.answer(), IsoPeer(plc.dial(port)).call(b"PLC", b"GATEWAY")]
    command(gateway, mqtt, b"x" * 1500)
    packets += [*called.read_message(), IsoPeer(plc.dial(port)).call(b"PLC", b"NOBODY")]

    dump, capture = tmp_path / "dump.txt", tmp_path / "dump.pcap"
    dump.write_text("".join(f"0000 {each.raw.hex(' ')}\n" for each in packets))
    run("text2pcap", "-T", "40000,102", dump, capture)
    fields = ["cotp.type", "cotp.tpdu_size", "cotp.src-tsap", "cotp.dst-tsap", "cotp.eot",
              "cotp.reassembled.length", "cotp.cause", "_ws.expert.severity", "_ws.malformed"]
    lines = run("tshark", "-n", "-r", capture, "-T", "fields",
                "-E", "separator=|", *(f"-e{field}" for field in fields)).stdout.splitlines()
    rows = [line.replace("True", "1").replace("False", "0").split("|") for line in lines]
    chat = str(0x200000)  # the lowest severity, at which tshark remarks on every DR
    assert rows == [["0x0e", "1024", "GATEWAY", "0xe0035443502d31", "", "", "", "", ""],
                    ["0x0d", "1024", "PLC", "GATEWAY", "", "", "", "", ""],
                    ["0x0f", "", "", "", "0", "", "", "", ""],
                    ["0x0f", "", "", "", "1", "1500", "", "", ""],
                    ["0x08", "", "", "", "", "", "3", chat, ""]]


@pytest.mark.parametrize("role", ["call", "listen"])
def test_8192_bytes_cross_with_the_npm_package(gateway, mqtt, ports, spawn, role):
    modules = ROOT / "build/npm/node_modules"
    assert (modules / "iso-on-tcp").is_dir(), "./dev test installs the npm package iso-on-tcp"
    port = ports.take()
    gateway.start({"links": {"press": {
        "protocol": "iso-on-tcp", "listen" if role == "call" else "connect": f"127.0.0.1:{port}",
        "iso": {"local_tsap": {"hex": "01 00"}, "remote_tsap": {"hex": "E0 02"}},
        "send": {"mode": "once"}}}})
    node = spawn("node", ROOT / "tests/system/peers/npm/iso_reverse.js", role, port, "E002", "0100",
                 env={"NODE_PATH": modules})
    command(gateway, mqtt, LARGE)
    assert node.wait_output("^received ") == f"received {LARGE.hex()}"
    assert record(mqtt) == LARGE[::-1]
