"""The least of a criterion over the pieces of a set: found by a route, and proved if asked."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cvxcube.bases.points import CubePoint
from cvxcube.core import tolerances
from cvxcube.core.errors import InfeasibleError
from cvxcube.criteria.base import Criterion
from cvxcube.direct import hypercube as direct
from cvxcube.estimators.problem import Route
from cvxcube.results.fit import Minimised
from cvxcube.search.base import Minimum
from cvxcube.sets.pieces import Piece
from cvxcube.smoothers.base import Solution

GAP = 1e-6  # of the error variance: a bound this near the risk proves it least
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
        rank = self.criterion.smoother.model.rank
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
        return Minimised(name, value * unit, lower, self.boxes)


def minimum(
    piece: Piece, criterion: Criterion, route: Route, start: CubePoint | None = None
) -> Minimum:
    if route.solver == "direct":
        return direct.minimise(piece, criterion, route.tol, route.clock, start)
    from cvxcube.conic import hypercube as conic

    return conic.minimise(piece, criterion, route.gateway, start)


def each_piece(
    pieces: Sequence[Piece], criterion_on: CriterionOn, route: Route
) -> Iterator[tuple[Piece, Best, float]]:
    """Yield each piece that has a member, with the best found there and its bound."""
    for piece in pieces:
        criterion = criterion_on(piece)
        try:
            point, lower = minimum(piece, criterion, route)
        except InfeasibleError:
            continue
        found = Best(point, criterion)
        yield piece, found, min(lower, found.value)


def search(pieces: Sequence[Piece], criterion_on: CriterionOn, route: Route) -> Outcome | None:
    """Minimise over each piece, and keep the best; of two that tie, the first."""
    best, least = None, np.inf
    for _, found, lower in each_piece(pieces, criterion_on, route):
        best, least = found if found.beats(best) else best, min(least, lower)
    proved = least > -np.inf
    return None if best is None else Outcome(best, least if proved else None, proved)
