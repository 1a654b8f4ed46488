"""The least of a criterion over the pieces of a set: found by a route, and proved if asked."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.errors import InfeasibleError
from cvxcube.core.progress import Clock
from cvxcube.core.threads import blas_threads
from cvxcube.design.bases.points import CubePoint
from cvxcube.estimators import choices
from cvxcube.objective.criteria.base import Criterion
from cvxcube.objective.sets.pieces import (
    Choice,
    CurveImage,
    Finite,
    Piece,
    Plain,
    Region,
    WeightBox,
)
from cvxcube.objective.sets.properties import (
    conditions_of,
    listed,
    most_shrunk,
    relaxed,
    solved_globally,
)
from cvxcube.objective.smoothers.base import Needs, Solution
from cvxcube.optimize.direct import hypercube as direct
from cvxcube.optimize.problem import Route
from cvxcube.optimize.search.base import Minimum
from cvxcube.optimize.search.membership import nearest
from cvxcube.results.fit import Minimised

GAP = 1e-6  # of the error variance: a bound this near the risk proves it least
MEMBER = 1e-6  # a d this near a set is in it
CriterionOn = Callable[[Piece], Criterion]


@dataclass(frozen=True, eq=False)
class Best:
    """A point of the set, under the criterion of its own piece."""

    point: CubePoint
    criterion: Criterion

    @cached_property
    def solution(self) -> Solution:
        return self.criterion.smoother.at(self.point)

    @cached_property
    def value(self) -> float:
        return self.criterion.value(self.solution, self.point)

    def beats(self, other: "Best | None") -> bool:
        rank = self.criterion.smoother.statistics.rank
        return other is None or self.value < other.value - tolerances.TIE * (rank + abs(self.value))


class Outcome(NamedTuple):
    """``lower`` is a bound on the criterion over the whole set, or None."""

    best: Best
    lower: float | None
    proved: bool
    boxes: int = 0

    @property
    def optimality(self) -> str:
        return "global" if self.proved else "local"

    def minimised(self, name: str) -> Minimised:
        unit, value = self.best.criterion.unit, self.best.value
        lower = None if self.lower is None else min(self.lower, value) * unit
        cost = self.best.criterion.cost
        charge = None if cost is None else cost(self.best.point.shrinkage)
        return Minimised(name, value * unit, lower, self.boxes, charge)


def minimum(
    piece: Piece, criterion: Criterion, route: Route, start: CubePoint | None = None
) -> Minimum:
    def plain(base: Plain, start: CubePoint | None) -> Minimum:
        if route.solver == "direct":
            with blas_threads(
                criterion.smoother.order or criterion.smoother.statistics.effort.dense_order
            ):
                return direct.minimise(base, criterion, route.tol, route.clock, start)
        from cvxcube.optimize.conic import hypercube as conic

        return conic.minimise(base, criterion, route.gateway, start)

    if not isinstance(piece, Choice):
        return plain(piece, start)
    finite = listed(piece)
    if finite and not (criterion.separable and replace(finite, rules=()).is_lattice):
        return plain(finite, None)
    return choices.minimise(piece, criterion, plain, route.clock)


def each_piece(
    pieces: Sequence[Piece], criterion_on: CriterionOn, route: Route
) -> Iterator[tuple[Best, float]]:
    """For each piece that has a member, yield the best found there and its bound."""
    for piece in pieces:
        criterion = criterion_on(piece)
        try:
            point, lower = minimum(piece, criterion, route)
        except InfeasibleError:
            continue
        found = Best(point, criterion)
        yield found, min(lower, found.value)


def search(pieces: Sequence[Piece], criterion_on: CriterionOn, route: Route) -> Outcome | None:
    """Minimise over each piece, and keep the best; of two that tie, the first."""
    best, least = None, np.inf
    for found, lower in each_piece(pieces, criterion_on, route):
        best, least = found if found.beats(best) else best, min(least, lower)
    proved = least > -np.inf
    return None if best is None else Outcome(best, least if proved else None, proved)


def contains(pieces: Sequence[Piece], point: CubePoint) -> bool:
    for piece in pieces:
        if piece.space is not point.space or nearest(piece, point)[0].amount > MEMBER:
            continue
        if not (conditions := conditions_of(piece)):
            return True
        from cvxcube.optimize.conic.regions import Membership

        gateway = Route("direct", None, Clock()).gateway
        with suppress(InfeasibleError):
            if Membership(Region(piece.space, conditions=conditions), gateway).holds(point):
                return True
    return False


def evaluations(piece: Piece, criterion: Criterion) -> float:
    """Guess how many values of the criterion a search takes."""
    base, finite = relaxed(piece), listed(piece)
    if finite:
        return 1.0 if criterion.separable and finite.points is None else len(finite.members)
    if solved_globally(base, criterion.quadratic):
        return 1.0
    size = piece.space.size if isinstance(base, Region) else len(cast(WeightBox, base).low)
    newton = criterion.likelihood and criterion.smoother.has_hessian
    return (12 if newton else min(6 + 3 * size, 25 + 2 * size**0.5)) * (
        10 if piece is not base else 1
    )


def needs(piece: Plain, kind: type[Criterion]) -> Needs:
    by_weights, most = False, None
    if isinstance(piece, WeightBox) and not piece.high[0]:
        by_weights, most = (
            piece.groups.by_term,
            CubePoint(piece.space, nu=piece.high, grouped=piece.groups),
        )
    if by_weights or not kind.likelihood or isinstance(piece, Finite | CurveImage):
        return Needs(by_weights, kind.likelihood, most=most)
    return Needs(False, True, not most_shrunk(piece).penalties[1:].all(), most=most)
