import io
import sys
import threading
import warnings

import numpy as np
import pytest

import cvxcube as cc
from cvxcube.cli.main import main
from cvxcube.core import progress
from cvxcube.core.progress import Clock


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


def large_layout():
    rng = np.random.default_rng(0)
    factors = [cc.Ordinal("a"), cc.Ordinal("b")]
    return cc.Layout.from_array(rng.normal(size=(90, 90)), factors, rng.uniform(1, 5, (90, 90)))


def test_a_costly_fit_says_so_before_it_starts():
    problem = cc.Hypercube(large_layout(), over=cc.Polytone(), sigma2=1.0)
    with warnings.catch_warnings():
        warnings.simplefilter("error", cc.CvxcubeWarning)
        with pytest.raises(cc.CvxcubeWarning, match=r"expected to take about .* GB .*cc\.fit"):
            problem.solve()
    with pytest.raises(cc.SolverError, match=r"time limit of 5 s; its first step alone.*cc\.fit"):
        problem.solve(time_limit=5)


def test_a_step_that_would_not_end_in_time_is_not_begun(monkeypatch):
    now = [0.0]
    monkeypatch.setattr("time.monotonic", lambda: now[0])
    clock = Clock(10)
    with pytest.raises(cc.SolverError, match="time limit"):
        for _ in range(9):
            clock.tick()
            now[0] += 3
    assert now == [9]
