"""A real Mosquitto."""

import shutil
import signal
from pathlib import Path
from typing import Sequence

from .ports import Ports
from .process import Process
from .waiting import wait_until


class Broker:
    """It listens on two ports. `port` is the gateway's: the lines in `config` (TLS, passwords, an
    ACL, limits) apply to it. `open_port` always lets the test's own clients in.

    With `persistence`, sessions and retained messages outlast stop() and start(), so a Client
    misses nothing that is published before it has reconnected.
    """

    def __init__(self, folder: Path, ports: Ports, config: Sequence[str] = (),
                 persistence: bool = False, host: str = "127.0.0.1") -> None:
        self.host = host
        self.port = ports.take()
        self.open_port = ports.take()
        self.config = list(config)
        self.persistence = persistence
        self.frozen = False
        self._folder = folder
        self._runs: list[Process] = []
        folder.mkdir(parents=True, exist_ok=True)

    @property
    def running(self) -> bool:
        return bool(self._runs) and self._runs[-1].running

    @property
    def process(self) -> Process:
        """The latest run."""
        return self._runs[-1]

    @property
    def log(self) -> str:
        """Of all runs. The line "log_type all" in `config` adds each packet."""
        return "".join(run.stderr for run in self._runs)

    def start(self, config: Sequence[str] | None = None) -> None:
        """`config` replaces the earlier lines."""
        assert not self.running
        if config is not None:
            self.config = list(config)
        path = self._folder / "mosquitto.conf"
        path.write_text("\n".join([
            "per_listener_settings true",
            "user root",  # or root's Mosquitto becomes a user who cannot read the test's files
            "max_queued_messages 0",
            "set_tcp_nodelay true",
            f"persistence {str(self.persistence).lower()}",
            f"persistence_location {self._folder}/",
            f"listener {self.open_port} {self.host}",
            "allow_anonymous true",
            f"listener {self.port} {self.host}",
            "allow_anonymous true",
            *self.config,
            "",
        ]))
        self._runs.append(Process([shutil.which("mosquitto") or "/usr/sbin/mosquitto", "-c", path]))
        self.process.wait_output(r"mosquitto version \S+ running")

    def stop(self) -> None:
        self.thaw()
        self.process.stop()

    def kill(self) -> None:
        self.process.kill()
        self.frozen = False

    def restart(self, config: Sequence[str] | None = None) -> None:
        self.stop()
        self.start(config)

    def freeze(self) -> None:
        """The kernel still accepts connections and bytes, but nothing is answered."""
        self.process.signal(signal.SIGSTOP)
        status = Path(f"/proc/{self.process.pid}/status")
        wait_until(lambda: "State:\tT" in status.read_text(), "the broker to freeze")
        self.frozen = True

    def thaw(self) -> None:
        self.process.signal(signal.SIGCONT)
        self.frozen = False

    def wait_log(self, text: str, count: int = 1) -> None:
        __tracebackhide__ = True
        wait_until(lambda: self.log.count(text) >= count, f"{text!r} in the broker's log")

    def close(self) -> None:
        while self._runs:
            self._runs.pop().close()
