"""A broker, one program under measurement, and the load on it."""

import contextlib
import json
import re
import signal
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Iterator, Protocol, Sequence, TypeVar

from harness import ROOT, Broker, Ports, Process, run

BUILD = ROOT / "build" / "bench"
PATIENCE_S = 300
WARM_UP_DIVISOR = 10  # as in load.c


class Closable(Protocol):
    def close(self) -> None: ...


Part = TypeVar("Part", bound=Closable)


@dataclass
class Usage:
    cpu_s: float
    disk_bytes: int
    peak_mib: float


def usage(pid: int) -> Usage:
    """The scheduler's own count of nanoseconds, for all threads, in user and system mode."""
    folder = Path(f"/proc/{pid}")
    cpu_ns = sum(int(path.read_text().split()[0]) for path in folder.glob("task/*/schedstat"))

    def figure(file: str, name: str) -> int:
        return int((folder / file).read_text().partition(f"\n{name}:")[2].split()[0])

    return Usage(cpu_ns / 1e9, figure("io", "write_bytes"), figure("status", "VmHWM") / 1024)


def wire_bytes(pid: int, port: int) -> int:
    """What a process has sent to a port and received from it, without the headers of TCP."""
    sockets = run("ss", "-tinpOH", "dport", "=", f":{port}").stdout.splitlines()
    return sum(int(count) for line in sockets if f"pid={pid}," in line
               for count in re.findall(r"bytes_(?:acked|received):(\d+)", line))


class Rig:
    """Its folder is below build/, since /tmp may be no disk."""

    def __init__(self, stack: contextlib.ExitStack) -> None:
        self._stack = stack
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=BUILD)))
        self.ports = stack.enter_context(contextlib.closing(Ports()))
        self.broker = Broker(self.folder / "broker", self.ports, ["max_inflight_messages 0"])
        stack.callback(self.broker.close)

    def own(self, part: Part) -> Part:
        self._stack.callback(part.close)
        return part

    def spawn(self, *command: object, **options: Any) -> Process:
        return self.own(Process(command, **options))

    def load(self, records: int, rate: int, ports: Sequence[int], count: bool = True,
             options: Sequence[str] = ()) -> Process:
        """Connected, and waiting for finish()."""
        load = self.spawn(BUILD / "load", *options, self.broker.port if count else 0, records, rate,
                          *ports)
        load.wait_output("ready")
        return load


@contextlib.contextmanager
def rig(broker_up: bool = True) -> Iterator[Rig]:
    with contextlib.ExitStack() as stack:
        made = Rig(stack)
        if broker_up:
            made.broker.start()
        yield made


def finish(load: Process, expected: int, start: int = signal.SIGUSR1) -> dict[str, Any]:
    """Starts the load and waits for its result. A lost or repeated record ends the benchmark."""
    earlier = load.stdout.count("received")
    load.signal(start)
    result: dict[str, Any] = json.loads(load.wait_output("received", earlier + 1, PATIENCE_S))
    if result["received"] != expected or result["repeats"]:
        raise SystemExit(f"bench: {expected} records were sent, but the subscriber has "
                         f"{result['received']}, and {result['repeats']} repeats")
    return result


class Measurement:
    """Of one program under a load, which is played once or, if it is paced, several times. A
    program that compiles its code while it runs gets the whole paced load as its warm-up."""

    def __init__(self, on: Rig, pid: int, ports: Sequence[int], records: int, rate: int,
                 options: Sequence[str] = (), compiles: bool = False) -> None:
        self._pid, self._broker_port, self._records = pid, on.broker.port, records
        self._load = on.load(records, rate, ports, options=options)
        self._results: list[dict[str, Any]] = []
        time.sleep(0.5)  # Accepting and announcing the links is not part of a record's cost.
        if rate and compiles:
            finish(self._load, records)
        elif rate:
            finish(self._load, records // WARM_UP_DIVISOR, signal.SIGUSR2)
        self._earlier_bytes = wire_bytes(pid, on.broker.port)
        self._before = usage(pid)
        self._cpu_s = 0.0

    def play(self) -> "Measurement":
        before = usage(self._pid)
        self._results.append(finish(self._load, self._records))
        self._cpu_s += usage(self._pid).cpu_s - before.cpu_s
        return self

    def figures(self) -> dict[str, float]:
        """For all plays together."""
        before, after = self._before, usage(self._pid)
        records = self._records * len(self._results)
        latencies = sorted(ns / 1000 for result in self._results for ns in result["latencies_ns"])
        sent_bytes = wire_bytes(self._pid, self._broker_port) - self._earlier_bytes
        return {
            "cpu_us": self._cpu_s * 1e6 / records,
            **({"latency_us": latencies[records // 2], "p99_us": latencies[records * 99 // 100]}
               if latencies else {"rate": records / self._results[0]["seconds"]}),
            "peak_mib": after.peak_mib,
            "disk_bytes": (after.disk_bytes - before.disk_bytes) / records,
            "wire_bytes": sent_bytes / records,
        }
