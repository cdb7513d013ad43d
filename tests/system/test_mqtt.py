"""The connection to the broker."""

import contextlib
import json
import re
import signal

import pytest

from harness import ROOT, run, wait_until
from peers.brokers import PUBLISH, SUBSCRIBE, OldBroker, Server, relay
from peers.line import Line


@pytest.fixture
def line(gateway, mqtt, plc, ports):
    return Line(gateway, mqtt, plc, ports)


@pytest.fixture
def serve(ports):
    with contextlib.ExitStack() as servers:

        def start(handler):
            server = servers.enter_context(contextlib.closing(Server(ports.take(), handler)))
            server.start()
            return server

        yield start


def wait_connected(line, connects=1):
    return wait_until(lambda: (it := line.status()["broker"])["connected"]
                      and it["connects"] >= connects and it, "a connection")


@pytest.mark.parametrize("version, spoken, qos", [
    ("auto", "5", 1), ("5", "5", 0), ("5", "5", 2), ("3.1.1", "3.1.1", 1), ("3.1.1", "3.1.1", 2)])
def test_records_and_commands_pass(line, gateway, mqtt, version, spoken, qos):
    line.start(mqtt={"version": version, "qos": qos})
    line.send(600)
    assert line.wait_delivered() == list(range(600))
    assert mqtt.latest("press/data").qos == min(qos, 1)
    assert line.status()["broker"]["version"] == spoken
    mqtt.publish("press/send", {"id": "1", "hex": "2a"})
    assert line.connection().receive(5) == b"\0\0\0\1\x2a"
    gateway.stop()
    mqtt.wait("status", lambda it: not it.json["online"])
    assert len(re.findall("connected (to|from) the broker", gateway.log)) == 2


def test_the_will_tells_of_a_crash(line, gateway, mqtt):
    line.start()
    gateway.wait_online()
    gateway.kill()
    assert mqtt.wait("status", lambda it: not it.json["online"]).retain


def test_a_restarted_broker_gets_the_state_and_the_subscriptions_again(line, gateway, broker, mqtt):
    line.start()
    line.connection()
    gateway.wait_state("press", "connected")
    broker.stop()
    assert line.wait_fault("broker_unreachable", "Connection refused")["errno"] == 111
    broker.start()
    wait_until(lambda: {"status", "press/status", "oven/status"} <= set(mqtt.retained()), "state")
    line.wait_cleared("broker_unreachable")
    mqtt.publish("press/send", {"id": "1", "hex": "2a"})
    assert line.connection().receive(5)[-1] == 0x2a


def test_a_command_from_the_time_without_a_connection_never_arrives(line, gateway, mqtt):
    line.start()
    gateway.wait_online()
    gateway.kill()
    mqtt.publish("press/send", {"id": "queued", "hex": "01"})
    mqtt.publish("press/send", {"id": "stored", "hex": "02"}, retain=True)
    gateway.start()
    plc = line.connection()
    gateway.wait_state("press", "connected")
    mqtt.publish("press/send", {"id": "live", "hex": "03"})
    assert plc.receive(5)[-1] == 3
    assert mqtt.wait("press/result").json["id"] == "live"


@pytest.mark.parametrize("politely, levels", [(True, [5, 4]), (False, [5, 4, 5, 4])])
def test_auto_falls_back_and_tries_5_again_next_time(line, gateway, serve, politely, levels):
    old = OldBroker()
    old.rejects_5_politely = politely
    server = serve(old.serve)
    line.start(mqtt={"port": server.port})
    assert wait_connected(line)["version"] == "3.1.1"
    assert old.levels == levels and not line.faults()
    wait_until(lambda: PUBLISH in old.kinds, "the state")
    assert old.kinds[:old.kinds.index(PUBLISH)].count(SUBSCRIBE) >= 2
    assert SUBSCRIBE not in old.kinds[old.kinds.index(PUBLISH):]

    server.hang_up()
    wait_connected(line, 2)
    assert old.levels == levels * 2 and all(old.clean_sessions)
    gateway.stop()


def test_one_hang_up_does_not_cost_version_5(line, gateway, broker, serve):
    attempts = []

    def starting_broker(connection):
        attempts.append(connection)
        if len(attempts) > 1:
            relay(connection, broker.port)

    line.start(mqtt={"port": serve(starting_broker).port})
    assert wait_connected(line)["version"] == "5"


def test_a_fixed_version_does_not_fall_back(line, serve):
    old = OldBroker()
    line.start(mqtt={"port": serve(old.serve).port, "version": "5"})
    line.wait_fault("broker_refused", "mqtt.version")
    assert set(old.levels) == {5}


def test_a_refused_subscription_is_reported_and_asked_for_again(line, gateway, serve):
    old = OldBroker()
    old.subscription_code = 0x80
    line.start(mqtt={"port": serve(old.serve).port})
    line.wait_fault("subscription_refused", "plc/test/")
    old.subscription_code = 1
    gateway.reload()
    line.wait_cleared("subscription_refused")


def test_outages_in_mid_flight_blame_no_message(line, gateway, serve):
    old = OldBroker()
    old.acknowledges = False
    server = serve(old.serve)
    line.start(mqtt={"port": server.port, "version": "3.1.1"})
    line.send(500)
    wait_until(lambda: len(old.published) == 100, "a full window")
    for connects in (2, 3, 4):
        server.hang_up()
        wait_connected(line, connects)
    old.acknowledges = True
    server.hang_up()
    line.wait_outbox(lambda it: it["messages"] == 0)
    assert line.status()["broker"]["refused"] == 0
    numbers = [json.loads(payload)["seq"] for topic, payload in old.published if "data" in topic]
    assert numbers[-500:] == list(range(1, 501))
    gateway.stop()


