"""./dev soak: the fault campaign. It ends with a table of its figures in Markdown, and with
status 1 if a promise was broken."""

import argparse
import os
import signal
import sys
import tempfile
import time
import traceback
from pathlib import Path

from campaign import SCENARIOS, Report, table
from campaign.rig import Rig

LIMIT_S = 600


def overran(*_: object) -> None:
    raise AssertionError(f"the scenario took more than {LIMIT_S} s")


def play(name: str, seed: int, short: bool) -> Report:
    report = Report(name, judges_measurements=not short)
    started_s = time.monotonic()
    signal.alarm(LIMIT_S)
    try:
        with tempfile.TemporaryDirectory(prefix="plcbridge-soak-") as folder:
            with Rig(Path(folder), report, seed) as rig:
                SCENARIOS[name].play(rig, short)
    except (AssertionError, OSError) as error:
        traceback.print_exc()
        report.violations.append(f"it did not get to its end: {error}".splitlines()[0])
    signal.alarm(0)
    print(f"== {name}: {'FAILED' if report.violations else 'passed'} in "
          f"{time.monotonic() - started_s:.0f} s", *report.lines(), sep="\n   ", flush=True)
    return report


def main() -> int:
    parser = argparse.ArgumentParser(prog="./dev soak", description=__doc__)
    parser.add_argument("--seed", type=int, default=1, help="of all random choices (default 1)")
    parser.add_argument("--short", action="store_true",
                        help="as in ./dev test: small, and judging neither times nor memory")
    parser.add_argument("names", nargs="*", metavar="SCENARIO",
                        help="by default all: " + ", ".join(SCENARIOS))
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in SCENARIOS]:
        parser.error(f"there is no scenario {unknown[0]}; choose from {', '.join(SCENARIOS)}")

    os.environ["PATH"] += ":/usr/sbin:/sbin"
    if os.geteuid() != 0:
        # The root of a user namespace may make the network namespaces.
        os.execvp("unshare", ["unshare", "--map-root-user", "--net", "--mount", sys.executable,
                              *sys.argv])
    signal.signal(signal.SIGALRM, overran)
    signal.signal(signal.SIGTERM, signal.default_int_handler)

    started_s, load = time.monotonic(), os.getloadavg()[0]
    reports = [play(name, arguments.seed, arguments.short) for name in arguments.names or SCENARIOS]
    print(f"\n{table(reports)}\n\nSeed {arguments.seed}, {time.monotonic() - started_s:.0f} s, "
          f"{os.cpu_count()} cores, load average {load:.1f} at the start.")
    for report in reports:
        for violation in report.violations:
            print(f"FAILED {report.name}: {violation}")
    return 1 if any(report.violations for report in reports) else 0


if __name__ == "__main__":
    sys.exit(main())
