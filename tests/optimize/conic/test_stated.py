"""Problems whose compiled program is a poor stand-in for the one that was stated."""

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import cvxcube as cc
from cvxcube.optimize.conic.stated import Stated
from cvxcube.optimize.conic.violations import Probes
from tests import real

Y = np.array([1, 3, 2, 4, 3.5, 6])


def problem(y, constraints):
    return cc.PLS(cc.Layout.from_array(y, [cc.Ordinal("t")]), 0, constraints=constraints)


@pytest.mark.parametrize(
    ("y", "constraints", "expected"),
    [
        ([*Y[:5], 5, 1e7], lambda m: cp.diff(m) >= 0, [1, 2.5, 2.5, 3.75, 3.75, 5, 1e7]),
        ([*Y[:5], 3e8, 1e8], lambda m: cp.diff(m) >= 0, [1, 2.5, 2.5, 3.75, 3.75, 2e8, 2e8]),
        (1e5 * Y, lambda m: cp.inv_pos(m) <= 1 / 5e5, 1e5 * np.maximum(Y, 5)),
        (1e3 * Y, lambda m: cp.sum_squares(m) <= 9e6, 3e3 * Y / np.linalg.norm(Y)),
        (Y, lambda m: cp.log(m) >= 25, np.full(6, np.exp(25))),
        (1e3 * Y, lambda m: cp.exp(m) <= np.exp(30), np.full(6, 30)),
        (Y - 3.2, lambda m: cp.power(m, 1.5) <= 8, (Y - 3.2).clip(0, 4)),
        (Y, lambda m: cp.ExpCone(m, np.ones(6), np.full(6, np.e**3.2)), np.minimum(Y, 3.2)),
        (Y, lambda m: cp.PowCone3D(m, np.ones(6), np.full(6, 1.5), 0.5), np.maximum(Y, 2.25)),
        (Y, lambda m: cp.PowConeND(m[:2], cp.Constant(0.5), np.array([0.5, 0.5])), Y),
    ],
)
def test_right_answers(y, constraints, expected):
    assert problem(y, constraints).solve().means == approx(expected, rel=1e-6, abs=1e-6)
    assert cc.crosscheck(problem(y, constraints)).agree


def test_a_sum_of_reciprocals(conic):
    means = problem(1e5 * Y, lambda m: cp.sum(cp.inv_pos(m)) <= 1.5e-5).solve(conic).means
    assert np.sum(1 / means) == approx(1.5e-5, rel=1e-7)
    pull = (means - 1e5 * Y) * means**2  # stationarity makes this the same for every level
    assert pull == approx(pull.mean(), rel=1e-4)


def test_a_bound_is_kept_far_from_the_origin(conic):
    fit = problem(1e8 + Y, lambda m: cp.log(m) >= np.log(1e8 + 5)).solve(conic)
    assert fit.means - 1e8 == approx(np.maximum(Y, 5), abs=1e-5)


@pytest.mark.parametrize("tol", [None, 5e-3, 1e-2])
@pytest.mark.parametrize(("offset", "gap"), [(0, 1), (0, 1e-3), (1e8, 1)])
def test_a_contradiction_is_found_at_any_tolerance(conic, tol, offset, gap):
    with pytest.raises(cc.InfeasibleError):
        problem(offset + Y, lambda m: [m >= offset + 3, m <= offset + 3 - gap]).solve(
            conic, tol=tol
        )


def test_constraints_that_only_just_meet_are_no_contradiction(conic):
    fit = problem(Y, lambda m: [3 * m >= 0.3, m <= 0.1, cp.sum(m) == 0.6]).solve(conic)
    assert fit.means == approx(np.full(6, 0.1))


@pytest.mark.parametrize(
    "pose",
    [
        lambda f: problem(Y, f),
        lambda f: cc.Hypercube(problem(Y, f).model, over=cc.Convex(lambda d: f(d.vector))),
        lambda f: cc.NMBE(real.regression("trees"), np.eye(3), constraints=lambda C, c: f(C[0])),
    ],
)
def test_a_finite_set_is_refused(pose):
    with pytest.raises(cc.InputError, match="FiniteSet.* is not convex"):
        pose(lambda x: cp.FiniteSet(x, [0, 2.5, 5])).solve()


