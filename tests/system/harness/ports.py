"""Ports that nobody else takes, however many tests and runs share the machine."""

import random
import socket
from pathlib import Path

# Within what a Schneider module accepts, so that no configuration gets a warning by chance.
FIRST_PORT = 10000
LAST_PORT = 32767


def _candidates() -> list[int]:
    """The kernel gives ephemeral ports to outgoing connections, which take no lock."""
    low, high = map(int, Path("/proc/sys/net/ipv4/ip_local_port_range").read_text().split())
    every = range(FIRST_PORT, LAST_PORT + 1)
    # Where the ephemeral range covers them all, a rare clash is better than no test.
    return [port for port in every if not low <= port <= high] or list(every)


def _is_unused(port: int) -> bool:
    for kind in (socket.SOCK_STREAM, socket.SOCK_DGRAM):
        with socket.socket(socket.AF_INET, kind) as probe:
            try:
                probe.bind(("", port))
            except OSError:
                return False
    return True


class Ports:
    """The lock on a port is an abstract socket named after it, which ends with its process."""

    def __init__(self) -> None:
        self._locks: list[socket.socket] = []
        self._candidates = _candidates()

    def take(self) -> int:
        """A port that is free for TCP and UDP, and reserved until close()."""
        # Not the global generator: tests seed that one.
        for port in random.Random().choices(self._candidates, k=200):
            lock = socket.socket(socket.AF_UNIX)
            try:
                lock.bind(f"\0plcbridge-test-port-{port}")
            except OSError:
                lock.close()
                continue
            self._locks.append(lock)
            if _is_unused(port):
                return port
        raise RuntimeError("found no free port outside the ephemeral range")

    def close(self) -> None:
        while self._locks:
            self._locks.pop().close()
