"""Finding a partner, losing it and finding it again, on plain TCP links."""

import errno
import signal
import socket

import pytest

from harness import wait_until


def tcp(**keys):
    return {"protocol": "tcp", "framing": {"length": 2}, **keys}


def hexes(messages):
    return [message.json["hex"] for message in messages]


@pytest.mark.parametrize("host", ["127.0.0.1", "::1"])
def test_a_link_dials(gateway, mqtt, plc, host):
    listener = plc.listen(host=host)
    gateway.start({"links": {"press": tcp(connect=listener.address)}})
    listener.accept().send(b"\x01\x02")
    assert mqtt.wait("press/data").json["hex"] == "0102"
    status = gateway.wait_state("press", "connected")
    assert (status["peer"], status["error"]) == (listener.address, None)


@pytest.mark.parametrize("host", ["127.0.0.1", "::1"])
def test_the_ipv6_wildcard_takes_both_families(namespace, gateway, mqtt, plc, host):
    gateway.start({"links": {"press": tcp(listen="[::]:2000", allow=["127.0.0.1", "::1"])}})
    assert gateway.wait_state("press", "listening")["peer"] is None
    plc.dial(2000, host).send(b"\x01\x02")
    assert mqtt.wait("press/data").json["hex"] == "0102"
    assert gateway.wait_state("press", "connected")["peer"].lstrip("[").startswith(host)


def test_every_address_of_a_name_is_tried(namespace, gateway, mqtt, plc):
    namespace.hosts.write_text("127.0.0.2 press\n127.0.0.3 press\n127.0.0.4 press\n")
    namespace.run("nft", "-f", "-", input="""table inet cable {
        chain input { type filter hook input priority 0; ip daddr 127.0.0.3 drop; }
    }""")
    listener = plc.listen(2000, "127.0.0.4")
    gateway.start({"links": {"press": tcp(connect="press:2000", watchdog={"connect": "2s"})}})
    listener.accept().send(b"\x01\x02")
    assert gateway.wait_state("press", "connected")["peer"] == "127.0.0.4:2000"
    assert not mqtt.seen("press/event")


def test_an_unknown_name_is_reported_and_looked_up_again(namespace, gateway, plc):
    gateway.start({"links": {"press": tcp(connect="press.test:2000")}})
    assert "cannot look up press.test" in gateway.wait_diagnostic("press", "4002")["message"]
    plc.listen(2000)
    namespace.hosts.write_text("127.0.0.1 press.test\n")
    gateway.wait_diagnostic("press", "4002", active=False)


def test_bind_sets_the_source_address(gateway, plc):
    listener = plc.listen()
    gateway.start({"links": {"press": tcp(connect=listener.address, bind="127.0.0.7")}})
    assert listener.accept().socket.getpeername()[0] == "127.0.0.7"


def test_a_restarted_plc_loses_no_record(gateway, mqtt, plc):
    listener = plc.listen()
    gateway.start({"links": {"press": tcp(connect=listener.address)}})
    listener.accept().send(b"\x00\x01\x00\x02\xff")
    listener.close()
    refused = gateway.wait_diagnostic("press", "4002")
    assert refused["errno"] == errno.ECONNREFUSED and "RUN" in refused["message"]

    plc.listen(listener.port).accept().send(b"\x00\x03")
    records = mqtt.take("press/data", 3)
    assert hexes(records) == ["0001", "0002", "0003"]
    assert [record.json["seq"] for record in records] == [1, 2, 3]
    assert gateway.wait_diagnostic("press", "4002", active=False)["cleared"]
    events = [(event.json["code"], event.json["active"]) for event in mqtt.seen("press/event")]
    assert events[:2] == [("4004", True), ("4002", True)]


def test_records_before_a_reset_are_kept(gateway, mqtt, plc, ports):
    port = ports.take()
    gateway.start({"links": {"press": tcp(listen=f"127.0.0.1:{port}")}})
    gateway.signal(signal.SIGSTOP)
    connection = plc.dial(port)
    connection.send(b"\x00\x01\x00\x02")
    connection.abort()
    gateway.signal(signal.SIGCONT)
    assert hexes(mqtt.take("press/data", 2)) == ["0001", "0002"]


