import cvxpy as cp
import numpy as np
import pytest
from pytest import approx
from scipy import optimize

import cvxcube as cc
from tests import naive
from tests.samples import Sample, regression, semidefinite


def curve(y, order=2, **options):
    return cc.Layout.from_array(y, [cc.Ordinal("x", order=order)], **options)


def rising(m):
    return [cp.diff(m) >= 0]


@pytest.mark.parametrize("seed", range(12))
def test_equals_the_normal_equations(seed, solver):
    sample = Sample(seed)
    dense = sample.naive
    penalty = {term: sample.rng.lognormal() for term in dense.terms[seed % 2 :]}
    W = dense.W(penalty)
    hat = naive.pls_hat(dense.X, W)
    for given in (penalty, W):
        fit = cc.PLS(sample.layout, given).solve(solver)
        assert dense.X @ fit.coef.ravel() == approx(hat @ dense.y, abs=1e-6)
        assert fit.risk == approx(dense.risk(hat, fit.sigma2), abs=1e-6)


@pytest.mark.parametrize("nu", [1, 1e6, 1e13, 1e20, 1e30, np.inf])
def test_a_polynomial_in_the_null_space_is_unchanged(nu, solver):
    y = 1 + np.linspace(0, 1, 20) ** 5
    assert cc.PLS(curve(y, 6), nu).solve(solver).means == approx(y, abs=1e-8)
    uneven = cc.Layout.from_frame({"x": [0, 1, 10], "y": [0, 1, 10]}, "y", [cc.Ordinal("x")])
    assert cc.PLS(uneven, nu).solve(solver).means == approx([0, 1, 10], abs=1e-8)


def test_long_curves_at_the_ends():
    wave, cubic = 100 + np.sin(np.linspace(0, 9, 2000)), np.linspace(-1, 2, 5000) ** 3
    assert cc.PLS(curve(wave, 5), 0).solve().means == approx(wave, abs=1e-8)
    assert cc.PLS(curve(cubic, 4), 1e30).solve().means == approx(cubic, abs=1e-8)


def test_weights_are_precisions(solver):
    layout = cc.Layout.from_frame(
        {"x": [0, 1], "y": [0, 1], "w": [1, 4]}, "y", [cc.Ordinal("x")], "w"
    )
    assert cc.PLS(layout, np.inf).solve(solver).means == approx([0.8, 0.8])


def test_a_periodic_annihilator():
    A = np.eye(12) - np.roll(np.eye(12), 1, axis=1)
    y = np.random.default_rng(0).normal(size=12)
    layout = cc.Layout.from_array(y, [cc.Ordinal("month", annihilator=A)])
    assert cc.PLS(layout, 3).solve().means == approx(np.linalg.solve(np.eye(12) + 3 * A.T @ A, y))
    assert layout.statistics.spaces[0].rank.tolist() == [1, 2, 2, 2, 2, 2, 1]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("unit", "offset"), [(1, 0), (1e-8, 0), (1e8, 0), (1, 1e8)])
