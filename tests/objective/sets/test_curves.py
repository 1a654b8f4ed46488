"""Curves: in either coordinate, within bounds and orders, and with kinks."""

import numpy as np
import pytest
from pytest import approx

import cvxcube as cc
from tests import real
from tests.samples import Sample


@pytest.fixture(scope="module")
def rings():
    return cc.Layout.from_array(
        real.table("datasets", "treering")["value"][:200], [cc.Ordinal("t")]
    )


def pinsker(layout, form):
    values, k = layout.eigenspaces.eigenvalues * (np.arange(200) > 0), np.arange(200)
    function, bounds = {
        "index": (lambda p: 1 - (k / p[0]) ** p[1], [(1, 200), (0.1, 4)]),
        "eigenvalue": (lambda p: 1 - p[0] * values ** p[1], [(0, 100), (0.05, 2)]),
        "logarithm": (lambda a: 1 - np.exp(a) * values**0.5, (-5, 15)),
    }[form]
    return lambda p: function(p).clip(min=0), bounds


@pytest.mark.parametrize("form", ["index", "eigenvalue", "logarithm"])
def test_no_grid_beats_the_best_pinsker_filter(rings, form, solver):
    function, bounds = pinsker(rings, form)
    fit = cc.Hypercube(rings, over=cc.Curve(function, bounds, on="shrinkage")).solve(solver)
    axes = [
        np.linspace(*ends, 150 if np.ndim(bounds) > 1 else 20_000) for ends in np.atleast_2d(bounds)
    ]
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))
    c, z = np.array(list(map(function, grid))), rings.eigenspaces.forward(rings.means)
    risks = np.mean((1 - c) ** 2 * z**2 + (2 * c - 1) * fit.sigma2, axis=1)
    assert fit.risk <= risks.min() + 1e-9
    assert fit.shrinkage.vector == approx(function(fit.parameters))


def test_a_spectral_cut_off_is_its_best_member(rings):
    k = np.arange(200)
    curve = cc.Curve(lambda a: 1.0 * (k < a), (0, 200))
    every = cc.Points([1.0 * (k < a) for a in range(201)])
    assert (
        cc.Hypercube(rings, over=curve).solve().risk == cc.Hypercube(rings, over=every).solve().risk
    )


def product_of(p):
    return {"mother": p[0], "litter": p[1], ("mother", "litter"): p[0] * p[1]}


PRODUCT = cc.Curve(product_of, [(0, 1)] * 2)


@pytest.mark.parametrize(
    ("within", "by_hand"),
    [
        (cc.Bounds({"mother": (0, 0.5)}), cc.Curve(product_of, [(0, 0.5), (0, 1)])),
        (cc.Bounds({"mother:litter": 0.4}), cc.Curve(lambda a: product_of([a, 0.4 / a]), (0.4, 1))),
        (
            cc.Bounds({"mother:litter": (0.6, 1)}),
            cc.Curve(
                lambda p: product_of([p[0], 0.6 / p[0] * (1 - p[1]) + p[1]]), [(0.6, 1), (0, 1)]
            ),
        ),
        (
            cc.Order([("litter", "mother")]),
            cc.Curve(lambda p: product_of([p[0] * p[1], p[1]]), [(0, 1)] * 2),
        ),
        (
            cc.AtMost(1),
            cc.Curve(product_of, [(0, 1), (0, 0)]) | cc.Curve(product_of, [(0, 0), (0, 1)]),
        ),
    ],
    ids=repr,
)
def test_a_curve_within_bounds_and_orders(rats, within, by_hand):
    problem = cc.Hypercube(rats, over=PRODUCT & within)
    expected = cc.Hypercube(rats, over=by_hand).solve().risk
    for solver in ("direct", "clarabel", "scs"):
        fit = problem.solve(solver)
        assert fit.risk == approx(expected, 1e-6)
        assert cc.Hypercube(rats, over=within).contains(fit.d)


def test_a_curve_that_misses_its_bounds(rats):
    with pytest.raises(cc.InfeasibleError, match="parameters that were tried"):
        cc.Hypercube(rats, over=PRODUCT & cc.Bounds({"mother": 0.2, "mother:litter": 0.5})).solve()


@pytest.mark.parametrize("seed", range(4))
def test_shrinkage_and_d_name_the_same_points(seed):
    layout = Sample(seed).layout
    problem = cc.Hypercube(layout, sigma2=1.0)
    fit = problem.solve()
    c = fit.shrinkage.vector
    for given, on in [(c, "shrinkage"), (fit.shrinkage, "shrinkage"), (fit.shrinkage, "d")]:
        assert problem.at(given, on).d.vector == approx(fit.d.vector)
        assert problem.contains(given, on)
        alone = cc.Hypercube(layout, over=cc.Points([given], on), sigma2=1.0)
        assert alone.solve().risk == approx(fit.risk)
    with pytest.raises(cc.InputError, match="a fit's d"):
        problem.at(fit.d, on="shrinkage")


@pytest.mark.parametrize(
    ("over", "inside", "outside"),
    [
        (cc.Cube(), [1, 0, 0.5, 1], [1, -0.1, 0.5, 1]),
        (cc.Penalty(), [1, 0, 0.5, 1], [0.9, 0, 0.5, 1]),
        (cc.Submodels(), [1, 0, 0, 1], [1, 0, 0.5, 1]),
        (cc.Hierarchy(weak=True), [1, 0, 0.5, 0.5], [1, 0.4, 0.4, 0.5]),
        (cc.AtMost(1), [1, 0, 0.5, 0], [1, 0.001, 0.5, 0]),
        (PRODUCT, [1, 0.3, 0.5, 0.15], [1, 0.3, 0.5, 0.151]),
        (cc.Convex(lambda d: [d.vector.sum() <= 2]), [0.5] * 4, [0.501] * 4),
        (cc.Bounds({(): 0}) | cc.Bounds({(): 1}), [0, 1, 1, 1], [0.5, 1, 1, 1]),
    ],
    ids=repr,
)
def test_contains(rats, over, inside, outside):
    problem = cc.Hypercube(rats, over=over)
    assert problem.contains(inside)
    assert not problem.contains(outside)


def test_contains_finds_the_weights(rings):
    problem, d = cc.Hypercube(rings), cc.PLS(rings, 37.0).solve().d.vector
    assert problem.contains(d)
    assert not problem.contains(d**1.01)


def test_a_series_is_read_by_its_labels(rats):
    problem = cc.Hypercube(rats, over=cc.Submodels())
    best = problem.candidates().iloc[0]
    assert (
        problem.at(best[:4]).risk
        == problem.at(best[["litter", "mother:litter"]]).risk
        == approx(best["risk"])
    )


def test_rounding_does_not_leave_the_cube(rats):
    assert cc.Hypercube(rats, over=cc.Cube()).contains([1 + 1e-9, -1e-9, 1, 1])