def test_a_failing_link_is_counted_and_logged_once(gateway, ports):
    gateway.start({"links": {"press": tcp(connect=f"127.0.0.1:{ports.take()}")}})
    wait_until(lambda: gateway.wait_diagnostic("press", "4002")["count"] >= 5, "five attempts")
    assert gateway.log.count("4002") == 1


def test_a_stranger_is_refused(gateway, mqtt, plc, ports):
    port = ports.take()
    gateway.start({"links": {"press": tcp(listen=f"127.0.0.1:{port}", allow=["127.0.0.8/30"])}})
    stranger = plc.dial(port, source="127.0.0.12")
    assert stranger.wait_closed() == b""
    assert "127.0.0.12" in gateway.wait_diagnostic("press", "4000")["message"]
    plc.dial(port, source="127.0.0.11").send(b"\x01\x02")
    assert hexes([mqtt.wait("press/data")]) == ["0102"]
    gateway.wait_diagnostic("press", "4000", active=False)


def test_a_newcomer_replaces_only_its_own_connection(gateway, mqtt, plc, ports):
    port = ports.take()
    gateway.start({"links": {"press": tcp(listen=f"127.0.0.1:{port}")}})
    old = plc.dial(port, source="127.0.0.2")
    old.send(b"\x00\x01")
    mqtt.wait("press/data")

    plc.dial(port, source="127.0.0.3").wait_closed()
    assert "127.0.0.2 is connected" in gateway.wait_diagnostic("press", "4000")["message"]

    gateway.signal(signal.SIGSTOP)
    old.send(b"\x00\x02\xee")
    plc.dial(port, source="127.0.0.2").send(b"\x00\x03")
    gateway.signal(signal.SIGCONT)
    old.wait_closed()
    assert hexes(mqtt.take("press/data", 2)) == ["0002", "0003"]
    gateway.wait_log("disconnected from 127.0.0.2.*a new connection came")


def test_a_plc_that_connects_for_each_record_loses_none(gateway, mqtt, plc, ports):
    port = ports.take()
    gateway.start({"links": {"press": tcp(listen=f"127.0.0.1:{port}")}})
    for number in range(100):
        connection = plc.dial(port, source=f"127.0.0.{2 + number % 2}")
        connection.send(number.to_bytes(2, "big"))
        connection.close()
    assert hexes(mqtt.take("press/data", 100)) == [f"{number:04x}" for number in range(100)]


def test_links_share_a_port_by_allow(gateway, mqtt, plc, ports):
    port = ports.take()
    gateway.start({"links": {
        "press": tcp(listen=f"127.0.0.1:{port}", allow=["127.0.0.2"]),
        "oven": tcp(listen=f"127.0.0.1:{port}", allow=["127.0.0.3"])}})
    plc.dial(port, source="127.0.0.3").send(b"\x00\x03")
    plc.dial(port, source="127.0.0.2").send(b"\x00\x02")
    assert hexes([mqtt.wait("press/data"), mqtt.wait("oven/data")]) == ["0002", "0003"]


def test_a_busy_port_is_reported_and_taken_once_it_is_free(gateway, plc):
    squatter = plc.listen()
    gateway.start({"links": {"press": tcp(listen=squatter.address, reconnect={"min": "50ms"})}})
    assert gateway.wait_diagnostic("press", "4001")["errno"] == errno.EADDRINUSE
    squatter.close()
    assert gateway.wait_state("press", "listening")["error"] is None


def test_a_disabled_link_opens_nothing(gateway, ports):
    port = ports.take()
    gateway.start({"links": {"press": tcp(listen=f"127.0.0.1:{port}", enabled=False)}})
    gateway.wait_state("press", "disabled")
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", port))


