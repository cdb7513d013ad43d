"""A PLC that speaks plain TCP. Peers for other protocols can build on Connection."""

import contextlib
import select
import socket
import struct

from .ports import Ports
from .waiting import TIMEOUT_S, wait_until


class Connection:
    def __init__(self, connected: socket.socket) -> None:
        self.socket = connected
        connected.settimeout(TIMEOUT_S)
        connected.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def send(self, data: bytes) -> None:
        self.socket.sendall(data)

    def receive(self, size: int) -> bytes:
        """Exactly `size` bytes."""
        __tracebackhide__ = True
        data = bytearray()
        while len(data) < size:
            part = self.socket.recv(size - len(data))
            assert part, f"closed after {len(data)} of {size} bytes: {data[:64].hex(' ')}"
            data += part
        return bytes(data)

    def pending(self) -> bytes:
        """What has arrived by now, without waiting."""
        poller = select.poll()
        poller.register(self.socket, select.POLLIN)
        return self.socket.recv(1 << 24) if poller.poll(0) else b""

    def wait_closed(self) -> bytes:
        """Waits until the gateway closes or resets the connection; returns what came before."""
        data = bytearray()
        with contextlib.suppress(ConnectionResetError):
            while part := self.socket.recv(65536):
                data += part
        return bytes(data)

    def abort(self) -> None:
        """Ends it with a reset."""
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.close()

    def close(self) -> None:
        self.socket.close()


class Listener:
    def __init__(self, host: str, port: int) -> None:
        ipv6 = ":" in host
        self.port = port
        self.address = f"[{host}]:{port}" if ipv6 else f"{host}:{port}"  # for `connect`
        self.socket = socket.create_server((host, port),
                                           family=socket.AF_INET6 if ipv6 else socket.AF_INET)
        self.socket.settimeout(TIMEOUT_S)
        self._accepted: list[Connection] = []

    def accept(self) -> Connection:
        self._accepted.append(Connection(self.socket.accept()[0]))
        return self._accepted[-1]

    def close(self) -> None:
        """As a PLC that stops: its connections end too."""
        self.socket.close()
        while self._accepted:
            self._accepted.pop().close()


class Plc:
    """Makes connections and listeners, and closes them all at the end."""

    def __init__(self, ports: Ports) -> None:
        self._ports = ports
        self._opened: list[Connection | Listener] = []

    def dial(self, port: int, host: str = "127.0.0.1", source: str | None = None) -> Connection:
        """Tries again while it is refused, as a PLC does. Any 127.x.y.z can be the `source`."""
        __tracebackhide__ = True

        def attempt() -> socket.socket | None:
            with contextlib.suppress(ConnectionRefusedError):
                return socket.create_connection((host, port), TIMEOUT_S,
                                                (source, 0) if source else None)
            return None

        connection = Connection(wait_until(attempt, f"a listener on port {port}"))
        self._opened.append(connection)
        return connection

    def listen(self, port: int | None = None, host: str = "127.0.0.1") -> Listener:
        listener = Listener(host, port or self._ports.take())
        self._opened.append(listener)
        return listener

    def close(self) -> None:
        while self._opened:
            self._opened.pop().close()
