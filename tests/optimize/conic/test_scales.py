"""Every class of problem under every kind of cone, in awkward units, against independent oracles.

No answer may be wrong, and few may be refused. ``CVXCUBE_SEEDS`` sets the number of cases.
"""

# ruff: noqa: B023  (each closure is used before its loop goes on)
import os
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize

import cvxcube as cc
from tests.samples import Sample, semidefinite

SEEDS = range(int(os.environ.get("CVXCUBE_SEEDS", "12")))
SOLVER = os.environ.get("CVXCUBE_SOLVER", "auto")


def flat(x):
    return cp.vec(x, order="C")


# Each says that x >= a, for a positive a, in another cone.
AT_LEAST = {
    "linear": lambda x, a: [x >= a],
    "second-order": lambda x, a: [cp.inv_pos(x) <= 1 / a],
    "root": lambda x, a: [cp.sqrt(x) >= np.sqrt(a)],
    "exponential": lambda x, a: [cp.log(x) >= np.log(a)],
    "power": lambda x, a: [cp.power(x, 0.3, approx=False) >= a**0.3],
    "semidefinite": lambda x, a: [cp.diag(flat(x - a)) >> 0],
    "own variable": lambda x, a: [x == a + cp.Variable(x.shape, nonneg=True)],
}
# Each says that |x| <= r.
BALL = {
    "second-order": lambda x, r: [cp.norm(flat(x)) <= r],
    "squares": lambda x, r: [cp.sum_squares(x) <= r**2],
    "entrywise": lambda x, r: [cp.sum(cp.square(x)) <= r**2],
    "semidefinite": lambda x, r: [cp.sigma_max(cp.reshape(x, (x.size, 1), order="C")) <= r],
    "explicit": lambda x, r: [cp.SOC(cp.Constant(r), flat(x))],
}
# Each holds well inside |x| <= r.
REDUNDANT = {
    "linear": lambda x, r: [cp.norm1(flat(x)) <= 3 * r * x.size],
    "second-order": lambda x, r: [cp.sum_squares(x) <= 9 * r**2],
    "exponential": lambda x, r: [cp.log(x + 3 * r) >= np.log(r)],
    "power": lambda x, r: [cp.power(x + 3 * r, 1.7, approx=False) <= (6 * r) ** 1.7],
    "semidefinite": lambda x, r: [cp.diag(flat(x)) << 3 * r * np.eye(x.size)],
}


@dataclass
class Tally:
    """Counts answers; a wrong one fails at the end, with all the others that are."""

    cases: int = 0
    refused: tuple = ()
    wrong: tuple = ()

    def check(self, name, problem, error):
        """``error`` maps a result to its error, as a share of what is allowed."""
        self.cases += 1
        try:
            share = np.max(error(problem.solve(SOLVER)))
        except cc.SolverError as refusal:
            self.refused += ((name, str(refusal)),)
        except cc.InfeasibleError:
            self.wrong += ((name, "infeasible"),)
        else:
            self.wrong += ((name, share),) * (not share <= 1)


@pytest.fixture
def tally():
    yield (found := Tally())
    print(f"\n{found.cases} cases, {len(found.refused)} refused, {len(found.wrong)} wrong")
    print(*found.refused, *found.wrong, sep="\n")


def sound(tally):
    return tally.cases and not tally.wrong and len(tally.refused) < 0.02 * tally.cases


def awkward(seed):
    """Return positive data, a bound that cuts through them, and the size of their variation."""
    rng = np.random.default_rng(seed)
    size, unit = rng.integers(4, 12), 10.0 ** rng.integers(-8, 9)
    y, bound = np.cumsum(rng.normal(0.3, 1, size)) + 9, np.full(size, rng.uniform(8, 11))
    offset, sizes = 0.0, np.ones(size)
    if seed % 4 == 1:
        offset = 10.0 ** rng.integers(2, 9)
    elif seed % 4 == 2:  # one entry that dwarfs the rest
        y[-1] *= 10.0 ** rng.integers(3, 9)
    elif seed % 4 == 3:
        sizes = 10.0 ** rng.uniform(-4, 4, size)
    return unit * (offset + sizes * np.abs(y)), unit * (offset + sizes * bound), unit * sizes


