"""A convex piece, with a parameter for each eigenspace."""

from functools import cached_property

import numpy as np

from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError
from cvxcube.core.progress import Clock
from cvxcube.design.bases.coordinates import penalty_of_d
from cvxcube.design.bases.penalty_scale import PenaltyScale
from cvxcube.design.bases.points import CubePoint
from cvxcube.objective.criteria.base import Objective
from cvxcube.objective.sets.pieces import Region
from cvxcube.optimize.search.base import Parametrisation

_SIMILAR = 10  # precisions within this ratio of each other are treated as one
_LEAST_SIGNAL = 0.05  # for each degree of freedom; it keeps a start off d = 0
_FLAT_PENALTY = 4  # times the precision: beyond it, the slope in d says too little


class RegionParametrisation(Parametrisation):
    """One parameter per eigenspace, rising with its penalty, so that orders stay orders.

    It is ``1 - d`` or ``1 - c`` where a user's constraints, or cost, are convex in those.
    """

    region: Region

    def __init__(self, region: Region, criterion: Objective, clock: Clock) -> None:
        super().__init__(criterion, clock)
        if len({condition.on for condition in region.conditions}) > 1:
            raise InputError(
                "constraints on d and on the shrinkage are not convex together; "
                "state them all on one of the two"
            )
        self.region = region
        self.conditioned = bool(region.conditions)
        self._penalty_scale = self._scale()
        least_d, most_d = region.bounds
        self.low = self._position(penalty_of_d(most_d))
        self.high = self._position(penalty_of_d(least_d))
        self._stay_finite()

    def _scale(self) -> PenaltyScale:
        """Return a scale that is logarithmic over the penalties at which the fit changes."""
        n0 = self.space.n0
        if self.conditioned or self.criterion.cost is not None:
            return PenaltyScale(n0, n0)  # x = 1 - c
        statistics = self.smoother.statistics
        lowest: Array | float
        highest: Array | float
        if self.region.orderings:  # an order is one of x only where both ends share their scale
            lowest, highest = statistics.precision_range
        else:
            lowest, highest = statistics.precisions(self.space)
        if np.any(highest > _SIMILAR * lowest):
            return PenaltyScale(lowest, highest)
        typical = n0 if np.ndim(lowest) == 0 else np.sqrt(lowest * highest)
        return PenaltyScale(typical, typical)

    def _position(self, penalties: Array) -> Array:
        if self.region.on_d:  # 1 - (1 + t)^(-1/2)
            return -np.expm1(-np.log1p(penalties) / 2)
        return self._penalty_scale.position(penalties)

    def _shrinkage_slope(self, x: Array, n: float | Array) -> Array:
        """Return the derivative in ``x`` of ``n / (n + t)``, for the penalty ``t``."""
        if self.region.on_d:
            d = 1 - x
            return -2 * n * d / (n * d**2 + x * (2 - x)) ** 2
        return self._penalty_scale.shrinkage_slope(x, n)

    def point(self, x: Array) -> CubePoint:
        if not self.region.on_d:
            return CubePoint(self.space, given=self._penalty_scale.penalty(x))
        with np.errstate(divide="ignore"):  # 1 / d^2 - 1
            return CubePoint(self.space, given=x * (2 - x) / (1 - x) ** 2)

    def locate(self, point: CubePoint) -> Array:
        return self._position(point.penalties)

    @cached_property
    def _floor(self) -> Array:
        return np.minimum(self._position(self.smoother.least_penalties), self.high)

    def differentiable(self, x: Array) -> Array:
        """Move ``x`` to where the smoother can give a gradient."""
        return np.maximum(x, self._floor)

    def plain_value_and_gradient(self, x: Array) -> tuple[float, Array]:
        if not self.criterion.likelihood:
            x = self.differentiable(x)
        value, in_shrinkage = self.criterion.value_and_gradient(self.point(x))
        return value, in_shrinkage * self._shrinkage_slope(x, self.space.n0)

    def tangent(self, x: Array) -> tuple[Array, Array]:
        """Return the shrinkage, and its slope."""
        return self.point(x).shrinkage, self._shrinkage_slope(x, self.space.n0)

    def cost_change(self, x: Array, step: Array) -> float:
        if self.criterion.cost is None:
            return 0.0
        shrinkage, slope = self.tangent(x)
        moved = (shrinkage + slope * step).clip(0, 1)
        return self.criterion.charge(moved) - self.criterion.charge(shrinkage)

    def root_curvature(self, x: Array) -> Array:
        """In a balanced design the curvature in ``c`` is ``2 energy``; the rank keeps it off 0."""
        balanced = self.smoother.approximation
        if self.region.on_d:  # the slope vanishes at d = 0, but the curvature does not
            x = np.minimum(x, self._position(_FLAT_PENALTY * balanced.n))
        slope = self._shrinkage_slope(x, balanced.n)
        curvature = 2 * (self.criterion.energy + balanced.rank) * slope**2
        return np.sqrt(curvature + self._least_curvature(x, self._penalty_scale))

    def balanced_optima(self) -> list[Array]:
        """Return Stein's shrinkage, whose penalty is ``n rank / (energy - rank)``."""
        balanced = self.smoother.approximation
        signal = np.maximum(self.criterion.energy - balanced.rank, _LEAST_SIGNAL * balanced.rank)
        x = self._position(balanced.n * balanced.rank / signal)
        return [x.clip(self.low, self.high)]

    def spread(self, draws: Array) -> Array:
        """Map uniform draws to parameters that are spread evenly in shrinkage."""
        if not self.region.on_d:
            return draws
        return self._position(self._penalty_scale.penalty(draws))
