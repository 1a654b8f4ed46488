"""The kinds of piece that a set of ``d`` is a union of."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from cvxcube.core import limits, tolerances
from cvxcube.core.arrays import Array, Ints, Mask
from cvxcube.design.bases.coordinates import d_of
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.bases.groups import Groups
from cvxcube.design.bases.points import CubePoint
from cvxcube.design.bases.terms import Term
from cvxcube.design.bases.termvalues import On
from cvxcube.objective.criteria.base import Criterion
from cvxcube.objective.sets.orderings import Ordering


class Breach(NamedTuple):
    """By how much a ``d`` breaks a constraint, and which."""

    amount: float = 0.0
    text: str = ""


NO_BREACH = Breach()


def entry(space: Eigenspaces, values: Array, at: int, on: On = "d") -> str:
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
        return np.concatenate([np.empty((0, 2), np.intp), *(o.edges for o in self.orderings)])

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """The bounds, tightened by all that the orders imply."""
        low, high = (np.broadcast_to(b, self.space.size) for b in (self.low, self.high))
        return monotone_envelope(low, self.edges[:, ::-1]), -monotone_envelope(-high, self.edges)

    @property
    def is_cube(self) -> bool:
        free = np.all(self.low == 0) and np.all(self.high == 1)
        return bool(free) and not self.orderings and not self.conditions

    @property
    def on_d(self) -> bool:
        """Whether the piece is known to be convex only in ``d``."""
        return any(condition.on == "d" for condition in self.conditions)

    @property
    def empty(self) -> bool:
        return not self.is_cube and bool((self.bounds[0] > self.bounds[1]).any())

    def breach(self, d: Array) -> Breach:
        """Find the bound or the order that ``d`` breaks most."""
        (u, v), low, high = (
            self.edges.T,
            *(np.broadcast_to(b, d.shape) for b in (self.low, self.high)),
        )
        excess = np.concatenate([low - d, d - high, d[v] - d[u]])
        worst = int(np.argmax(excess))
        if excess[worst] <= 0:
            return NO_BREACH
        kind, k = divmod(worst, len(d))
        name = partial(entry, self.space, d)
        if kind < 2:
            text = f"{name(k)} is {('below', 'above')[kind]} its bound {(low, high)[kind][k]:.6g}"
        else:
            text = f"{name(v[worst - 2 * len(d)])} is above {name(u[worst - 2 * len(d)])}"
        return Breach(float(excess[worst]), text)


class Rule(ABC):
    """A constraint that holds where one of several regions does."""

    @abstractmethod
    def breach(self, d: Array) -> Breach: ...

    @abstractmethod
    def branches(self, d: Array, gains: Array) -> list[tuple[Region, "Rule"]]:
        """Split it into regions that ``d`` is not in, each with what is left of the rule there.

        There are none if ``d`` keeps it. ``gains`` guesses what each term is worth.
        """

    @abstractmethod
    def admits(self, kept: Mask) -> Mask:
        """Mark the submodels that keep it. Dropping the last terms of one never breaks it."""

    def loss(self, gains: Array) -> float:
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
    def lattice(self) -> tuple[Mask, Mask, Ints]:
        """The terms that must be kept, those that may be, and pairs where ``v`` needs ``u``."""
        space, (low, high) = self.space, self.within.bounds
        pairs = np.unique(space.term_of[self.within.edges], axis=0)
        pairs = pairs[pairs[:, 0] != pairs[:, 1]]
        must = monotone_envelope(space.by_term(1.0 * (low > tolerances.INSIDE)), pairs[:, ::-1]) > 0
        return (
            must,
            monotone_envelope(space.by_term(1.0 * (high < 1 - tolerances.INSIDE)), pairs) == 0,
            pairs,
        )

    @property
    def empty(self) -> bool:
        if self.points is None:
            return bool((self.lattice[0] & ~self.lattice[1]).any())
        return not len(self.members)

    @cached_property
    def members(self) -> Array | Mask:
        """The points, or the kept terms of each submodel, before users' conditions are applied."""
        if self.points is not None:
            return self.points[
                [self.breach(d).amount <= tolerances.INSIDE for d in d_of(self.points)]
            ]
        must, may, pairs = self.lattice
        rows = np.zeros((1, len(must)), dtype=bool)
        needs = np.array(
            [monotone_envelope(unit, pairs[:, ::-1]) > 0 for unit in np.eye(len(must))]
        )
        for term in range(len(must)):
            earlier = rows[:, :term]
            keep = rows[earlier[:, needs[term, :term]].all(axis=1) & may[term]]
            keep[:, term] = True
            drop = rows[~earlier[:, needs[:term, term]].any(axis=1) & ~must[term]]
            for rule in self.rules:
                keep = keep[rule.admits(keep)]
            rows = np.concatenate([drop, keep])
            limits.require(
                len(rows),
                limits.SUBMODELS,
                "the number of submodels to enumerate, counted so far,",
                "use Submodels(hierarchical=True), fix terms with Bounds, or use Penalty()",
            )
        return rows

    def breach(self, d: Array) -> Breach:
        return max([self.within.breach(d), *(rule.breach(d) for rule in self.rules)])

    def point(self, member: Any) -> CubePoint:
        make = CubePoint.of_submodel if self.points is None else CubePoint
        return make(self.space, member)

    def nearest_submodel(self, d: Array) -> Array:
        space = self.space
        return (space.by_term(d) / space.by_term(np.ones(space.size))).round()[space.term_of]

    def evaluate(self, member: Any, criterion: Criterion) -> tuple[float, float]:
        """Return a member's value and its degrees of freedom."""
        if self.points is None:
            return criterion.of_submodel(member)
        solution = criterion.smoother.at(self.point(member))
        return criterion.value(solution, solution.point), solution.trace

    def cube_points(self) -> Iterator[CubePoint]:
        return map(self.point, self.members)


@dataclass(frozen=True, eq=False)
class WeightBox:
    """``d = (1 + nu * eigenvalue)^(-1/2)``, for each group's ``nu`` in ``[low, high]``."""

    groups: Groups
    low: Array
    high: Array
    stuck: Term | None = (
        None  # a term with a part that should be shrunk, and that no weight reaches
    )

    @property
    def space(self) -> Eigenspaces:
        return self.groups.space

    @property
    def empty(self) -> bool:
        return self.stuck is not None or bool(
            (self.low > self.high * (1 + tolerances.INSIDE)).any()
        )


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


def monotone_envelope(values: Array, edges: Ints) -> Array:
    """Return the least array above ``values`` that does not fall along any edge, by column."""
    values = np.array(values, dtype=float)
    while (falls := np.nonzero(values[edges[:, 0]] > values[edges[:, 1]]))[0].size:
        edge, *rest = falls
        np.maximum.at(values, (edges[edge, 1], *rest), values[(edges[edge, 0], *rest)])
    return values
