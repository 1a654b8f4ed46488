"""A criterion as a smooth function of a piece's parameters, which both routes minimise."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array, Mask
from cvxcube.core.progress import Clock
from cvxcube.design.bases.penalty_scale import PenaltyScale
from cvxcube.design.bases.points import CubePoint
from cvxcube.objective.criteria.base import Objective
from cvxcube.objective.sets.orderings import monotone_envelope
from cvxcube.objective.sets.pieces import Piece, Region
from cvxcube.objective.sets.properties import solved_globally
from cvxcube.optimize.search.descent import Known, Step, descend, snapped

_SCAN_POINTS = 33
_FARTHEST = 0.8  # share of the way to an end at which the criterion is infinite, in one step
_FLAT_CURVATURE = 0.1  # the least that is guessed for any parameter
_FLAT_BEYOND = 0.9  # above this x a likelihood that is finite at d = 0 bends no further
_MOST_CACHED = 100  # parameters; with more, only the last value is kept
_LEAST_ROOM = 1e-4  # nearer to an end than this, the step of a difference shrinks no more


class Parametrisation(ABC):
    """Parameters ``x`` range over part of the box ``[low, high]``, which lies inside [0, 1].

    A parameter rises with its penalty, so that 0 stands for ``d = 1``, except on a user's curve.
    """

    low: Array
    high: Array
    region: Region | None = None  # convex constraints, where x has an entry per eigenspace
    constrained = False  # constraints that are not convex in x apply: see `linearised`
    conditioned = False  # users' conditions apply, and `value` does not check them
    scanned = False  # its `own_starts` come from a scan of the whole box

    def __init__(self, criterion: Objective, clock: Clock) -> None:
        self.criterion = criterion
        self.clock = clock
        self.smoother = criterion.smoother
        self.space = criterion.smoother.space
        self._values: dict[bytes, float] = {}

    @abstractmethod
    def point(self, x: Array) -> CubePoint:
        """Map parameters to ``d``."""

    @abstractmethod
    def locate(self, point: CubePoint) -> Array:
        """Invert `point`."""

    @abstractmethod
    def plain_value_and_gradient(self, x: Array) -> tuple[float, Array]:
        """Evaluate at ``x`` as it stands. A cost counts in the value, but not in the gradient."""

    @abstractmethod
    def root_curvature(self, x: Array) -> Array:
        """Guess the square root of the risk's curvature in each parameter."""

    @abstractmethod
    def balanced_optima(self) -> list[Array]:
        """Return the optima of the nearest balanced problem, best first."""

    def own_starts(self) -> list[Array] | None:
        """Return the starts of a search, where the usual ones do not suit."""
        return None

    @property
    def moving(self) -> Mask:
        """Marks the parameters that are not fixed."""
        return self.low < self.high

    @property
    def scan_points(self) -> int:
        """How many points resolve every local minimum of the risk along one parameter."""
        return _SCAN_POINTS

    # The criterion.

    def value(self, x: Array) -> float:
        """Return the criterion, which is infinite where ``x`` breaks a constraint of `holds`."""
        if not self.holds(x):
            return np.inf
        key = x.tobytes()
        if key not in self._values:
            self.clock.tick()
            if len(x) > _MOST_CACHED:
                self._values.clear()
            self._values[key] = self.criterion(self.point(x))
            if not self.conditioned:
                self._report(self._values[key], x)
        return self._values[key]

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        """Evaluate at a point of a descent, once it is `restored` to the set.

        Over a region the gradient leaves out a cost, which the convex steps take whole.
        """
        self.clock.tick()
        x = self.restored(x.clip(self.low, self.high))
        if not self.holds(x):
            return np.inf, np.zeros(len(x))
        value, gradient = self.plain_value_and_gradient(x)
        self._report(value, x)
        if self.criterion.cost is None or self.region is not None or not np.isfinite(value):
            return value, gradient
        cost_slope = differences(lambda at: self.criterion.charge(self.point(at).shrinkage), x)
        return value, gradient + np.nan_to_num(cost_slope, posinf=0.0, neginf=0.0)

    def _report(self, value: float, x: Array) -> None:
        self.clock.report(value, lambda: self.point(self.inside(x)))

    def cost_change(self, x: Array, step: Array) -> float:
        """Return the change over a step in the cost that the gradient leaves out."""
        return 0.0

    def curvature(self, x: Array) -> Array:
        """Guess the diagonal of the risk's Hessian."""
        return self.root_curvature(x) ** 2

    def _least_curvature(self, x: Array, scale: PenaltyScale) -> Array | float:
        """Near an end at which it is infinite, a criterion is about linear in ``log(nu)``."""
        if not self.criterion.likelihood:
            return _FLAT_CURVATURE
        top = _FLAT_BEYOND if self.criterion.bounded else 1 - tolerances.ROUNDING
        return _FLAT_CURVATURE + scale.log_slope(x.clip(tolerances.ROUNDING, top)) ** 2 / 2

    # The ends at which the criterion is infinite: 0 for a likelihood, and 1 if it is unbounded.

    def _stay_finite(self) -> None:
        """Narrow the box, to keep the parameters that move off those ends."""
        moving = self.moving
        margin = self.smoother.margin
        if self.criterion.likelihood:
            # Only a logarithm diverges here, so the floor can lie well inside a kink's margin.
            raised = np.minimum(np.maximum(self.low, margin**1.5), self.high)
            self.low = np.where(moving, raised, self.low)
        if not self.criterion.bounded:
            lowered = np.maximum(np.minimum(self.high, 1 - margin), self.low)
            self.high = np.where(moving, lowered, self.high)

    def room(self, x: Array) -> Array:
        """Return the distances to those ends: a row for 0, and a row for 1."""
        below = np.where(self.moving & self.criterion.likelihood, x, np.inf)
        above = np.where(self.moving & (not self.criterion.bounded), 1 - x, np.inf)
        return np.array([below, above])

    def damped(self, x: Array, step: Array) -> Array:
        """Shorten a step that would go most of the way to such an end."""
        share_of_room = float(np.max([-step, step] / self.room(x)))
        return step * _FARTHEST / max(share_of_room, _FARTHEST)

    # Constraints that are not convex in x. A step keeps their tangents, and is then `restored`.

    def _excess(self, x: Array) -> Array:
        """Return how far each is broken; it is negative where there is room to spare."""
        return np.empty(0)

    def holds(self, x: Array) -> bool:
        """Whether ``x`` keeps them."""
        return not self.constrained or self._excess(x).max(initial=0.0) <= tolerances.TIE

    def linearised(self, x: Array) -> tuple[Array, Array]:
        """Return their tangents, and the box, as ``rows @ step >= offsets``."""
        rows = -differences(self._excess, x).T
        offsets = self._excess(x).clip(max=0)
        lengths = np.abs(rows).sum(axis=1)
        reachable = lengths > -offsets + tolerances.GRAZING  # no step in the box breaks the others
        rows = rows[reachable] / lengths[reachable, None]
        offsets = offsets[reachable] / lengths[reachable]
        box = np.vstack([np.eye(len(x)), -np.eye(len(x))])
        return np.vstack([rows, box]), np.concatenate([offsets, self.low - x, x - self.high])

    def restored(self, x: Array) -> Array:
        """Return a point near ``x`` that keeps them, if one is found."""
        return x

    def inside(self, x: Array) -> Array:
        """Move ``x`` within the bounds and the orders, and restore it."""
        x = x.clip(self.low, self.high)
        if self.region is not None:
            x = monotone_envelope(x, self.region.edges)
        return self.restored(x)

    # A descent, and its end.

    def descend(self, x: Array, step: Step, accuracy: float, known: Known) -> tuple[float, Array]:
        """Run the quasi-Newton method from ``x``, with a route's own convex ``step``."""

        def damped_step(x: Array, gradient: Array, B: Array) -> Array:
            return self.damped(x, step(x, gradient, B))

        return descend(
            self.value_and_gradient,
            x,
            self.curvature,
            damped_step,
            accuracy,
            known,
            cost_change=self.cost_change,
            restored=self.restored,
        )

    def finish(self, x: Array) -> CubePoint:
        """Put a solver's point exactly within the bounds and orders, and on bounds it grazes."""
        near = tolerances.VERIFIED if self.conditioned else tolerances.GRAZING

        def onto(bound: Array, x: Array) -> Array | None:
            moved = self.inside(np.where(np.abs(x - bound) < near, bound, x))
            return moved if (moved != x).any() else None

        moves = [partial(onto, self.high), partial(onto, self.low)]
        x = snapped(self.inside(x), moves, self.value, self.smoother.statistics.rank)
        return self.point(x)


