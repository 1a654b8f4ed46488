"""The search for affine penalty weights, apart from the descent, which each route brings."""

from collections.abc import Callable, Sequence

import numpy as np

from cvxcube.arrays import Array, symmetric
from cvxcube.risk.affine import AffineRisk, Weight, Weights
from cvxcube.risk.setting import Warp, shares

Slope = Callable[[Weights], tuple[float, Sequence[Array]]]
Objective = Callable[[Array], tuple[float, Array]]  # of a stack of matrices, with its gradient
Descent = Callable[[Objective, Array, float], tuple[float, Array]]  # from a start, to an accuracy


def affine_shrinkage(risk: AffineRisk, term: int) -> Weight:
    """Multiple affine shrinkage of a balanced nominal term: ``A = [I - rank (Z'Z)^-1]_+``.

    The one-way case is the estimator of Efron and Morris.
    """
    at = int(risk.members[term][0])
    _, singular, rows = np.linalg.svd(risk.roots[at])
    rank = risk.space.rank[at]
    with np.errstate(divide="ignore"):
        penalties = risk.n * rank / np.maximum(singular**2 - rank, 0.0)
    return Weight(np.maximum(penalties - risk.ridge, 0.0) / risk.space.eigenvalues[at], rows.T)


class TermChart:
    """A matrix ``0 <= Y <= I`` stands for the weight ``warp(Y)``, with spectrum in [0, inf]."""

    @staticmethod
    def unit(values: Array) -> tuple[Array, Array]:
        """Map eigenvalues of ``Y`` into [0, 1], and return the map's slope too."""
        return values.clip(0, 1), np.ones(len(values))

    @staticmethod
    def from_unit(x: Array) -> Array:
        return x

    def __init__(self, risk: AffineRisk, term: int) -> None:
        self._risk, self.term = risk, term
        self._values = risk.space.eigenvalues[risk.members[term]][:, None]
        positive = self._values[self._values > 0]
        least, most = risk.layout.information
        self._warp = Warp(least / positive.max(), most / positive.min())
        # Where cells are empty the risk has kinks at zero weight, so keep just inside.
        self._floor = 0.0 if risk.layout.complete else 1e-9

    def weight(self, Y: Array) -> Weight:
        values, vectors = np.linalg.eigh(Y)
        return Weight(self._warp.penalty(self._position(values)), vectors)

    def _position(self, values: Array) -> Array:
        return np.asarray(self._floor + (1 - self._floor) * self.unit(values)[0])

    def locate(self, weight: Weight) -> Array:
        """Return a ``Y`` near a weight, and off the ends."""
        values = self.from_unit(self._warp.position(weight.eigenvalues).clip(1e-3, 1 - 1e-3))
        return np.asarray((weight.eigenvectors * values) @ weight.eigenvectors.T)

    def pull_back(self, Y: Array, gradient: Array, n: float) -> Array:
        """Turn a gradient in the shrinkage matrices into one in ``Y``, by divided differences."""
        values, vectors = np.linalg.eigh(Y)
        x = self._position(values)
        c, rest = shares(self._risk.penalties(self.term, self._warp.penalty(x)), n)
        top, bottom = self._warp.ratio(x)
        denominator = (n + self._risk.ridge) * bottom + self._values * top
        with np.errstate(invalid="ignore"):
            slopes = -n * self._values * self._warp.cross(x) / denominator**2
        slopes = np.nan_to_num(slopes) * (1 - self._floor) * self.unit(values)[1]
        apart = np.subtract.outer(values, values)
        close = np.abs(apart) < 1e-7
        rises = c[:, :, None] * rest[:, None, :] - rest[:, :, None] * c[:, None, :]
        divided = np.where(close, slopes[:, :, None], rises / np.where(close, 1.0, apart))
        return np.asarray(vectors @ symmetric(np.sum(gradient * divided, axis=0)) @ vectors.T)

    def starts(self, count: int) -> list[Array]:
        """Return the best weights along a few sets of directions, then random ones."""
        risk, rng = self._risk, np.random.default_rng(self.term)
        at = risk.members[self.term]
        grid = np.linspace(0, 1, 14 + int(3 * self._warp.span))
        c, rest = shares(risk.penalties(self.term, self._warp.penalty(grid)), risk.n)
        found = []
        for level in (grid[-1:], grid[[len(grid) // 3]], grid[[2 * len(grid) // 3]]):
            rough = shares(risk.penalties(self.term, self._warp.penalty(level)), risk.n)[1]
            left = (risk.roots[at] * rough[:, :, None]).reshape(-1, risk.width)
            vectors = np.linalg.svd(left, full_matrices=False)[2].T
            energy = np.sum((risk.roots[at] @ vectors) ** 2, axis=1)
            best = grid[np.argmin(energy.T @ rest**2 + 2 * risk.space.rank[at] @ c, axis=1)]
            found.append(self.locate(Weight(self._warp.penalty(best), vectors)))
        for _ in range(count):
            vectors = np.linalg.qr(rng.normal(size=(risk.width,) * 2))[0]
            found.append(
                (vectors * self.from_unit(np.sin(rng.uniform(0.1, 1.45, risk.width)) ** 2))
                @ vectors.T
            )
        return found


def _objective(charts: Sequence[TermChart], slope: Slope, n: float) -> Objective:
    def function(Ys: Array) -> tuple[float, Array]:
        value, gradients = slope([chart.weight(Y) for chart, Y in zip(charts, Ys, strict=True)])
        parts = zip(charts, Ys, gradients, strict=True)
        return value, np.array([chart.pull_back(Y, gradient, n) for chart, Y, gradient in parts])

    return function


def _term_minima(risk: AffineRisk, chart: TermChart, tol: float, descend: Descent) -> list[Array]:
    """Return the distinct local minima of one term's balanced risk, best first."""
    if len(risk.members[chart.term]) == 1:
        return [chart.locate(affine_shrinkage(risk, chart.term))]

    def slope(weights: Weights) -> tuple[float, list[Array]]:
        value, gradient = risk.term_slope(chart.term, weights[0])
        return value, [gradient]

    starts = chart.starts(3 * risk.width)
    found = [descend(_objective([chart], slope, risk.n), start[None], tol) for start in starts]
    found.sort(key=lambda point: point[0])
    return [Y[0] for k, (value, Y) in enumerate(found) if not k or value > found[k - 1][0] + 1e-3]


def search(
    risk: AffineRisk, shrink_mean: bool, tol: float, kind: type[TermChart], descend: Descent
) -> Weights:
    """Return each term's weight; the grand mean's is zero unless it may be shrunk."""
    accuracy = tol * risk.layout.rank
    fixed = [] if shrink_mean else [Weight(np.zeros(risk.width), np.eye(risk.width))]
    charts = [kind(risk, term) for term in range(len(fixed), len(risk.members))]
    if risk.layout.balanced:
        weights = [
            affine_shrinkage(risk, chart.term)
            if len(risk.members[chart.term]) == 1
            else chart.weight(_term_minima(risk, chart, accuracy, descend)[0])
            for chart in charts
        ]
    else:
        weights = _joint(risk, charts, fixed, accuracy, descend)
    return _snapped(risk, [*fixed, *weights], len(fixed))


def _joint(
    risk: AffineRisk, charts: list[TermChart], fixed: list[Weight], tol: float, descend: Descent
) -> list[Weight]:
    """Search over all terms at once, from the minima of the nearest balanced problem."""

    def slope(weights: Weights) -> tuple[float, list[Array]]:
        value, gradient = risk.slope([*fixed, *weights])
        return value, [gradient[risk.members[chart.term]] for chart in charts]

    minima = [[c.locate(c.weight(Y)) for Y in _term_minima(risk, c, 1e-6, descend)] for c in charts]
    best = np.array([found[0] for found in minima])
    starts = [best]
    for k, found in enumerate(minima):
        starts += [
            np.where((np.arange(len(best)) == k)[:, None, None], Y, best) for Y in found[1:3]
        ]
    count = 6 if risk.cost < 1e6 else 3 if risk.cost < 1e8 else 0
    draws = np.array([chart.starts(count)[3:] for chart in charts]).swapaxes(0, 1)
    if count and not fixed:
        draws[:, 0] = best[0]  # shrinking the grand mean hard is never a useful start
    function = _objective(charts, slope, risk.space.n0)
    ends = [descend(function, start, tol) for start in [*starts[:5], *draws]]
    Ys = min(ends, key=lambda point: point[0])[1]
    return [chart.weight(Y) for chart, Y in zip(charts, Ys, strict=True)]


def _snapped(risk: AffineRisk, weights: list[Weight], first: int) -> Weights:
    """Put eigenvalues that a search left next to 0 or infinity exactly there; sort them."""
    value = risk(weights)
    for term in range(first, len(weights)):
        eigenvalues, vectors = weights[term]
        reached = risk.space.eigenvalues[risk.members[term]] > 0
        c, rest = shares(risk.penalties(term, eigenvalues)[reached] - risk.ridge, risk.n)
        for end, share in ((np.inf, c), (0.0, rest)):
            trial = Weight(np.where(share.max(axis=0) < 1e-5, end, eigenvalues), vectors)
            if (trial.eigenvalues != eigenvalues).any():
                moved = risk([*weights[:term], trial, *weights[term + 1 :]])
                if moved <= value + 1e-11 * (risk.layout.rank + abs(value)):
                    value, eigenvalues = moved, trial.eigenvalues
                    weights[term] = trial
        order = np.argsort(eigenvalues, kind="stable")
        weights[term] = Weight(eigenvalues[order], vectors[:, order])
    return weights
