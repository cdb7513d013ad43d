"""The fixtures of the system tests; harness/ documents what each can do. When a test fails, the
logs and the last messages are shown as the output of its teardown."""

import contextlib
import itertools
import os
from pathlib import Path
from typing import Any, Callable, Iterator

import pytest

from harness import Broker, Client, Gateway, Namespace, Plc, Ports, Process

# Debian keeps mosquitto and nft there, and out of an ordinary user's PATH.
os.environ["PATH"] += ":/usr/sbin:/sbin"


def pytest_runtest_setup(item: pytest.Item) -> None:
    if item.get_closest_marker("root") and os.geteuid() != 0:
        pytest.skip("needs root")


def show(title: str, text: str) -> None:
    print(f"--- {title}", *(line[:400] for line in text.splitlines()[-60:]), sep="\n")


@pytest.fixture
def make_namespace(tmp_path: Path) -> Iterator[Callable[[], Namespace]]:
    """Makes further hosts, such as one for a PLC at the far end of a cable."""
    numbers = itertools.count()
    with contextlib.ExitStack() as made:

        def make() -> Namespace:
            try:
                namespace = Namespace(tmp_path / f"namespace{next(numbers)}")
            except PermissionError:
                pytest.skip("needs the right to make namespaces: root, or a user namespace")
            return made.enter_context(contextlib.closing(namespace))

        yield make


@pytest.fixture
def namespace(make_namespace: Callable[[], Namespace]) -> Iterator[Namespace]:
    """Runs the whole test in a Namespace, with its broker, gateway and PLCs."""
    private = make_namespace()
    with private.entered():
        yield private


@pytest.fixture(autouse=True)
def namespace_first(request: pytest.FixtureRequest) -> None:
    """Wherever `namespace` stands among a test's arguments, the other fixtures start inside it."""
    if "namespace" in request.fixturenames:
        request.getfixturevalue("namespace")


@pytest.fixture
def ports() -> Iterator[Ports]:
    with contextlib.closing(Ports()) as reserved:
        yield reserved


@pytest.fixture
def broker(request: pytest.FixtureRequest, tmp_path: Path, ports: Ports) -> Iterator[Broker]:
    """Running. Takes arguments from @pytest.mark.broker(config=[...], persistence=True); lines
    that name the test's own files go to broker.restart([...])."""
    marker = request.node.get_closest_marker("broker")
    arguments = marker.kwargs if marker else {}
    with contextlib.closing(Broker(tmp_path / "broker", ports, **arguments)) as mosquitto:
        mosquitto.start()
        yield mosquitto
        show("broker", mosquitto.log)


@pytest.fixture
def mqtt(broker: Broker) -> Iterator[Client]:
    """Connected and subscribed."""
    with contextlib.closing(Client(broker)) as client:
        yield client
        show("messages", "\n".join(f"{it.topic} {it.payload!r}" for it in client.messages[-60:]))


@pytest.fixture
def gateway(tmp_path: Path, broker: Broker, mqtt: Client, plc: Plc) -> Iterator[Gateway]:
    """Not yet started, with its configuration in tmp_path. At the end it must stop cleanly, which
    it does before the PLCs and the broker go."""
    with contextlib.closing(Gateway(tmp_path, broker, mqtt)) as daemon:
        yield daemon
        show("gateway", daemon.log)


@pytest.fixture
def plc(ports: Ports) -> Iterator[Plc]:
    with contextlib.closing(Plc(ports)) as peer:
        yield peer


@pytest.fixture
def spawn() -> Iterator[Callable[..., Process]]:
    """spawn(binary(), "simulate", "-c", path) starts a Process that ends with the test."""
    with contextlib.ExitStack() as started:

        def start(*command: object, **options: Any) -> Process:
            process = started.enter_context(contextlib.closing(Process(command, **options)))
            started.callback(lambda: show(" ".join(process.command),
                                          process.stdout + process.stderr))
            return process

        yield start