def means(y, constraints, penalty=0):
    return cc.PLS(cc.Layout.from_array(y, [cc.Ordinal("t")]), penalty, constraints=constraints)


def off(found, expected, data):
    """The error beside the distance that the constraints move the fit, and beside rounding."""
    allowed = 1e-4 * np.linalg.norm(expected - data) + 1e-13 * np.abs(expected)
    return np.abs(found - expected) / (allowed + 1e-10 * np.ptp(data))


def test_isotonic_regression_entry_by_entry(tally):
    for seed in range(4 * len(SEEDS)):
        y, _, unit = awkward(seed)
        expected = optimize.isotonic_regression(y).x
        allowed = 1e-6 * np.maximum(unit, np.abs(expected - y)) + 1e-14 * expected
        problem = means(y, lambda m: [cp.diff(m) >= 0])
        tally.check(seed, problem, lambda fit: np.abs(fit.means - expected) / allowed)
    assert sound(tally)


def test_equivalent_bounds_on_means(tally):
    for seed in SEEDS:
        y, a, _ = awkward(seed)
        for name, at_least in AT_LEAST.items():
            problem = means(y, lambda m: at_least(m, a))
            tally.check(
                (seed, name),
                problem,
                lambda fit: np.maximum(
                    off(fit.means, np.maximum(y, a), y), 1e6 * (1 - fit.means / a)
                ),
            )
    assert sound(tally)


def test_projection_on_a_ball(tally):
    for seed in SEEDS:
        y, centre, _ = awkward(seed)
        centre = centre * (seed % 3 == 0)
        share = 10.0 ** -np.random.default_rng(seed).uniform(0.01, 4)
        radius, expected = share * np.linalg.norm(y - centre), centre + share * (y - centre)
        for name, ball in BALL.items():
            problem = means(y, lambda m: ball(m - centre, radius))
            allowed = 1e-4 * radius + 1e-13 * np.abs(y).max()
            tally.check((seed, name), problem, lambda fit: np.abs(fit.means - expected) / allowed)
    assert sound(tally)


def graded(seed):
    """Return a regression whose columns differ by up to eight decades, some far from zero."""
    rng = np.random.default_rng(seed)
    p = rng.integers(2, 6)
    X = rng.normal(size=(25, p)) + rng.choice([0, 0, 5, 100], p)
    X[:, 0] = 1
    y = (X @ rng.normal(size=p) + rng.normal(size=25)) * 10.0 ** rng.integers(-8, 9)
    return cc.LinearModel(X * 10.0 ** rng.uniform(-4, 4, p), y), rng


def test_nonnegative_least_squares(tally):
    for seed in SEEDS:
        model, rng = graded(seed)
        X, y, lengths = model.X, model.y, np.linalg.norm(model.X, axis=0)
        a = rng.uniform(0.01, 0.3, len(lengths)) * np.linalg.norm(y) / lengths
        unit = np.linalg.norm(y)
        expected = X @ (a + unit * optimize.nnls(X / lengths, (y - X @ a) / unit)[0] / lengths)
        allowed = 1e-4 * np.linalg.norm(y - expected)
        for name, at_least in AT_LEAST.items():
            problem = cc.PLS(model, 0, constraints=lambda b: at_least(b, a))
            tally.check((seed, name), problem, lambda fit: np.abs(fit.fitted - expected) / allowed)
    assert sound(tally)


def test_a_ball_on_coefficients_is_ridge_regression(tally):
    for seed in SEEDS:
        model, rng = graded(seed)
        nu = np.sum(model.X[:, rng.integers(len(model.names))] ** 2) / 50
        ridge = cc.PLS(model, nu).solve("direct")
        radius, allowed = np.linalg.norm(ridge.coef), 1e-4 * np.linalg.norm(ridge.residuals)
        for name, ball in BALL.items():
            problem = cc.PLS(model, 0, constraints=lambda b: ball(b, radius))
            tally.check(
                (seed, name), problem, lambda fit: np.abs(fit.fitted - ridge.fitted) / allowed
            )
    assert sound(tally)


