"""The search for affine penalty weights, apart from the descent, which each route brings."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array, symmetric
from cvxcube.design.bases.coordinates import shrinkage_pair
from cvxcube.design.bases.penalty_scale import PenaltyScale
from cvxcube.multiresponse.risk import AffineRisk
from cvxcube.multiresponse.smoother import TermWeights, Weight
from cvxcube.objective.criteria.estimated_risk import total_risk
from cvxcube.optimize.search.descent import snapped

Differentiated = Callable[[TermWeights], tuple[float, Sequence[Array]]]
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


class WeightMap:
    """A matrix ``0 <= Y <= I`` stands for the weight ``scale(Y)``, with spectrum in [0, inf]."""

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
        least, most = risk.layout.precision_range
        self._penalty_scale = PenaltyScale(least / positive.max(), most / positive.min())
        # Where cells are empty the risk has kinks at zero weight, so keep just inside.
        self._floor = 0.0 if risk.layout.complete else tolerances.INSIDE

    def weight(self, Y: Array) -> Weight:
        values, vectors = np.linalg.eigh(Y)
        return Weight(self._penalty_scale.penalty(self._position(values)), vectors)

    def _position(self, values: Array) -> Array:
        return np.asarray(self._floor + (1 - self._floor) * self.unit(values)[0])

    def locate(self, weight: Weight) -> Array:
        """Return a ``Y`` near a weight, and off the ends."""
        values = self.from_unit(
            self._penalty_scale.position(weight.eigenvalues).clip(
                tolerances.ROUGH, 1 - tolerances.ROUGH
            )
        )
        return np.asarray((weight.eigenvectors * values) @ weight.eigenvectors.T)

    def pull_back(self, Y: Array, gradient: Array, n: float) -> Array:
        """Turn a gradient in the shrinkage matrices into one in ``Y``, by divided differences."""
        values, vectors = np.linalg.eigh(Y)
        x = self._position(values)
        c, rest = shrinkage_pair(self._risk.penalties(self.term, self._penalty_scale.penalty(x)), n)
        top, bottom = self._penalty_scale.ratio(x)
        denominator = (n + self._risk.ridge) * bottom + self._values * top
        with np.errstate(invalid="ignore"):
            slopes = -n * self._values * self._penalty_scale.cross(x) / denominator**2
        slopes = np.nan_to_num(slopes) * (1 - self._floor) * self.unit(values)[1]
        apart = np.subtract.outer(values, values)
        close = np.abs(apart) < tolerances.DIFFERENCE / 10
        rises = c[:, :, None] * rest[:, None, :] - rest[:, :, None] * c[:, None, :]
        divided = np.where(close, slopes[:, :, None], rises / np.where(close, 1.0, apart))
        return np.asarray(vectors @ symmetric(np.sum(gradient * divided, axis=0)) @ vectors.T)

    def starts(self, count: int) -> list[Array]:
        """Return the best weights along a few sets of directions, then random ones."""
        risk, rng = self._risk, np.random.default_rng(self.term)
        at = risk.members[self.term]
        grid = np.linspace(0, 1, 14 + int(3 * self._penalty_scale.span))
        c, rest = shrinkage_pair(
            risk.penalties(self.term, self._penalty_scale.penalty(grid)), risk.n
        )
        found = []
        for level in (grid[-1:], grid[[len(grid) // 3]], grid[[2 * len(grid) // 3]]):
            rough = shrinkage_pair(
                risk.penalties(self.term, self._penalty_scale.penalty(level)), risk.n
            )[1]
            left = (risk.roots[at] * rough[:, :, None]).reshape(-1, risk.width)
            vectors = np.linalg.svd(left, full_matrices=False)[2].T
            energy = np.sum((risk.roots[at] @ vectors) ** 2, axis=1)
            best = grid[
                np.argmin(total_risk(energy.T @ rest**2, risk.space.rank[at] @ c, 0), axis=1)
            ]
            found.append(self.locate(Weight(self._penalty_scale.penalty(best), vectors)))
        for _ in range(count):
            vectors = np.linalg.qr(rng.normal(size=(risk.width,) * 2))[0]
            found.append(
                (vectors * self.from_unit(np.sin(rng.uniform(0.1, 1.45, risk.width)) ** 2))
                @ vectors.T
            )
        return found


def _objective(maps: Sequence[WeightMap], differentiated: Differentiated, n: float) -> Objective:
    def function(Ys: Array) -> tuple[float, Array]:
        value, gradients = differentiated(
            [mapping.weight(Y) for mapping, Y in zip(maps, Ys, strict=True)]
        )
        parts = zip(maps, Ys, gradients, strict=True)
        return value, np.array(
            [mapping.pull_back(Y, gradient, n) for mapping, Y, gradient in parts]
        )

    return function


def _term_minima(risk: AffineRisk, mapping: WeightMap, tol: float, descend: Descent) -> list[Array]:
    """Return the distinct local minima of one term's balanced risk, best first."""
    if len(risk.members[mapping.term]) == 1:
        return [mapping.locate(affine_shrinkage(risk, mapping.term))]

    def differentiated(weights: TermWeights) -> tuple[float, list[Array]]:
        value, gradient = risk.term_value_and_gradient(mapping.term, weights[0])
        return value, [gradient]

    starts = mapping.starts(3 * risk.width)
    found = [
        descend(_objective([mapping], differentiated, risk.n), start[None], tol) for start in starts
    ]
    found.sort(key=lambda point: point[0])
    return [
        Y[0]
        for k, (value, Y) in enumerate(found)
        if not k or value > found[k - 1][0] + tolerances.ROUGH
    ]


