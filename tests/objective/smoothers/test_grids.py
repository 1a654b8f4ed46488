"""The smoothers for large grids with smooth factors, against the dense one."""

import numpy as np
import pytest
from pytest import approx

import cvxcube as cc
from cvxcube.design.bases.groups import Blocks, Groups
from cvxcube.design.bases.points import CubePoint
from cvxcube.objective.smoothers.base import Needs, Partials
from cvxcube.objective.smoothers.chain import ChainSmoother
from cvxcube.objective.smoothers.choose import choose
from cvxcube.objective.smoothers.dense import DenseSmoother
from cvxcube.objective.smoothers.nearly_balanced import NearlyBalancedSmoother


def grid(seed, kind, sizes=None):
    rng = np.random.default_rng(seed)
    orders = [(2, 2), (None, 3), (1, None, 2), (2, None)][seed % 4]
    sizes = sizes or [(9, 8), (5, 13), (4, 3, 9), (11, 6)][seed % 4]
    factors = [
        name if r is None else cc.Ordinal(name, r, np.cumsum(rng.uniform(1, 1 + seed % 3, size)))
        for name, r, size in zip("abc", orders, sizes, strict=False)
    ]
    counts = rng.uniform(1, 30, sizes) if kind is ChainSmoother else np.full(sizes, 3.0)
    counts.flat[rng.choice(counts.size, 3, False)] = [7, 0.5, seed // 4 % 2]
    means = 50 + np.sin(np.indices(sizes).sum(axis=0) / 5) + rng.normal(size=sizes) / 3
    return cc.Layout.from_array(means, factors, counts), rng


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.parametrize("kind", [ChainSmoother, NearlyBalancedSmoother])
def test_totals_gradients_and_solves(kind, seed):
    layout, rng = grid(seed, kind)
    space = layout.eigenspaces
    groups = (Groups, Blocks)[seed // 8](space)
    nu = rng.lognormal(1, 2, groups.count) * groups.penalised
    point, vectors = (
        CubePoint(space, nu=nu, grouped=groups),
        rng.normal(size=(layout.design.size, 2)),
    )
    found, expected = (each(layout.statistics, space).at(point) for each in (kind, DenseSmoother))
    assert found.solve(vectors) == approx(expected.solve(vectors), abs=1e-8)
    for total in Partials._fields:
        assert getattr(found, total) == approx(getattr(expected, total))
        slopes = [each.log_weight_gradient(Partials(**{total: 1.0})) for each in (found, expected)]
        assert slopes[0] == approx(slopes[1], rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.parametrize("kind", [ChainSmoother, NearlyBalancedSmoother])
def test_fits_at_the_ends(kind, seed):
    layout, rng = grid(seed, kind)
    space = layout.eigenspaces
    smoother, nu = (
        kind(layout.statistics, space),
        rng.choice([0, 0.3, 1e12, np.inf], len(space.terms)),
    )
    nu = np.append(0, np.maximum(nu, smoother.resolved(Groups(space)))[1:])
    point = CubePoint(space, nu=nu)
    if smoother.is_accurate(Needs(most=point)):
        for ours, theirs in zip(
            smoother.fit(point), DenseSmoother(layout.statistics, space).fit(point), strict=True
        ):
            assert ours == approx(theirs, abs=2e-5)
    else:
        assert not layout.complete


@pytest.mark.parametrize("criterion", ["risk", "reml"])
@pytest.mark.parametrize("kind", [ChainSmoother, NearlyBalancedSmoother])
def test_a_search_takes_it_and_ends_where_the_dense_one_does(monkeypatch, kind, criterion):
    layout = grid(4, kind, (56, 11))[0]
    monkeypatch.setattr(DenseSmoother, "overhead", 1e12)
    fit = cc.Hypercube(layout, sigma2=1.0, criterion=criterion).solve()
    assert fit.record.smoother == kind.name
    dense = DenseSmoother(layout.statistics, layout.eigenspaces).at(fit.point)
    partials = Partials(1.0, 2.0) if criterion == "risk" else Partials(0, 0, 1.0, 1.0)
    assert dense.fit()[0] == approx(fit.means, abs=1e-7)
    assert dense.log_weight_gradient(partials) == approx(0, abs=2e-3)


def test_what_the_penalty_leaves_open_goes_to_another_smoother():
    counts = np.ones((40, 20))
    counts[:, 3] = 0  # nothing settles the line of this level
    layout = cc.Layout.from_array(np.ones((40, 20)), [cc.Ordinal("t"), "g"], counts)
    point = CubePoint(layout.eigenspaces, nu=np.array([0, 1.0, 1, 1]))
    assert choose(layout.statistics, point.space, Needs(True, most=point)).name == "dense"


def unsettled_line():
    counts = np.random.default_rng(0).integers(1, 4, (150, 5))
    counts[7] = [0, 0, 1, 0, 0]
    return [cc.Ordinal("t"), cc.Ordinal("dose")], counts, 1.0


def scattered_gaps(order, nu):
    return [cc.Ordinal("t", order)], 1 * (np.random.default_rng(0).random(300) < 0.7), nu


def faint_penalties():
    counts = np.ones((40, 10))
    counts[7, 0] = 0
    return [cc.Ordinal("t", 1), "g"], counts, {"g": 1e-8}


@pytest.mark.parametrize(
    ("factors", "counts", "penalty"),
    [
        unsettled_line(),
        faint_penalties(),
        *(scattered_gaps(order, nu) for order in (2, 3, 4) for nu in (0, 1e-14)),
    ],
)
def test_empty_cells_are_filled_as_by_the_dense_smoother(factors, counts, penalty):
    layout = cc.Layout.from_array(
        np.random.default_rng(1).normal(size=counts.shape), factors, counts
    )
    fit = cc.PLS(layout, penalty).solve()
    expected = DenseSmoother(layout.statistics, layout.eigenspaces).fit(fit.point)[0]
    assert fit.means == approx(expected, abs=1e-5)