def test_every_address_of_a_name_is_tried(namespace, line, gateway):
    line.start(mqtt={"host": "broker.test"})
    line.wait_fault("broker_unreachable", "cannot look up the broker broker.test")
    namespace.hosts.write_text("::1 broker.test\n127.0.0.2 broker.test\n127.0.0.1 broker.test\n")
    gateway.wait_online()


def test_a_wrong_password_is_named_and_never_logged(line, gateway, broker, tmp_path):
    run("mosquitto_passwd", "-c", "-b", tmp_path / "passwords", "line1", "right-secret")
    broker.restart([f"password_file {tmp_path / 'passwords'}", "allow_anonymous false"])
    line.start()
    line.wait_fault("broker_refused", "wants a user name and a password")
    for version in ("5", "3.1.1"):
        gateway.reload(line.config(mqtt={"username": "line1", "password": "wrong-secret",
                                         "version": version}))
        wait_until(lambda: line.wait_fault("broker_refused", "password is probably wrong")["values"]
                   == [135 if version == "5" else 5], "the broker's code")
    gateway.reload(line.config(mqtt={"username": "line1", "password": "right-secret"}))
    gateway.wait_online()
    line.wait_cleared("broker_refused")
    assert "-secret" not in gateway.log


def test_a_second_client_with_the_same_id_is_named(line, gateway, broker):
    line.start()
    for connects in (1, 2, 3):
        wait_connected(line, connects)
        run("mosquitto_pub", "-h", broker.host, "-p", broker.port, "-i", "plcbridge-test",
            "-t", "other", "-n")
    line.wait_fault("broker_refused", 'the same client id, "plcbridge-test"')


def test_a_broker_with_neither_qos_nor_retain_still_confirms_each_record(line, gateway, broker):
    broker.restart(["max_qos 0", "retain_available false"])
    line.start()
    gateway.wait_log("QoS 0 only; it retains no messages")
    line.send(500)
    line.wait_outbox(lambda it: it["messages"] == 0 and line.status()["broker"]["published"] >= 500)
    broker.freeze()
    line.send(5)
    line.wait_outbox(lambda it: it["on_disk"] == 5)
    broker.thaw()
    line.wait_outbox(lambda it: it["messages"] == 0)


def test_qos_0_for_a_frozen_broker_goes_to_disk_and_not_into_memory(line, gateway, broker):
    line.start(mqtt={"qos": 0})
    gateway.wait_online()
    broker.freeze()
    line.send(400, 25_000)
    line.wait_outbox(lambda it: it["on_disk"] > 100)
    assert line.status()["broker"]["in_flight"] <= 6
    broker.thaw()
    assert line.wait_delivered() == list(range(400))


def test_refused_state_is_reported_and_published_after_a_reload(line, gateway, broker, tmp_path):
    acl = tmp_path / "acl"
    acl.write_text("topic deny plc/test/press/status\ntopic readwrite #\n")
    broker.restart([f"acl_file {acl}", "max_queued_messages 1000"])
    line.start()
    line.wait_fault("message_refused", "plc/test/press/status: not authorized")
    acl.write_text("topic readwrite #\n")
    broker.process.signal(signal.SIGHUP)
    broker.wait_log("Reloading config")
    gateway.reload()
    gateway.wait_state("press", "listening")
    line.wait_cleared("message_refused")
    assert line.status()["broker"]["connects"] == 1


@pytest.mark.broker(persistence=True)
@pytest.mark.parametrize("away", [False, True])
def test_a_new_prefix_clears_the_old_status(line, gateway, broker, mqtt, away):
    line.start()
    gateway.wait_online()
    if away:
        broker.stop()
        line.wait_fault("broker_unreachable")
    gateway.reload(line.config(mqtt={"topic_prefix": "plant/new"}))
    if away:
        broker.start()
    mqtt.wait("/plant/new/status", lambda it: it.json["online"])
    wait_connected(line, 2)
    wait_until(lambda: "status" not in mqtt.retained(), "the old status to go")
    gateway.kill()
    mqtt.wait("/plant/new/status", lambda it: not it.json["online"])
    assert "status" not in mqtt.retained()


def test_a_stop_does_not_wait_for_a_frozen_broker_for_ever(line, gateway, broker):
    line.start(outbox={"safe_within": "1h"})
    gateway.wait_online()
    broker.freeze()
    line.send(100)
    line.wait_read()
    gateway.stop()
    broker.thaw()
    gateway.start()
    assert sorted(set(line.wait_delivered())) == list(range(100))


def test_the_acl_in_the_manual_lets_all_through_that_it_should(line, gateway, broker, mqtt,
                                                               tmp_path):
    manual = (ROOT / "docs/broker.md").read_text()
    (tmp_path / "acl").write_text(re.search(r"```text\n(# /etc/mosquitto/acl.*?)```", manual,
                                            re.DOTALL)[1])
    (tmp_path / "passwords").touch()
    for user in ("test", "mes", "line2"):
        run("mosquitto_passwd", "-b", tmp_path / "passwords", user, "secret")
    broker.restart([f"acl_file {tmp_path / 'acl'}", f"password_file {tmp_path / 'passwords'}",
                    "allow_anonymous false"])
    line.start(mqtt={"username": "test", "password": "secret"})
    line.send(1)
    line.wait_delivered()
    for user, byte in (("line2", "01"), ("test", "02"), ("mes", "03")):
        run("mosquitto_pub", "-h", broker.host, "-p", broker.port, "-u", user, "-P", "secret",
            "-q", 1, "-t", "plc/test/press/send", "-m", json.dumps({"id": user, "hex": byte}))
    assert line.connection().receive(5)[-1] == 3
    assert mqtt.wait("press/result").json["id"] == "mes"
    assert line.status()["broker"]["refused"] == 0