def test_the_ring_wraps(gateway, mqtt, plc, ports):
    port = ports.take()
    gateway.start({"links": {"press": tcp(listen=f"127.0.0.1:{port}")}})
    for number in range(2, 72):
        plc.dial(port, source=f"127.0.0.{number}").close()
        mqtt.wait("press/event", lambda event: event.json["active"])
    entries = mqtt.wait("press/diagnostics",
                        lambda it: b"127.0.0.71 " in it.payload).json["entries"]
    assert [entry["message"].split()[0] for entry in entries] == \
        [f"127.0.0.{number}" for number in range(71, 7, -1)]
    assert [entry["active"] for entry in entries] == [True] + [False] * 63


def test_the_connect_watchdog_ends_a_silent_attempt(namespace, gateway):
    namespace.run("nft", "-f", "-", input="""table inet cable {
        chain input { type filter hook input priority 0; tcp dport 2000 drop; }
    }""")
    gateway.start({"links": {"press": tcp(connect="127.0.0.1:2000",
                                          watchdog={"connect": "300ms"})}})
    assert gateway.wait_diagnostic("press", "4002")["errno"] == errno.ETIMEDOUT


def test_the_partner_watchdog_reports_a_lonely_link(gateway, plc, ports):
    port = ports.take()
    gateway.start({"links": {"press": tcp(listen=f"127.0.0.1:{port}",
                                          watchdog={"partner": "1s"})}})
    assert gateway.wait_diagnostic("press", "no_partner")["values"] == [1000]
    plc.dial(port)
    gateway.wait_diagnostic("press", "no_partner", active=False)


def test_the_receive_watchdog_reconnects(gateway, plc):
    listener = plc.listen()
    gateway.start({"links": {"press": tcp(connect=listener.address, watchdog={"receive": "1s"})}})
    listener.accept().wait_closed()
    listener.accept().send(b"\x01\x02")
    gateway.wait_diagnostic("press", "receive_timeout", active=False)


def test_the_dead_peer_watchdog_notices_a_pulled_cable(namespace, gateway, mqtt, plc):
    listener = plc.listen(2000)
    gateway.start({"links": {"press": tcp(connect=listener.address,
                                          watchdog={"dead_peer": "2s"})}})
    gateway.wait_state("press", "connected")
    listener.accept()
    namespace.run("nft", "-f", "-", input="""table inet cable {
        chain input { type filter hook input priority 0; tcp dport 2000 drop; }
    }""")
    assert gateway.wait_diagnostic("press", "4004")["errno"] == errno.ETIMEDOUT
    namespace.run("nft", "delete", "table", "inet", "cable")
    listener.accept().send(b"\x01\x02")
    assert mqtt.wait("press/data").json["hex"] == "0102"


def test_statistics_count_what_came(gateway, mqtt, plc, ports):
    port = ports.take()
    gateway.start({"gateway": {"stats_interval": "1s"},
                   "links": {"press": tcp(listen=f"127.0.0.1:{port}")}})
    connection = plc.dial(port)
    connection.send(b"\x00\x01\x00\x02\xee")
    connection.close()
    stats = mqtt.wait("press/stats", lambda it: it.json["discards"]).json
    assert [stats[key] for key in ("records_received", "bytes_received", "discarded_bytes",
                                   "connects")] == [2, 5, 1, 1]
    own = mqtt.wait("stats", lambda it: it.json["broker"]["published"] >= 2).json
    assert own["links_total"] == 1 and own["memory_bytes"] > 0 and own["outbox"]["durable"]


def test_a_stop_delivers_what_the_kernel_holds(gateway, mqtt, plc, ports):
    port = ports.take()
    gateway.start({"links": {"press": tcp(listen=f"127.0.0.1:{port}")}})
    connection = plc.dial(port)
    gateway.wait_state("press", "connected")
    gateway.signal(signal.SIGSTOP)
    connection.send(b"".join(number.to_bytes(2, "big") for number in range(500)))
    gateway.signal(signal.SIGTERM)
    gateway.signal(signal.SIGCONT)
    assert gateway.process.wait() == 0
    gateway.start()
    assert hexes(mqtt.take("press/data", 500)) == [f"{number:04x}" for number in range(500)]