def test_redundant_constraints_on_smoothed_means(tally):
    for seed in SEEDS:
        y = awkward(seed)[0]
        nu = 10.0 ** (seed % 7 - 2)
        expected = means(y, None, nu).solve("direct").means
        for name, redundant in REDUNDANT.items():
            problem = means(y, lambda m: redundant(m, np.linalg.norm(y)), nu)
            tally.check((seed, name), problem, lambda fit: off(fit.means, expected, y))
    assert sound(tally)


def test_constraints_on_d_and_on_the_shrinkage(tally):
    for seed in SEEDS[: len(SEEDS) // 3]:
        sample = Sample(seed, "balanced" if seed % 4 else "unbalanced", [None, None])
        unit, scale = 10.0 ** sample.rng.integers(-8, 9, 2)
        layout = sample.build(sample.frame.assign(y=unit * (sample.frame["y"] + 1e4 * (seed % 3))))
        on, a = "shrinkage" if seed % 2 else "d", np.array([1e-6, 0.7, 0.8, 0.6])
        n0 = layout.n / layout.rank
        low = a if on == "d" else np.sqrt(a / (n0 - (n0 - 1) * a))
        bounds = cc.Bounds({k: (low[k], 1) for k in range(4)})
        expected = cc.Hypercube(layout, over=bounds).solve("direct")
        for name, at_least in AT_LEAST.items():
            over = cc.Convex(lambda x: at_least(scale * x.vector, scale * a), on)
            tally.check(
                (seed, name),
                cc.Hypercube(layout, over=over),
                lambda fit: abs(fit.risk - expected.risk) / (1e-6 * expected.sigma2),
            )
    assert sound(tally)


def quadratic(seed):
    model, rng = graded(seed)
    centred = model.X - model.X.mean(axis=0)
    centred[:, 0] = 0
    forms = [centred.T @ centred, np.eye(len(model.names)), semidefinite(rng, len(model.names))]
    return model, forms[seed % 3] * 10.0 ** rng.integers(-8, 9)


def test_redundant_constraints_on_nmbe(tally):
    for seed in SEEDS:
        model, H = quadratic(seed)
        best, r = cc.NMBE(model, H).solve("direct"), np.linalg.norm(H)
        problems = {
            name: cc.NMBE(model, H, constraints=lambda C, c, f=redundant: f(cp.diag(C), r))
            for name, redundant in REDUNDANT.items()
        }
        for name, problem in problems.items():
            tally.check((seed, name), problem, lambda fit: nmbe_off(fit, best.objective, H))
    assert sound(tally)


def nmbe_off(found, objective, H):
    return abs(found.objective - objective) / (
        1e-5 * objective + 1e-14 * np.linalg.norm(H) * objective**0.5
    )


def test_equivalent_bounds_in_nmbe(tally):
    """With ``h = c + k`` the bound ``c >= a`` is the problem whose ``h`` is less by ``a``."""
    for seed in SEEDS:
        model, H = quadratic(seed)
        h = 0.5 * np.trace(
            np.linalg.pinv(model.X, rcond=0).T @ H @ np.linalg.pinv(model.X, rcond=0)
        )
        best = cc.NMBE(model, H, h / 2).solve("direct")
        for name, at_least in AT_LEAST.items():
            problem = cc.NMBE(model, H, h, constraints=lambda C, c: at_least(c, h / 2))
            tally.check((seed, name), problem, lambda fit: nmbe_off(fit, best.objective, H))
    assert sound(tally)


@pytest.mark.parametrize("name", AT_LEAST)
def test_a_contradiction_is_proved_in_any_units(name):
    for seed in SEEDS[: len(SEEDS) // 3]:
        y, a, _ = awkward(4 * seed)
        with pytest.raises(cc.InfeasibleError):
            means(y, lambda m: [*AT_LEAST[name](m, a), m[0] <= 0.9 * a[0]]).solve(SOLVER)
