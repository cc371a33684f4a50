import sys
from importlib.metadata import entry_points, version
from types import ModuleType

import pytest

from edge.command import run_module
from edge.ctl.main import COMMANDS, main
from edge.errors import SoftfallError


@pytest.mark.parametrize(
    ("error", "line"),
    [
        (SoftfallError("no sensor"), "no sensor"),
        (FileNotFoundError(2, "No such file", "a.csv"), "a.csv: No such file"),
        (ModuleNotFoundError(name="sklearn.tree"), "needs the 'train' extra"),
    ],
)
def test_a_failure_is_one_line_and_a_non_zero_exit(monkeypatch, capsys, error, line):
    def run(args):
        raise error

    failing = ModuleType("failing")
    vars(failing).update(configure=lambda parser: None, run=run)
    monkeypatch.setitem(sys.modules, "failing", failing)
    assert run_module("edge-x", "failing", []) == 1
    (printed,) = capsys.readouterr().err.splitlines()
    assert line in printed


@pytest.mark.parametrize("command", COMMANDS)
def test_every_control_command_has_help(capsys, command):
    with pytest.raises(SystemExit) as stop:
        main([command, "--help"])
    assert stop.value.code == 0
    assert f"usage: edge-ctl {command}" in capsys.readouterr().out


@pytest.mark.parametrize("command", ["edge-run", "edge-ctl", "edge-hil", "edge-train", "edge-quantize"])
def test_every_command_gives_its_version(capsys, command):
    script, *_ = entry_points(group="console_scripts", name=command)
    with pytest.raises(SystemExit) as stop:
        script.load()(["--version"])
    assert (stop.value.code, capsys.readouterr().out) == (0, f"{command} (softfall) {version('softfall')}\n")
