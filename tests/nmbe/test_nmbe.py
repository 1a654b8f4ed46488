import cvxpy as cp
import mpmath
import numpy as np
import pytest
from pytest import approx

import cvxcube as cc
from cvxcube.core.progress import Clock
from cvxcube.nmbe.closed_form import Equation
from tests.samples import Sample, regression, semidefinite


def random_problem(seed, **options):
    rng = np.random.default_rng(seed)
    p = int(rng.integers(1, 7))
    base = regression(rng, n=p + 6, p=p)
    model = cc.LinearModel(base.X * 10.0 ** rng.integers(-2, 3), base.y)
    H = semidefinite(rng, p, rng.integers(1, p + 1))
    if seed % 3 == 0:  # commuting
        vectors = np.linalg.eigh(model.X.T @ model.X)[1]
        H = vectors * rng.choice([0, 1, 1, 5], p) @ vectors.T
    if seed % 2:
        options |= {"D": semidefinite(rng, p, rng.integers(1, p + 1)), "weight": rng.lognormal()}
    h = rng.choice([0, 0, 0.2, 0.9]) * np.trace(H @ covariance(model))
    return cc.NMBE(model, H * 10.0 ** (seed % 5 - 2), h * 10.0 ** (seed % 5 - 2), **options)


def covariance(model):
    return np.linalg.inv(model.X.T @ model.X)


@pytest.mark.parametrize("seed", range(60))
def test_all_routes_agree(seed):
    problem = random_problem(seed)
    best, B = problem.solve(), covariance(problem.model)
    D = np.eye(len(B)) if problem.D is None else problem.D
    gap = (problem.H - best.C) @ D
    formula = (
        np.trace(gap @ gap) + problem.weight * (np.trace(best.C @ B) + best.c - problem.h) ** 2
    )
    floor = 1e-13 * np.sum(problem.H**2) * np.sum(D**2)
    assert best.objective == approx(formula, rel=1e-7, abs=floor)
    assert seed % 6 or "explicit" in problem.solvers()
    for solver in problem.solvers():
        try:
            found = problem.solve(solver)
        except cc.SolverError:
            assert solver == "fixed_point"
            continue
        assert found.objective == approx(best.objective, rel=1e-5, abs=floor), solver
        assert found.estimate == approx(best.estimate, rel=1e-5, abs=1e-7 * best.naive), solver
        assert np.linalg.eigvalsh(found.C)[0] >= -1e-14 * np.abs(found.C).max()
        assert min(found.c, found.estimate) >= 0


@pytest.mark.parametrize("seed", range(12))
def test_no_lower_than_the_sdp_as_written(seed):
    rng = np.random.default_rng(seed)
    D = semidefinite(rng, 4, 2 + seed % 3)
    problem = cc.NMBE(regression(rng, p=4), semidefinite(rng, 4, 3), 0.1, D=D, weight=2)
    assert problem.solve().objective == approx(
        problem.to_cvxpy().solve("CLARABEL"), rel=1e-5, abs=1e-7
    )


@pytest.mark.parametrize("seed", range(4))
def test_badly_scaled_designs_against_high_precision(seed):
    rng = np.random.default_rng(seed)
    base = regression(rng, n=12, p=4)
    model = cc.LinearModel(base.X * np.logspace(-4, 4, 4)[rng.permutation(4)], base.y)
    H = semidefinite(rng, 4, 2 + seed % 3)
    with mpmath.workdps(60):
        X = mpmath.matrix(model.X)
        B = (X.T * X) ** -1

        def part(lam):
            values, vectors = mpmath.eigsy(mpmath.matrix(H) - lam * B)
            return vectors * mpmath.diag([max(v, 0) for v in values]) * vectors.T

        low, high = mpmath.mpf("1e-30"), mpmath.mpf(1e3)
        for _ in range(110):
            lam = mpmath.sqrt(low * high)
            product = part(lam) * B
            low, high = (lam, high) if sum(product[k, k] for k in range(4)) > lam else (low, lam)
        beta = B * X.T * mpmath.matrix(model.y)
        expected = float((beta.T * part(lam) * beta)[0])
    for solver in ("newton", "brent", "ridder", "illinois", "bisection"):
        assert cc.NMBE(model, H).solve(solver).estimate == approx(expected, rel=1e-6), solver


def test_the_unbiased_case_needs_no_search():
    model = regression(np.random.default_rng(0))
    H = semidefinite(np.random.default_rng(1), 5)
    problem = cc.NMBE(model, H, np.trace(H @ covariance(model)) + 2, D=np.diag([1.0, 1, 0, 0, 0]))
    for found in map(problem.solve, problem.solvers()):
        assert (found.C == H).all()
        assert (found.c, found.objective, found.estimate) == approx((2, 0, found.unbiased))


