"""Penalty weights on a balanced design, where each group's risk is a function of one number."""

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array
from cvxcube.design.bases.coordinates import shrinkage_pair
from cvxcube.objective.criteria.base import Objective
from cvxcube.objective.criteria.estimated_risk import total_risk
from cvxcube.optimize.proofs.branching import Candidate
from cvxcube.optimize.proofs.weighted import Weights

_STRIDE = 1e3  # how far a weight is moved toward 0 or infinity, where an interval is halved


class _Group:
    """Intervals of ``nu`` on which ``sum(energy (1 - c)^2 + 2 rank c)`` may be below its best.

    The sum runs over the group's eigenspaces. Each has ``c = 1/2`` at its ``halving_weight``.
    """

    def __init__(
        self, energy: Array, rank: Array, halving_weight: Array, low: float, high: float
    ) -> None:
        self._energy = energy
        self._rank = rank
        self._halving_weight = halving_weight
        self._intervals = np.array([[low, high]])
        self.best = np.inf  # the least risk seen ...
        self.nu = low  # ... and where
        self.lower = -np.inf

    def refine(self, gap: float) -> int:
        """Bound each interval, and halve those left. Return how many there were."""
        intervals = self._intervals
        if not len(intervals):
            return 0
        # The axes are the interval, its end, and the eigenspace.
        c, rest = shrinkage_pair(intervals[:, :, None], self._halving_weight)
        rss = rest**2 @ self._energy
        trace = c @ self._rank
        values = total_risk(rss, trace, 0)
        if values.min() < self.best:
            self.best = float(values.min())
            self.nu = float(intervals.flat[values.argmin()])

        # The sum of squares rises with nu, and the trace falls.
        by_ends = total_risk(rss[:, 0], trace[:, 1], 0)
        # A function with a second derivative of at most M sags by at most M length^2 / 8.
        most_c = c[:, 0]
        most_rest = rest[:, 1]
        M = 4 * (most_c * most_rest**2) @ self._energy + 2 * (most_c * most_rest) @ self._rank
        with np.errstate(all="ignore"):
            length = np.log(intervals[:, 1] / intervals[:, 0])
            by_curvature = values.min(axis=1) - M * length**2 / 8
        bounds = np.fmax(by_ends, by_curvature) * (1 - tolerances.ROUNDING)

        self.lower = min(float(bounds.min()), self.best - gap)
        low, high = intervals[bounds < self.best - gap].T
        middle = np.array([self._middle(*ends) for ends in zip(low, high, strict=True)])
        self._intervals = np.column_stack([low, middle, middle, high]).reshape(-1, 2)
        return len(intervals)

    def _middle(self, low: float, high: float) -> float:
        """Return the geometric mean, or what stands for it where an end is 0 or infinite."""
        if low == 0 and high == np.inf:
            return float(np.median(self._halving_weight))
        if low == 0:
            return high / _STRIDE
        if high == np.inf:
            return low * _STRIDE
        return float(np.sqrt(low) * np.sqrt(high))


class Separable:
    """A proof for each group by itself, with the interface of `Branching`."""

    def __init__(self, weights: Weights, criterion: Objective, gap: float) -> None:
        space = weights.piece.space
        statistics = criterion.smoother.statistics
        energy = criterion.energy
        rank = space.rank.astype(float)
        self._weights = weights
        self._gap = gap / 2 / len(weights.low)  # for each group
        self.boxes = 0
        self._groups: dict[int, _Group] = {}
        for number in np.unique(weights.of[weights.of >= 0]):
            at = weights.of == number
            halving_weight = space.n0 / weights.eigenvalues[at]
            self._groups[number] = _Group(
                energy[at], rank[at], halving_weight, weights.low[number], weights.high[number]
            )
        fixed = weights.of < 0
        c, rest = shrinkage_pair(weights.fixed[fixed], space.n0)
        rss = energy[fixed] @ rest**2 + statistics.unreachable / criterion.sigma2
        self._fixed_risk = float(total_risk(rss, rank[fixed] @ c, statistics.rank))

    @property
    def lower(self) -> float:
        return self._fixed_risk + sum(max(group.lower, 0.0) for group in self._groups.values())

    def step(self, cutoff: float, most_boxes: int) -> Candidate | None:
        """Refine every group once. Each has a cutoff of its own, and only a few intervals."""
        nu = self._weights.low.copy()
        refined = 0
        for number, group in self._groups.items():
            refined += group.refine(self._gap)
            nu[number] = group.nu
        self.boxes += max(refined, 1)
        return Candidate(self._weights.point(nu), self.lower)
