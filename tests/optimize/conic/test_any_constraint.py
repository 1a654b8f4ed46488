"""Any DCP constraint gets a verified answer or one of our errors, never a library's exception."""

import zlib

import clarabel
import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import scs
from pytest import approx

import cvxcube as cc
from tests.optimize.conic.atoms import CONSTRAINTS, INNER

pytestmark = pytest.mark.filterwarnings("ignore:::cvxpy", "ignore:::tests")

REFUSED = {
    "OpRelEntrConeQuad": "OpRelEntrConeQuad cannot be verified",
    "perspective": "holds cvxpy's perspective",
    "suppfunc": "holds cvxpy's suppfunc",
    "suppfunc in a sum": "holds cvxpy's suppfunc",
}
# cvxpy compiles this to an approximation, whose answers break the constraint as it is stated.
APPROXIMATED = "quantum_rel_entr"
ANSWERED = [name for name in CONSTRAINTS if name not in REFUSED and name != APPROXIMATED]


def seeded(name):
    return np.random.default_rng(zlib.crc32(name.encode()))


def least(objective, constraints):
    """The optimum by cvxpy alone, which is good to about 1e-7 on numbers of unit size."""
    return cp.Problem(cp.Minimize(objective), constraints).solve("CLARABEL")


def by_pls(function, rng):
    """Each of these three returns our optimum, and a way to cvxpy's own."""
    y = rng.uniform(0.5, 1.0, 4)
    fit = cc.PLS(cc.Layout.from_array(y, [cc.Ordinal("t")]), 0, constraints=function).solve()
    x = cp.Variable(4)
    return np.sum((fit.means - y) ** 2), least(cp.sum_squares(x - y), function(x))


def two_by_three(rng, dropped=()):
    cells = [(a, b) for a in range(2) for b in range(3) for _ in range(3)]
    frame = pd.DataFrame(cells, columns=["a", "b"])
    frame["y"] = 1 + frame.a + frame.b / 2 + frame.a * frame.b / 2 + rng.normal(size=len(frame))
    return frame.drop(index=list(dropped))


def by_convex_set(function, rng):
    frame = two_by_three(rng)
    over = cc.Convex(lambda c: function(c.vector), on="shrinkage")
    fit = cc.Hypercube(cc.Layout.from_frame(frame, "y", ["a", "b"]), over=over, sigma2=1).solve()
    assert fit.optimality == "global"
    means = frame.groupby(["a", "b"]).y.mean().to_numpy().reshape(2, 3)
    a = means.mean(axis=1, keepdims=True) - means.mean()
    b = means.mean(axis=0, keepdims=True) - means.mean()
    effects = [means.mean(), b, a, means - means.mean() - a - b]  # in the order of c.vector
    squares = np.array([3 * np.sum(np.broadcast_to(each, (2, 3)) ** 2) for each in effects])
    c = cp.Variable(4)
    risk = (squares @ cp.square(1 - c) + np.array([1, 2, 1, 2]) @ (2 * c - 1)) / 6
    return fit.risk, least(risk, [c >= 0, c <= 1, *function(c)])


def by_nmbe(function, rng):
    X = rng.normal(size=(12, 4))
    model = cc.LinearModel(X, X.sum(axis=1) + rng.normal(size=12))
    H = np.diag(rng.uniform(0.7, 1.0, 4))
    found = cc.NMBE(model, H, constraints=lambda C, c: function(cp.diag(C))).solve()
    C = cp.Variable((4, 4), PSD=True)
    bias = cp.trace(C @ np.linalg.inv(X.T @ X)) + cp.Variable(nonneg=True)
    return found.objective, least(cp.sum_squares(H - C) + cp.square(bias), function(cp.diag(C)))


ESTIMATORS = [by_pls, by_convex_set, by_nmbe]


@pytest.mark.parametrize("name", ANSWERED)
def test_an_answer_is_the_optimum(name):
    """Every constraint meets PLS, and a seeded one of the other two estimators."""
    rng = seeded(name)
    for estimator in (by_pls, ESTIMATORS[rng.integers(1, 3)]):
        found, expected = estimator(CONSTRAINTS[name], rng)
        assert found == approx(expected, rel=1e-5, abs=1e-7)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("name", REFUSED)
def test_what_cannot_be_verified_is_refused_by_name(name, estimator):
    with pytest.raises(cc.InputError, match=REFUSED[name]):
        estimator(CONSTRAINTS[name], seeded(name))


