"""The daemon under test."""

import contextlib
import copy
import os
import re
import signal
import subprocess
import tempfile
from pathlib import Path
from typing import Any, Callable, Mapping, Sequence, TypeVar

import yaml

from .broker import Broker
from .client import Client
from .notify import Notification, NotifySocket
from .process import Process, binary, plcbridge
from .waiting import TIMEOUT_S, wait_until

Config = dict[str, Any] | str
T = TypeVar("T")


class Gateway:
    """It can be started again after stop() or kill(), on the same state_dir.

    `folder` holds the configuration, so relative paths in it start there. `mqtt` is the client
    through which the wait_ methods watch; set mqtt.prefix if the configuration has another one.
    """

    def __init__(self, folder: Path, broker: Broker, mqtt: Client) -> None:
        self.config_path = folder / "plcbridge.yaml"
        self.pid = 0  # the daemon's own, whatever `prefix` put around it
        self._broker = broker
        self._mqtt = mqtt
        # A socket's path has room for 107 bytes, which pytest's folders can exceed.
        self._short_dir = tempfile.TemporaryDirectory(prefix="plcb-", dir="/tmp")
        self.state_dir = Path(self._short_dir.name, "state")
        self.state_dir.mkdir()
        self._notify = NotifySocket(Path(self._short_dir.name, "notify"))
        self._runs: list[Process] = []
        self._expected_to_run = False
        self._first_message = 0
        folder.mkdir(parents=True, exist_ok=True)

    def configure(self, config: Config) -> Path:
        """Writes the file. A dict gets the gateway's id and state_dir, the test's broker, the
        prefix, and fast reconnects for links that dial, wherever it does not set them; None in
        `gateway`, `mqtt` or a link's `reconnect` leaves the key out. Text stays as it is, but is
        followed by the sections `gateway` and `mqtt` if it lacks them."""
        defaults: dict[str, dict[str, object]] = {
            "gateway": {"id": "test", "state_dir": str(self.state_dir)},
            "mqtt": {"host": self._broker.host, "port": self._broker.port,
                     "topic_prefix": self._mqtt.prefix},
        }
        if isinstance(config, str):
            text = config + "".join("\n" + _dump({name: keys}) for name, keys in defaults.items()
                                    if not re.search(f"^{name}:", config, re.MULTILINE))
        else:
            text = _dump(_with_defaults(config, defaults))
        self.config_path.write_text(text, "utf-8")
        return self.config_path

    def launch(self, config: Config | None = None, prefix: Sequence[object] = (),
               env: Mapping[str, object] | None = None) -> Process:
        """Runs the daemon and expects nothing: for one that is meant to fail. Without `config`
        the file stays as it is. `prefix` is a command to run it under, such as prlimit."""
        assert not self.running
        if config is not None:
            self.configure(config)
        # The test's client may be yet to hear an earlier run out, or to find a restarted broker.
        if self._broker.running and not self._broker.frozen:
            self._mqtt.sync()
        self._first_message = len(self._mqtt.messages)
        self._runs.append(Process([*prefix, binary(), "run", "-c", self.config_path],
                                  {"NOTIFY_SOCKET": self._notify.path, **(env or {})}))
        self.pid = self.process.pid
        return self.process

    def start(self, config: Config | None = None, prefix: Sequence[object] = (),
              env: Mapping[str, object] | None = None) -> None:
        """launch(), then waits for READY=1. By then links listen; the broker may be yet to come,
        so call wait_online() before publishing a command."""
        __tracebackhide__ = True
        first = self._notify.catch_up()  # A run that was killed may have left a READY=1 unread.
        self.launch(config, prefix, env)
        self._expected_to_run = True
        self.pid = self.notifications[self._wait_notified("READY", first)].pid

    def reload(self, config: Config | None = None) -> None:
        """SIGHUP; returns when the reload has ended, whether or not the file was accepted."""
        __tracebackhide__ = True
        if config is not None:
            self.configure(config)
        first = self._notify.catch_up()
        self.signal(signal.SIGHUP)
        self._wait_notified("READY", self._wait_notified("RELOADING", first))

    def stop(self) -> None:
        """SIGTERM; asserts exit status 0 and no sanitizer report."""
        __tracebackhide__ = True
        self._expected_to_run = False
        assert self.running, f"the gateway had ended with {self.process.wait()}:\n{self.log}"
        self.signal(signal.SIGTERM)
        status = self.process.wait()
        assert status == 0, f"the gateway ended with {status}:\n{self.log}"

    def kill(self) -> None:
        """kill -9"""
        self._expected_to_run = False
        assert self.running, f"the gateway had ended with {self.process.wait()}:\n{self.log}"
        self.signal(signal.SIGKILL)
        self.process.wait()

    def signal(self, number: int) -> None:
        os.kill(self.pid, number)

    def command(self, name: str, *arguments: object,
                **options: Any) -> "subprocess.CompletedProcess[str]":
        """`plcbridge NAME -c FILE ARGUMENTS...`, with the options of run()."""
        __tracebackhide__ = True
        return plcbridge(name, "-c", self.config_path, *arguments, **options)

    @property
    def process(self) -> Process:
        """The latest run."""
        return self._runs[-1]

    @property
    def running(self) -> bool:
        return bool(self._runs) and self.process.running

    @property
    def log(self) -> str:
        """stderr of all runs."""
        return "".join(run.stderr for run in self._runs)

    @property
    def notifications(self) -> list[Notification]:
        """What all runs told systemd."""
        return self._notify.received

    def wait_log(self, pattern: str, count: int = 1) -> str:
        """Waits until `count` lines of this run's log match; returns the last of those."""
        __tracebackhide__ = True
        return self.process.wait_output(pattern, count)

    def wait_online(self) -> Any:
        """Waits until this run has announced itself on the broker; returns its `status`."""
        __tracebackhide__ = True
        return self._wait_current("status", lambda it: it["online"] and it, "online", TIMEOUT_S)

    def wait_state(self, link: str, state: str, timeout_s: float = TIMEOUT_S) -> Any:
        """Waits until the link's newest status has that state, and returns it."""
        __tracebackhide__ = True
        return self._wait_current(f"{link}/status", lambda it: it["state"] == state and it,
                                  state, timeout_s)

    def wait_diagnostic(self, link: str, code: str, active: bool | None = True,
                        timeout_s: float = TIMEOUT_S) -> Any:
        """Waits until the newest entry with that code, or that name, is active, cleared (False) or
        either (None), and returns it."""
        __tracebackhide__ = True

        def find(ring: Any) -> Any:
            entry = next((it for it in ring["entries"] if code in (it["code"], it["name"])), None)
            return entry if entry and active in (None, entry["active"]) else None

        return self._wait_current(f"{link}/diagnostics", find, f"{code} with active={active}",
                                  timeout_s)

    def cpu_s(self) -> float:
        """User and system time so far."""
        fields = Path(f"/proc/{self.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def rss_bytes(self) -> int:
        pages = Path(f"/proc/{self.pid}/statm").read_text().split()[1]
        return int(pages) * os.sysconf("SC_PAGE_SIZE")

    def descriptor_count(self) -> int:
        return len(os.listdir(f"/proc/{self.pid}/fd"))

    def close(self) -> None:
        """Asserts that a daemon which should be running still is, and stops cleanly."""
        with contextlib.ExitStack() as cleanup:
            cleanup.callback(self._short_dir.cleanup)
            cleanup.callback(self._notify.close)
            for run in self._runs:
                cleanup.callback(run.close)
            if self._expected_to_run:
                self.stop()

    def _wait(self, probe: Callable[[], T | None], what: str, timeout_s: float = TIMEOUT_S) -> T:
        __tracebackhide__ = True

        def probe_while_alive() -> T | None:
            result = probe()
            if not result and self._expected_to_run and not self.running:
                self._expected_to_run = False
                raise AssertionError(f"the gateway ended with {self.process.wait()}:\n{self.log}")
            return result

        return wait_until(probe_while_alive, what, timeout_s)

    def _wait_notified(self, name: str, first: int) -> int:
        """The index of the first notification from `first` on that has NAME=1."""
        __tracebackhide__ = True
        return self._wait(lambda: [index for index in range(first, len(self.notifications))
                                   if self.notifications[index].fields.get(name) == "1"],
                          f"{name}=1")[0]

    def _wait_current(self, topic: str, find: Callable[[Any], Any], what: str,
                      timeout_s: float) -> Any:
        """What an earlier run left retained does not count."""
        __tracebackhide__ = True

        def probe() -> Any:
            message = self._mqtt.latest(topic, self._first_message)
            return message and message.payload and find(message.json)

        return self._wait(probe, f"{topic} to show {what}", timeout_s)


def _with_defaults(config: dict[str, Any],
                   defaults: dict[str, dict[str, object]]) -> dict[str, Any]:
    config = copy.deepcopy(config)
    for name, keys in defaults.items():
        merged = keys | config.get(name, {})
        config[name] = {key: value for key, value in merged.items() if value is not None}
    for link in config.get("links", {}).values():
        if "connect" in link and link.get("protocol") != "udp":
            link.setdefault("reconnect", {"min": "50ms", "max": "200ms"})
        if link.get("reconnect", {}) is None:
            del link["reconnect"]
    return config


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: object) -> bool:
        return True


_Dumper.add_multi_representer(Path, lambda dumper, path: dumper.represent_str(str(path)))


def _dump(config: dict[str, Any]) -> str:
    return str(yaml.dump(config, Dumper=_Dumper, allow_unicode=True, sort_keys=False))
