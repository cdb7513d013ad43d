"""What a gateway finds when it has stood still: timers that are due, and input that waits."""

import contextlib
import signal
import time
from pathlib import Path

from harness import wait_until
from peers.lcom import Config, LcomPeer


@contextlib.contextmanager
def stopped(gateway):
    """It is stopped in its wait for events, which then fails and reports none."""
    def state():
        return Path(f"/proc/{gateway.pid}/stat").read_text().rpartition(")")[2].split()[0]

    wait_until(lambda: state() == "S", "the gateway to sleep")
    gateway.signal(signal.SIGSTOP)
    try:
        wait_until(lambda: state() == "T", "the gateway to stop")
        yield
    finally:
        gateway.signal(signal.SIGCONT)


def test_an_lcom_record_that_waited_out_a_stall_is_taken(gateway, mqtt, plc, ports):
    port = ports.take()
    gateway.start({"links": {"cell": {"protocol": "lcom", "listen": f"127.0.0.1:{port}",
                                      "lcom": {"version": 2}, "receive": {}}}})
    with LcomPeer(plc.dial(port).socket, 2, Config(life_sign_ms=500)) as peer:
        peer.wait_connected()
        gateway.wait_state("cell", "connected")
        with stopped(gateway):
            peer.send_record(b"\x01\x02", timeout_s=0)
            time.sleep(2.2)  # the stall itself: more than four of the PLC's life signs
        assert peer.wait_acknowledged()
        assert mqtt.wait("cell/data").json["hex"] == "0102"
