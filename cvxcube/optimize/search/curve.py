"""A user's curve."""

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array
from cvxcube.core.errors import InfeasibleError
from cvxcube.core.progress import Clock
from cvxcube.design.bases.coordinates import shrinkage_pair
from cvxcube.design.bases.points import CubePoint
from cvxcube.objective.criteria.base import Criterion
from cvxcube.objective.criteria.estimated_risk import total_risk
from cvxcube.objective.sets.pieces import CurveImage
from cvxcube.optimize.search.base import Parametrisation, differences
from cvxcube.optimize.search.scan import lowest_points

_RESTORING = 12  # the most steps back to the set
_OPERATIONS = 2e10  # that a scan may take


class CurveParametrisation(Parametrisation):
    """A user's parameters, rescaled to [0, 1]. Their map to ``d`` is differenced."""

    def __init__(self, family: CurveImage, criterion: Criterion, clock: Clock) -> None:
        super().__init__(criterion, clock)
        self.family, self.constrained = family, not family.within.is_cube
        self.low, self.high = np.zeros(len(family.low)), 1.0 * (family.high > family.low)

    def point(self, x: Array) -> CubePoint:
        return self.family.point(x)

    def locate(self, point: CubePoint) -> Array:
        assert point.parameters is not None
        width = self.family.high - self.family.low
        return (point.parameters - self.family.low) / np.where(width > 0, width, 1.0)

    def _excess(self, x: Array) -> Array:
        """Return how far each bound and order is broken. The shrinkage keeps the same orders."""
        region, point = self.family.within, self.point(x)
        d, (low, high), (u, v) = point.d, region.bounds, region.edges.T
        both = d + point.shrinkage
        return np.concatenate([(low - d)[low > 0], (d - high)[high < 1], both[v] - both[u]])

    def holds(self, x: Array) -> bool:
        return not self.constrained or self._excess(x).max(initial=0.0) <= tolerances.TIE

    def linearised(self, x: Array) -> tuple[Array, Array]:
        """Return the box and the other constraints on a step, as ``rows @ step >= offsets``."""
        rows, offsets = -differences(self._excess, x).T, self._excess(x).clip(max=0)
        lengths, unit = np.abs(rows).sum(axis=1), np.eye(len(x))
        near = lengths > -offsets + tolerances.GRAZING  # no step within the box breaks the others
        rows, offsets = rows[near] / lengths[near, None], offsets[near] / lengths[near]
        return np.vstack([rows, unit, -unit]), np.concatenate(
            [offsets, self.low - x, x - self.high]
        )

    def restored(self, x: Array) -> Array:
        """Take Gauss-Newton steps on the broken constraints, for as long as they help."""
        before = np.inf
        for _ in range(_RESTORING if self.constrained else 0):
            broken = (excess := self._excess(x)) > tolerances.TIE / 10
            if not broken.any() or (size := np.linalg.norm(excess[broken])) > 0.9 * before:
                break
            slopes = differences(self._excess, x)[:, broken]
            downhill = -slopes @ excess[broken]
            slopes[np.where(downhill > 0, x >= self.high, x <= self.low)] = 0.0
            step = np.linalg.lstsq(slopes.T, -excess[broken], rcond=tolerances.DIFFERENCE)[0]
            x, before = (x + step).clip(self.low, self.high), float(size)
        return x

    def inside(self, x: Array) -> Array:
        return self.restored(super().inside(x))

    def value(self, x: Array) -> float:
        return super().value(x) if self.holds(x) else np.inf

    def _jacobian(self, x: Array) -> Array:
        return differences(lambda at: self.point(at).shrinkage, x)

    def _value_and_gradient(self, x: Array) -> tuple[float, Array]:
        if not self.holds(x):
            return np.inf, 0 * x
        inner = np.maximum(self.point(x).penalties, self.smoother.least_penalties)
        value, gradient = self.criterion.value_and_gradient(CubePoint(self.space, given=inner))
        return value, self._jacobian(x) @ gradient

    def root_curvature(self, x: Array) -> Array:
        return np.sqrt(
            2 * self._jacobian(x) ** 2 @ (self.criterion.energy + self.smoother.approximation.rank)
            + 1.0
        )

    def _approximate(self, x: Array) -> float:
        self.clock.tick()
        approximation, point = self.smoother.approximation, self.point(x)
        c, rest = shrinkage_pair(point.penalties, approximation.n)
        risk = total_risk(self.criterion.energy @ rest**2, approximation.rank @ c, 0)
        return float(risk) + self.criterion.charge(point.shrinkage) if self.holds(x) else np.inf

    def balanced_optima(self) -> list[Array]:
        """Scan the criterion itself where that is cheap, and otherwise the balanced risk."""
        moving = self.low < self.high
        budget = (150, 600, 2000, 3000)[min(int(moving.sum()), 3)] // (1 + 3 * self.constrained)
        budget = int(np.clip(_OPERATIONS / 100 / self.space.size, 100, budget))
        function = self.value if budget * self.smoother.cost < _OPERATIONS else self._approximate
        found = lowest_points(lambda x: function(self.restored(x)), moving, budget)
        if not found and self.constrained:
            raise InfeasibleError("no parameters were found at which the Curve is in the set")
        return list(map(self.restored, found or [self.high / 2]))
