"""Other tests prove things with the harness, so what it promises is tested too."""

import contextlib
import socket
from pathlib import Path

import pytest

from harness import Client, run, strict_json
from harness.notify import NotifySocket


@pytest.mark.parametrize("text", [b"NaN", b"[-Infinity]", b'{"a":1,"a":2}', b'"\xff"', b'"\n"'])
def test_strict_json_refuses(text):
    with pytest.raises(ValueError):
        strict_json(text)


def test_a_sanitizer_report_fails_a_command_that_exits_well():
    with pytest.raises(AssertionError):
        run("sh", "-c", "echo 'a.c:1:2: runtime error: shift' >&2")


def test_an_unwanted_message_is_noticed(mqtt):
    mqtt.publish("a", {"n": 1}, CorrelationData=b"42")
    mqtt.publish("a", {"n": 2})
    assert mqtt.wait("a").properties.CorrelationData == b"42"
    with pytest.raises(AssertionError):
        mqtt.assert_no_more("a")
    assert mqtt.wait("a").json == {"n": 2}
    mqtt.assert_no_more("a")


def test_retained_shows_only_what_is_kept(mqtt):
    mqtt.publish("kept", "1", retain=True)
    mqtt.publish("passing", "2")
    mqtt.publish("cleared", "3", retain=True)
    mqtt.publish("cleared", "", retain=True)
    assert {topic: it.json for topic, it in mqtt.retained().items()} == {"kept": 1}


@pytest.mark.broker(persistence=True)
def test_a_client_misses_nothing_across_restarts(broker, mqtt):
    for number in range(5):
        mqtt.sync()
        broker.restart()
        run("mosquitto_pub", "-h", broker.host, "-p", broker.port, "-q", 1, "-t", "plc/test/n",
            "-m", number)
        assert mqtt.wait("n", lambda it: it.json >= number).json == number


def test_restrictions_spare_the_tests_own_clients(broker):
    broker.restart(["allow_anonymous false"])
    refused = run("mosquitto_pub", "-h", broker.host, "-p", broker.port, "-t", "a", "-n",
                  status=None)
    assert "not authorised" in refused.stderr
    Client(broker).close()


def test_namespaces_have_their_own_names_and_cables(plc, namespace, make_namespace):
    namespace.hosts.write_text("192.0.2.10 press.test\n")
    far = make_namespace()
    namespace.cable("192.0.2.1/24", far, "192.0.2.10/24")
    with far.entered():
        assert "press.test" not in Path("/etc/hosts").read_text()
        listener = plc.listen(host="192.0.2.10")
    plc.dial(listener.port, "press.test").send(b"hello")
    assert listener.accept().receive(5) == b"hello"
    assert [name for _, name in socket.if_nameindex()] == ["lo", "eth0"]


def test_no_earlier_notification_is_taken_for_a_new_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # The whole path may be too long for a socket.
    with contextlib.closing(NotifySocket(Path("notify"))) as notify:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as daemon:
            for count in range(1, 50):
                daemon.sendto(b"READY=1", "notify")
                assert notify.catch_up() == count
