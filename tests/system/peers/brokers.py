"""Brokers and networks that misbehave in ways that Mosquitto on loopback cannot be made to."""

import contextlib
import socket
import struct
import threading
from typing import Callable

CONNECT, PUBLISH, SUBSCRIBE, PINGREQ, DISCONNECT = 1, 3, 8, 12, 14


class Server:
    """Calls `serve` for each connection, on a thread of its own, once it has been started."""

    def __init__(self, port: int, serve: Callable[[socket.socket], None],
                 backlog: int = 16) -> None:
        self.port = port
        self._serve = serve
        self._listener = socket.create_server(("127.0.0.1", port), backlog=backlog)
        self._connections: list[socket.socket] = []

    def start(self) -> None:
        threading.Thread(target=self._accept, daemon=True).start()

    def hang_up(self) -> None:
        for connection in list(self._connections):
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self.hang_up()

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                connection = self._listener.accept()[0]
                self._connections.append(connection)
                threading.Thread(target=self._run, args=(connection,), daemon=True).start()

    def _run(self, connection: socket.socket) -> None:
        with connection, contextlib.suppress(OSError, EOFError):
            self._serve(connection)


def relay(connection: socket.socket, port: int) -> None:
    """Joins a connection to a local port."""

    def copy(source: socket.socket, target: socket.socket) -> None:
        with contextlib.suppress(OSError):
            while data := source.recv(65536):
                target.sendall(data)
        with contextlib.suppress(OSError):
            target.shutdown(socket.SHUT_RDWR)

    with socket.create_connection(("127.0.0.1", port)) as onward:
        threading.Thread(target=copy, args=(onward, connection), daemon=True).start()
        copy(connection, onward)


def _read(connection: socket.socket, size: int) -> bytes:
    data = connection.recv(size, socket.MSG_WAITALL) if size else b""
    if len(data) < size:
        raise EOFError
    return data


def _read_packet(connection: socket.socket) -> tuple[int, bytes]:
    first = _read(connection, 1)[0]
    size = shift = 0
    while True:
        digit = _read(connection, 1)[0]
        size |= (digit & 127) << shift
        shift += 7
        if digit < 128:
            return first, _read(connection, size)


class OldBroker:
    """Speaks MQTT 3.1.1 only, and passes nothing on. Its switches may be set at any time."""

    def __init__(self) -> None:
        self.rejects_5_politely = True
        self.subscription_code = 1
        self.acknowledges = True
        self.levels: list[int] = []  # of each CONNECT: 4 is 3.1.1
        self.clean_sessions: list[bool] = []
        self.kinds: list[int] = []  # of all packets after the CONNECTs
        self.published: list[tuple[str, bytes]] = []

    def serve(self, connection: socket.socket) -> None:
        body = _read_packet(connection)[1]
        self.levels.append(body[6])
        self.clean_sessions.append(bool(body[7] & 2))
        if body[6] != 4:
            if self.rejects_5_politely:
                connection.sendall(b"\x20\x02\x00\x01")
            return
        connection.sendall(b"\x20\x02\x00\x00")
        while True:
            first, body = _read_packet(connection)
            self.kinds.append(first >> 4)
            if first >> 4 == DISCONNECT:
                return
            connection.sendall(self._answer(first, body))

    def _answer(self, first: int, body: bytes) -> bytes:
        if first >> 4 == SUBSCRIBE:
            return b"\x90\x03" + body[:2] + bytes([self.subscription_code])
        if first >> 4 == PINGREQ:
            return b"\xd0\x00"
        if first >> 4 != PUBLISH:
            return b""
        end = 2 + struct.unpack_from(">H", body)[0]
        packet_id = body[end:end + 2] if first & 6 else b""
        self.published.append((body[2:end].decode(), body[end + len(packet_id):]))
        return b"\x40\x02" + packet_id if packet_id and self.acknowledges else b""
