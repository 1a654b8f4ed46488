"""A convex piece, with a parameter for each eigenspace."""

from functools import cached_property

import numpy as np

from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError
from cvxcube.core.progress import Clock
from cvxcube.design.bases.coordinates import penalty_of_d
from cvxcube.design.bases.penalty_scale import PenaltyScale
from cvxcube.design.bases.points import CubePoint
from cvxcube.objective.criteria.base import Criterion
from cvxcube.objective.sets.pieces import Region
from cvxcube.optimize.search.base import Parametrisation


class RegionParametrisation(Parametrisation):
    """One parameter per eigenspace, rising with its penalty, so that orders stay orders.

    It is ``1 - d`` or ``1 - c`` where a user's constraints, or cost, are convex in those.
    """

    region: Region

    def __init__(self, region: Region, criterion: Criterion, clock: Clock) -> None:
        super().__init__(criterion, clock)
        if len({condition.on for condition in region.conditions}) > 1:
            raise InputError(
                "constraints on d and on the shrinkage are not convex together; "
                "state them all on one of the two"
            )
        self.region, n0 = region, self.space.n0
        statistics = (
            self.smoother.statistics
        )  # an order is one of x only where both ends share their scale
        least, most = (
            statistics.precision_range if region.orderings else statistics.precisions(self.space)
        )
        if np.all(most <= 10 * least):
            least = most = n0 if np.ndim(least) == 0 else np.sqrt(least * most)
        posed = region.conditions or criterion.cost is not None
        self._penalty_scale = PenaltyScale(*((n0, n0) if posed else (least, most)))
        self.high, self.low = (self._position(penalty_of_d(d)) for d in region.bounds)
        self._stay_finite()

    def _position(self, penalties: Array) -> Array:
        if self.region.on_d:
            return -np.expm1(-np.log1p(penalties) / 2)
        return self._penalty_scale.position(penalties)

    def _shrinkage_slope(self, x: Array, n: float | Array) -> Array:
        if self.region.on_d:
            return -2 * n * (1 - x) / (n * (1 - x) ** 2 + x * (2 - x)) ** 2
        return self._penalty_scale.shrinkage_slope(x, n)

    def point(self, x: Array) -> CubePoint:
        with np.errstate(divide="ignore"):
            t = x * (2 - x) / (1 - x) ** 2 if self.region.on_d else self._penalty_scale.penalty(x)
        return CubePoint(self.space, given=t)

    def locate(self, point: CubePoint) -> Array:
        return self._position(point.penalties)

    @cached_property
    def _floor(self) -> Array:
        return np.minimum(self._position(self.smoother.least_penalties), self.high)

    def differentiable(self, x: Array) -> Array:
        """Move ``x`` to where the smoother can give a gradient."""
        return np.maximum(x, self._floor)

    def _value_and_gradient(self, x: Array) -> tuple[float, Array]:
        x = x if self.criterion.likelihood else self.differentiable(x)
        value, gradient = self.criterion.value_and_gradient(self.point(x))
        return value, gradient * self._shrinkage_slope(x, self.space.n0)

    def tangent(self, x: Array) -> tuple[Array, Array]:
        """Return the shrinkage, and its slope."""
        return self.point(x).shrinkage, self._shrinkage_slope(x, self.space.n0)

    def rise(self, x: Array, step: Array) -> float:
        if self.criterion.cost is None:
            return 0.0
        c, slope = self.tangent(x)
        return self.criterion.charge((c + slope * step).clip(0, 1)) - self.criterion.charge(c)

    def root_curvature(self, x: Array) -> Array:
        approximation = self.smoother.approximation
        if self.region.on_d:  # the slope vanishes at d = 0, but the curvature does not
            x = np.minimum(x, self._position(4 * approximation.n))
        slope = self._shrinkage_slope(x, approximation.n)
        return np.sqrt(
            2 * (self.criterion.energy + approximation.rank) * slope**2
            + self._least_curvature(x, self._penalty_scale)
        )

    def balanced_optima(self) -> list[Array]:
        approximation = self.smoother.approximation
        signal = np.maximum(self.criterion.energy - approximation.rank, 0.05 * approximation.rank)
        return [
            self._position(approximation.n * approximation.rank / signal).clip(self.low, self.high)
        ]

    def spread(self, draws: Array) -> Array:
        """Map uniform draws to parameters that are spread evenly in shrinkage."""
        if not self.region.on_d:
            return draws
        return self._position(self._penalty_scale.penalty(draws))
