"""Smoothing at any spacing, against arithmetic of 90 digits."""

from math import comb

import mpmath
import numpy as np
import pytest
from pytest import approx

import cvxcube as cc


def spacings(size):
    rng = np.random.default_rng(size)
    even = np.arange(float(size))
    return {
        "near duplicates": np.r_[even, even[3::7] + 1e-6],
        "nearer duplicates": np.r_[even, even[3::7] + 1e-9],
        "bursts": np.add.outer(even[: size // 4], 1e-9 * np.arange(4)).ravel(),
        "nine decades": np.cumsum(10 ** rng.uniform(-9, 0, size)),
        "geometric": np.geomspace(1e-9, 1, size),
    }


def layout(x, order=2, seed=0):
    y = np.sin(3 * x / x.max()) + 0.3 * np.random.default_rng(seed).normal(size=len(x))
    return cc.Layout.from_frame({"x": x, "y": y}, "y", [cc.Ordinal("x", order=order)])


@mpmath.workdps(90)
def exact(x, y, order, nu):
    """Solve the banded normal equations by elimination."""
    x, y, size = list(map(mpmath.mpf, x)), list(map(mpmath.mpf, y)), len(x)
    M = mpmath.eye(size)
    for i in range(size - order):
        at = range(i, i + order + 1)
        row = {j: 1 / mpmath.fprod(x[j] - x[k] for k in at if k != j) for j in at}
        scale = nu * comb(2 * order, order) / sum(entry**2 for entry in row.values())
        for j in at:
            for k in at:
                M[j, k] += scale * row[j] * row[k]
    later = [range(i + 1, min(i + order + 1, size)) for i in range(size)]
    for i in range(size):
        for j in later[i]:
            y[j] -= M[j, i] / M[i, i] * y[i]
            for k in later[i]:
                M[j, k] -= M[j, i] / M[i, i] * M[i, k]
    for i in reversed(range(size)):
        y[i] = (y[i] - sum(M[i, j] * y[j] for j in later[i])) / M[i, i]
    return np.array(y, dtype=float)


@pytest.mark.parametrize("kind", spacings(8))
@pytest.mark.parametrize("size", [40, 240])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_fit_at_every_penalty(kind, size, order):
    model = layout(spacings(size)[kind], order)
    for nu in 10.0 ** np.arange(0, 50, 8):
        expected = exact(model.levels["x"], model.means, order, nu)
        assert cc.PLS(model, nu).solve().means == approx(expected, abs=1e-4)


@pytest.mark.parametrize("kind", spacings(8))
@pytest.mark.parametrize("size", [40, 200, 600])
def test_no_weight_beats_the_search(kind, size):
    model = layout(spacings(size)[kind])
    fit = cc.Hypercube(model, sigma2=0.09).solve()
    risks = [cc.PLS(model, nu, sigma2=0.09).solve().risk for nu in 10.0 ** np.arange(-2, 36)]
    assert fit.risk <= min(risks) + 1e-6


def test_near_duplicates_leave_a_curve_smooth():
    x = spacings(200)["near duplicates"]
    near, equal = (
        [cc.Hypercube(layout(each, seed=seed)).solve().edf for seed in range(9)]
        for each in (x, x.round())
    )
    assert np.median(near) == approx(np.median(equal), abs=1)
