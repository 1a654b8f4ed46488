"""Constraints on C and c, on designs in their raw units."""

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx
from scipy import optimize

import cvxcube as cc
from tests import real
from tests.samples import regression, semidefinite


def least_in_a_box(eta, b, low):
    """NMBE for diagonal H and B under ``C >= low * H``, by bisection on the multiplier."""

    def gaps(lam):
        return np.minimum(lam * b, (1 - low) * eta)

    lam = optimize.brentq(lambda lam: (eta - gaps(lam)) @ b - lam, 0, eta @ b, xtol=1e-14)
    return np.sum(gaps(lam) ** 2) + lam**2


@pytest.mark.parametrize("name", ["longley", "freeny", "Prestige"])
@pytest.mark.parametrize("gram", [False, True])
def test_only_zero_is_unbiased_at_zero(name, gram):
    model = real.regression(name)
    XtX = model.X.T @ model.X
    B = np.linalg.inv(XtX)
    H = XtX if gram else np.eye(len(B))
    found = cc.NMBE(model, H, constraints=lambda C, c: cp.trace(C @ B) + c == 0).solve()
    assert found.objective == approx(np.sum(H**2), rel=1e-6)
    assert np.abs(found.C).max() <= 1e-6 * np.abs(H).max()


def test_a_bound_below_the_rounding_of_its_leading_terms():
    model = real.regression("longley")
    B = np.linalg.inv(model.X.T @ model.X)
    found = cc.NMBE(model, np.eye(7), constraints=lambda C, c: cp.trace(C @ B) <= 1e-8).solve()
    # The bound is used up along the eigenvector of the least eigenvalue of B.
    kept = 1e-8 * np.linalg.norm(model.X, 2) ** 2
    assert found.objective == approx(6 + (1 - kept) ** 2, rel=1e-6)


@pytest.mark.parametrize("name", ["longley", "freeny", "rock"])
@pytest.mark.parametrize("low", [0.01, 0.5])
def test_a_matrix_inequality_that_is_nearly_singular(name, low):
    model = real.regression(name)
    H = model.X.T @ model.X
    eta = np.linalg.svd(model.X, compute_uv=False) ** 2
    found = cc.NMBE(model, H, constraints=lambda C, c: C >> low * H).solve()
    assert found.objective == approx(least_in_a_box(eta, 1 / eta, low), rel=1e-6)


def bayes(model, H, constraints=None):
    """The prior is the sampling distribution of the estimates, widened."""
    rng = np.random.default_rng(0)
    sigma2 = model.variance().value
    R = np.linalg.qr(model.X, mode="r")
    errors = np.linalg.solve(R, rng.normal(size=(len(R), 40))).T * np.sqrt(4 * sigma2)
    prior = np.linalg.lstsq(model.X, model.y)[0] + errors, sigma2 * rng.uniform(0.5, 2, 40)
    return cc.BayesQuadratic(model, H, 0, prior, constraints=constraints)


def diagonal(C, c):
    return [C == cp.diag(cp.diag(C)), c >= 0.01]


def bounded_through_a_variable(C, c):
    t = cp.Variable()
    return [cp.norm(C, "fro") <= t, t + c <= 0.5]


class TestBayes:
    @pytest.mark.parametrize("constraints", [diagonal, bounded_through_a_variable])
    def test_equals_the_sdp_as_written(self, constraints, conic):
        rng = np.random.default_rng(1)
        model, H = regression(rng, p=3), semidefinite(rng, 3)
        problem = bayes(model, H, constraints)
        found = problem.solve(conic)
        assert found.objective == approx(problem.to_cvxpy().solve("CLARABEL"), rel=1e-5)
        assert found.objective > 1.01 * bayes(model, H).solve().objective

    @pytest.mark.parametrize("name", ["trees", "cement", "swiss"])
    def test_in_raw_units(self, name):
        model = real.regression(name)
        H = model.X.T @ model.X
        problem = bayes(model, H, diagonal)
        assert cc.crosscheck(problem).agree
        report = cc.crosscheck(problem, candidate=bayes(model, H).solve())
        assert "not feasible" in report.to_frame()["note"]["candidate"]

    @pytest.mark.parametrize("name", ["longley", "rock"])
    def test_a_single_feasible_point(self, name):
        model = real.regression(name)
        H = np.eye(model.X.shape[1])
        free = bayes(model, H)
        naive = bayes(model, H, lambda C, c: [C == H, c == 0]).solve()
        assert naive.objective == approx(free.at(H).objective, rel=1e-6)
        zero = bayes(model, H, lambda C, c: cp.trace(C) + c <= 0).solve()
        assert zero.objective == approx(free.at(0 * H).objective, rel=1e-6)

    def test_a_design_of_deficient_rank(self):
        full = regression(np.random.default_rng(2), p=2)
        model = cc.LinearModel(full.X[:, [0, 1, 1]], full.y)
        prior = np.random.default_rng(3).normal(size=(20, 3)), 1.0
        H = model.X.T @ model.X
        problem = cc.BayesQuadratic(model, H, 0, prior, constraints=lambda C, c: C[1, 1] <= 2)
        found = problem.solve()
        assert found.C[1, 1] == approx(2)
        assert found.objective == approx(problem.to_cvxpy().solve("CLARABEL"), rel=1e-5)

    def test_refusals(self):
        model = real.regression("trees")
        with pytest.raises(cc.InfeasibleError, match="C and c"):
            bayes(model, np.eye(3), lambda C, c: [C[0, 1] >= 2, cp.diag(C) <= 1]).solve()
        with pytest.raises(cc.InputError, match="not convex"):
            bayes(model, np.eye(3), lambda C, c: c**2 >= 1).solve()
        with pytest.raises(cc.InputError, match="must be a function"):
            bayes(model, np.eye(3), [])
