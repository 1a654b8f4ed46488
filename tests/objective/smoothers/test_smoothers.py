"""Every structure against the dense one, and the dense one against the paper."""

import numpy as np
import pytest
from pytest import approx

import cvxcube as cc
from cvxcube.design.bases.annihilators import difference_band
from cvxcube.design.bases.coordinates import penalty_of_d
from cvxcube.design.bases.penalty_scale import PenaltyScale
from cvxcube.design.bases.points import CubePoint
from cvxcube.objective.criteria.estimated_risk import EstimatedRisk
from cvxcube.objective.smoothers.balanced import BalancedSmoother
from cvxcube.objective.smoothers.banded import BandedSmoother
from cvxcube.objective.smoothers.bands import Band, EvenBand
from cvxcube.objective.smoothers.base import Needs, Partials
from cvxcube.objective.smoothers.choose import choose
from cvxcube.objective.smoothers.dense import DenseSmoother
from cvxcube.objective.smoothers.kept import KeptSmoother
from cvxcube.objective.smoothers.nominal import NominalSmoother
from cvxcube.objective.smoothers.observed import ObservedSmoother
from tests import naive
from tests.samples import Sample, regression


def structures(layout):
    space = layout.statistics.spaces[0]
    kinds = [DenseSmoother, ObservedSmoother]
    kinds += [NominalSmoother, KeptSmoother] * space.flat + [BalancedSmoother] * layout.balanced
    return [kind(layout.statistics, space) for kind in kinds]


@pytest.mark.parametrize("seed", range(24))
def test_structures_equal_the_naive_formula(seed):
    sample = Sample(seed)
    space = sample.layout.statistics.spaces[0]
    d = sample.rng.uniform(0.05, 0.95, space.size)
    for smoother in structures(sample.layout):
        risk = EstimatedRisk(smoother, 1.3)
        assert risk(CubePoint(space, penalty_of_d(d))) * risk.unit == approx(
            sample.naive.risk_at(d, 1.3)
        )


@pytest.mark.parametrize("seed", range(48))
def test_structures_give_one_fit_at_the_ends_too(seed):
    sample = Sample(seed, orders=[None] * (2 + seed % 2) if seed % 3 == 0 else None)
    space = sample.layout.statistics.spaces[0]
    nu = sample.rng.choice([0, 0, 0.3, 20, 1e12, np.inf], len(space.terms))
    dense, *others = structures(sample.layout)
    point = CubePoint(space, nu=nu)
    coef, edf = dense.fit(point)
    for smoother in others:
        assert smoother.rss_and_trace(point) == approx(
            dense.rss_and_trace(point), rel=1e-6, abs=1e-6
        )
        found = smoother.fit(point)
        assert found[0] == approx(coef, abs=1e-6), smoother.name
        assert found[1] == approx(edf, abs=1e-5), smoother.name


@pytest.mark.parametrize("seed", range(40))
def test_determinants_and_solves_equal_the_plain_formulas(seed):
    sample = Sample(seed, orders=[None] * 3 if seed % 3 == 0 else None)
    layout, space, X = sample.layout, sample.layout.statistics.spaces[0], sample.naive.X
    nu = sample.rng.lognormal(size=len(space.terms))
    nu[0] *= seed % 2
    point, y = CubePoint(space, nu=nu), sample.naive.full @ sample.naive.y
    W = sample.naive.W(dict(zip(space.terms, nu, strict=True)))
    values, vectors = np.linalg.eigvalsh(W), sample.rng.normal(size=(layout.design.size, 2))
    free = values < 1e-9
    expected = np.linalg.slogdet(X.T @ X + W)[1] - np.log(values[~free]).sum()
    banded = (
        [BandedSmoother(layout.statistics, space)]
        if len(space.orders) == len(layout.design.axes) == 1
        else []
    )
    for smoother in structures(layout) + banded * (not nu[0]):
        if isinstance(smoother, KeptSmoother):
            continue
        found = smoother.at(point)
        assert found.log_determinant == approx(expected + free.sum() * np.log(layout.design.size))
        assert found.penalised_rss == approx(y @ (y - naive.pls_hat(X, W) @ y))
        if not isinstance(smoother, ObservedSmoother):
            assert found.solve(vectors) == approx(np.linalg.solve(X.T @ X + W, vectors))
        shift = 1e-5 * sample.rng.normal(size=len(nu))
        above, below = (smoother.at(CubePoint(space, nu=nu * np.exp(k * shift))) for k in (1, -1))
        for total in Partials._fields:
            slope = found.log_weight_gradient(Partials(**{total: 1.0})) @ shift
            assert 2 * slope == approx(getattr(above, total) - getattr(below, total), rel=1e-4)


