"""The shortcuts for a factor of many levels, against the computations that they replace."""

import numpy as np
import pytest
from pytest import approx

import cvxcube as cc
from cvxcube.design.bases.points import CubePoint
from cvxcube.objective.smoothers import banded
from cvxcube.objective.smoothers.base import Partials
from cvxcube.objective.smoothers.dense import DenseSmoother
from cvxcube.objective.smoothers.nominal import NominalSmoother


def two_way(seed):
    rng = np.random.default_rng(seed)
    shape = [(60, 3), (2, 64)][seed % 2]
    counts = rng.integers(1, 5, shape) if seed % 3 else rng.lognormal(size=shape)
    if seed % 4 > 1:
        counts[1, 1] = 0
    return cc.Layout.from_array(rng.normal(size=shape), ["a", "b"], counts), rng


@pytest.mark.parametrize("seed", range(8))
def test_eliminating_a_factor_keeps_totals_gradients_and_solves(seed):
    layout, rng = two_way(seed)
    point = CubePoint(layout.eigenspaces, nu=rng.lognormal(0, 2, 4))
    found = NominalSmoother(layout.statistics, point.space).at(point)
    expected = DenseSmoother(layout.statistics, point.space).at(point)
    vectors = rng.normal(size=(layout.design.size, 2))
    assert found.solve(vectors) == approx(expected.solve(vectors))
    for total in Partials._fields:
        partials = Partials(**{total: 1.0})
        assert getattr(found, total) == approx(getattr(expected, total))
        assert found.gradient(partials) == approx(expected.gradient(partials))


@pytest.mark.parametrize("seed", range(16))
def test_eliminating_a_factor_keeps_the_fit_at_the_ends(seed):
    layout, rng = two_way(seed)
    point = CubePoint(layout.eigenspaces, nu=rng.choice([0, 0.3, 1e12, np.inf], 4))
    coef, edf = NominalSmoother(layout.statistics, point.space).fit(point)
    dense_coef, dense_edf = DenseSmoother(layout.statistics, point.space).fit(point)
    assert coef == approx(dense_coef, abs=1e-6)
    assert edf == approx(dense_edf, abs=1e-5)


@pytest.mark.parametrize(
    ("spacing", "order", "ripple"),
    [("random", 2, 0.0), ("skewed", 1, 0.0), ("decades", 2, 0.0), ("random", 2, 0.4)],
)
def test_a_sketch_leads_to_the_minimum_of_a_full_scan(monkeypatch, spacing, order, ripple):
    """A ripple gives the risk a second minimum, too rough for the bins."""
    rng = np.random.default_rng(0)
    size = 5000
    x = {
        "random": np.sort(rng.uniform(size=size)),
        "skewed": np.sort(rng.lognormal(size=size)),
        "decades": np.cumsum(10 ** rng.uniform(-5, 0, size)),
    }[spacing]
    y = np.sin(6 * x / x[-1]) + ripple * np.sin(np.arange(size) / 3) + 0.5 * rng.normal(size=size)

    def fit():
        layout = cc.Layout.from_array(y, [cc.Ordinal("x", order, x)])
        return cc.Hypercube(layout, sigma2=0.25).solve()

    sketched = fit()
    monkeypatch.setattr(banded, "_LEAST_BINNED_LEVELS", np.inf)
    assert sketched.risk == approx(fit().risk, abs=1e-8)
