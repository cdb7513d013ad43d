"""Running commands, to their end or in the background."""

import contextlib
import os
import re
import subprocess
import tempfile
from pathlib import Path
from signal import SIGKILL, SIGTERM
from typing import Any, Mapping, Sequence

from .waiting import TIMEOUT_S, wait_until

ROOT = Path(__file__).resolve().parents[3]
SANITIZER_REPORT = re.compile(r"(ERROR|WARNING): \w+Sanitizer|: runtime error: ")


def binary() -> Path:
    """The plcbridge under test."""
    if "PLCBRIDGE" not in os.environ:
        raise RuntimeError("set PLCBRIDGE to the binary under test, or use ./dev test")
    return Path(os.environ["PLCBRIDGE"]).resolve()


def _environment(extra: Mapping[str, object] | None) -> dict[str, str]:
    """Ours, without what a service manager above the tests may have put there."""
    hidden = ("NOTIFY_SOCKET", "JOURNAL_STREAM", "WATCHDOG_USEC", "WATCHDOG_PID")
    inherited = {name: value for name, value in os.environ.items() if name not in hidden}
    return inherited | {name: str(value) for name, value in (extra or {}).items()}


def run(*command: object, status: int | None = 0, input: str = "", cwd: Path | None = None,
        env: Mapping[str, object] | None = None,
        timeout_s: float = TIMEOUT_S) -> "subprocess.CompletedProcess[str]":
    """Runs a command to its end. Asserts the exit status, unless that is None, and that no
    sanitizer spoke. `env` adds to the environment."""
    __tracebackhide__ = True
    done = subprocess.run([str(word) for word in command], input=input, capture_output=True,
                          encoding="utf-8", errors="backslashreplace", cwd=cwd,
                          env=_environment(env), timeout=timeout_s)
    report = f"{done.args} ended with {done.returncode}:\n{done.stdout}{done.stderr}"
    assert not SANITIZER_REPORT.search(done.stderr), report
    assert status in (None, done.returncode), report
    return done


def plcbridge(*arguments: object, **options: Any) -> "subprocess.CompletedProcess[str]":
    """run() for the binary under test: plcbridge("check", "-c", path, status=78).stderr"""
    __tracebackhide__ = True
    return run(binary(), *arguments, **options)


class Process:
    """A command in the background, in a process group of its own. Its output goes to files, so it
    never blocks on a pipe."""

    def __init__(self, command: Sequence[object], env: Mapping[str, object] | None = None,
                 cwd: Path | None = None) -> None:
        self.command = [str(word) for word in command]
        self._files = tempfile.TemporaryDirectory(prefix="plcbridge-output-")
        self._stdout, self._stderr = (Path(self._files.name, name) for name in ("out", "err"))
        with self._stdout.open("ab") as stdout, self._stderr.open("ab") as stderr:
            self._child = subprocess.Popen(self.command, stdin=subprocess.DEVNULL, stdout=stdout,
                                           stderr=stderr, env=_environment(env), cwd=cwd,
                                           start_new_session=True)
        self.pid = self._child.pid

    @property
    def running(self) -> bool:
        return self._child.poll() is None

    @property
    def stdout(self) -> str:
        return self._stdout.read_text("utf-8", "backslashreplace")

    @property
    def stderr(self) -> str:
        return self._stderr.read_text("utf-8", "backslashreplace")

    def wait_output(self, pattern: str, count: int = 1, timeout_s: float = TIMEOUT_S) -> str:
        """Waits until `count` whole lines of stdout or stderr match; returns the last of those."""
        __tracebackhide__ = True

        def probe() -> list[str]:
            running = self.running
            lines = [line for text in (self.stdout, self.stderr) for line in text.split("\n")[:-1]
                     if re.search(pattern, line)][count - 1:]
            assert lines or running, f"{self.command} ended without {pattern!r}:\n{self.stderr}"
            return lines

        return wait_until(probe, f"{pattern!r} from {self.command}", timeout_s)[0]

    def signal(self, number: int) -> None:
        self._child.send_signal(number)

    def wait(self, timeout_s: float = TIMEOUT_S) -> int:
        """Waits for the end, asserts that no sanitizer spoke, and returns the exit status."""
        __tracebackhide__ = True
        wait_until(lambda: not self.running, f"the end of {self.command}", timeout_s)
        assert not SANITIZER_REPORT.search(self.stderr), self.stderr
        return self._child.returncode

    def stop(self, number: int = SIGTERM) -> int:
        self.signal(number)
        return self.wait()

    def kill(self) -> None:
        """kill -9, for its children too."""
        if self.running:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self.pid, SIGKILL)
        self.wait()

    def close(self) -> None:
        try:
            self.kill()
        finally:
            self._files.cleanup()