def test_isotonic_regression(seed, unit, offset, conic):
    rng, size = np.random.default_rng(seed), 3000 if seed == 0 else 30
    y, counts = np.linspace(0, 3, size) + rng.normal(size=size), rng.integers(1, 5, size)
    expected = optimize.isotonic_regression(y, weights=counts)
    fit = cc.PLS(curve(unit * y + offset, counts=counts), 0, constraints=rising).solve(conic)
    assert (fit.means - offset) / unit == approx(expected.x, abs=1e-7)
    assert fit.edf == approx(len(expected.blocks) - 1, abs=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_nonnegative_least_squares(seed, conic):
    base = regression(np.random.default_rng(seed))
    X = base.X * np.logspace(-seed, seed, 5)
    expected = optimize.nnls(X, base.y)[0]
    fit = cc.PLS(cc.LinearModel(X, base.y), 0, constraints=lambda b: [b >= 0]).solve(conic)
    assert fit.coef * np.linalg.norm(X, axis=0) == approx(
        expected * np.linalg.norm(X, axis=0), abs=1e-8
    )
    assert fit.edf == approx(np.count_nonzero(expected))


@pytest.mark.parametrize("nu", [0, 2.0, 1e9, np.inf])
@pytest.mark.parametrize(
    "constraints",
    [
        rising,
        lambda m: [cp.diff(m, 2) >= 0],
        lambda m: [m >= 0, m <= 1],
        lambda m: [m[0] == 0, cp.sum(m) == 5],
        lambda m: [cp.norm1(cp.diff(m)) <= 1.5],
    ],
    ids=["monotone", "convex", "bounded", "equal", "variation"],
)
def test_edf_is_the_divergence(nu, constraints, conic):
    rng = np.random.default_rng(1)
    y, counts = np.linspace(-1, 1.5, 9) ** 3 + rng.normal(0, 0.4, 9), rng.integers(1, 4, 9)

    def fit(values):
        return cc.PLS(curve(values, counts=counts), nu, constraints=constraints, sigma2=0.2).solve(
            conic
        )

    base = fit(y)
    divergence = sum((fit(y + 1e-5 * e).means - base.means) @ e / 1e-5 for e in np.eye(9))
    assert base.edf == approx(divergence, abs=1e-3)
    assert base.risk == approx((counts @ (y - base.means) ** 2 + 0.2 * (2 * base.edf - 9)) / 9)


def test_constraints_are_shaped_like_the_grid(conic):
    layout = Sample(3, "incomplete", [1, 2, None]).layout
    fit = cc.PLS(layout, 0.5, constraints=lambda m: [m[1:] >= m[:-1]]).solve(conic)
    assert np.diff(fit.means, axis=0).min() > -1e-9
    assert np.diff(cc.PLS(layout, 0.5).solve().means, axis=0).min() < -0.1


def test_an_empty_cell_gets_its_usual_value_where_constraints_allow(conic):
    layout = cc.Layout.from_array([[1.0, 2.0], [3.0, np.nan]], ["a", "b"])
    for cap in (10, 3.5):
        fit = cc.PLS(layout, 0, constraints=lambda m, cap=cap: [m <= cap]).solve(conic)
        assert fit.means.ravel() == approx([1, 2, 3, min(cap, 4)], abs=1e-6)
        assert fit.edf == approx(3, abs=1e-6)


def test_a_long_monotone_smooth():
    rng = np.random.default_rng(0)
    y = np.linspace(0, 2, 2500) ** 2 + rng.normal(size=2500)
    free, slack = (
        cc.PLS(curve(y), 1e4, constraints=c).solve() for c in (None, lambda m: [m <= 99])
    )
    assert (slack.means, slack.edf) == (approx(free.means, abs=1e-6), approx(free.edf, abs=1e-3))
    fit = cc.PLS(curve(y), 1e4, constraints=rising).solve()
    assert np.diff(fit.means).min() > -1e-9
    assert 2 < fit.edf < free.edf


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_a_curved_constraint_has_no_risk(conic, unit):
    y = unit * np.array([3.0, 4.0, 0.0])
    fit = cc.PLS(curve(y), 0, constraints=lambda m: [cp.norm(m) <= unit], sigma2=1).solve(conic)
    assert fit.means / unit == approx([0.6, 0.8, 0], abs=1e-5)
    assert "not available" in fit.summary()
    with pytest.raises(cc.InputError, match="not available"):
        _ = fit.risk


def test_a_far_bound_is_feasible_and_a_contradiction_is_not(conic):
    layout = curve([0.0, 1.0, 0.5])
    assert cc.PLS(layout, 1, constraints=lambda m: [m >= 1e9]).solve(conic).means == approx(
        [1e9] * 3
    )
    with pytest.raises(cc.InfeasibleError):
        cc.PLS(layout, 1, constraints=lambda m: [m >= 1, m[0] <= 0]).solve(conic)
    with pytest.raises(cc.InfeasibleError, match="infinite penalties"):
        cc.PLS(layout, np.inf, constraints=lambda m: [m == np.array([0, 1, 0])]).solve(conic)


def test_to_cvxpy():
    model = regression(np.random.default_rng(0))
    problem = cc.PLS(
        model, semidefinite(np.random.default_rng(1), 5, 3), constraints=lambda b: [b <= 0.2]
    )
    posed = problem.to_cvxpy()
    posed.solve("CLARABEL")
    assert posed.var_dict["coef"].value == approx(problem.solve().coef, abs=1e-5)


def test_another_installed_solver_works_by_name():
    problem = cc.PLS(curve([1.0, 3.0, 2.0, 4.0]), 0, constraints=rising)
    assert problem.solve("OSQP").means == approx([1, 2.5, 2.5, 4])


@pytest.mark.parametrize(
    ("penalty", "message"),
    [
        (-1, "nonnegative"),
        (np.nan, "nonnegative"),
        ("big", "must be a number"),
        ({"z": 1}, "unknown term"),
        (np.diag([1.0, -1, 1]), "not positive semidefinite"),
        (np.triu(np.ones((3, 3))), "not symmetric"),
        (np.eye(2), r"shape \(3, 3\)"),
    ],
)
def test_bad_penalties(penalty, message):
    with pytest.raises(cc.InputError, match=message):
        cc.PLS(curve([1.0, 2, 4]), penalty)