@pytest.mark.parametrize("seed", range(16))
def test_gradients_equal_finite_differences(seed):
    sample = Sample(seed, orders=[None] * 3 if seed % 3 == 0 else None)
    space, rng = sample.layout.statistics.spaces[0], sample.rng
    c, step = rng.uniform(0.1, 0.9, space.size), 1e-6 * rng.normal(size=space.size)
    nu, shift = rng.lognormal(size=len(space.terms)), 1e-6 * rng.normal(size=len(space.terms))
    nu[0] *= seed % 2
    for smoother in structures(sample.layout):
        risk = EstimatedRisk(smoother, 1.3)
        at = [CubePoint(space, given=space.n0 * (1 / x - 1)) for x in (c, c + step, c - step)]
        assert 2 * risk.value_and_gradient(at[0])[1] @ step == approx(
            risk(at[1]) - risk(at[2]), rel=1e-5
        )
        at = [CubePoint(space, nu=nu * np.exp(k * shift)) for k in (0, 1, -1)]
        assert 2 * risk.value_and_log_weight_gradient(at[0])[1] @ shift == approx(
            risk(at[1]) - risk(at[2]), rel=1e-5
        )


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize("gaps", [False, True])
def test_banded_equals_dense(order, gaps):
    rng = np.random.default_rng(order)
    x = np.cumsum(rng.uniform(1, 2, 40))
    counts = rng.integers(1 - gaps, 4, 40)
    factor = cc.Ordinal("x", order=order, levels=x)
    layout = cc.Layout.from_array(np.sin(x / 9) + rng.normal(size=40), [factor], counts)
    space = layout.statistics.spaces[0]
    banded, dense = (
        BandedSmoother(layout.statistics, space),
        DenseSmoother(layout.statistics, space),
    )
    for nu in (0, 1e-6, 1, 1e4, 1e12, 1e30, np.inf):
        point = CubePoint(space, nu=np.array([0, nu]))
        assert banded.rss_and_trace(point) == approx(dense.rss_and_trace(point), abs=1e-7)
        assert banded.fit(point)[0] == approx(dense.fit(point)[0], abs=1e-6)


@pytest.mark.parametrize("kind", [DenseSmoother, NominalSmoother, ObservedSmoother])
def test_rat_risk_is_steady_up_to_infinity_on_every_path(rats, kind):
    space = rats.statistics.spaces[0]
    risk = EstimatedRisk(kind(rats.statistics, space), 54.24)
    values = [risk(CubePoint(space, nu=np.array([0, 0, 0, nu]))) for nu in (1e12, 1e16, np.inf)]
    assert values == approx([values[-1]] * 3, rel=1e-8)


def sparse_layout(rng, cells):
    frame = {name: rng.integers(9, size=cells) for name in "abc"}
    frame["y"] = np.sin(frame["a"]) + frame["b"] / 4 + rng.normal(size=cells)
    return frame


@pytest.mark.parametrize(
    ("kind", "factors", "rows"),
    [
        (NominalSmoother, ["a", "b", "c"], 1500),
        (ObservedSmoother, ["a", "b", "c"], 90),
        (ObservedSmoother, ["a", cc.Ordinal("b"), "c"], 120),
        (BandedSmoother, [cc.Ordinal("t")], 600),
    ],
)
def test_solve_picks_the_fast_path_and_it_reaches_the_dense_optimum(kind, factors, rows):
    frame = sparse_layout(np.random.default_rng(0), rows)
    frame["t"] = frame["b"] * 20 + frame["c"]
    layout = cc.Layout.from_frame(frame, "y", factors)
    space = layout.statistics.spaces[0]
    assert isinstance(choose(layout.statistics, space, Needs(by_weights=True)), kind)
    fit = cc.Hypercube(layout, sigma2=1.0).solve()
    nu, dense = np.array(list(fit.penalty.values())), DenseSmoother(layout.statistics, space)
    risk = EstimatedRisk(dense, 1.0)
    assert risk(CubePoint(space, nu=nu)) * risk.unit == approx(fit.risk, abs=1e-6)
    assert dense.fit(CubePoint(space, nu=nu))[0] == approx(fit.means, abs=1e-4)
    for k in range(1, len(nu)):
        moved = nu.copy()
        moved[k] = np.clip(nu[k] * 1.2, 1e-2, 1e4)
        assert risk(CubePoint(space, nu=moved)) * risk.unit > fit.risk - 1e-6


