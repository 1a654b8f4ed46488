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
from cvxcube.core.progress import Clock
from cvxcube.optimize.conic import backends, gateway, scaling, sequential
from cvxcube.optimize.conic.compiled import Compiled

Y = np.random.default_rng(0).normal(size=30) + np.linspace(0, 3, 30)


def isotonic(y, steepness=1.0):
    x = cp.Variable(len(y))
    return x, cp.Problem(cp.Minimize(cp.sum_squares(x - y)), [steepness * cp.diff(x) >= 0])


def solve(problem, solver="clarabel", tol=None, **options):
    return gateway.Gateway(solver, tol, Clock()).solve(problem, **options)


def spoil_answers(monkeypatch, spoil):
    call = backends.call
    monkeypatch.setattr(backends, "call", lambda *args: spoil(call(*args)))


@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
@pytest.mark.parametrize("steepness", [1e-9, 1e9])
def test_units_do_not_matter(conic, unit, steepness):
    x, problem = isotonic(unit * Y, steepness)
    solve(problem, conic, floor=1e-30)
    assert x.value / unit == approx(isotonic_regression(Y).x, abs=1e-5)


@pytest.mark.parametrize("tol", [None, 1e-2])
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda answer: replace(answer, x=answer.x + 0.3), "above the minimum"),
        (lambda answer: replace(answer, x=answer.x * np.nan), "found no point"),
        (lambda answer: replace(answer, z=0 * answer.z), "above the minimum"),
        (lambda answer: replace(answer, status="infeasible"), "nor proof that none exists"),
    ],
    ids=["moved", "nan", "no multipliers", "said to be infeasible"],
)
def test_a_wrong_answer_is_refused_whatever_its_status(conic, monkeypatch, spoil, message, tol):
    spoil_answers(monkeypatch, spoil)
    x, problem = isotonic(Y)
    with pytest.raises(cc.SolverError, match=message):
        solve(problem, conic, tol)
    assert x.value is None


@pytest.mark.parametrize("tol", [None, 1e-2])
@pytest.mark.parametrize("fault", ["constraint", "objective"])
def test_a_program_that_is_not_the_stated_one_is_refused(monkeypatch, fault, tol):
    """Its answer meets every optimality condition of what was compiled."""
    compile_ = Compiled.__init__

    def miscompiled(self, problem, **options):
        compile_(self, problem, **options)
        program = self.program
        looser = program.b + 1e-3 * (np.arange(len(program.b)) >= program.cones.zero)
        change = {"b": looser} if fault == "constraint" else {"P": 0.9 * program.P}
        self.program = replace(program, **change)

    monkeypatch.setattr(Compiled, "__init__", miscompiled)
    message = "breaks a constraint" if fault == "constraint" else "above the minimum"
    with pytest.raises(cc.SolverError, match=message):
        solve(isotonic(Y)[1], tol=tol)


def test_multipliers_outside_the_dual_cone_prove_nothing():
    x = cp.Variable(2)
    for constraint in (cp.norm(x) <= 1, cp.exp(x) <= 2, cp.diag(x) << np.eye(2), x <= 1):
        compiled = Compiled(
            cp.Problem(cp.Minimize(cp.sum_squares(x - 3)), [constraint]), repeated=False
        )
        program = compiled.program
        answer = backends.call("clarabel", program, 1e-10, Clock())
        assert program.gap(answer.x, answer.z) < 1e-7
        assert program.cones.outside_dual(answer.z).max() < 1e-8
        assert program.cones.outside_dual(-answer.z)[-1] > 0.1


def test_a_failed_answer_is_rescaled_about_itself(monkeypatch):
    origins, about = [], scaling.about
    monkeypatch.setattr(
        scaling,
        "about",
        lambda *args, **options: origins.append(args[1]) or about(*args, **options),
    )
    y = np.append(Y, 1e7)
    x, problem = isotonic(y)
    solve(problem)
    assert x.value[:-1] == approx(isotonic_regression(Y).x, abs=1e-5)
    assert (origins[0].max(), origins[-1].max()) == (0, approx(1e7))


def test_the_other_solver_is_tried_before_giving_up(monkeypatch):
    monkeypatch.setattr(backends, "_clarabel", lambda p, *_: backends.Answer(0 * p.c, 0 * p.b, ""))
    layout = cc.Layout.from_array(np.tile(Y, 10), [cc.Ordinal("x")])
    problem = cc.PLS(layout, 0, constraints=lambda m: [cp.diff(m) >= 0])
    assert problem.solve().solver == "scs"
    with pytest.raises(cc.SolverError, match="clarabel did not converge"):
        problem.solve("clarabel")


def test_another_solver_is_held_to_the_same_rule(monkeypatch):
    through = backends.through_cvxpy
    x, problem = isotonic(Y)
    solve(problem, "osqp")
    assert x.value == approx(isotonic_regression(Y).x, abs=1e-6)
    monkeypatch.setattr(backends, "through_cvxpy", lambda *args: 0.99 * through(*args))
    with pytest.raises(cc.SolverError, match="osqp did not converge"):
        solve(problem, "osqp")


@pytest.mark.parametrize(
    "constraint",
    [lambda x: cp.norm(x) <= 1, lambda x: cp.exp(x) <= 2, lambda x: cp.diag(x) << np.eye(2)],
)
def test_every_cone_reaches_another_solver(constraint):
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - [3, 2])), [constraint(x)])
    program = Compiled(problem, repeated=False).program
    found = backends.through_cvxpy("clarabel", program, 1e-9, Clock())
    assert program.value(found) == approx(problem.solve("CLARABEL"), rel=1e-6)


def test_tol_and_time_limit_reach_another_solver(monkeypatch):
    seen, call = [], cp.Problem.solve
    monkeypatch.setattr(
        cp.Problem, "solve", lambda *args, **options: seen.append(options) or call(*args, **options)
    )
    problem = cc.PLS(cc.Layout.from_array(Y, [cc.Ordinal("x")]), 0, constraints=lambda m: m >= 0)
    problem.solve("osqp", tol=1e-3, time_limit=500)
    assert seen[0]["eps_abs"] == seen[0]["eps_rel"] == 1e-3
    assert 0 < seen[0]["time_limit"] < 500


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


def test_the_final_d_is_held_against_the_set(monkeypatch, rats):
    monkeypatch.setattr(sequential, "search", lambda *_: np.full(4, 0.5))
    with pytest.raises(cc.SolverError, match="its d breaks a constraint"):
        cc.Hypercube(rats, over=cc.Convex(lambda d: [cp.sum(d.vector) <= 1.5])).solve()