def test_what_cvxpy_cannot_compile_is_an_input_error():
    layout = cc.Layout.from_array(np.arange(12.0).reshape(2, 2, 3), ["a", "b", "c"])
    try:
        fit = cc.PLS(layout, 0, constraints=lambda m: cp.norm(m, 2, axis=2) <= 1).solve()
    except cc.InputError as error:
        assert "cannot compile" in str(error)
    else:
        assert np.linalg.norm(fit.means, axis=2) == approx(np.ones((2, 2)))


@pytest.mark.parametrize(
    ("constraint", "value", "expected"),
    [
        (lambda x: x <= np.array([1e8, 1e-8]), [1e8, 1.1e-8], 0.09),  # entry by entry
        (lambda x: cp.inv_pos(x) <= 2, [1, -1], 1),  # outside the domain
        (lambda x: x == 0, [0, 1e-5], 1e-3),
        (lambda x: x == 0, [0, -1e-5], 1e-3),
        (lambda x: cp.diag(x) >> np.diag([1e8, 1e-8]), [1e8, 0.9e-8], 0.1),
        (lambda x: cp.SOC(x[0], x[1:]), [1, 1.1], 0.09),
    ],
)
def test_violations_are_relative(constraint, value, expected):
    value = np.array(value, dtype=float)
    units = np.where(np.abs(value) == 1e8, 1e9, 1.0)
    found = Stated(constraint, cp.Variable(2)).violation([value], [units], [0], Probes({}, {}, {}))
    assert expected / 4 < found < 4 * expected


def explained_variance(name):
    model = real.regression(name)
    centred = model.X[:, 1:] - model.X[:, 1:].mean(axis=0)
    slopes = cc.NMBE(cc.LinearModel(centred, model.y), centred.T @ centred)
    return model, np.pad(slopes.H, (1, 0)), slopes


@pytest.mark.parametrize("name", real.REGRESSIONS)
def test_constrained_nmbe_in_raw_units(name):
    model, H, slopes = explained_variance(name)
    free, slopes = cc.NMBE(model, H).solve("direct"), slopes.solve("direct")
    for constraints, expected in [
        (lambda C, c: c >= 0, free),
        (lambda C, c: c == 0, free),
        (lambda C, c: C[0] == 0, slopes),
        (lambda C, c: C << H, slopes),
    ]:
        posed = cc.NMBE(model, H, constraints=constraints)
        assert posed.solve().objective == approx(expected.objective, rel=1e-5)
        assert cc.crosscheck(posed).agree


@pytest.mark.parametrize(
    ("name", "below", "objective", "estimate"),
    [("LifeCycleSavings", False, 13.26776, 296.6031), ("swiss", True, 24.99973, 5072.896)],
)
def test_two_estimates(name, below, objective, estimate, conic):
    model, H, _ = explained_variance(name)
    found = cc.NMBE(model, H, constraints=lambda C, c: C << H if below else c >= 0).solve(conic)
    assert (found.objective, found.estimate) == approx((objective, estimate), rel=1e-6)


def test_an_equality_with_zero_raises_no_false_alarm():
    raw = real.regression("swiss")
    X = (raw.X[:, 1:] - raw.X[:, 1:].mean(axis=0)) / raw.X[:, 1:].std(axis=0)
    posed = cc.NMBE(cc.LinearModel(X, raw.y), X.T @ X, constraints=lambda C, c: c == 0)
    assert cc.crosscheck(posed).to_frame()["verdict"].tolist() == ["agrees"] * 2


@pytest.mark.parametrize(("order", "first"), [(5, "clarabel"), (70, "scs")])
def test_the_faster_solver_comes_first(order, first):
    rng = np.random.default_rng(0)
    model = cc.LinearModel(rng.normal(size=(2 * order, order)), rng.normal(size=2 * order))
    assert cc.NMBE(model, np.eye(order), constraints=lambda C, c: c >= 0).solve().solver == first
