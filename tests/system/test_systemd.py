"""What the daemon tells systemd, and what a real journald makes of its log."""

import json
import time
from pathlib import Path

import pytest

from harness import run, wait_until


def told(gateway, name):
    return [note.fields[name] for note in gateway.notifications if name in note.fields]


def test_it_is_ready_without_a_broker_and_says_how_it_is(gateway, broker, plc, ports):
    broker.stop()
    port = ports.take()
    gateway.start({"links": {
        name: {"protocol": "tcp", "listen": f"127.0.0.1:{number}", "framing": {"length": 1}}
        for name, number in (("press", port), ("oven", ports.take()))}})
    plc.dial(port).send(bytes(10))
    # The ten records, and the event about the broker.
    waiting = "1/2 links up, broker not connected, outbox 11, 5100 broker_unreachable"
    wait_until(lambda: told(gateway, "STATUS")[-1] == waiting, waiting)
    broker.start()
    healthy = "1/2 links up, broker connected, outbox 0"
    wait_until(lambda: told(gateway, "STATUS")[-1] == healthy, healthy)
    gateway.stop()
    assert told(gateway, "STOPPING") == ["1"]


def test_the_watchdog_is_fed_only_when_asked_for(gateway):
    gateway.start({})
    gateway.stop()
    assert not told(gateway, "WATCHDOG")
    gateway.start(env={"WATCHDOG_USEC": 300_000})
    wait_until(lambda: len(told(gateway, "WATCHDOG")) >= 4, "the watchdog to be fed")


def test_the_watchdog_is_fed_when_descriptors_have_run_out(gateway, plc, ports):
    port = ports.take()
    gateway.start({"links": {"press": {"protocol": "iso-on-tcp", "listen": f"127.0.0.1:{port}",
                                       "iso": {"local_tsap": "A"},
                                       "watchdog": {"connect": "5min"}}}},
                  prefix=["prlimit", "--nofile=40:40"], env={"WATCHDOG_USEC": 150_000})
    gateway.wait_online()
    callers = [plc.dial(port) for _ in range(40)]
    gateway.wait_diagnostic("press", "4001")
    fed = len(told(gateway, "WATCHDOG"))
    wait_until(lambda: len(told(gateway, "WATCHDOG")) >= fed + 5, "the watchdog to be fed")
    for caller in callers:
        caller.close()
    gateway.wait_diagnostic("press", "4001", active=False)


def test_a_reload_tells_its_time(gateway):
    gateway.start({})
    before_us = time.monotonic() * 1e6
    gateway.reload()
    assert before_us <= int(told(gateway, "MONOTONIC_USEC")[0]) <= time.monotonic() * 1e6


def test_a_bad_configuration_ends_with_78(gateway):
    process = gateway.launch({"links": {"press": {"protocl": "tcp"}}})
    assert process.wait() == 78
    assert "plcbridge.yaml:" in process.stderr and "protocol" in process.stderr
    assert not told(gateway, "READY")


def test_a_stale_journal_variable_does_not_swallow_the_log(gateway):
    gateway.start({}, env={"JOURNAL_STREAM": "1:1"})
    gateway.wait_log("starts as test")


@pytest.fixture
def journal(namespace, spawn, tmp_path):
    """A journald of the test's own. Yields a function that reads it, given journalctl's matches."""
    run("mount", "-t", "tmpfs", "tmpfs", "/run")
    settings = Path("/run/systemd/journald.conf.d/test.conf")
    settings.parent.mkdir(parents=True)
    settings.write_text("[Journal]\nStorage=volatile\nReadKMsg=no\nAudit=no\nForwardToWall=no\n"
                        "ForwardToSyslog=no\n")
    if not Path("/etc/machine-id").exists() or not Path("/etc/machine-id").read_text().strip():
        for folder in ("upper", "work"):
            Path("/run", folder).mkdir()
        run("mount", "-t", "overlay", "overlay", "/etc",
            "-o", "lowerdir=/etc,upperdir=/run/upper,workdir=/run/work")
        Path("/etc/machine-id").write_text("0123456789abcdef0123456789abcdef\n")
    spawn("/lib/systemd/systemd-journald")
    wait_until(lambda: list(Path("/run/log/journal").glob("*/system.journal")), "journald")

    def read(*matches):
        output = run("journalctl", "--directory=/run/log/journal", "--output=json", *matches).stdout
        return [json.loads(line) for line in output.splitlines()]

    return read


@pytest.mark.root
def test_the_journal_gets_fields_and_priorities(namespace, journal, gateway, plc):
    link = {"protocol": "tcp", "framing": {"length": 1}}
    plc.listen(2001)
    # As systemd does for a unit: stderr leads to the journal, and JOURNAL_STREAM says so.
    as_unit = 'export JOURNAL_STREAM=$(stat -Lc %d:%i /proc/$$/fd/2); exec "$@"'
    gateway.start({"links": {"press": {**link, "connect": "127.0.0.1:2000"},
                             "oven": {**link, "connect": "127.0.0.1:2001"}}},
                  prefix=["systemd-cat", "sh", "-c", as_unit, "sh"])
    wait_until(lambda: gateway.wait_diagnostic("press", "4002")["count"] >= 3, "three attempts")
    plc.listen(2000)

    wait_until(lambda: len(journal("PLC_LINK=press")) >= 3, "the link's entries")
    raised, cleared = journal("PLC_CODE=4002")
    assert (raised["PLC_LINK"], raised["PRIORITY"]) == ("press", "4")
    assert "Connection refused" in raised["MESSAGE"]
    assert cleared["PRIORITY"] == "5" and "occurrences" in cleared["MESSAGE"]
    assert [(entry["PRIORITY"], entry["MESSAGE"]) for entry in journal("PLC_LINK=oven")] == \
        [("6", "oven: connected to 127.0.0.1:2001")]
