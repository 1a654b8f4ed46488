"""The kinds of piece that a set of ``d`` is a union of, and their intersections."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from cvxcube.bases.eigenspaces import Eigenspaces
from cvxcube.bases.groups import Groups
from cvxcube.bases.points import CubePoint, penalty_of_d
from cvxcube.core import limits, tolerances
from cvxcube.core.arrays import Array, Ints, Mask
from cvxcube.core.errors import InputError
from cvxcube.criteria.base import Criterion
from cvxcube.sets.orderings import Ordering


@dataclass(frozen=True)
class Condition:
    """A user's function from ``d``, or from the shrinkage, to cvxpy constraints."""

    function: Callable[[Any], Any]
    on: Literal["d", "shrinkage"]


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

    def violation(self, d: Array) -> float:
        """Measure how far ``d`` breaks the bounds and orders."""
        rises = d[self.edges[:, 1]] - d[self.edges[:, 0]]
        return float(max(np.max(self.low - d), np.max(d - self.high), rises.max(initial=0.0)))


@dataclass(frozen=True, eq=False)
class Finite:
    """Those of some ``points``, or else of all submodels, that lie ``within`` a region."""

    within: Region
    points: Array | None = None

    @property
    def space(self) -> Eigenspaces:
        return self.within.space

    @property
    def is_lattice(self) -> bool:
        """Whether the members are all the submodels that `lattice` allows."""
        return self.points is None and not self.within.conditions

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
            return self.points[[self.within.violation(d) <= tolerances.INSIDE for d in self.points]]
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
            rows = np.concatenate([drop, keep])
            limits.require(
                len(rows),
                limits.SUBMODELS,
                "the number of submodels to enumerate, counted so far,",
                "use Submodels(hierarchical=True), fix terms with Bounds, or use Penalty()",
            )
        return rows

    def point(self, member: Any) -> CubePoint:
        make = CubePoint.of_submodel if self.points is None else CubePoint.of_d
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

    @property
    def space(self) -> Eigenspaces:
        return self.groups.space

    @property
    def empty(self) -> bool:
        return bool((self.low > self.high * (1 + tolerances.INSIDE)).any())


@dataclass(frozen=True, eq=False)
class CurveImage:
    """The image of a box of parameters under a user's smooth map to ``d``."""

    space: Eigenspaces
    function: Callable[[Array], Array]
    low: Array
    high: Array
    empty = False


Piece = Region | Finite | WeightBox | CurveImage


def conditions_of(piece: Piece) -> tuple[Condition, ...]:
    """Return the cvxpy constraints that a piece involves."""
    region = piece.within if isinstance(piece, Finite) else piece
    return region.conditions if isinstance(region, Region) else ()


def solved_globally(piece: Piece, quadratic: bool) -> bool:
    """Whether the minimum found over a piece is proved to be its least."""
    if isinstance(piece, Finite):
        return True
    if isinstance(piece, Region):
        return (quadratic and not piece.on_d) or bool(np.equal(*piece.bounds).all())
    return bool((piece.low >= piece.high).all())


def monotone_envelope(values: Array, edges: Ints) -> Array:
    """Return the least array above ``values`` that does not fall along any edge."""
    values = np.array(values, dtype=float)
    while (falls := values[edges[:, 0]] > values[edges[:, 1]]).any():
        np.maximum.at(values, edges[falls, 1], values[edges[falls, 0]])
    return values


def intersect(a: Piece, b: Piece) -> Piece:
    """Intersect two pieces, or say why the result could not be solved."""
    kinds = (CurveImage, WeightBox, Finite, Region)
    a, b = sorted((a, b), key=lambda piece: kinds.index(type(piece)))
    match a, b:
        case _, Region() as region if region.is_cube:
            return a
        case Region() as first, Region() as second:
            return _both(first, second)
        case Finite() as finite, Region() as region:
            return replace(finite, within=_both(finite.within, region))
        case Finite() as one, Finite() as other:
            return Finite(_both(one.within, other.within), _common(one, other))
        case WeightBox() as weights, Region() as region:
            return _restrict(weights, region)
        case WeightBox() as weights, WeightBox() as more if weights.groups.same(more.groups):
            low, high = np.maximum(weights.low, more.low), np.minimum(weights.high, more.high)
            return WeightBox(weights.groups, low, high)
        case WeightBox(), _:
            raise InputError(
                "Penalty() on an ordinal factor is a curve, which a finite set or another curve "
                "meets only by accident; unite the two with | instead"
            )
    raise InputError(
        "a Curve cannot be intersected with another set, since its parameters would no longer "
        "form a convex set; narrow its bounds instead"
    )


def _both(a: Region, b: Region) -> Region:
    low, high = np.maximum(a.low, b.low), np.minimum(a.high, b.high)
    return Region(a.space, low, high, a.orderings + b.orderings, a.conditions + b.conditions)


def _common(a: Finite, b: Finite) -> Array | None:
    if a.points is None:
        a, b = b, a
    if a.points is None:
        return None
    others = b.points
    if others is None:
        others = np.array([a.nearest_submodel(d) for d in a.points])
    return a.points[
        [bool((np.abs(others - d) <= tolerances.INSIDE).all(axis=1).any()) for d in a.points]
    ]


def _restrict(weights: WeightBox, region: Region) -> WeightBox:
    """Turn bounds on ``d`` into bounds on ``nu``. Only orders that hold anyway can be kept."""
    space, groups, values = weights.space, weights.groups, weights.groups.eigenvalues
    u, v = region.edges.T
    unshrunk = (values == 0) | (weights.high == 0)[groups.of]
    same_term = (groups.of[u] == groups.of[v]) & (
        values[u] <= values[v] * (1 + 100 * tolerances.INSIDE)
    )
    if region.conditions or not (unshrunk[u] | same_term).all():
        raise InputError(
            "Penalty() on an ordinal factor is a curve, and these constraints are not convex in "
            "its weights; intersect them with Polytone(), which is convex and contains Penalty()"
        )
    least, most = (penalty_of_d(np.broadcast_to(b, space.size)) for b in (region.high, region.low))
    low, high, reached = weights.low.copy(), weights.high.copy(), values > 0
    np.maximum.at(low, groups.of[reached], least[reached] / values[reached])
    np.minimum.at(high, groups.of[reached], most[reached] / values[reached])
    if (least[~reached] > 0).any():  # no weight moves d off 1 where the eigenvalue is zero
        low[:], high[:] = 1.0, 0.0
    return WeightBox(groups, low, high)


def most_shrunk(piece: Piece) -> CubePoint:
    """Return the ``d`` that is 1 where every member's is, and 0 elsewhere."""
    if isinstance(piece, WeightBox):
        return CubePoint(
            piece.space, nu=np.where(piece.high > 0, np.inf, 0.0), grouped=piece.groups
        )
    least: Any
    if isinstance(piece, Region):
        least = piece.bounds[0]
    elif isinstance(piece, CurveImage):
        draws = np.random.default_rng(0).uniform(piece.low, piece.high, (5, len(piece.low)))
        least = np.min([piece.function(at) for at in (piece.low, piece.high, *draws)], axis=0)
    else:
        least = (
            piece.lattice[0][piece.space.term_of] if piece.points is None else piece.members.min(0)
        )
    return CubePoint(piece.space, np.where(least == 1, 0.0, np.inf))