def test_singular_d_takes_the_least_trace(conic):
    rng = np.random.default_rng(2)
    model, H, R = regression(rng, p=3), semidefinite(rng, 3), rng.normal(size=(3, 1))
    B, C = covariance(model), cp.Variable((3, 3), PSD=True)
    least = cp.Problem(cp.Minimize(cp.trace(B @ C)), [R.T @ (C - H) @ R == 0]).solve("CLARABEL")
    h = (least + np.trace(H @ B)) / 2
    for constraints in (None, lambda C, c: [c <= 100]):
        found = cc.NMBE(model, H, h, D=R @ R.T, constraints=constraints).solve(conic)
        assert (np.trace(found.C @ B), found.c) == approx((least, h - least), rel=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_extra_constraints(seed, conic):
    rng = np.random.default_rng(seed)
    model, H = regression(rng, p=4), semidefinite(rng, 4)

    def diagonal(C, c):
        return [C == cp.diag(cp.diag(C)), c >= 0.01]

    D = semidefinite(rng, 4) if seed % 2 else None
    problem = cc.NMBE(model, H, 50.0 * (seed > 3), D=D, weight=2, constraints=diagonal)
    found = problem.solve(conic)
    assert found.objective == approx(problem.to_cvxpy().solve("CLARABEL"), rel=1e-5)
    assert np.abs(np.triu(found.C, 1)).max() < 1e-7
    assert found.c >= 0.01 - 1e-8
    assert problem.solvers() == ["clarabel", "scs"]
    with pytest.raises(cc.InfeasibleError):
        cc.NMBE(model, H, constraints=lambda C, c: [C[0, 0] <= -1]).solve(conic)


def test_a_layout_is_its_incidence_matrix():
    sample = Sample(2, orders=[None, None], sizes=[2, 3])
    H = sample.naive.Q(("a", "b"))
    model = cc.LinearModel(sample.naive.X, sample.naive.y)
    assert cc.NMBE(sample.layout, H).solve().estimate == approx(cc.NMBE(model, H).solve().estimate)


def test_bias_and_mse_match_simulation():
    rng = np.random.default_rng(0)
    model, H, beta = regression(rng, n=9, p=3), semidefinite(rng, 3), rng.normal(size=3)
    y = (model.X @ beta)[:, None] + 1.5 * rng.normal(size=(9, 400_000))
    b, rss = np.linalg.lstsq(model.X, y)[:2]
    for h in (0.1, 30.0):
        found = cc.NMBE(model, H, h).solve()
        errors = np.sum(b * (found.C @ b), axis=0) + found.c * rss / 6 - beta @ H @ beta - h * 2.25
        for formula, draws in ((found.bias, errors), (found.mse, errors**2)):
            assert formula(beta, 2.25) == approx(
                draws.mean(), abs=4 * draws.std() / len(draws) ** 0.5
            )


@pytest.mark.parametrize("seed", range(20))
def test_f_is_decreasing_and_convex(seed):
    """Lemma 2 and Conjecture 6."""
    rng = np.random.default_rng(seed)
    f = Equation(
        cc.NMBE(regression(rng), semidefinite(rng, 5, 1 + seed % 5))._reduced, None, Clock()
    )
    grid = np.linspace(0, f.high, 60)
    values = np.array([f.value(lam) for lam in grid])
    assert (np.diff(values) <= -np.diff(grid) + 1e-12).all()
    assert (np.diff(values, 2) >= -1e-11).all()
    lam = grid[3]
    assert (f.value(lam + 1e-7) - f.value(lam - 1e-7)) / 2e-7 == approx(f.slope(), rel=1e-4)


def test_fixed_point_says_when_it_has_not_converged():
    base = regression(np.random.default_rng(0))
    model = cc.LinearModel(base.X * np.logspace(-4, 0, 5), base.y)
    with pytest.raises(cc.SolverError, match="fixed_point did not converge"):
        cc.NMBE(model, np.eye(5)).solve("fixed_point")


class TestBayes:
    @pytest.mark.parametrize("seed", range(8))
    def test_beats_nmbe_under_its_prior(self, seed, conic):
        rng = np.random.default_rng(seed)
        model, H, h = regression(rng, p=3), semidefinite(rng, 3, 2), seed % 2
        draws = 3 if seed < 2 else 40
        prior = (
            rng.normal(size=(draws, 3)) * 5.0 ** (seed % 3),
            rng.uniform(0.5, 2, draws),
            rng.uniform(size=draws),
        )
        problem = cc.BayesQuadratic(model, H, h, prior)
        found, rival = problem.solve(conic), cc.NMBE(model, H, h).solve()

        def risk(result):
            return np.average(list(map(result.mse, *prior[:2])), weights=prior[2])

        assert found.objective == approx(risk(found))
        assert risk(found) <= risk(rival)
        assert found.objective == approx(problem.to_cvxpy().solve("CLARABEL"), rel=1e-5)
        listed = cc.BayesQuadratic(model, H, h, list(zip(*prior, strict=True))).solve(conic)
        assert listed.estimate == approx(found.estimate)

    @pytest.mark.parametrize(
        "prior",
        [[], 3, (np.ones((2, 4)), 1), (np.ones((2, 5)), [1, -1]), (np.ones((2, 5)), 1, [0, 0])],
    )
    def test_bad_priors(self, prior):
        with pytest.raises(cc.InputError, match="prior"):
            cc.BayesQuadratic(regression(np.random.default_rng(0)), np.eye(5), 0, prior)


class TestSelection:
    model = regression(np.random.default_rng(4), p=4)

    def expected(self, L, K):
        return cc.NMBE(self.model, *cc.total_mse(self.model, L, K)).solve().estimate

    def test_total_mse(self):
        rng = np.random.default_rng(0)
        L, K, beta = rng.normal(size=(2, 20)), rng.normal(size=(2, 4)), rng.normal(size=4)
        H, h = cc.total_mse(self.model, L, K)
        errors = (
            L @ ((self.model.X @ beta)[:, None] + 2 * rng.normal(size=(20, 100_000)))
            - (K @ beta)[:, None]
        )
        assert beta @ H @ beta + 4 * h == approx(np.mean(np.sum(errors**2, axis=0)), rel=0.02)

    def test_variables(self):
        X, y = self.model.X, self.model.y
        table = cc.select_variables(self.model, always=[0])
        assert len(table) == 8
        assert table["nmbe"].is_monotonic_increasing
        sigma2 = self.model.variance().value
        for row in table.itertuples():
            chosen = X[:, [int(name[1:]) for name in row.variables]]
            hat = chosen @ np.linalg.pinv(chosen)
            assert row.nmbe == approx(self.expected(hat, X))
            mallows = np.sum((y - hat @ y) ** 2) / sigma2 - 20 + 2 * row.size
            assert row.unbiased == approx(sigma2 * mallows)

    def test_ridge(self):
        X = self.model.X
        for row in cc.select_ridge(self.model, [0, 0.5, 30], K=np.eye(4)).itertuples():
            L = np.linalg.solve(X.T @ X + row.penalty * np.eye(4), X.T)
            assert row.nmbe == approx(self.expected(L, None))


X = np.random.default_rng(0).normal(size=(6, 2))
MODEL, EYE = cc.LinearModel(X, np.arange(6.0)), np.eye(2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cc.NMBE(MODEL, [[1, 1], [0, 1]]), "H is not symmetric"),
        (lambda: cc.NMBE(MODEL, [[1, 2], [2, 1]]), "H is not positive semidefinite"),
        (lambda: cc.NMBE(MODEL, np.eye(3)), r"H must have shape \(2, 2\)"),
        (lambda: cc.NMBE(MODEL, EYE, D=[[1, 1], [0, 1]]), "D is not symmetric"),
        (lambda: cc.NMBE(MODEL, EYE, D=-EYE), "D is not positive semidefinite"),
        (lambda: cc.NMBE(MODEL, EYE, D=np.eye(3)), "D must have shape"),
        (lambda: cc.NMBE(MODEL, EYE, -1), "h must be"),
        (lambda: cc.NMBE(MODEL, EYE, weight=0), "weight must be"),
        (lambda: cc.NMBE(cc.LinearModel(X[:, [0, 0]], X[:, 1]), EYE), "not estimable"),
        (lambda: cc.NMBE(cc.LinearModel(X[:2], [1, 2]), EYE), "n = 2, p = 2"),
        (lambda: cc.NMBE(Sample(3, orders=[None, None]).layout, np.eye(15)), "empty"),
        (lambda: cc.NMBE(MODEL, [[2, 1], [1, 1]]).solve("explicit"), "commute"),
        (
            lambda: cc.NMBE(regression(np.random.default_rng(0), 200, 120), np.eye(120)).solve(
                "clarabel"
            ),
            "solver='direct'",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(cc.InputError, match=message):
        call()


@pytest.mark.parametrize(
    "options", [{"H": 0 * EYE}, {"H": EYE, "D": 0 * EYE}, {"H": [[1, 1], [1, 1 - 1e-15]]}]
)
def test_degenerate_matrices(options, solver):
    assert cc.NMBE(MODEL, **options).solve(solver).estimate >= 0
