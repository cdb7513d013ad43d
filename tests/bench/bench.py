"""./dev bench: measures the gateway beside other programs, and checks the targets."""

import argparse
import contextlib
import operator
import os
import resource
import signal
import statistics
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Callable

import polling
import scenarios
import storage
import subjects
from harness import Namespace, Process
from scenarios import Figures, Subject, all_changing, backlog, flat_out, idle, paced
from subjects import batching_gateway, gateway, node_red, relay, sparkplug_gateway, text_gateway

# These are measured together, and each of the others alone.
IN_TURNS: dict[str, Subject] = {
    "paced/relay": relay, "paced/plcbridge": gateway, "paced/raw": subjects.raw_gateway}

SCENARIOS: dict[str, Callable[[], Figures]] = {
    "paced/node-red": lambda: paced(node_red),
    "flat-out/relay": lambda: flat_out(relay, 100_000),
    "flat-out/plcbridge": lambda: flat_out(gateway, 100_000),
    "flat-out/text": lambda: flat_out(text_gateway, 100_000, "-t"),
    "flat-out/node-red": lambda: flat_out(node_red, 100_000),
    "flat-out/batch": lambda: flat_out(batching_gateway, 1_000_000),
    "changing/json": lambda: all_changing(gateway),
    "changing/text": lambda: all_changing(text_gateway, "-t"),
    "changing/sparkplug": lambda: all_changing(sparkplug_gateway, "-s"),
    "changing/both": lambda: all_changing(partial(sparkplug_gateway, only=False), "-b"),
    "poll/plcbridge": lambda: polling.cpu_cost(polling.gateway),
    "poll/nodes7": lambda: polling.cpu_cost(polling.nodes7),
    "poll/nodes7-reading": lambda: polling.cpu_cost(polling.nodes7_reading, publishes=False),
    "read/1-job/plcbridge": lambda: polling.read_time(polling.read_with_gateway, 1),
    "read/1-job/snap7": lambda: polling.read_time(polling.read_with_snap7, 1),
    "read/3-jobs/plcbridge": lambda: polling.read_time(polling.read_with_gateway, 3),
    "read/3-jobs/snap7": lambda: polling.read_time(polling.read_with_snap7, 3),
    "links/100": lambda: paced(gateway, 10_000, 100, scenarios.IDLE_S),
    "links/1000": lambda: paced(gateway, 10_000, 1000, scenarios.IDLE_S),
    "links/1000-idle": lambda: idle(1000),
    "backlog/100000": lambda: backlog(100_000),
    "backlog/1000000": lambda: backlog(1_000_000),
    "backlog/paced": scenarios.paced_without_broker,
    "lcom/broker-up": lambda: storage.answered("lcom", 0, 2000),
    "lcom/broker-40ms": lambda: storage.answered("lcom", 0.04, 60, 0.1),
    "lcom/broker-away": lambda: storage.answered("lcom", None, 2000),
    "reply/broker-40ms": lambda: storage.answered("reply", 0.04, 60, 0.1),
    "reply/broker-away": lambda: storage.answered("reply", None, 2000),
    "large/plain-write": storage.plain_write,
    "large/plcbridge": storage.large_record,
}

# These take long, and either vary little or are far from their targets.
MOST_ROUNDS = {"node-red": 2, "nodes7-reading": 2, "backlog/1000000": 2,
               "nodes7": 3, "links/": 3, "backlog/": 3, "broker-40ms": 3, "broker-away": 3}

COLUMNS = {"cpu_us": "CPU µs/record", "rate": "records/s", "latency_us": "latency µs",
           "peak_mib": "peak MiB", "disk_bytes": "disk B/record", "core_percent": "% of a core",
           "p99_us": "p99 latency µs", "stall_ms": "stall ms", "read_ms": "ms/read",
           "wire_bytes": "wire B/record",
           "trip_us": "round trip µs", "stolen_percent": "% stolen by the host"}

# The figure, of which scenario, divided by which other's, and its bound if it has one.
TARGETS: list[tuple[str, str, str | None, str, float | None]] = [
    ("cpu_us", "paced/plcbridge", "paced/relay", "<=", 1.0),
    ("p99_us", "paced/plcbridge", "paced/relay", "<=", 1.0),
    ("cpu_us", "paced/raw", "paced/relay", "", None),
    ("cpu_us", "flat-out/plcbridge", "flat-out/relay", "<=", 1.25),
    ("latency_us", "paced/plcbridge", "paced/relay", "<=", 1.25),
    ("rate", "flat-out/batch", "flat-out/relay", ">=", 6),
    ("rate", "flat-out/batch", "flat-out/node-red", ">=", 10),
    ("peak_mib", "paced/plcbridge", None, "<=", 8),
    ("cpu_us", "changing/sparkplug", "changing/json", "<=", 1.25),
    ("wire_bytes", "changing/sparkplug", "changing/json", "<=", 1.0),
    ("cpu_us", "changing/both", "changing/json", "", None),
    ("wire_bytes", "changing/both", "changing/json", "", None),
    ("cpu_us", "changing/text", "changing/json", "<=", 1.25),
    ("cpu_us", "flat-out/text", "flat-out/plcbridge", "<=", 1.25),
    ("cpu_us", "poll/plcbridge", "poll/nodes7", "<=", 0.1),
    ("cpu_us", "poll/plcbridge", "poll/nodes7-reading", "", None),
    ("read_ms", "read/1-job/plcbridge", "read/1-job/snap7", "<=", 1.0),
    ("read_ms", "read/3-jobs/plcbridge", "read/3-jobs/snap7", "<=", 0.5),
    ("peak_mib", "links/1000", None, "<=", 32),
    ("cpu_us", "links/1000", "links/100", "<=", 1.5),
    ("core_percent", "links/1000-idle", None, "<=", 0.5),
    ("rate", "backlog/1000000", "flat-out/plcbridge", ">=", 0.8),
    ("peak_mib", "backlog/1000000", "backlog/100000", "<=", 1.05),
    ("disk_bytes", "lcom/broker-40ms", None, "<=", 0),
    ("disk_bytes", "reply/broker-40ms", None, "<=", 0),
    ("disk_bytes", "lcom/broker-away", None, "<=", 8500),
    ("disk_bytes", "reply/broker-away", None, "<=", 8500),
    ("stall_ms", "large/plcbridge", "large/plain-write", "<=", 2),
    ("peak_mib", "large/plcbridge", None, "<=", 72),
]


