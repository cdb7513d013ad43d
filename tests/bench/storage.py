"""The scenarios that measure what the gateway asks of its disk."""

import contextlib
import mmap
import os
import socket
import statistics
import time
from typing import Any, Callable, Iterator

import subjects
from harness import wait_until
from peers.distance import distant
from peers.lcom import LcomPeer
from rig import rig, usage
from scenarios import Figures, status

ANSWERED: dict[str, dict[str, Any]] = {
    "lcom": {"protocol": "lcom"},
    "reply": {"receive": {"layout": "press", "reply": {"text": "OK"}}},
}
LARGE_BYTES = 16 << 20


@contextlib.contextmanager
def waiting_plc(kind: str, port: int) -> Iterator[Callable[[bytes], bool]]:
    """Gives a function that sends a record, and says whether it was answered."""
    with socket.create_connection(("127.0.0.1", port)) as connection:
        if kind == "lcom":
            with LcomPeer(connection) as peer:
                peer.wait_connected()
                yield peer.send_record
        else:
            yield lambda record: (connection.send(record) == len(record)
                                  and connection.recv(2, socket.MSG_WAITALL) == b"OK")


def answered(kind: str, round_trip_s: float | None, records: int, period_s: float = 0) -> Figures:
    """From writing a record to reading its answer. Without a round trip, the broker is away."""
    with contextlib.ExitStack() as stack:
        on = stack.enter_context(rig(round_trip_s is not None))
        port = on.ports.take()
        mqtt = {"host": on.broker.host, "port": on.broker.port}
        if round_trip_s:
            far = distant(on.ports.take(), on.broker.port, round_trip_s)
            stack.callback(far.close)
            mqtt["port"] = far.port
        gateway = subjects.gateway(on, [port], ANSWERED[kind], mqtt=mqtt)
        send = stack.enter_context(waiting_plc(kind, port))
        time.sleep(0.5)  # for the link's events
        trips_s = []
        before = usage(gateway.pid)
        first_s = time.perf_counter()
        for number in range(records):
            time.sleep(max(0, first_s + number * period_s - time.perf_counter()))
            start_s = time.perf_counter()
            if not send(number.to_bytes(4, "big") + bytes(60)):
                raise SystemExit("bench: a record was not answered")
            trips_s.append(time.perf_counter() - start_s)
        written = usage(gateway.pid).disk_bytes - before.disk_bytes
    return {"trip_us": statistics.median(trips_s) * 1e6, "disk_bytes": written / records}


def touch_memory() -> None:
    """The host of a virtual machine takes free memory back, and is slow to return it. That would
    triple a plain write in one run and not in the next."""
    with mmap.mmap(-1, 16 * LARGE_BYTES, mmap.MAP_PRIVATE) as memory:
        with contextlib.suppress(OSError):
            memory.madvise(mmap.MADV_HUGEPAGE)
        for offset in range(0, len(memory), mmap.PAGESIZE):
            memory[offset] = 1


def plain_write() -> Figures:
    """As many bytes as the large record has in hex."""
    content = os.urandom(2 * LARGE_BYTES)
    with rig(broker_up=False) as on, open(on.folder / "plain", "wb", buffering=0) as file:
        touch_memory()
        start_s = time.perf_counter()
        file.write(content)
        os.fsync(file.fileno())
        return {"stall_ms": (time.perf_counter() - start_s) * 1000}


def large_record() -> Figures:
    with rig(broker_up=False) as on:
        port = on.ports.take()
        gateway = subjects.gateway(on, [port], {
            "max_record": "16MiB", "framing": {"type": "length_prefix", "length_size": 4},
            "receive": {"format": "hex"}})
        with socket.create_connection(("127.0.0.1", port)) as plc:
            telegram = LARGE_BYTES.to_bytes(4, "big") + os.urandom(LARGE_BYTES)
            touch_memory()
            plc.sendall(telegram)
            wait_until(lambda: int(status(on)["outbox"]["disk_bytes"]) > 2 * LARGE_BYTES, "a sync")
            time.sleep(2)  # for the log to be folded into the file
            return {"stall_ms": status(on)["longest_stall_ms"],
                    "peak_mib": usage(gateway.pid).peak_mib}
