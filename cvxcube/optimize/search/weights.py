"""A box of penalty weights."""

from functools import cached_property

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import EPS, Array
from cvxcube.core.progress import Clock
from cvxcube.design.bases.coordinates import shrinkage_pair
from cvxcube.design.bases.penalty_scale import PenaltyScale
from cvxcube.design.bases.points import CubePoint
from cvxcube.objective.criteria.base import Criterion
from cvxcube.objective.criteria.estimated_risk import total_risk
from cvxcube.objective.sets.pieces import WeightBox
from cvxcube.optimize.search.base import Parametrisation, local_minima


class WeightParametrisation(Parametrisation):
    """One parameter per group, mapped by a `PenaltyScale` onto its weight ``nu``."""

    def __init__(self, weights: WeightBox, criterion: Criterion, clock: Clock) -> None:
        super().__init__(criterion, clock)
        self.groups = weights.groups
        least, most = self.smoother.statistics.precision_range
        lowest, highest = self.smoother.spectrum(self.groups)
        self.bends = least / highest, most / lowest  # the weights between which the fit changes
        self._penalty_scale = PenaltyScale(*self.bends)
        self.high = self._penalty_scale.position(weights.high)
        self.low = np.minimum(
            self._penalty_scale.position(
                np.maximum(weights.low, self.smoother.resolved(self.groups))
            ),
            self.high,
        )
        self._floor = np.maximum(
            self._penalty_scale.position(self.smoother.least_nu(self.groups)), EPS**2
        )
        self._stay_finite()

    @property
    def scan_points(self) -> int:
        return 12 + int(2 * np.max(self._penalty_scale.span))

    def point(self, x: Array) -> CubePoint:
        return CubePoint(self.space, nu=self._penalty_scale.penalty(x), grouped=self.groups)

    def locate(self, point: CubePoint) -> Array:
        assert point.nu is not None
        return self._penalty_scale.position(point.nu)

    def _value_and_gradient(self, x: Array) -> tuple[float, Array]:
        moving = self.low < self.high
        inner = x.clip(
            EPS**2 if self.criterion.likelihood else self._floor, 1 - tolerances.ROUNDING
        )
        if not self.smoother.has_gradient:  # a difference needs room on both sides
            inner = inner.clip(tolerances.DIFFERENCE / 10, 1 - tolerances.DIFFERENCE / 10)
        value, gradient = self.criterion.value_and_log_weight_gradient(
            self.point(np.where(moving, inner, x))
        )
        return value, np.where(moving, gradient * self._penalty_scale.log_slope(inner), 0.0)

    @cached_property
    def _terms(self) -> list[tuple[Array, Array, Array]]:
        return [self.smoother.approximate_group(self.groups, k) for k in range(self.groups.count)]

    def _term_scale(self, k: int) -> PenaltyScale:
        low = float(np.asarray(self._penalty_scale.low)[k])
        return PenaltyScale(low, low * np.exp(self._penalty_scale.span[k]))

    def approximate_risk(self, k: int, x: Array) -> Array:
        """Return term ``k``'s part of the balanced risk, at several values of its parameter."""
        energy, rank, half = self._terms[k]
        c, rest = shrinkage_pair(self._term_scale(k).penalty(x)[:, None], half)
        return np.asarray(total_risk(rest**2 @ energy / self.criterion.sigma2, c @ rank, 0))

    def root_curvature(self, x: Array) -> Array:
        curvature = [
            2
            * (energy / self.criterion.sigma2 + rank)
            @ self._term_scale(k).shrinkage_slope(x[k], half) ** 2
            for k, (energy, rank, half) in enumerate(self._terms)
        ]
        return np.asarray(
            np.sqrt(np.array(curvature) + self._least_curvature(x, self._penalty_scale))
        )

    def balanced_optima(self) -> list[Array]:
        minima = [self._term_minima(k) for k in range(len(self.low))]
        best = np.array([found[0] for found in minima])
        others = [(k, x) for k, found in enumerate(minima) for x in found[1:3]]
        return [best, *(np.where(np.arange(len(best)) == k, x, best) for k, x in others)]

    def _term_minima(self, k: int) -> list[float]:
        """Return the local minima of a term's balanced risk, best first."""
        if self.low[k] == self.high[k]:
            return [self.low[k]]
        grid = np.linspace(self.low[k], self.high[k], self.scan_points)
        found = []
        for at in local_minima(self.approximate_risk(k, grid))[:4]:
            around = grid
            for _ in range(4):
                around = np.linspace(
                    around[max(at - 1, 0)], around[min(at + 1, len(around) - 1)], 17
                )
                values = self.approximate_risk(k, around)
                at = int(np.argmin(values))
            found.append((values[at], around[at]))
        least = min(found)[0]  # the approximation is not so rough that a much higher one could win
        return [x for value, x in sorted(found) if value < least + 6]
