"""TCP_SEND and TCP_RECEIVE of a Schneider Premium, written apart from the gateway's code."""

import struct

from harness import Connection

BLOCK_SIZE = 240


class SchneiderPeer:
    def __init__(self, connection: Connection, eom: int = 0) -> None:
        self.connection = connection
        self._end = bytes([eom]) if eom else b""

    def send(self, data: bytes) -> None:
        """In blocks, as the module gets them from its CPU."""
        message = struct.pack(">h", len(data + self._end)) + data + self._end
        for offset in range(0, len(message), BLOCK_SIZE):
            self.connection.send(message[offset:offset + BLOCK_SIZE])

    def receive(self) -> bytes:
        (length,) = struct.unpack(">h", self.connection.receive(2))
        body = self.connection.receive(length)
        assert body.endswith(self._end), body.hex()
        return body.removesuffix(self._end)
