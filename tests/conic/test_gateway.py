import os
import signal
import sys
import threading
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx
from scipy.optimize import isotonic_regression

import cvxcube as cc
from cvxcube.conic import gateway
from cvxcube.progress import Clock

Y = np.random.default_rng(0).normal(size=30) + np.linspace(0, 3, 30)


def isotonic(y, steepness=1.0):
    x = cp.Variable(len(y))
    return x, cp.Problem(cp.Minimize(cp.sum_squares(x - y)), [steepness * cp.diff(x) >= 0])


@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
@pytest.mark.parametrize("steepness", [1e-9, 1e9])
def test_units_do_not_matter(conic, unit, steepness):
    x, problem = isotonic(unit * Y, steepness)
    gateway.Gateway(conic, None, Clock()).solve(problem, unit=unit)
    assert x.value / unit == approx(isotonic_regression(Y).x, abs=1e-6)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda answer: replace(answer, x=answer.x + 1e-3),
        lambda answer: replace(answer, x=answer.x * np.nan),
        lambda answer: replace(answer, z=0 * answer.z),
    ],
    ids=["moved", "nan", "no certificate"],
)
def test_a_wrong_answer_is_refused_whatever_its_status(conic, monkeypatch, spoil):
    call = getattr(gateway, f"_{conic}")
    monkeypatch.setattr(gateway, f"_{conic}", lambda *args: spoil(call(*args)))
    x, problem = isotonic(Y)
    with pytest.raises(cc.SolverError, match="(?i)status 'solved'.*misses the optimality"):
        gateway.Gateway(conic, None, Clock()).solve(problem)
    assert x.value is None


def test_another_solver_is_held_against_clarabel(monkeypatch):
    sloppy = {"eps_abs": 0.1, "eps_rel": 0.1, "polishing": False, "check_termination": 1}
    monkeypatch.setitem(gateway._OPTIONS, "osqp", sloppy)
    with pytest.raises(cc.SolverError, match="osqp did not converge"):
        gateway.Gateway("osqp", None, Clock()).solve(isotonic(Y)[1])


@pytest.mark.skipif(sys.platform == "win32", reason="os.kill cannot send Ctrl-C on Windows")
def test_ctrl_c_stops_clarabel_at_its_next_iteration():
    class Pressing(Clock):
        def count(self):
            super().count()
            if self._steps == 3:
                os.kill(os.getpid(), signal.SIGINT)

    if threading.current_thread() is not threading.main_thread():
        pytest.skip("signals reach only the main thread")
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            gateway.Gateway("clarabel", None, clock := Pressing()).solve(isotonic(Y)[1])
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert clock._steps <= 4
