"""The least of a criterion over the pieces of a set, as a route finds it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.errors import InfeasibleError, SolverError
from cvxcube.core.threads import blas_threads
from cvxcube.design.bases.points import CubePoint
from cvxcube.estimators import choices
from cvxcube.estimators.incumbent import Incumbent
from cvxcube.objective.criteria.base import Objective
from cvxcube.objective.sets.pieces import Choice, Piece, Plain
from cvxcube.objective.sets.properties import listed
from cvxcube.objective.smoothers.base import Solution
from cvxcube.optimize.direct import hypercube as direct
from cvxcube.optimize.problem import Route
from cvxcube.optimize.search.base import Minimum
from cvxcube.results.fit import Minimised

CriterionOn = Callable[[Piece], Objective]


@dataclass(frozen=True, eq=False)
class Best:
    """A point of the set, under the criterion of its own piece."""

    point: CubePoint
    criterion: Objective

    @cached_property
    def solution(self) -> Solution:
        return self.criterion.smoother.at(self.point)

    @cached_property
    def value(self) -> float:
        return self.criterion.value(self.solution, self.point)

    def beats(self, other: "Best | None") -> bool:
        """Whether it is lower by more than rounding."""
        if other is None:
            return True
        size = self.criterion.smoother.statistics.rank + abs(self.value)
        return self.value < other.value - tolerances.TIE * size


class Outcome(NamedTuple):
    """The best point found in a set, and what is known of it."""

    best: Best
    lower: float | None  # a bound on the criterion over the whole set
    proved: bool
    boxes: int = 0  # that a proof has bounded
    interrupted: bool = False  # the time limit ended the search

    @property
    def optimality(self) -> str:
        return "global" if self.proved else "local"

    def minimised(self) -> Minimised:
        """Return its numbers in the units in which they are reported."""
        criterion = self.best.criterion
        value = self.best.value
        lower = None if self.lower is None else min(self.lower, value) * criterion.unit
        cost = None if criterion.cost is None else criterion.cost(self.best.point.shrinkage)
        return Minimised(
            criterion.name,
            value * criterion.unit,
            lower,
            self.boxes,
            cost,
            self.interrupted,
            is_risk=criterion.is_risk,
            calibrated=criterion.calibrated,
        )


class OnPiece(NamedTuple):
    """The best point found in one piece, and a bound over that piece: -inf if none is known."""

    best: Best
    lower: float
    interrupted: bool = False


def search(pieces: Sequence[Piece], criterion_on: CriterionOn, route: Route) -> Outcome | None:
    """Minimise over each piece, and keep the best; of two that tie, the first.

    None means that no piece has a member. At the time limit the best so far is the outcome.
    """
    best = None
    lower = np.inf
    interrupted = False
    for piece in pieces:
        try:
            found = search_piece(piece, criterion_on(piece), route)
        except SolverError:
            if best is None or not route.clock.expired:
                raise
            interrupted = True
            break
        if found is None:
            continue
        if found.best.beats(best):
            best = found.best
        lower = min(lower, found.lower)
        if found.interrupted:
            interrupted = True
            break
    if best is None:
        return None
    proved = lower > -np.inf and not interrupted
    return Outcome(best, lower if proved else None, proved, interrupted=interrupted)


def search_piece(
    piece: Piece, criterion: Objective, route: Route, start: CubePoint | None = None
) -> OnPiece | None:
    """Minimise over one piece; None if no member is found.

    At the time limit it returns the best verified member so far, and raises if there is none.
    """
    incumbent = Incumbent(piece)
    try:
        with route.clock.reporting_to(incumbent.offer):
            point, lower = _minimum(piece, criterion, route, start)
    except InfeasibleError:
        return None
    except SolverError:
        so_far = incumbent.verified() if route.clock.expired else None
        if so_far is None:
            raise
        return OnPiece(Best(so_far, criterion), -np.inf, interrupted=True)
    best = Best(point, criterion)
    return OnPiece(best, min(lower, best.value))


def _minimum(piece: Piece, criterion: Objective, route: Route, start: CubePoint | None) -> Minimum:
    by_route = partial(_plain_minimum, criterion, route)
    if not isinstance(piece, Choice):
        return by_route(piece, start)
    # A finite piece is enumerated with its rules, unless a closed form makes branching quicker.
    finite = listed(piece)
    if finite is not None and not (criterion.separable and replace(finite, rules=()).is_lattice):
        return by_route(finite, None)
    return choices.minimise(piece, criterion, by_route, route.clock)


def _plain_minimum(
    criterion: Objective, route: Route, piece: Plain, start: CubePoint | None
) -> Minimum:
    if route.solver == "direct":
        smoother = criterion.smoother
        with blas_threads(smoother.order or smoother.statistics.effort.dense_order):
            return direct.minimise(piece, criterion, route.tol, route.clock, start)
    from cvxcube.optimize.conic import hypercube as conic

    return conic.minimise(piece, criterion, route.gateway, start)
