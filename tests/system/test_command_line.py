"""What all commands share."""

import re

import pytest

from harness import binary, plcbridge, run

COMMANDS = ["run", "check", "layout", "decode", "encode", "simulate", "status", "tap"]


def test_version():
    assert re.fullmatch(r"plcbridge \d+\.\d+\.\d+\n", plcbridge("--version").stdout)


def test_help_leads_to_every_command():
    overview = plcbridge("--help").stdout
    for command in COMMANDS:
        assert f"\n  {command} " in overview
        assert plcbridge(command, "--help").stdout.startswith(f"Usage: plcbridge {command} ")


@pytest.mark.parametrize("arguments, complaint", [
    ([], "Usage: plcbridge COMMAND"),
    (["chekc"], "the nearest is 'check'"),
    (["run", "--fast"], "unknown option --fast"),
    (["run", "-x"], "unknown option -x"),
    (["run", "-c"], "-c needs a value"),
    (["run", "--json"], "run takes no --json"),
    (["check", "gateway.yaml"], "Usage: plcbridge check [-c FILE]"),
    (["tap"], "too few arguments"),
    (["\x1b[2J"], "\\x1B[2J"),
])
def test_usage_errors(arguments, complaint):
    done = plcbridge(*arguments, status=2)
    assert complaint in done.stderr and not done.stdout


def test_output_that_is_lost_is_a_failure():
    done = run("sh", "-c", '"$0" --version >/dev/full', binary(), status=1)
    assert "cannot write" in done.stderr
