"""The kinds of piece that a set of ``d`` is a union of.

A `Region` is convex, and a `Finite` piece can be listed. A `WeightBox` and a `CurveImage` are
the images of a box of parameters. A `Choice` adds rules, such as a cap on the number of terms,
to any of those four.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array, Ints, Mask
from cvxcube.design.bases.coordinates import d_of
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.bases.groups import Groups
from cvxcube.design.bases.points import CubePoint
from cvxcube.design.bases.terms import Term
from cvxcube.design.bases.termvalues import On
from cvxcube.objective.criteria.base import Objective
from cvxcube.objective.sets.lattice import Lattice
from cvxcube.objective.sets.orderings import Ordering
from cvxcube.objective.sets.orderings import monotone_envelope as monotone_envelope
from cvxcube.objective.sets.weight_orders import WeightOrders


class Breach(NamedTuple):
    """By how much a ``d`` breaks a constraint, and which."""

    amount: float = 0.0
    text: str = ""


NO_BREACH = Breach()


def entry(space: Eigenspaces, values: Array, at: int, on: On = "d") -> str:
    """Describe one entry for a message, as in ``d[mother] = 0.5``."""
    return f"{on}[{space.labels[at]}] = {values[at]:.6g}"


@dataclass(frozen=True)
class Condition:
    """A user's function from ``d``, or from the shrinkage, to cvxpy constraints."""

    function: Callable[[Any], Any]
    on: On


@dataclass(frozen=True, eq=False)
class Region:
    """A convex piece: bounds on ``d``, order constraints, and users' conditions.

    Bounds and orders are convex in ``d`` and in the shrinkage alike.
    """

    space: Eigenspaces
    low: Array | float = 0.0
    high: Array | float = 1.0
    orderings: tuple[Ordering, ...] = ()
    conditions: tuple[Condition, ...] = ()

    @cached_property
    def edges(self) -> Ints:
        """A row ``(u, v)`` for each order constraint ``d[u] >= d[v]``."""
        none = np.empty((0, 2), np.intp)
        return np.concatenate([none, *(ordering.edges for ordering in self.orderings)])

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """The bounds, tightened by all that the orders imply."""
        low = np.broadcast_to(self.low, self.space.size)
        high = np.broadcast_to(self.high, self.space.size)
        return monotone_envelope(low, self.edges[:, ::-1]), -monotone_envelope(-high, self.edges)

    @property
    def is_cube(self) -> bool:
        unbounded = np.all(self.low == 0) and np.all(self.high == 1)
        return bool(unbounded) and not self.orderings and not self.conditions

    @property
    def without_conditions(self) -> "Region":
        return replace(self, conditions=())

    @property
    def on_d(self) -> bool:
        """Whether the piece is known to be convex only in ``d``."""
        return any(condition.on == "d" for condition in self.conditions)

    @property
    def empty(self) -> bool:
        if self.is_cube:
            return False
        low, high = self.bounds
        return bool((low > high).any())

    def breach(self, d: Array) -> Breach:
        """Find the bound or the order that ``d`` breaks most."""
        low = np.broadcast_to(self.low, d.shape)
        high = np.broadcast_to(self.high, d.shape)
        found = [NO_BREACH]
        for side, bound, excess in [("below", low, low - d), ("above", high, d - high)]:
            at = int(np.argmax(excess))
            text = f"is {side} its bound {bound[at]:.6g}"
            if excess[at] > 0:
                found.append(Breach(float(excess[at]), f"{entry(self.space, d, at)} {text}"))
        excess = d[self.edges[:, 1]] - d[self.edges[:, 0]]
        if excess.max(initial=0.0) > 0:
            u, v = self.edges[np.argmax(excess)]
            text = f"{entry(self.space, d, v)} is above {entry(self.space, d, u)}"
            found.append(Breach(float(excess.max()), text))
        return max(found, key=lambda breach: breach.amount)


class Rule(ABC):
    """A constraint that holds where one of several regions does."""

    @abstractmethod
    def breach(self, d: Array) -> Breach:
        """Say how far ``d`` is from keeping it."""

    @abstractmethod
    def branches(self, d: Array, gains: Array) -> list[tuple[Region, "Rule"]]:
        """Split it into regions that ``d`` is not in, each with what is left of the rule there.

        There are none if ``d`` keeps it. ``gains`` guesses what each term is worth.
        """

    @abstractmethod
    def admits(self, kept: Mask) -> Mask:
        """Mark the submodels that keep it. Dropping the last terms of one never breaks it."""

    def least_cost(self, gains: Array) -> float:
        """Return the least that it costs, if terms are worth these gains whatever else is kept."""
        return 0.0


