import io
import sys
import threading

import pytest

import cvxcube as cc
from cvxcube.cli.main import main
from cvxcube.core import progress


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.shown = threading.Event()

    def isatty(self):
        return True

    def write(self, text):
        if "solving" in text:
            self.shown.set()
        return super().write(text)


def test_a_long_solve_shows_its_steps_on_a_terminal(monkeypatch):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    clock = progress.Clock()
    clock.tick()
    with clock:
        terminal.shown.wait(60)
    assert "solving: 1 steps" in terminal.getvalue()
    assert terminal.getvalue().endswith("\r")  # the line is wiped


def test_nothing_shows_elsewhere(rats, monkeypatch, capsys):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    cc.Hypercube(rats).solve("scs")
    assert capsys.readouterr() == ("", "")


def test_ctrl_c_ends_a_command_with_one_line(monkeypatch, capsys):
    def press(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(progress.Clock, "count", press)
    assert main(["demo"]) == 130
    assert capsys.readouterr() == ("", "cvxcube: stopped: interrupted\n")


@pytest.mark.parametrize("solver", ["direct", "clarabel", "scs"])
def test_a_problem_can_be_solved_after_ctrl_c(rats, monkeypatch, solver):
    def press(clock):
        clock._steps += 1
        if clock._steps > 3:
            raise KeyboardInterrupt

    problem = cc.Hypercube(rats)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(progress.Clock, "tick", press)
        problem.solve(solver)
    assert problem.solve(solver).risk == pytest.approx(16.147443)
