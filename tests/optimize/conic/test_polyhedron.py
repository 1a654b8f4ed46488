"""Under linear constraints a search takes quick steps, and ends where verified steps would."""

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import cvxcube as cc
from cvxcube.core.progress import Clock
from cvxcube.optimize.conic import backends
from cvxcube.optimize.conic.compiled import Compiled
from cvxcube.optimize.conic.polyhedron import Polyhedron
from cvxcube.optimize.conic.subproblem import QuadraticModel
from cvxcube.optimize.direct import polyhedra
from cvxcube.optimize.problem import Route
from tests.optimize.conic.atoms import CONSTRAINTS, INNER

BUDGET = cc.Convex(lambda d: [cp.sum(d.vector) <= 1.5])


def read(name, x):
    gateway = Route("clarabel", None, Clock(), automatic=True).gateway
    return Polyhedron.of(x, [x >= 0, x <= 1, *CONSTRAINTS[name](x)], gateway)


@pytest.mark.parametrize("full", [True, False])
@pytest.mark.parametrize("name", ["cumsum", "equality", "abs", "sum_largest", "a free variable"])
def test_both_kinds_of_step_are_the_one_that_cvxpy_finds(name, full):
    rng = np.random.default_rng(0)
    root = rng.normal(size=(6, 4))
    B = root.T @ root if full else np.diag(rng.uniform(1, 9, 4))
    gradient = -rng.uniform(1, 3, 4)
    moving = np.array([True, True, False, True])
    x = cp.Variable(4)
    model = gradient @ (x - INNER) + cp.quad_form(x - INNER, B) / 2
    constraints = [x >= 0, x <= 1, x[2] == INNER[2], *CONSTRAINTS[name](x)]
    cp.Problem(cp.Minimize(model), constraints).solve("CLARABEL")
    expected = approx(x.value - INNER, abs=1e-5)

    B = B if full else B.diagonal()
    assert read(name, x).step(INNER, QuadraticModel.of(gradient, B, moving)) == expected
    assert read(name, x).scouted_step(INNER, gradient, B, moving) == expected


@pytest.mark.parametrize("name", ["norm", "exp", "PSD"])
def test_curved_constraints_are_no_polyhedron(name):
    assert read(name, cp.Variable(4)) is None


def counted(monkeypatch, owner, name):
    calls = []
    original = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *a, **k: calls.append(a) or original(*a, **k))
    return calls


def test_cvxpy_compiles_once_and_the_solver_has_the_last_word(monkeypatch, rats):
    compilations = counted(monkeypatch, Compiled, "__init__")
    solves = counted(monkeypatch, backends, "call")
    assert cc.Hypercube(rats, over=BUDGET).solve().solver == "clarabel"
    assert len(compilations) == 1
    assert 1 <= len(solves) <= 5


def test_a_named_solver_takes_every_step(monkeypatch, rats, conic):
    expected = cc.Hypercube(rats, over=BUDGET).solve().risk
    scouted = counted(monkeypatch, polyhedra, "least_on_polyhedron")
    solves = counted(monkeypatch, backends, "call")
    assert cc.Hypercube(rats, over=BUDGET).solve(conic).risk == approx(expected, rel=1e-8)
    assert not scouted
    assert {arguments[0] for arguments in solves} == {conic}


def test_the_optimum_is_that_of_steps_verified_as_stated(monkeypatch, rats):
    quick = cc.Hypercube(rats, over=BUDGET).solve()
    monkeypatch.setattr(Polyhedron, "of", lambda *_: None)
    assert quick.risk == approx(cc.Hypercube(rats, over=BUDGET).solve().risk, rel=1e-8)


@pytest.mark.parametrize("step", [0.0, 1.0, np.nan], ids=["idle", "infeasible", "nan"])
def test_a_bad_scout_does_no_harm(monkeypatch, rats, step):
    expected = cc.Hypercube(rats, over=BUDGET).solve().risk
    monkeypatch.setattr(polyhedra, "least_on_polyhedron", lambda B, *_: np.full(len(B), step))
    assert cc.Hypercube(rats, over=BUDGET).solve().risk == approx(expected, rel=1e-8)


def test_a_polyhedron_that_is_too_wide_is_found_out(monkeypatch, rats):
    expected = cc.Hypercube(rats, over=BUDGET).solve().risk
    of = Polyhedron.of
    monkeypatch.setattr(Polyhedron, "of", lambda x, _, gateway: of(x, [x >= 0, x <= 1], gateway))
    fit = cc.Hypercube(rats, over=BUDGET).solve()
    assert fit.d.vector.sum() == approx(1.5)
    assert fit.risk == approx(expected, rel=1e-8)