@pytest.mark.parametrize("seed", range(8))
def test_pls_and_submodels_are_hypercube_estimators(seed):
    """Identities (1.6) and (1.8) of Beran, Hypercube estimators."""
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(3, 5))
    model = regression(rng, penalty_root=root)
    W, X = root.T @ root, model.X
    fit = cc.Hypercube(model).at((1 + model.statistics.spaces[0].eigenvalues) ** -0.5)
    assert fit.fitted == approx(naive.pls_hat(X, W) @ model.y)
    P = np.linalg.pinv(root) @ root
    blocks = cc.LinearModel(X, model.y, blocks={"kept": P, "dropped": np.eye(5) - P})
    expected = X @ P @ np.linalg.pinv(X @ P, rcond=1e-10) @ model.y
    assert cc.Hypercube(blocks).at({"dropped": 0}).fitted == approx(expected)


@pytest.mark.parametrize("seed", range(8))
def test_condition_bounds(seed):
    """Theorems 1 and 2 of Beran, Hypercube estimators."""
    rng = np.random.default_rng(seed)
    base, root = regression(rng), rng.normal(size=(3, 5))
    X = base.X * 10.0 ** (seed % 3 - 1)
    model = cc.LinearModel(X, base.y, penalty_root=root)
    least, *_, most = np.linalg.eigvalsh(X.T @ X)
    for nu in (0, 1, 1e4, 1e8):
        W = nu * root.T @ root
        values, vectors = np.linalg.eigh(W)
        assert np.linalg.cond(X.T @ X + W) >= (least + values[-1]) / most
        V = vectors * (1 + values) ** -0.5 @ vectors.T
        condition = cc.PLS(model, nu).solve().condition
        assert condition == approx(np.linalg.cond(V @ X.T @ X @ V + np.eye(5) - V @ V), rel=1e-5)
        assert condition <= max(most, 1) / min(least, 1) + 1e-9
        if most >= 1:
            assert condition <= (most if least >= 1 else (most + 1) / least - 1) + 1e-9


def test_the_penalty_scale_inverts_and_has_the_stated_slope():
    scale, x = PenaltyScale(1e-3, 1e9), np.linspace(0.01, 0.99, 9)
    assert scale.position(scale.penalty(x)) == approx(x)
    rise = np.log(scale.penalty(x + 1e-7) / scale.penalty(x - 1e-7)) / 2e-7
    assert scale.log_slope(x) == approx(rise, rel=1e-6)
    assert scale.penalty(np.array([0.0, 1.0])).tolist() == [0, np.inf]


@pytest.mark.parametrize("seed", range(4))
def test_dropped_columns_keep_their_gradient(seed):
    sample = Sample(seed, orders=[None] * 3)
    space = sample.layout.eigenspaces
    point = CubePoint(space, sample.rng.choice([0.5, 3, np.inf], space.size))
    ours, theirs = (
        EstimatedRisk(each(sample.layout.statistics, space), 1.3)
        for each in (KeptSmoother, DenseSmoother)
    )
    assert ours.value_and_gradient(point)[1] == approx(theirs.value_and_gradient(point)[1])


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("size", [3, 40, 41])
def test_cosines_equal_the_band(order, size):
    right, positions = np.random.default_rng(0).normal(size=(size, 2)), np.arange(float(size))
    differences = difference_band(positions, order)
    for nu in (1e-9, 1.0, 1e6, 1e30):
        found, expected = (
            kind(np.ones(size), differences).solve(nu, right) for kind in (EvenBand, Band)
        )
        for ours, theirs in zip(found, expected, strict=True):
            assert ours == approx(theirs, abs=1e-9)
