"""A user's curve."""

import numpy as np

from cvxcube.bases.points import CubePoint, shrinkage_pair
from cvxcube.core import tolerances
from cvxcube.core.arrays import Array
from cvxcube.core.progress import Clock
from cvxcube.criteria.base import Criterion
from cvxcube.criteria.estimated_risk import total_risk
from cvxcube.search.base import Parametrisation
from cvxcube.sets.pieces import CurveImage


class CurveParametrisation(Parametrisation):
    """A user's parameters, rescaled to [0, 1]. Their map to ``d`` is differenced."""

    family: CurveImage

    def __init__(self, family: CurveImage, criterion: Criterion, clock: Clock) -> None:
        super().__init__(criterion, clock)
        self.family = family
        self.low, self.high = np.zeros(len(family.low)), 1.0 * (family.high > family.low)

    @property
    def scan_points(self) -> int:
        return 129

    def point(self, x: Array) -> CubePoint:
        family = self.family
        parameters = (family.low + x * (family.high - family.low)).clip(family.low, family.high)
        return CubePoint.of_d(self.space, family.function(parameters), parameters)

    def locate(self, point: CubePoint) -> Array:
        assert point.parameters is not None
        width = self.family.high - self.family.low
        return (point.parameters - self.family.low) / np.where(width > 0, width, 1.0)

    def _jacobian(self, x: Array) -> Array:
        rows = []
        for unit in np.eye(len(x)):
            step = tolerances.DIFFERENCE * max(
                0.5 - abs(float(x @ unit) - 0.5), 100 * tolerances.DIFFERENCE
            )
            below, above = (np.clip(x + sign * step * unit, 0, 1) for sign in (-1, 1))
            rise = self.point(above).shrinkage - self.point(below).shrinkage
            rows.append(rise / ((above - below) @ unit))
        return np.array(rows)

    def _value_and_gradient(self, x: Array) -> tuple[float, Array]:
        inner = np.maximum(self.point(x).penalties, self.smoother.least_penalties)
        value, gradient = self.criterion.value_and_gradient(CubePoint(self.space, given=inner))
        return value, self._jacobian(x) @ gradient

    def root_curvature(self, x: Array) -> Array:
        return np.sqrt(
            2 * self._jacobian(x) ** 2 @ (self.criterion.energy + self.smoother.approximation.rank)
            + 1.0
        )

    def balanced_optima(self) -> list[Array]:
        approximation = self.smoother.approximation
        count = int(np.clip(1e7 / self.space.size, 8, 256))
        draws = np.random.default_rng(1).uniform(self.low, self.high, (count, len(self.low)))
        values = []
        for x in draws:
            c, rest = shrinkage_pair(self.point(x).penalties, approximation.n)
            values.append(total_risk(self.criterion.energy @ rest**2, approximation.rank @ c, 0))
        return list(draws[np.argsort(values)[:2]])
