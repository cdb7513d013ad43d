"""The systemd unit is tight, and still lets the daemon work."""

import os
import re
import urllib.request

import pytest

from harness import ROOT, binary, run, wait_until

TEMPLATE = (ROOT / "systemd/plcbridge.service.in").read_text()


def settings(name):
    return re.findall(f"^{name}=(.*)", TEMPLATE, re.M)


@pytest.fixture
def unit(tmp_path):
    path = tmp_path / "plcbridge.service"
    path.write_text(TEMPLATE.replace("@bindir@/plcbridge", str(binary()))
                    .replace("@pkgsysconfdir@", "/etc/plcbridge"))
    return path


def admitted_calls():
    listing = run("systemd-analyze", "syscall-filter").stdout
    groups = {name: re.findall(r"^ +([^#\s]\S*)", body, re.M)
              for name, body in re.findall(r"^(@\S+)\n((?: .*\n)*)", listing, re.M)}

    def expand(names):
        return {call for name in names
                for call in (expand(groups[name]) if name.startswith("@") else [name])}

    calls = expand(["@default"])
    for line in settings("SystemCallFilter"):
        named = expand(line.lstrip("~").split())
        calls = calls - named if line.startswith("~") else calls | named
    return calls


def test_systemd_understands_every_line(unit):
    assert "plcbridge" not in run("systemd-analyze", "verify", "--man=no", unit).stderr


def test_exposure_is_at_most_2(unit):
    report = run("systemd-analyze", "security", "--offline=true", unit).stdout
    assert float(re.search(r"Overall exposure level.*: (\d+\.\d)", report)[1]) <= 2.0


def test_the_sandbox_admits_what_the_daemon_calls(gateway, broker, mqtt, plc, ports, tmp_path):
    certificate, key, trace = tmp_path / "broker.pem", tmp_path / "broker.key", tmp_path / "trace"
    run("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes",
        "-subj", "/CN=localhost", "-addext", "subjectAltName=DNS:localhost",
        "-keyout", key, "-out", certificate)
    broker.persistence = True
    broker.restart([f"certfile {certificate}", f"keyfile {key}"])
    mqtt.sync()
    press, oven_port, metrics_port = plc.listen(), ports.take(), ports.take()
    config = {
        "gateway": {"metrics_listen": f"127.0.0.1:{metrics_port}", "stats_interval": "1s"},
        "mqtt": {"host": "localhost", "tls": {"ca_file": certificate}},
        "layouts": {"part": {"charset": "windows-1251",
                             "fields": [{"name": "id", "type": "String[2]"}]}},
        "links": {
            "press": {"protocol": "tcp", "connect": f"localhost:{press.port}",
                      "receive": {"layout": "part"}, "send": {"layout": "part"}},
            "scale": {"protocol": "udp", "listen": f"127.0.0.1:{ports.take()}"},
        },
    }
    # SQLite calls fchown() only for root, which the service's user is not.
    not_root = ["unshare", "--map-user=1"] if os.geteuid() == 0 else []
    gateway.start(config, prefix=[*not_root, "strace", "-f", "-qq", "-o", trace],
                  env={"ASAN_OPTIONS": "detect_leaks=0",  # LeakSanitizer cannot run under strace
                       "WATCHDOG_USEC": 1_000_000})
    connection = press.accept()
    gateway.wait_state("press", "connected")
    mqtt.publish("press/send", {"id": "1", "values": {"id": "ab"}})
    record = connection.receive(4)

    broker.stop()
    connection.send(record)
    wait_until(lambda: re.search(r"^\d+ +f(data)?sync\(", trace.read_text(), re.M), "a sync")
    broker.start()
    assert mqtt.wait("press/data").json["values"] == {"id": "ab"}

    config["links"]["oven"] = {"protocol": "lcom", "listen": f"127.0.0.1:{oven_port}"}
    gateway.reload(config)
    plc.dial(oven_port)
    assert "oven" in gateway.command("status").stdout
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    assert b"plcbridge" in direct.open(f"http://127.0.0.1:{metrics_port}/metrics").read()
    gateway.stop()

    text = trace.read_text()
    called = set(re.findall(r"^\d+ +(\w+)\(", text, re.M))
    assert {"execve", "connect", "bind", "exit_group"} <= called
    assert "mount" not in (admitted := admitted_calls())
    assert called - admitted == set()
    families = set(re.findall(r" socket\((\w+)", text))
    assert {"AF_INET"} <= families <= set(settings("RestrictAddressFamilies")[0].split())
    assert not re.search(r"PROT_WRITE\|PROT_EXEC|mprotect\(.*PROT_EXEC", text)