def differences(function: Callable[[Array], Any], x: Array) -> Array:
    """Return the derivative of a function on the unit box, with a row for each parameter."""
    rows = []
    for unit, at in zip(np.eye(len(x)), x, strict=True):
        step = tolerances.DIFFERENCE * max(min(at, 1 - at), _LEAST_ROOM)
        below = np.clip(x - step * unit, 0, 1)
        above = np.clip(x + step * unit, 0, 1)
        rows.append((function(above) - function(below)) / ((above - below) @ unit))
    return np.array(rows)


def local_minima(values: Array) -> list[int]:
    """Return where a scan has its local minima, lowest first."""
    padded = np.concatenate([[np.inf], values, [np.inf]])
    found = np.flatnonzero((values < padded[:-2]) & (values <= padded[2:]))
    return [int(k) for k in found[np.argsort(values[found], kind="stable")]]


class Minimum(NamedTuple):
    """What a route found on a piece, and a proved bound on the criterion over the piece.

    ``lower`` is inf where the point's own value is that bound, and -inf where nothing is proved.
    """

    point: CubePoint
    lower: float

    @classmethod
    def of(cls, point: CubePoint, piece: Piece, criterion: Objective) -> "Minimum":
        """For a method that is exact on a piece that is convex or finite."""
        return cls(point, np.inf if solved_globally(piece, criterion.quadratic) else -np.inf)