def ticks() -> tuple[int, int]:
    """The processors' time so far: what the host of a virtual machine took for others, and all."""
    figures = [int(word) for word in Path("/proc/stat").read_text().split()[1:9]]
    return figures[7], sum(figures)


def keep_awake(core: int, stack: contextlib.ExitStack) -> None:
    spinner = Process(["taskset", "-c", core, "chrt", "--idle", 0, sys.executable, "-c",
                       f"import os\nwhile os.getppid() == {os.getpid()}: os.sched_yield()"])
    stack.callback(spinner.close)
    # With autogroups, a priority counts only within a session, and the spinner's session would get
    # half of the core. Those who are not root may change one autogroup every 100 ms.
    autogroup = Path(f"/proc/{spinner.pid}/autogroup")
    if autogroup.exists():
        time.sleep(0.2)
        autogroup.write_text("19")


def play(group: list[str]) -> list[Figures]:
    before = ticks()
    results = (scenarios.paced_in_turns([IN_TURNS[name] for name in group]) if group[0] in IN_TURNS
               else [SCENARIOS[group[0]]()])
    stolen, elapsed = (now - then for now, then in zip(ticks(), before))
    return [figures | {"stolen_percent": 100 * stolen / elapsed} for figures in results]


def measure(names: list[str], rounds: int) -> dict[str, list[Figures]]:
    """The scenarios take turns, so that a slow minute of the machine falls on all alike."""
    runs: dict[str, list[Figures]] = {name: [] for name in names}
    groups = [[name for name in names if name in IN_TURNS],
              *([name] for name in names if name in SCENARIOS)]
    for number in range(1, rounds + 1):
        for group in filter(None, groups):
            if any(part in group[0] and number > most for part, most in MOST_ROUNDS.items()):
                continue
            for name, figures in zip(group, play(group)):
                runs[name].append(figures)
                shown = ", ".join(f"{key} {value:.6g}" for key, value in figures.items())
                print(f"round {number}, {name}: {shown}", file=sys.stderr, flush=True)
    return runs


def spread(values: list[float]) -> str:
    """The median, with the range."""
    median = statistics.median(values)
    digits = 2 if median < 100 else 0
    return f"{median:,.{digits}f} ({min(values):,.{digits}f} to {max(values):,.{digits}f})"


def report(runs: dict[str, list[Figures]]) -> bool:
    """A ratio is taken in each round, and judged by the median of those."""
    for name, each in runs.items():
        print(f"{name:22}", ", ".join(f"{spread([run[key] for run in each])} {COLUMNS[key]}"
                                      for key in each[0]))
    print()
    all_met = True
    for key, name, base, relation, bound in TARGETS:
        if name not in runs:
            continue
        if base and base not in runs:
            print(f"not judged without {base}: {COLUMNS[key]} of {name}")
            continue
        values = ([run[key] / other[key] for run, other in zip(runs[name], runs[base])] if base
                  else [run[key] for run in runs[name]])
        what = f"{COLUMNS[key]} of {name}{f' over {base}' if base else ''}"
        if bound is None:
            print(f"{spread(values):>33}{'':9}{what}")
            continue
        met = {"<=": operator.le, ">=": operator.ge}[relation](statistics.median(values), bound)
        all_met = all_met and met
        print(f"{'met' if met else 'MISSED':7}{spread(values):>26} {relation} {bound:<5}{what}")
    return all_met


def main() -> int:
    known = [*IN_TURNS, *SCENARIOS]
    parser = argparse.ArgumentParser(prog="./dev bench", description=__doc__)
    parser.add_argument("--rounds", type=int, default=3,
                        help="runs of each scenario (default 3); long ones get 2 or 3 at most")
    parser.add_argument("--keep-awake", action="store_true",
                        help="spin on each core at idle priority, for a virtual machine whose host "
                        "is slow to wake one")
    parser.add_argument("only", nargs="*", metavar="PART",
                        help="run the scenarios whose name has that part: " + ", ".join(known))
    arguments = parser.parse_args()
    names = [name for name in known
             if not arguments.only or any(part in name for part in arguments.only)]
    if not names or arguments.rounds < 1:
        parser.error("that leaves nothing to run")

    # What it starts is in sessions of its own, and would otherwise outlive it.
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    descriptors = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (descriptors, descriptors))
    subjects.build_tools()
    for package in ("node-red", "nodes7"):
        if any(package in name for name in names):
            print(package, subjects.install(package))
    with contextlib.ExitStack() as stack:
        # Node-RED listens on every interface, so it is given none but loopback where we may.
        with contextlib.suppress(PermissionError):
            private = Namespace(Path(stack.enter_context(tempfile.TemporaryDirectory())))
            stack.enter_context(private.entered())
        for core in os.sched_getaffinity(0) if arguments.keep_awake else ():
            keep_awake(core, stack)
        runs = measure(names, arguments.rounds)
    return 0 if report(runs) else 1


if __name__ == "__main__":
    sys.exit(main())
