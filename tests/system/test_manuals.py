"""The manual pages and the completion keep up with the program."""

import re

import pytest

from harness import ROOT, plcbridge, run

COMMANDS = ["run", "check", "layout", "decode", "encode", "simulate", "status", "tap"]


def render(folder, page, source):
    made = run("awk", "-f", "docs/manual.awk", "-v", f"page={page}", "debian/changelog",
               f"docs/{source}", cwd=ROOT)
    (folder / page).write_text(made.stdout, "utf-8")
    shown = run("man", "--warnings", "--local-file", folder / page,
                env={"MANWIDTH": 80, "LC_ALL": "C.UTF-8"})
    assert shown.stderr == ""
    return shown.stdout


def complete(*words):
    script = f""". /usr/share/bash-completion/bash_completion; . {ROOT}/conf/completion.bash
        COMP_WORDS=(plcbridge "$@") COMP_CWORD=$# COMP_LINE="plcbridge $*"
        COMP_POINT=${{#COMP_LINE}}
        _plcbridge; echo "${{COMPREPLY[@]}}" """
    return run("bash", "-c", script, "bash", *words).stdout.split()


def long_options(text):
    return set(re.findall(r"--[a-z]+", text))


@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_and_option_is_described_and_completed(tmp_path, command):
    manual = render(tmp_path, "plcbridge.8", "command-line.md")
    options = long_options(plcbridge(command, "--help").stdout)
    assert f"plcbridge {command} " in manual
    assert options <= long_options(manual)
    assert complete(command[:3]) == [command]
    assert set(complete(command, "--")) == options | {"--config", "--help"}


def test_every_row_of_the_configuration_reference_is_in_its_manual(tmp_path):
    manual = render(tmp_path, "plcbridge.yaml.5", "configuration.md")
    keys = re.findall(r"^\| `([^`|]+)`", (ROOT / "docs/configuration.md").read_text("utf-8"), re.M)
    assert "topic_prefix" in " ".join(keys)
    assert [key for key in keys if not re.search(f"^ +{re.escape(key)}", manual, re.M)] == []
    assert "](" not in manual


def test_links_and_layouts_are_completed_from_the_file():
    path = ROOT / "conf/demo.yaml"
    assert complete("tap", "-c", path, "") == ["press"]
    assert complete("decode", "-c", path, "press_") == ["press_status", "press_order"]
