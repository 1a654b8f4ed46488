"""Penalty weights on a balanced design, where each group's risk is a function of one number."""

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array
from cvxcube.design.bases.coordinates import shrinkage_pair
from cvxcube.objective.criteria.base import Criterion
from cvxcube.objective.criteria.estimated_risk import total_risk
from cvxcube.optimize.proofs.branching import Candidate
from cvxcube.optimize.proofs.weighted import Weights

_STRIDE = 1e3  # how far a weight is moved toward 0 or infinity, where an interval is halved


class _Group:
    """Intervals of ``nu`` on which ``sum(energy (1 - c)^2 + 2 rank c)`` may be below its best."""

    def __init__(self, energy: Array, rank: Array, half: Array, low: float, high: float) -> None:
        self._energy, self._rank, self._half = energy, rank, half
        self._ends = np.array([[low, high]])
        self.best, self.nu, self.lower = np.inf, low, -np.inf

    def refine(self, gap: float) -> int:
        """Bound each interval, and halve those left. Return how many there were."""
        ends, energy, rank = self._ends, self._energy, self._rank
        if not len(ends):
            return 0
        c, rest = shrinkage_pair(ends[:, :, None], self._half)
        rss, trace = rest**2 @ energy, c @ rank
        values = total_risk(rss, trace, 0)
        if values.min() < self.best:
            self.best, self.nu = float(values.min()), float(ends.flat[values.argmin()])
        bend = 4 * (c[:, 0] * rest[:, 1] ** 2) @ energy + 2 * (c[:, 0] * rest[:, 1]) @ rank
        with np.errstate(all="ignore"):
            curved = values.min(axis=1) - bend * np.log(ends[:, 1] / ends[:, 0]) ** 2 / 8
        bounds = np.fmax(total_risk(rss[:, 0], trace[:, 1], 0), curved) * (1 - tolerances.ROUNDING)
        self.lower = min(float(bounds.min()), self.best - gap)
        self._ends = np.reshape(
            [self._halves(*each) for each in ends[bounds < self.best - gap]], (-1, 2)
        )
        return len(ends)

    def _halves(self, low: float, high: float) -> list[float]:
        middle = (
            np.sqrt(low) * np.sqrt(high)
            if low and high < np.inf
            else low * _STRIDE or high / _STRIDE
        )
        middle = middle if middle < np.inf else float(np.median(self._half))
        return [low, middle, middle, high]


class Separable:
    """It has the interface of `Branching`."""

    def __init__(self, weights: Weights, criterion: Criterion, gap: float) -> None:
        space, statistics, energy = (
            weights.piece.space,
            criterion.smoother.statistics,
            criterion.energy,
        )
        self._weights, self._gap, self.boxes = weights, gap / 2 / len(weights.low), 0
        self._groups = [
            _Group(energy[at], space.rank[at] * 1.0, space.n0 / weights.eigenvalues[at], low, high)
            for k, (low, high) in enumerate(zip(weights.low, weights.high, strict=True))
            if (at := weights.of == k).any()
        ]
        c, rest = shrinkage_pair(np.where(weights.of < 0, weights.fixed, np.nan), space.n0)
        rss = np.nansum(energy * rest**2) + statistics.unreachable / criterion.sigma2
        self._fixed = float(total_risk(rss, np.nansum(space.rank * c), statistics.rank))

    @property
    def lower(self) -> float:
        return self._fixed + sum(max(group.lower, 0.0) for group in self._groups)

    def step(self, cutoff: float, most: int) -> Candidate | None:
        self.boxes += max(sum(group.refine(self._gap) for group in self._groups), 1)
        nu = self._weights.low.copy()
        nu[np.unique(self._weights.of[self._weights.of >= 0])] = [each.nu for each in self._groups]
        return Candidate(self._weights.point(nu), self.lower)
