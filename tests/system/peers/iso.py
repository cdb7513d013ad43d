"""The PLC's side of ISO-on-TCP (RFC 1006, class 0), written apart from the gateway's code."""

import struct
from dataclasses import dataclass

from harness import Connection

CR, CC, DR, DT = 0xE0, 0xD0, 0x80, 0xF0
SIZE, CALLING, CALLED = 0xC0, 0xC1, 0xC2
REFERENCE = 0x2A17


def packet(header: bytes, data: bytes = b"") -> bytes:
    """A TPKT around the length indicator, `header` and `data`."""
    return struct.pack(">BxHB", 3, 5 + len(header) + len(data), len(header)) + header + data


def connect_packet(code: int, destination: int, parameters: dict[int, bytes]) -> bytes:
    listed = b"".join(bytes([key, len(value)]) + value for key, value in parameters.items())
    return packet(struct.pack(">BHHB", code, destination, REFERENCE, 0) + listed)


def request(calling: bytes, called: bytes, size_exponent: int = 10) -> bytes:
    return connect_packet(CR, 0, {CALLING: calling, CALLED: called, SIZE: bytes([size_exponent])})


def data_packet(data: bytes, last: bool = True, number: int = 0) -> bytes:
    return packet(bytes([DT, number | (0x80 if last else 0)]), data)


def disconnect(reason: int) -> bytes:
    return packet(struct.pack(">BHHB", DR, 0, REFERENCE, reason))


@dataclass
class Packet:
    raw: bytes

    @property
    def code(self) -> int:
        return self.raw[5]

    @property
    def source(self) -> int:
        return int.from_bytes(self.raw[8:10], "big")

    @property
    def parameters(self) -> dict[int, bytes]:
        """Of a CR or a CC, in their order."""
        found, rest = {}, self.raw[11:]
        while rest:
            found[rest[0]], rest = rest[2:2 + rest[1]], rest[2 + rest[1]:]
        return found


class IsoPeer:
    def __init__(self, connection: Connection) -> None:
        self.connection = connection

    def read(self) -> Packet:
        start = self.connection.receive(4)
        assert start[:2] == b"\x03\x00", start.hex()
        return Packet(start + self.connection.receive(int.from_bytes(start[2:], "big") - 4))

    def call(self, calling: bytes, called: bytes, size_exponent: int = 10) -> Packet:
        """Sends a CR; returns the answer."""
        self.connection.send(request(calling, called, size_exponent))
        return self.read()

    def answer(self, size_exponent: int = 10) -> Packet:
        """Confirms a CR as a CPU does; returns the CR."""
        asked = self.read()
        assert asked.code == CR, asked
        self.connection.send(connect_packet(CC, asked.source, {
            SIZE: bytes([size_exponent]), CALLING: asked.parameters[CALLING],
            CALLED: asked.parameters[CALLED]}))
        return asked

    def send(self, message: bytes, room: int = 1021) -> None:
        self.connection.send(b"".join(
            data_packet(message[offset:offset + room], last=offset + room >= len(message))
            for offset in range(0, len(message), room)))

    def read_message(self) -> list[Packet]:
        """The DTs up to the one that ends a message."""
        packets = [self.read()]
        while not packets[-1].raw[6] & 0x80:
            packets.append(self.read())
        assert all(each.raw[4:6] == bytes([2, DT]) for each in packets), packets
        return packets


def joined(packets: list[Packet]) -> bytes:
    return b"".join(each.raw[7:] for each in packets)
