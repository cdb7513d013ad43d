"""`plcbridge status` and `plcbridge tap`."""

import re
import signal
import stat

import pytest

from harness import binary, plcbridge, strict_json, wait_until


@pytest.fixture
def line(ports):
    """A press that listens, and an oven whose PLC is off."""
    return {
        "layouts": {"part": {"fields": [{"name": "count", "type": "Int"}]}},
        "links": {
            "press": {"protocol": "tcp", "listen": f"127.0.0.1:{ports.take()}",
                      "framing": {"type": "delimiter", "start": "02", "end": "03"},
                      "receive": {"layout": "part"}, "send": {"layout": "part"}},
            "oven": {"protocol": "tcp", "connect": f"127.0.0.1:{ports.take()}",
                     "receive": {"layout": "part"}},
        },
    }


def dial_press(plc, line):
    return plc.dial(int(line["links"]["press"]["listen"].split(":")[1]))


def start_tap(spawn, gateway):
    tap = spawn(binary(), "tap", "-c", gateway.config_path, "press")
    tap.wait_output("Ctrl-C ends the tap")
    return tap


def test_status_shows_the_gateway_and_its_links(gateway, mqtt, plc, line):
    gateway.start(line)
    dial_press(plc, line).send(b"\x02\x00\x07\x03")
    mqtt.wait("press/data")
    gateway.wait_diagnostic("oven", "4002")

    table = gateway.command("status").stdout
    assert "1/2 links up" in table and "connected with MQTT 5" in table
    assert re.search(r"^press +tcp +connected +[-\d]+ [:\d]+ +127.0.0.1:\d+ +1 +0$", table, re.M)
    assert re.search(r"^oven +tcp .* 4002 connect_failed$", table, re.M)

    details = gateway.command("status", "oven").stdout
    assert re.search(r"ACTIVE +\d+ +4002 +cannot connect", details) and "press" not in details

    report = strict_json(gateway.command("status", "--json").stdout)
    assert report["broker"]["connected"]
    assert {link["name"]: link["stats"]["records_received"] for link in report["links"]} == \
        {"press": 1, "oven": 0}


def test_status_names_what_is_wrong_with_the_broker(gateway, broker):
    broker.stop()
    gateway.start({})
    gateway.wait_log("5100")
    table = gateway.command("status").stdout
    assert "NOT CONNECTED" in table and re.search(r"^Fault +5100", table, re.M)


def test_status_works_while_the_file_is_broken(gateway, line):
    gateway.start(line)
    gateway.configure({"links": {"press": {"protocol": "carrier pigeon"}}})
    assert "oven" in gateway.command("status").stdout


def test_mistakes_are_explained(gateway, line):
    gateway.configure(line)
    assert "not running" in gateway.command("status", status=1).stderr
    gateway.start()
    assert "nearest is 'press'" in gateway.command("tap", "pres", status=1).stderr
    gateway.kill()
    assert "not running" in gateway.command("status", status=1).stderr
    gateway.start()
    assert "press" in gateway.command("status").stdout


def test_an_unreadable_file_does_not_lead_to_the_default_gateway(gateway, tmp_path):
    gateway.start({})
    (tmp_path / "broken.yaml").write_text("gateway: [")
    for name, hint in ("missing.yaml", "no such file"), ("broken.yaml", "plcbridge check"):
        done = plcbridge("status", "-c", tmp_path / name, status=1,
                         env={"STATE_DIRECTORY": gateway.state_dir})
        assert hint in done.stderr and done.stdout == ""


def test_disabled_links_are_not_counted_as_down(gateway, line):
    line["links"]["oven"]["enabled"] = False
    gateway.start(line)
    assert "0/1 links up (1 disabled)" in gateway.command("status").stdout


def test_a_tap_fails_when_the_gateway_dies(gateway, spawn, line):
    gateway.start(line)
    tap = start_tap(spawn, gateway)
    gateway.kill()
    assert tap.wait() == 1 and "broke the tap off" in tap.stderr


def test_the_socket_is_closed_to_other_users(gateway):
    gateway.start({}, prefix=["sh", "-c", 'umask 0; exec "$@"', "sh"])
    assert stat.S_IMODE((gateway.state_dir / "plcbridge.sock").stat().st_mode) == 0o600


def test_a_deleted_socket_comes_back(gateway):
    gateway.start({})
    (gateway.state_dir / "plcbridge.sock").unlink()
    wait_until(lambda: gateway.command("status", status=None).returncode == 0, "a new socket")


def test_a_long_state_folder_is_made_and_reached(gateway, tmp_path):
    gateway.start({"gateway": {"state_dir": tmp_path / ("a" * 100) / "state"}})
    assert "No links" in gateway.command("status").stdout


def test_tap_shows_bytes_beside_values(gateway, mqtt, plc, spawn, line):
    gateway.start(line)
    connection = dial_press(plc, line)
    gateway.wait_state("press", "connected")
    taps = [start_tap(spawn, gateway) for _ in range(2)]
    connection.send(b"\x1b[2J\x02\x00\x07\x03")
    taps[1].wait_output('{"count":7}')
    taps[1].stop()
    mqtt.publish("press/send", {"values": {"count": 9}})
    taps[0].wait_output("> wrote 4 bytes")
    shown = taps[0].stdout
    assert re.search(r"! discarded 4 bytes\n +0  1B 5B 32 4A +\.\[2J\n", shown)
    assert re.search(r'< record 2 bytes\n +0  00 07 +\.\.\n +{"count":7}\n', shown)
    assert re.search(r'> record 2 bytes\n +0  00 09 +\.\.\n +{"count":9}\n', shown)
    assert "\x1b" not in shown


def test_a_frozen_tap_holds_up_nothing(gateway, mqtt, plc, spawn, line):
    gateway.start(line)
    tap = start_tap(spawn, gateway)
    tap.signal(signal.SIGSTOP)
    dial_press(plc, line).send(b"x" * 2_000_000 + b"\x02\x00\x07\x03")
    assert mqtt.wait("press/data").json["values"] == {"count": 7}
    tap.signal(signal.SIGCONT)
    tap.wait_output(r"\d+ entries left out")


def test_a_tap_follows_its_link_through_reloads(gateway, plc, spawn, line):
    gateway.start(line)
    tap = start_tap(spawn, gateway)
    line["layouts"]["part"]["fields"][0]["name"] = "total"
    gateway.reload(line)
    dial_press(plc, line).send(b"\x02\x00\x07\x03")
    tap.wait_output('{"total":7}')
    gateway.reload({})
    assert tap.wait() == 0 and "no longer runs" in tap.stdout


def test_clients_leave_no_descriptors(gateway):
    gateway.start({})
    gateway.wait_online()
    before = gateway.descriptor_count()
    for _ in range(5):
        gateway.command("status")
    wait_until(lambda: gateway.descriptor_count() <= before, "the descriptors to be closed")


def test_a_tap_ends_well_with_a_gateway_that_has_no_broker(gateway, broker, spawn, line):
    broker.stop()
    gateway.start(line)
    tap = start_tap(spawn, gateway)
    gateway.stop()
    assert tap.wait() == 0 and "no longer runs" in tap.stdout
