"""A user's curve."""

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array
from cvxcube.core.errors import InfeasibleError
from cvxcube.core.progress import Clock
from cvxcube.design.bases.coordinates import shrinkage_pair
from cvxcube.design.bases.points import CubePoint
from cvxcube.objective.criteria.base import Objective
from cvxcube.objective.criteria.estimated_risk import total_risk
from cvxcube.objective.sets.pieces import CurveImage
from cvxcube.optimize.search import sizes
from cvxcube.optimize.search.base import Parametrisation, differences
from cvxcube.optimize.search.scan import lowest_points

_RESTORING_STEPS = 12
_RESTORED = 1e-11  # a constraint that is broken by less is left alone
_PROGRESS = 0.9  # each restoring step must cut the breach to this share of what it was
_SCAN_VALUES = (150, 600, 2000, 3000)  # for no, one, two, and more parameters
_CONSTRAINED_SCAN_SHARE = 4  # one in this many, where each point must first be restored
_LEAST_SCAN = 100
_SCAN_ENTRIES = 2e8  # the most entries of d in a whole scan


class CurveParametrisation(Parametrisation):
    """A user's parameters, rescaled to [0, 1]. Their map to ``d`` is differenced."""

    scanned = True

    def __init__(self, curve: CurveImage, criterion: Objective, clock: Clock) -> None:
        super().__init__(criterion, clock)
        self._curve = curve
        self.constrained = not curve.within.without_conditions.is_cube
        self.conditioned = bool(curve.within.conditions)
        self.low = np.zeros(len(curve.low))
        self.high = np.where(curve.high > curve.low, 1.0, 0.0)

    def point(self, x: Array) -> CubePoint:
        return self._curve.point(x)

    def locate(self, point: CubePoint) -> Array:
        assert point.parameters is not None
        width = self._curve.high - self._curve.low
        return (point.parameters - self._curve.low) / np.where(width > 0, width, 1.0)

    def _excess(self, x: Array) -> Array:
        region = self._curve.within
        low, high = region.bounds
        u, v = region.edges.T
        point = self.point(x)
        d = point.d
        # The shrinkage keeps the same orders, and shows a breach that is tiny in d.
        both = d + point.shrinkage
        return np.concatenate([(low - d)[low > 0], (d - high)[high < 1], both[v] - both[u]])

    def restored(self, x: Array) -> Array:
        """Take Gauss-Newton steps on the broken constraints, for as long as they help."""
        if not self.constrained:
            return x
        last_breach = np.inf
        for _ in range(_RESTORING_STEPS):
            excess = self._excess(x)
            broken = excess > _RESTORED
            breach = float(np.linalg.norm(excess[broken]))
            if not broken.any() or breach > _PROGRESS * last_breach:
                break
            slopes = differences(self._excess, x)[:, broken]
            downhill = -slopes @ excess[broken]
            blocked = np.where(downhill > 0, x >= self.high, x <= self.low)
            slopes[blocked] = 0.0
            step, *_ = np.linalg.lstsq(slopes.T, -excess[broken], rcond=tolerances.DIFFERENCE)
            x = (x + step).clip(self.low, self.high)
            last_breach = breach
        return x

    def _jacobian(self, x: Array) -> Array:
        """Return the derivative of the shrinkage, with a row for each parameter."""
        return differences(lambda at: self.point(at).shrinkage, x)

    def plain_value_and_gradient(self, x: Array) -> tuple[float, Array]:
        differentiable = np.maximum(self.point(x).penalties, self.smoother.least_penalties)
        point = CubePoint(self.space, given=differentiable)
        value, in_shrinkage = self.criterion.value_and_gradient(point)
        return value, self._jacobian(x) @ in_shrinkage

    def root_curvature(self, x: Array) -> Array:
        in_shrinkage = 2 * (self.criterion.energy + self.smoother.approximation.rank)
        return np.sqrt(self._jacobian(x) ** 2 @ in_shrinkage + 1.0)

    def _balanced_risk(self, x: Array) -> float:
        self.clock.tick()
        if not self.holds(x):
            return np.inf
        balanced = self.smoother.approximation
        point = self.point(x)
        c, rest = shrinkage_pair(point.penalties, balanced.n)
        risk = total_risk(self.criterion.energy @ rest**2, balanced.rank @ c, 0)
        return float(risk) + self.criterion.charge(point.shrinkage)

    def own_starts(self) -> list[Array]:
        return self.balanced_optima()

    def balanced_optima(self) -> list[Array]:
        """Scan the criterion itself; on a large unbalanced design, the balanced risk instead."""
        parameters = int(np.count_nonzero(self.moving))
        budget = _SCAN_VALUES[min(parameters, len(_SCAN_VALUES) - 1)]
        if self.constrained:
            budget //= _CONSTRAINED_SCAN_SHARE
        budget = min(max(int(_SCAN_ENTRIES / self.space.size), _LEAST_SCAN), budget)
        function = self.value if sizes.scans_curve(self.smoother) else self._balanced_risk
        found = lowest_points(lambda x: function(self.restored(x)), self.moving, budget)
        if not found and self.constrained:
            raise InfeasibleError("no parameters were found at which the Curve is in the set")
        return [self.restored(x) for x in found or [self.high / 2]]