def on_three(constraints):
    layout = cc.Layout.from_array([1.0, 3.0, 2.0], [cc.Ordinal("t")])
    return cc.PLS(layout, 0, constraints=constraints)


def test_an_approximation_is_not_passed_off_as_the_answer():
    layout = cc.Layout.from_array([0.9, 0.8, 0.1, 0.95], [cc.Ordinal("t")])
    constraints = CONSTRAINTS[APPROXIMATED]
    try:
        fit = cc.PLS(layout, 0, constraints=constraints).solve("clarabel")
    except cc.SolverError as error:
        assert "breaks a constraint" in str(error)
    else:  # with some versions of the libraries, the answer lies within the set
        assert all(each.violation() < 1e-7 for each in constraints(cp.Constant(fit.means)))


@pytest.mark.parametrize(
    "name",
    ["tv", "entr", "an infinite bound", "indicator", "partial minimum", "equality"],
)
def test_a_local_search_ends_in_the_set(name):
    frame = two_by_three(seeded(name), dropped=[0, 4, 5])
    layout = cc.Layout.from_frame(frame, "y", ["a", "b"])
    problem = cc.Hypercube(layout, over=cc.Convex(lambda d: CONSTRAINTS[name](d.vector)))
    fit = problem.solve()
    d = cp.Variable(4)
    assert least(cp.norm(d - fit.d.vector), CONSTRAINTS[name](d)) < 1e-6
    if problem.contains(INNER):
        assert fit.risk < problem.at(INNER).risk + 1e-9


@pytest.mark.parametrize(
    "constraints",
    [
        lambda m: m <= [np.inf, 2.5, np.inf],
        lambda m: [m <= np.array([np.inf, 2.5, np.inf]), m >= -np.inf],
        lambda m: [cp.abs(m) <= 2.5 * cp.inv_pos(np.array([0.0, 1.0, 0.0]))],
        lambda m: [cp.transforms.indicator([m <= [np.inf, 2.5, np.inf]]) <= 0],
    ],
)
def test_an_infinite_bound_leaves_its_entry_free(constraints):
    fit = on_three(constraints).solve()
    assert fit.means == approx([1, 2.5, 2])
    assert cc.crosscheck(on_three(constraints)).agree


def test_an_infinite_bound_keeps_the_domain_of_its_function():
    assert on_three(lambda m: cp.log(m - 1.5) >= -np.inf).solve().means == approx([1.5, 3, 2])


@pytest.mark.parametrize(
    ("constraints", "error", "message"),
    [
        (lambda m: m >= [0, np.inf, 0], cc.InfeasibleError, "no finite value"),
        (lambda m: m == [0, np.inf, 0], cc.InputError, "only the bound of an inequality"),
        (lambda m: m <= cp.log(-1), cc.InputError, "not finite"),
        (lambda m: m <= cp.Parameter(), cc.InputError, "unset"),
        (lambda m: 1e200 * (1e200 * m) <= 1, cc.InputError, "overflow"),
        (lambda m: cp.transforms.indicator([cp.norm(m) >= 1]) <= 0, cc.InputError, "not convex"),
    ],
)
def test_what_has_no_answer_says_why(constraints, error, message):
    with pytest.raises(error, match=message):
        on_three(constraints).solve()


class Panic(BaseException):
    """Like the exception that a panic in Rust becomes."""


def crash(error):
    def raises(*_, **__):
        raise error("index out of bounds")

    return raises


@pytest.mark.parametrize("error", [Panic, ValueError])
def test_after_a_crash_the_next_solver_is_tried(monkeypatch, rats, error):
    problems = [
        on_three(lambda m: m <= 2.5),
        cc.Hypercube(rats, over=cc.Convex(lambda d: [cp.sum(d.vector) <= 1.5])),
    ]
    monkeypatch.setattr(clarabel, "DefaultSolver", crash(error))
    for problem in problems:
        assert problem.solve().solver == "scs"
    monkeypatch.setattr(scs, "solve", crash(error))
    for problem in problems:
        with pytest.raises(cc.SolverError, match="index out of bounds"):
            problem.solve()


def test_a_panic_in_any_other_solver_is_a_solver_error(monkeypatch):
    monkeypatch.setattr(cp.Problem, "solve", crash(Panic))
    with pytest.raises(cc.SolverError, match="osqp failed on this problem: Panic"):
        on_three(lambda m: m <= 2.5).solve("osqp")