def search(
    risk: AffineRisk, shrink_mean: bool, tol: float, kind: type[WeightMap], descend: Descent
) -> TermWeights:
    """Return each term's weight; the grand mean's is zero unless it may be shrunk."""
    accuracy = tol * risk.layout.rank
    fixed = [] if shrink_mean else [Weight(np.zeros(risk.width), np.eye(risk.width))]
    maps = [kind(risk, term) for term in range(len(fixed), len(risk.members))]
    if risk.layout.balanced:
        weights = [
            affine_shrinkage(risk, mapping.term)
            if len(risk.members[mapping.term]) == 1
            else mapping.weight(_term_minima(risk, mapping, accuracy, descend)[0])
            for mapping in maps
        ]
    else:
        weights = _joint(risk, maps, fixed, accuracy, descend)
    return _snapped(risk, [*fixed, *weights], len(fixed))


def _joint(
    risk: AffineRisk, maps: list[WeightMap], fixed: list[Weight], tol: float, descend: Descent
) -> list[Weight]:
    """Search over all terms at once, from the minima of the nearest balanced problem."""

    def differentiated(weights: TermWeights) -> tuple[float, list[Array]]:
        value, gradient = risk.value_and_gradient([*fixed, *weights])
        return value, [gradient[risk.members[mapping.term]] for mapping in maps]

    minima = [
        [c.locate(c.weight(Y)) for Y in _term_minima(risk, c, tolerances.ROUGH**2, descend)]
        for c in maps
    ]
    best = np.array([found[0] for found in minima])
    starts = [best]
    for k, found in enumerate(minima):
        starts += [
            np.where((np.arange(len(best)) == k)[:, None, None], Y, best) for Y in found[1:3]
        ]
    count = 6 if risk.cost < 1e6 else 3 if risk.cost < 1e8 else 0
    draws = np.array([mapping.starts(count)[3:] for mapping in maps]).swapaxes(0, 1)
    if count and not fixed:
        draws[:, 0] = best[0]  # shrinking the grand mean hard is never a useful start
    function = _objective(maps, differentiated, risk.space.n0)
    ends = [descend(function, start, tol) for start in [*starts[:5], *draws]]
    Ys = min(ends, key=lambda point: point[0])[1]
    return [mapping.weight(Y) for mapping, Y in zip(maps, Ys, strict=True)]


def _snapped(risk: AffineRisk, weights: list[Weight], first: int) -> TermWeights:
    """Put eigenvalues that a search left next to 0 or infinity exactly there; sort them."""

    def onto(term: int, end: float, weights: list[Weight]) -> list[Weight] | None:
        eigenvalues, vectors = weights[term]
        reached = risk.space.eigenvalues[risk.members[term]] > 0
        c, rest = shrinkage_pair(risk.penalties(term, eigenvalues)[reached] - risk.ridge, risk.n)
        moved = np.where((c if end else rest).max(axis=0) < tolerances.GRAZING, end, eigenvalues)
        trial = [*weights[:term], Weight(moved, vectors), *weights[term + 1 :]]
        return trial if (moved != eigenvalues).any() else None

    moves = [partial(onto, k, end) for k in range(first, len(weights)) for end in (np.inf, 0.0)]
    found = snapped(weights, moves, risk, risk.layout.rank)
    orders = [np.argsort(values, kind="stable") for values, _ in found]
    return [
        Weight(values[at], vectors[:, at])
        for (values, vectors), at in zip(found, orders, strict=True)
    ]
