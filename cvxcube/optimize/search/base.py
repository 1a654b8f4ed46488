"""A criterion as a smooth function of a piece's parameters, which both routes minimise."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array
from cvxcube.core.progress import Clock
from cvxcube.design.bases.penalty_scale import PenaltyScale
from cvxcube.design.bases.points import CubePoint
from cvxcube.objective.criteria.base import Criterion
from cvxcube.objective.sets.pieces import Piece, Region, monotone_envelope
from cvxcube.objective.sets.properties import solved_globally
from cvxcube.optimize.search.descent import Known, Step, descend, snapped


class Parametrisation(ABC):
    """Parameters ``x`` range over a convex part of the box ``[low, high]``, inside [0, 1]."""

    low: Array
    high: Array
    region: Region | None = None  # further constraints, where x has an entry per eigenspace

    def __init__(self, criterion: Criterion, clock: Clock) -> None:
        self.criterion, self.clock, self.smoother = criterion, clock, criterion.smoother
        self.space = criterion.smoother.space
        self._values: dict[bytes, float] = {}

    @abstractmethod
    def point(self, x: Array) -> CubePoint:
        """Map parameters to ``d``."""

    @abstractmethod
    def locate(self, point: CubePoint) -> Array:
        """Invert `point`."""

    @abstractmethod
    def _value_and_gradient(self, x: Array) -> tuple[float, Array]: ...

    @abstractmethod
    def root_curvature(self, x: Array) -> Array:
        """Guess the square root of the risk's curvature in each parameter."""

    @abstractmethod
    def balanced_optima(self) -> list[Array]:
        """Return the optima of the nearest balanced problem, best first."""

    @property
    def scan_points(self) -> int:
        """How many points resolve every local minimum of the risk along one parameter."""
        return 33

    def _stay_finite(self) -> None:
        """Keep the parameters that move off an end at which the criterion is infinite."""
        moving, margin = self.low < self.high, self.smoother.margin
        if self.criterion.likelihood:
            self.low = np.where(
                moving, self.low.clip(min=margin**1.5).clip(max=self.high), self.low
            )
        if not self.criterion.bounded:
            self.high = np.where(
                moving, self.high.clip(max=1 - margin).clip(min=self.low), self.high
            )

    def room(self, x: Array) -> Array:
        """Return the distance to the ends at which the criterion is infinite: below, then above."""
        moving, criterion = self.low < self.high, self.criterion
        ends = np.array([[criterion.likelihood], [not criterion.bounded]]) & moving
        return np.where(ends, [x, 1 - x], np.inf)

    def damped(self, x: Array, step: Array) -> Array:
        """Shorten a step that would go most of the way to such an end."""
        return step * 0.8 / max(float(np.max([-step, step] / self.room(x))), 0.8)

    def _least_curvature(self, x: Array, scale: PenaltyScale) -> Array | float:
        """Near an end at which it is infinite, a criterion is about linear in ``log(nu)``."""
        if not self.criterion.likelihood:
            return 0.1
        inner = x.clip(
            tolerances.ROUNDING, 0.9 if self.criterion.bounded else 1 - tolerances.ROUNDING
        )
        return 0.1 + scale.log_slope(inner) ** 2 / 2

    def curvature(self, x: Array) -> Array:
        """Guess the diagonal of the risk's Hessian."""
        return self.root_curvature(x) ** 2

    def value(self, x: Array) -> float:
        key = x.tobytes()
        if key not in self._values:
            self.clock.tick()
            self._remember(key, self.criterion(self.point(x)))
        return self._values[key]

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        """Over a region the gradient leaves out a cost, which the convex steps take whole."""
        self.clock.tick()
        x = self.restored(x.clip(self.low, self.high))
        value, gradient = self._value_and_gradient(x)
        if self.criterion.cost is None or self.region is not None or not np.isfinite(value):
            return value, gradient
        slope = differences(lambda at: self.criterion.charge(self.point(at).shrinkage), x)
        return value, gradient + np.nan_to_num(slope, posinf=0.0, neginf=0.0)

    def restored(self, x: Array) -> Array:
        """Return to the set, after a step that kept its constraints only to first order."""
        return x

    def rise(self, x: Array, step: Array) -> float:
        """Return the change over a step in what the gradient leaves out."""
        return 0.0

    def descend(self, x: Array, step: Step, accuracy: float, known: Known) -> tuple[float, Array]:
        def damped(x: Array, gradient: Array, B: Array) -> Array:
            return self.damped(x, step(x, gradient, B))

        function, hooks = self.value_and_gradient, (known, self.rise, self.restored)
        return descend(function, x, self.curvature, damped, accuracy, *hooks)

    def _remember(self, key: bytes, value: float) -> None:
        if len(key) <= 800:
            self._values[key] = value
        else:
            self._values = {key: value}

    def finish(self, x: Array) -> CubePoint:
        """Put a solver's point exactly within the bounds and orders, and on bounds it grazes."""
        conditioned = self.region is not None and self.region.conditions
        near = tolerances.VERIFIED if conditioned else tolerances.GRAZING

        def onto(bound: Array, x: Array) -> Array | None:
            moved = self.inside(np.where(np.abs(x - bound) < near, bound, x))
            return moved if (moved != x).any() else None

        moves = [partial(onto, bound) for bound in (self.high, self.low)]
        return self.point(snapped(self.inside(x), moves, self.value, self.smoother.statistics.rank))

    def inside(self, x: Array) -> Array:
        x = x.clip(self.low, self.high)
        return x if self.region is None else monotone_envelope(x, self.region.edges)


def differences(function: Callable[[Array], Any], x: Array) -> Array:
    """Return the derivative of a function on the unit box, with a row for each parameter."""
    rows = []
    for unit, at in zip(np.eye(len(x)), x, strict=True):
        step = tolerances.DIFFERENCE * max(min(at, 1 - at), 100 * tolerances.DIFFERENCE)
        below, above = (np.clip(x + sign * step * unit, 0, 1) for sign in (-1, 1))
        rows.append((function(above) - function(below)) / ((above - below) @ unit))
    return np.array(rows)


def local_minima(values: Array) -> list[int]:
    """Return where a scan has its local minima, lowest first."""
    padded = np.concatenate([[np.inf], values, [np.inf]])
    found = np.flatnonzero((values < padded[:-2]) & (values <= padded[2:]))
    return [int(k) for k in found[np.argsort(values[found], kind="stable")]]


class Minimum(NamedTuple):
    """What a route found on a piece. ``lower`` is a proved bound: inf for the point's own value."""

    point: CubePoint
    lower: float

    @classmethod
    def of(cls, point: CubePoint, piece: Piece, criterion: Criterion) -> "Minimum":
        """For a method that is exact on a piece that is convex or finite."""
        return cls(point, np.inf if solved_globally(piece, criterion.quadratic) else -np.inf)
