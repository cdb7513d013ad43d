"""Tests of installing, which ./dev package runs. None of them changes this machine."""

from pathlib import Path

import pytest

from harness import Namespace, run


@pytest.fixture
def namespace(namespace: Namespace, tmp_path: Path) -> Namespace:
    """In here, what is written to the system's folders goes to memory, and no systemd is in reach.
    """
    if Path("/proc/self/uid_map").read_text().split() != ["0", "0", "4294967295"]:
        pytest.skip("needs the real root, to make users and to write over root's files")
    layers = tmp_path / "layers"
    layers.mkdir()
    run("mount", "-t", "tmpfs", "layers", layers)
    for name in ("etc", "usr", "var"):
        upper, work = layers / name, layers / f"{name}-work"
        upper.mkdir()
        work.mkdir()
        run("mount", "-t", "overlay", "overlay", f"/{name}",
            "-o", f"lowerdir=/{name},upperdir={upper},workdir={work}")
    run("mount", "-t", "tmpfs", "run", "/run")
    assert Path("/lib").resolve() == Path("/usr/lib"), "/lib must be a link into /usr"

    # As on a machine that never had plcbridge, and installs documentation.
    run("sh", "-c", "rm -f /etc/dpkg/dpkg.cfg.d/*; dpkg --purge plcbridge")
    run("rm", "-rf", "/etc/plcbridge", "/var/lib/plcbridge")
    return namespace
