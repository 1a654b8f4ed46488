"""A box of penalty weights."""

from functools import cached_property

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import EPS, Array, Ints
from cvxcube.core.progress import Clock
from cvxcube.design.bases.coordinates import shrinkage_pair
from cvxcube.design.bases.penalty_scale import PenaltyScale
from cvxcube.design.bases.points import CubePoint
from cvxcube.objective.criteria.base import Objective
from cvxcube.objective.criteria.estimated_risk import total_risk
from cvxcube.objective.sets.pieces import WeightBox
from cvxcube.optimize.search.base import Parametrisation, local_minima
from cvxcube.optimize.search.d_scale import DScale

_LEAST_X = EPS**2  # the slope of log(nu) is infinite at zero
_DIFFERENCE_ROOM = 1e-7  # kept from each end by a smoother that differences its values
_SCAN_OF_ENDS = 12  # points for the two linear parts of a weight's scale
_SCAN_PER_LOG = 2  # and for each unit of log(nu) between them
_REFINED_MINIMA = 4  # of a group's scan
_REFINEMENTS = 4  # of each, on a grid of ...
_REFINED_POINTS = 17  # ... this many points
_RIVALS = 2  # further minima of a group that become starts
_RIVAL_MARGIN = 6.0  # the approximation is not so rough that a higher minimum could win


class WeightParametrisation(Parametrisation):
    """One parameter per group, mapped by a `PenaltyScale` onto its weight ``nu``."""

    def __init__(self, box: WeightBox, criterion: Objective, clock: Clock) -> None:
        super().__init__(criterion, clock)
        self.groups = box.groups
        self.conditioned = bool(box.within.conditions)
        least_precision, most_precision = self.smoother.statistics.precision_range
        if box.within.on_d:  # d itself falls where a penalty is about 1
            least_precision = min(least_precision, 1.0)
            most_precision = max(most_precision, 1.0)
        least_eigenvalue, most_eigenvalue = self.smoother.spectrum(self.groups)
        # The fit changes little with a group's weight outside these two.
        self.keeping_weight = least_precision / most_eigenvalue
        self.dropping_weight = most_precision / least_eigenvalue
        self._kind_of_scale = DScale if box.within.on_d else PenaltyScale
        self._penalty_scale = self._scale_of(slice(None))

        position = self._penalty_scale.position
        least_weight = np.maximum(box.low, self.smoother.resolved(self.groups))
        self.high = position(box.high)
        self.low = np.minimum(position(least_weight), self.high)
        self._floor = np.maximum(position(self.smoother.least_nu(self.groups)), _LEAST_X)
        self._stay_finite()

    def _scale_of(self, groups: int | slice | Ints) -> PenaltyScale:
        return self._kind_of_scale(self.keeping_weight[groups], self.dropping_weight[groups])

    @property
    def scan_points(self) -> int:
        return _SCAN_OF_ENDS + int(_SCAN_PER_LOG * np.max(self._penalty_scale.span))

    def weights(self, x: Array) -> Array:
        return self._penalty_scale.penalty(x)

    def point(self, x: Array) -> CubePoint:
        return CubePoint(self.space, nu=self.weights(x), grouped=self.groups)

    def locate(self, point: CubePoint) -> Array:
        assert point.nu is not None
        return self._penalty_scale.position(point.nu)

    def plain_value_and_gradient(self, x: Array) -> tuple[float, Array]:
        floor = _LEAST_X if self.criterion.likelihood else self._floor
        inner = x.clip(floor, 1 - tolerances.ROUNDING)
        if not self.smoother.has_gradient:
            inner = inner.clip(_DIFFERENCE_ROOM, 1 - _DIFFERENCE_ROOM)
        point = self.point(np.where(self.moving, inner, x))
        value, in_logs = self.criterion.value_and_log_weight_gradient(point)
        return value, np.where(self.moving, in_logs * self._penalty_scale.log_slope(inner), 0.0)

    @cached_property
    def _balanced_groups(self) -> list["_BalancedGroup"]:
        found = []
        for group in range(self.groups.count):
            energy, rank, halving_weight = self.smoother.approximate_group(self.groups, group)
            scale = self._scale_of(group)
            found.append(
                _BalancedGroup(energy / self.criterion.sigma2, rank, halving_weight, scale)
            )
        return found

    def root_curvature(self, x: Array) -> Array:
        curvature = [
            group.curvature(at) for group, at in zip(self._balanced_groups, x, strict=True)
        ]
        least = self._least_curvature(x, self._penalty_scale)
        return np.asarray(np.sqrt(np.array(curvature) + least))

    def balanced_optima(self) -> list[Array]:
        """Return each group at its best; and the same, with one group at another minimum."""
        minima = [
            group.minima(low, high, self.scan_points)
            for group, low, high in zip(self._balanced_groups, self.low, self.high, strict=True)
        ]
        best = np.array([found[0] for found in minima])
        optima = [best]
        for group, found in enumerate(minima):
            for rival in found[1 : 1 + _RIVALS]:
                optima.append(best.copy())
                optima[-1][group] = rival
        return optima


class _BalancedGroup:
    """A group's part of the balanced risk, ``sum(energy (1 - c)^2 + 2 rank c)``, as one of ``x``.

    The sum runs over its eigenspaces. Each has ``c = 1/2`` at its ``halving_weight``.
    """

    def __init__(
        self, energy: Array, rank: Array, halving_weight: Array, scale: PenaltyScale
    ) -> None:
        self._energy = energy
        self._rank = rank
        self._halving_weight = halving_weight
        self._scale = scale

    def risk(self, grid: Array) -> Array:
        c, rest = shrinkage_pair(self._scale.penalty(grid)[:, None], self._halving_weight)
        return np.asarray(total_risk(rest**2 @ self._energy, c @ self._rank, 0))

    def curvature(self, x: Array) -> float:
        slope = self._scale.shrinkage_slope(x, self._halving_weight)
        return float(2 * (self._energy + self._rank) @ slope**2)

    def minima(self, low: float, high: float, scan_points: int) -> list[float]:
        """Return its local minima in an interval, best first."""
        if low == high:
            return [low]
        grid = np.linspace(low, high, scan_points)
        lowest = local_minima(self.risk(grid))[:_REFINED_MINIMA]
        found = sorted(self._refined(grid, at) for at in lowest)
        least, _ = found[0]
        return [x for value, x in found if value < least + _RIVAL_MARGIN]

    def _refined(self, grid: Array, at: int) -> tuple[float, float]:
        """Close in on the minimum near ``grid[at]``; return its value and its place."""
        for _ in range(_REFINEMENTS):
            left = grid[max(at - 1, 0)]
            right = grid[min(at + 1, len(grid) - 1)]
            grid = np.linspace(left, right, _REFINED_POINTS)
            values = self.risk(grid)
            at = int(np.argmin(values))
        return values[at], grid[at]
