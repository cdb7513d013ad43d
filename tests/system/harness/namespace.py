"""Private network and mount namespaces. They need root, be it only that of a user namespace."""

import contextlib
import ctypes
import os
import subprocess
from pathlib import Path
from typing import Any, Iterator

from .process import run

CLONE_FS = 0x00000200
CLONE_NEWNS = 0x00020000
CLONE_NEWNET = 0x40000000

_libc = ctypes.CDLL(None, use_errno=True)


def _check(result: int) -> None:
    if result != 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def _open_current() -> list[int]:
    return [os.open(f"/proc/thread-self/ns/{kind}", os.O_RDONLY) for kind in ("net", "mnt")]


def _switch(descriptors: list[int]) -> None:
    folder = os.getcwd()
    # A thread can change its mount namespace only while it shares its root with no other thread.
    _check(_libc.unshare(CLONE_FS))
    for descriptor in descriptors:
        _check(_libc.setns(descriptor, 0))
    os.chdir(folder)


@contextlib.contextmanager
def _returning() -> Iterator[None]:
    home = _open_current()
    try:
        yield
    finally:
        _switch(home)
        for descriptor in home:
            os.close(descriptor)


class Namespace:
    """A host of its own: only loopback, and private mounts. `hosts` and `resolv_conf` are the files
    that it sees in /etc; write to them at any time. At first it knows only localhost, and its
    name server is its own 127.0.0.1, where nothing listens."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.hosts = folder / "hosts"
        self.hosts.write_text("127.0.0.1 localhost\n::1 localhost\n")
        self.resolv_conf = folder / "resolv.conf"
        self.resolv_conf.write_text("nameserver 127.0.0.1\n")
        with _returning():
            _check(_libc.unshare(CLONE_NEWNS | CLONE_NEWNET))
            run("mount", "--make-rprivate", "/")
            run("mount", "--bind", self.hosts, "/etc/hosts")
            run("mount", "--bind", self.resolv_conf, "/etc/resolv.conf")
            run("ip", "link", "set", "lo", "up")
            self._descriptors = _open_current()

    @contextlib.contextmanager
    def entered(self) -> Iterator[None]:
        """Moves the calling thread in. The sockets, threads and processes that it makes meanwhile
        stay inside afterwards."""
        with _returning():
            _switch(self._descriptors)
            yield

    def run(self, *command: object, **options: Any) -> "subprocess.CompletedProcess[str]":
        with self.entered():
            return run(*command, **options)

    def cable(self, address: str, other: "Namespace", other_address: str,
              device: str = "eth0") -> None:
        """Joins two namespaces: cable("192.0.2.1/24", other, "192.0.2.10/24")"""
        self.run("ip", "link", "add", device, "type", "veth", "peer", "name", device,
                 "netns", f"/proc/{os.getpid()}/fd/{other._descriptors[0]}")
        for end, end_address in ((self, address), (other, other_address)):
            end.run("ip", "address", "add", end_address, "dev", device)
            end.run("ip", "link", "set", device, "up")

    def close(self) -> None:
        while self._descriptors:
            os.close(self._descriptors.pop())
