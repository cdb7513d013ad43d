"""A gateway with PLCs that send numbered records, for the tests of the way to the broker."""

import contextlib
import socket
import struct
from typing import Any, Callable

from harness import Client, Connection, Gateway, Plc, Ports, strict_json, wait_until
from harness.waiting import TIMEOUT_S


class Line:
    """The links `press` and `oven` take records of any length, each behind a length of 4 bytes."""

    def __init__(self, gateway: Gateway, mqtt: Client, plc: Plc, ports: Ports) -> None:
        self._gateway = gateway
        self._mqtt = mqtt
        self._plc = plc
        self._ports = {"press": ports.take(), "oven": ports.take()}
        self._connections: dict[tuple[str, int], Connection] = {}
        self.sent = {"press": 0, "oven": 0}

    def config(self, links: dict[str, Any] | None = None, **sections: Any) -> dict[str, Any]:
        own = {name: {"protocol": "tcp", "listen": f"127.0.0.1:{port}", "max_record": "16MiB",
                      "framing": {"type": "length_prefix", "length_size": 4}, "send": {}}
               for name, port in self._ports.items()}
        return {"links": own | (links or {}), **sections}

    def start(self, links: dict[str, Any] | None = None, **sections: Any) -> None:
        self._gateway.start(self.config(links, **sections))

    def connection(self, link: str = "press") -> Connection:
        key = (link, self._gateway.pid)
        if key not in self._connections:
            self._connections[key] = self._plc.dial(self._ports[link])
        return self._connections[key]

    def records(self, count: int, size: int = 4, link: str = "press") -> bytes:
        """The next records' bytes. Each starts with its number, counted from 0."""
        numbers = range(self.sent[link], self.sent[link] + count)
        self.sent[link] += count
        return b"".join(struct.pack(">II", size, number) + bytes(size - 4) for number in numbers)

    def send(self, count: int, size: int = 4, link: str = "press") -> None:
        self.connection(link).send(self.records(count, size, link))

    def send_in_background(self, count: int, size: int) -> Callable[[], None]:
        """Sends what the sockets take; each call of the result sends more."""
        rest = memoryview(self.records(count, size))
        plc = self.connection().socket
        plc.setblocking(False)

        def send_more() -> None:
            nonlocal rest
            with contextlib.suppress(BlockingIOError):
                rest = rest[plc.send(rest):]

        send_more()
        return send_more

    def numbers(self, link: str = "press") -> list[int]:
        """Of all records that the broker has passed on so far."""
        self._mqtt.sync()
        return [int(it.json["hex"][:8], 16) for it in self._mqtt.seen(f"{link}/data")]

    def wait_delivered(self, link: str = "press") -> list[int]:
        """Waits for the last record that was sent, and returns numbers()."""
        last = f'"hex":"{self.sent[link] - 1:08x}'.encode()
        self._mqtt.wait(f"{link}/data", lambda it: last in it.payload)
        return self.numbers(link)

    def status(self) -> Any:
        """What `plcbridge status --json` prints. A process for each poll would take far longer."""
        with socket.socket(socket.AF_UNIX) as console:
            console.settimeout(TIMEOUT_S)
            console.connect(str(self._gateway.state_dir / "plcbridge.sock"))
            console.sendall(b"status\n")
            with console.makefile("rb") as answer:
                return strict_json(answer.readline())

    def wait_outbox(self, holds: Callable[[Any], object]) -> Any:
        def probe() -> dict[str, Any] | None:
            outbox: dict[str, Any] = self.status()["outbox"]
            return outbox if holds(outbox) else None

        return wait_until(probe, "the outbox")

    def wait_read(self) -> None:
        """Waits until this run of the gateway has read all records."""

        def count() -> int:
            return sum(it["stats"]["records_received"] for it in self.status()["links"]
                       if it["name"] in self.sent)

        wait_until(lambda: count() == sum(self.sent.values()), "the records to be read")

    def faults(self) -> dict[str, Any]:
        """The gateway's active diagnostics, by name."""
        return {it["name"]: it for it in self.status()["diagnostics"]["entries"] if it["active"]}

    def wait_fault(self, name: str, words: str = "") -> Any:
        return wait_until(lambda: (it := self.faults().get(name)) and words in it["message"] and it,
                          f"{name} with {words!r}")

    def wait_cleared(self, name: str) -> None:
        wait_until(lambda: name not in self.faults(), f"the end of {name}")
