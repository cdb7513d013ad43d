"""Waiting for conditions, in place of sleeping for fixed times."""

import os
import time
from typing import Callable, TypeVar

# Only a failing test waits this long, so it is generous enough for a loaded machine.
TIMEOUT_S = float(os.environ.get("PLCBRIDGE_TEST_TIMEOUT", "30"))

T = TypeVar("T")


def wait_until(probe: Callable[[], T | None], what: str = "a condition",
               timeout_s: float = TIMEOUT_S) -> T:
    """Calls `probe` until its result is true, and returns that result."""
    __tracebackhide__ = True
    deadline = time.monotonic() + timeout_s
    pause_s = 0.002
    while not (result := probe()):
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {timeout_s:g} s in vain for {what}")
        time.sleep(pause_s)
        pause_s = min(pause_s * 1.5, 0.05)
    return result
