"""Each scenario makes one measurement, on a new broker and a new process."""

import contextlib
import signal
import time
from typing import Any, Callable, Sequence

import subjects
from harness import Process, plcbridge, strict_json, wait_until
from rig import PATIENCE_S, Measurement, Rig, finish, rig, usage

Figures = dict[str, float]
Subject = Callable[[Rig, Sequence[int]], Process]

LINKS = 16
RATE = 1600
PACED_S = 5
TURNS = 10
SHORT_S = 2  # enough for CPU and bytes, but not for the 99th percentile
IDLE_S = 10  # one whole gateway.stats_interval


def take_ports(on: Rig, count: int) -> list[int]:
    return [on.ports.take() for _ in range(count)]


def paced(subject: Subject, rate: int = RATE, links: int = LINKS,
          seconds: int = PACED_S, options: Sequence[str] = ()) -> Figures:
    with rig() as on:
        ports = take_ports(on, links)
        return Measurement(on, subject(on, ports).pid, ports, rate * seconds, rate, options,
                           compiles=subject is subjects.node_red).play().figures()


def paced_in_turns(compared: Sequence[Subject]) -> list[Figures]:
    """The speed of a shared machine drifts from second to second, by more than these programs
    differ. So they run side by side, each with a broker, and get the load in short turns."""
    measurements = []
    with contextlib.ExitStack() as stack:
        for subject in compared:
            on = stack.enter_context(rig())
            ports = take_ports(on, LINKS)
            measurements.append(
                Measurement(on, subject(on, ports).pid, ports, RATE * PACED_S // TURNS, RATE))
        for _ in range(TURNS):
            for measurement in measurements:
                measurement.play()
        figures = [measurement.figures() for measurement in measurements]
    return figures


def all_changing(subject: Subject, *options: str) -> Figures:
    """Paced. The options are those of load.c."""
    return paced(subject, seconds=SHORT_S, options=["-c", *options])


def flat_out(subject: Subject, records: int, *options: str) -> Figures:
    with rig() as on:
        ports = take_ports(on, LINKS)
        return Measurement(on, subject(on, ports).pid, ports, records, 0, options).play().figures()


def idle(links: int) -> Figures:
    with rig() as on:
        ports = take_ports(on, links)
        gateway = subjects.gateway(on, ports)
        on.load(0, 0, ports)
        gateway.wait_output(r"link\d+: connected", links)
        time.sleep(1)
        before = usage(gateway.pid)
        time.sleep(IDLE_S)
        return {"core_percent": (usage(gateway.pid).cpu_s - before.cpu_s) * 100 / IDLE_S}


def status(on: Rig) -> Any:
    return strict_json(plcbridge("status", "-c", on.folder / "plcbridge.yaml", "--json").stdout)


def wait_on_disk(on: Rig, records: int) -> None:
    wait_until(lambda: int(status(on)["outbox"]["on_disk"]) > records, "the backlog to be on disk",
               PATIENCE_S)


def backlog(records: int) -> Figures:
    """Fills the outbox while the broker is away, and times the replay from its first record."""
    with rig(broker_up=False) as on:
        ports = take_ports(on, LINKS)
        gateway = subjects.gateway(on, ports, outbox={"max_size": "1GiB"})
        finish(on.load(records, 0, ports, count=False), 0)
        wait_on_disk(on, records)
        gateway.signal(signal.SIGSTOP)  # until the subscriber is there
        on.broker.start()
        counter = on.load(records, 0, [])
        gateway.signal(signal.SIGCONT)
        seconds: float = finish(counter, records)["seconds"]
        return {"rate": records / seconds, "peak_mib": usage(gateway.pid).peak_mib}


def paced_without_broker() -> Figures:
    with rig(broker_up=False) as on:
        ports = take_ports(on, LINKS)
        gateway = subjects.gateway(on, ports)
        records = RATE * PACED_S
        before = usage(gateway.pid)
        finish(on.load(records, RATE, ports, count=False), 0)
        wait_on_disk(on, records)
        return {"disk_bytes": (usage(gateway.pid).disk_bytes - before.disk_bytes) / records}