@dataclass(frozen=True, eq=False)
class Finite:
    """Those of some ``points``, or else of all submodels, that lie ``within`` a region.

    The points are held as penalties.
    """

    within: Region
    points: Array | None = None
    rules: tuple[Rule, ...] = ()

    @property
    def space(self) -> Eigenspaces:
        return self.within.space

    @property
    def is_lattice(self) -> bool:
        """Whether the members are all the submodels that `lattice` allows."""
        return self.points is None and not (self.within.conditions or self.rules)

    @cached_property
    def lattice(self) -> Lattice:
        """The submodels that keep the bounds and the orders."""
        low, high = self.within.bounds
        return Lattice.within(self.space, low, high, self.within.edges)

    @property
    def empty(self) -> bool:
        return self.lattice.empty if self.points is None else not len(self.members)

    @cached_property
    def members(self) -> Array | Mask:
        """The points, or the kept terms of each submodel, before users' conditions are applied."""
        if self.points is None:
            return self.lattice.submodels([rule.admits for rule in self.rules])
        inside = [self.breach(d).amount <= tolerances.INSIDE for d in d_of(self.points)]
        return self.points[inside]

    def breach(self, d: Array) -> Breach:
        """Find the bound, order or rule that ``d`` breaks most."""
        return max([self.within.breach(d), *(rule.breach(d) for rule in self.rules)])

    def point(self, member: Any) -> CubePoint:
        if self.points is None:
            return CubePoint.of_submodel(self.space, member)
        return CubePoint(self.space, member)

    def nearest_submodel(self, d: Array) -> Array:
        """Return the ``d`` that is 0 or 1 on each term, whichever is nearer to its mean there."""
        space = self.space
        means = space.by_term(d) / space.by_term(np.ones(space.size))
        return means.round()[space.term_of]

    def evaluate(self, member: Any, criterion: Objective) -> tuple[float, float]:
        """Return a member's value and its degrees of freedom."""
        if self.points is None:
            return criterion.of_submodel(member)
        solution = criterion.smoother.at(self.point(member))
        return criterion.value(solution, solution.point), solution.trace

    def cube_points(self) -> Iterator[CubePoint]:
        return map(self.point, self.members)


@dataclass(frozen=True, eq=False)
class WeightBox:
    """``d = (1 + nu * eigenvalue)^(-1/2)``, for each group's weight ``nu`` in ``[low, high]``.

    Its members also keep the orders and the users' conditions of the region ``within``. Bounds on
    ``d`` have become bounds on the weights, and ``orders`` says what the orders ask of those.
    """

    groups: Groups
    low: Array
    high: Array
    within: Region
    orders: WeightOrders | None = None
    # A term that some bound would shrink where no weight acts, such as on its line.
    unshrinkable: Term | None = None

    @property
    def space(self) -> Eigenspaces:
        return self.groups.space

    @property
    def empty(self) -> bool:
        crossed = self.low > self.high * (1 + tolerances.INSIDE)
        return self.unshrinkable is not None or bool(crossed.any())


@dataclass(frozen=True, eq=False)
class CurveImage:
    """What lies ``within`` a region of the image of a box, under a user's map to penalties."""

    within: Region
    function: Callable[[Array], Array]
    low: Array
    high: Array

    @property
    def space(self) -> Eigenspaces:
        return self.within.space

    @property
    def empty(self) -> bool:
        return self.within.empty

    def point(self, x: Array) -> CubePoint:
        """``x`` holds the parameters, rescaled to [0, 1]."""
        parameters = (self.low + x * (self.high - self.low)).clip(self.low, self.high)
        return CubePoint(self.space, self.function(parameters), parameters=parameters)


Plain = Region | Finite | WeightBox | CurveImage


@dataclass(frozen=True, eq=False)
class Choice:
    """The members of a piece that keep some rules: a union that is never written out."""

    base: Plain
    rules: tuple[Rule, ...]

    @property
    def space(self) -> Eigenspaces:
        return self.base.space

    @property
    def empty(self) -> bool:
        return self.base.empty


Piece = Region | Finite | WeightBox | CurveImage | Choice
