"""/metrics and /healthz."""

import http.client
import os

from harness import run, wait_until


def get(port, path, method="GET"):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=30)
    try:
        connection.request(method, path)
        response = connection.getresponse()
        return response.status, response.read().decode()
    finally:
        connection.close()


def serving(port, **sections):
    return {"gateway": {"metrics_listen": f"127.0.0.1:{port}"}, **sections}


def test_metrics_satisfy_promtool_and_count(gateway, mqtt, plc, ports):
    http_port, port = ports.take(), ports.take()
    gateway.start(serving(http_port, links={
        "press": {"protocol": "tcp", "listen": f"127.0.0.1:{port}", "framing": {"length": 2}},
        "oven-2": {"protocol": "tcp", "connect": f"127.0.0.1:{ports.take()}",
                   "framing": {"length": 2}}}))
    plc.dial(port).send(bytes(6))
    mqtt.take("press/data", 3)
    gateway.wait_diagnostic("oven-2", "4002")

    status, text = get(http_port, "/metrics")
    assert status == 200
    run("promtool", "check", "metrics", input=text)
    assert {
        "plcbridge_broker_connected 1",
        'plcbridge_link_up{link="press"} 1',
        'plcbridge_link_up{link="oven-2"} 0',
        'plcbridge_link_received_records_total{link="press"} 3',
        'plcbridge_diagnostic_active{link="oven-2",code="4002",name="connect_failed"} 1',
    } <= set(text.splitlines())
    assert os.listdir(f"/proc/{gateway.pid}/task") == [str(gateway.pid)]


def test_healthz_follows_the_broker(gateway, broker, ports):
    port = ports.take()
    gateway.start(serving(port))
    gateway.wait_online()
    assert get(port, "/healthz") == (200, "0/0 links up, broker connected, outbox 0\n")
    broker.stop()
    wait_until(lambda: get(port, "/healthz")[0] == 503, "503")
    assert get(port, "/")[0] == 404
    assert get(port, "/metrics", "DELETE")[0] == 405


def test_a_silent_client_holds_up_no_other(gateway, plc, ports):
    port = ports.take()
    gateway.start(serving(port))
    plc.dial(port).send(b"GET /met")
    assert get(port, "/metrics")[0] == 200


def test_a_busy_port_is_reported_and_a_reload_moves_it(gateway, mqtt, plc, ports):
    gateway.start(serving(plc.listen().port))
    assert mqtt.wait("event").json["code"] == "5302"
    port = ports.take()
    gateway.reload(serving(port))
    assert get(port, "/metrics")[0] == 200
    assert mqtt.wait("event").json["active"] is False
