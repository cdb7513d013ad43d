"""systemd's end of sd_notify()."""

import socket
import struct
import threading
import time
from dataclasses import dataclass
from pathlib import Path

from .waiting import TIMEOUT_S

MARKER = b"\0"
UCRED = struct.Struct("iII")
TIMEVAL = struct.Struct("ll")
SO_TIMESTAMP = 29


@dataclass
class Notification:
    fields: dict[str, str]  # {"READY": "1", "STATUS": "..."}
    pid: int
    received_s: float  # as time.monotonic(), but by the kernel: the reader may run late


class NotifySocket:
    """A thread reads it, because a sender blocks once a few datagrams are queued."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.received: list[Notification] = []
        self._wall_offset_s = time.time() - time.monotonic()
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_PASSCRED, 1)
        self._socket.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMP, 1)
        self._socket.bind(str(path))
        path.chmod(0o666)
        self._caught_up = threading.Event()
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def catch_up(self) -> int:
        """Waits until `received` has all that was sent so far, and returns how many that is."""
        self._caught_up.clear()
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            sender.sendto(MARKER, str(self.path))
        assert self._caught_up.wait(TIMEOUT_S)
        return len(self.received)

    def _read(self) -> None:
        while True:
            data, ancillary, _, _ = self._socket.recvmsg(65536, 256)
            if not data:
                return
            if data == MARKER:
                self._caught_up.set()
                continue
            extras = {kind: value for _, kind, value in ancillary}
            seconds, microseconds = TIMEVAL.unpack(extras[SO_TIMESTAMP])
            received_s = seconds + microseconds / 1e6 - self._wall_offset_s
            pid = UCRED.unpack(extras[socket.SCM_CREDENTIALS])[0]
            lines = (line.partition("=") for line in data.decode().splitlines())
            self.received.append(Notification({name: value for name, _, value in lines},
                                              pid, received_s))

    def close(self) -> None:
        self._socket.shutdown(socket.SHUT_RD)
        self._reader.join()
        self._socket.close()
