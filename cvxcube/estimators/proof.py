"""Close the gap between the best fit found and a bound over every piece of its set."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cvxcube.core import limits, tolerances
from cvxcube.core.errors import SolverError
from cvxcube.core.progress import Clock
from cvxcube.design.base.statistics import Statistics
from cvxcube.design.bases.points import CubePoint
from cvxcube.estimators import choices
from cvxcube.estimators.membership import any_member
from cvxcube.estimators.pieces import Best, CriterionOn, Outcome, search_piece
from cvxcube.objective.criteria.base import Objective
from cvxcube.objective.criteria.estimated_risk import total_risk
from cvxcube.objective.sets.pieces import Choice, CurveImage, Finite, Piece, Region, WeightBox
from cvxcube.objective.sets.properties import conditions_of, is_single, relaxed, solved_globally
from cvxcube.optimize.problem import Route
from cvxcube.optimize.proofs.branching import Branching, Candidate
from cvxcube.optimize.proofs.separable import Separable
from cvxcube.optimize.proofs.weighted import WeightedRisk, Weights

GAP = 1e-6  # of the error variance: a bound this near the risk proves it least
SECONDS = 60.0  # the time limit of a proof, unless one is given
# Work is counted in boxes that NumPy bounds.
_CONIC_BOX_WORK = 40  # a box that needs a conic solver
_SEARCH_WORK = 200  # a search from the usual starts
_DESCEND_EVERY = 8  # steps, where a candidate need not meet the user's constraints
_MOST_BOXES = 1e6  # that one step is allowed


def refusal(pieces: Sequence[Piece], statistics: Statistics, *, costed: bool) -> str | None:
    """Say why no bound on the estimated risk is implemented for a problem, if none is."""
    if any(isinstance(relaxed(piece), CurveImage) for piece in pieces):
        return "nothing is known of a Curve between the points at which it is evaluated"
    if any(map(_lacks_bound, pieces)):
        return (
            "no bound is known where Convex, or an order between terms, restricts the weights of "
            "a smooth factor; solve without prove, or use Polytone() for the penalty"
        )
    hard = [relaxed(piece) for piece in pieces if not solved_globally(piece, statistics.balanced)]
    if hard and costed:
        return "with a cost there is a bound only where the problem is convex or finite"
    dense = any(not statistics.balanced or isinstance(piece, Region) for piece in hard)
    if dense and statistics.size > limits.PROOF_ORDER:
        return (
            f"each box takes dense matrices of order {statistics.size:,}, over the limit of "
            f"{limits.PROOF_ORDER:,}"
        )
    return None


def _lacks_bound(piece: Piece) -> bool:
    """Whether its weights have constraints that are not convex in the coordinates of a box."""
    base = relaxed(piece)
    if not isinstance(base, WeightBox) or is_single(base):
        return False
    return base.orders is not None or bool(base.within.conditions)


class _Opened(NamedTuple):
    """A piece whose boxes are being bounded."""

    boxes: Branching | Separable
    criterion: Objective


class Proof:
    """It works on whichever piece has the lowest bound, until all reach the best risk."""

    def __init__(self, pieces: Sequence[Piece], criterion_on: CriterionOn, route: Route) -> None:
        self._criterion_on = criterion_on
        self._route = route
        self._first = pieces[0]
        criterion = criterion_on(pieces[0])
        self._rank = criterion.smoother.statistics.rank
        self._gap = GAP * self._rank / 2  # in the units of a value; half, for safety
        self._best: Best | None = None
        no_fit_is_lower = total_risk(0.0, 0.0, self._rank) if criterion.cost is None else -np.inf
        self._lower = dict.fromkeys(pieces, no_fit_is_lower)
        self._open: dict[Piece, _Opened] = {}
        self._work = 0.0
        self._steps = 0

    def from_scratch(self) -> Outcome | None:
        """Search as usual first. If time runs out, return what stands."""
        try:
            for piece in self._lower:
                self._search(piece)
        except SolverError:
            if not self._route.clock.expired:
                raise
            if self._best is None:
                criterion = self._criterion_on(self._first)
                point = any_member(self._first, criterion, replace(self._route, clock=Clock()))
                if point is None:
                    raise
                self._best = Best(point, criterion)
        return None if self._best is None else self.from_point(self._best)

    def from_point(self, best: Best, work: float = np.inf) -> Outcome:
        """``work`` limits the boxes; one that needs a conic solver counts as many."""
        self._offer(best)
        clock = self._route.clock
        seconds_per_box = 0.0
        while self._work < work and not clock.expired and clock.remaining > seconds_per_box:
            piece = min(self._lower, key=self._lower.__getitem__)
            # A branch of a rule may have no bound but its parent's, and then the proof stays open.
            if self._lower[piece] >= self._cutoff or _lacks_bound(piece):
                break
            seconds_per_box = self._timed_step(piece, seconds_per_box)
            gap = max(self._cutoff - min(self._lower.values()), 0.0) / self._rank
            clock.note = f"{self._boxes:,} boxes, gap {gap:.2g} of the variance"
        return self._outcome()

    def _outcome(self) -> Outcome:
        assert self._best is not None
        # Boxes were discarded once their bounds reached the cutoff.
        of_discarded = self._cutoff if self._open else self._best.value
        lower = min(*self._lower.values(), of_discarded)
        return Outcome(self._best, lower, lower >= self._cutoff, self._boxes)

    @property
    def _cutoff(self) -> float:
        """A bound at or above this closes its box."""
        return np.inf if self._best is None else self._best.value - self._gap

    @property
    def _boxes(self) -> int:
        return sum(opened.boxes.boxes for opened in self._open.values())

    def _offer(self, found: Best) -> None:
        if found.beats(self._best):
            self._best = found

    def _rivals_best(self, value: float) -> bool:
        """Whether a value is low enough to keep the proof from closing."""
        return value < self._cutoff + self._gap / 2

    def _search(self, piece: Piece) -> None:
        """Search as usual, and take any bound that comes of it."""
        found = search_piece(piece, self._criterion_on(piece), self._route)
        if found is None:
            self._lower[piece] = np.inf
            return
        self._offer(found.best)
        self._lower[piece] = max(self._lower[piece], found.lower)

    def _timed_step(self, piece: Piece, seconds_per_box: float) -> float:
        """Take as many boxes as there is time for, and return the seconds that each took."""
        clock = self._route.clock
        started = clock.elapsed
        boxes_before = self._boxes
        most_boxes = 1
        if seconds_per_box:
            most_boxes = int(min(clock.remaining / seconds_per_box, _MOST_BOXES))
        try:
            self._step(piece, most_boxes)
        except SolverError:
            if not clock.expired:
                raise
        self._steps += 1
        return (clock.elapsed - started) / max(self._boxes - boxes_before, 1)

    def _step(self, piece: Piece, most_boxes: int) -> None:
        base = relaxed(piece)
        if isinstance(base, Finite | CurveImage) or is_single(base):
            self._search(piece)
            return
        if piece not in self._open:
            if isinstance(piece, Choice) and self._descend(piece, self._criterion_on(piece), None):
                return
            self._open[piece] = self._opened(base)
        boxes, criterion = self._open[piece]
        conditioned = bool(conditions_of(piece))
        boxes_before = boxes.boxes
        candidate = boxes.step(self._cutoff, most_boxes)
        self._work += (boxes.boxes - boxes_before) * (_CONIC_BOX_WORK if conditioned else 1)
        self._lower[piece] = max(self._lower[piece], boxes.lower)
        self._route.clock.count()
        if candidate is not None and (not conditioned or self._steps % _DESCEND_EVERY == 0):
            self._examine(piece, criterion, candidate)

    def _opened(self, piece: Region | WeightBox) -> _Opened:
        criterion = self._criterion_on(piece)
        weights = Weights.of_piece(piece)
        if criterion.quadratic and isinstance(piece, WeightBox):
            return _Opened(Separable(weights, criterion, self._gap), criterion)
        tighten = None
        if conditions_of(piece):
            from cvxcube.optimize.conic.relaxation import Relaxation

            tighten = Relaxation(weights, replace(self._route, tol=None).gateway)
        risk = WeightedRisk(weights, criterion.smoother.statistics, criterion.sigma2)
        return _Opened(Branching(weights, risk, tighten), criterion)

    def _examine(self, piece: Piece, criterion: Objective, candidate: Candidate) -> None:
        """Hold a candidate against the bound of its box, and descend from it if it is low."""
        found = Best(candidate.point, criterion)
        try:
            value = found.value
        except SolverError:  # a smoother may not resolve a point next to a kink
            return
        if value < candidate.bound - self._gap - tolerances.VERIFIED * abs(value):
            raise SolverError(
                "the proof failed its own check: a fit lies under the bound of its box"
            )
        if not self._rivals_best(value):
            return
        if not isinstance(piece, Choice) and not conditions_of(piece):  # it is then a member
            self._offer(found)
        with suppress(SolverError):
            self._descend(piece, criterion, found.point)

    def _descend(self, piece: Piece, criterion: Objective, start: CubePoint | None) -> bool:
        """Search without the piece's rules, and split it if they hide a lower risk.

        Return whether the piece is done with: split, or found to be empty.
        """
        if start is None:
            self._work += _SEARCH_WORK
        found = search_piece(relaxed(piece), criterion, self._route, start)
        if found is None:
            self._lower[piece] = np.inf
            return True
        parts = None
        if isinstance(piece, Choice):
            parts = choices.split(piece, found.best.point, criterion)
        if parts is None:
            self._offer(found.best)
            return False
        if not self._rivals_best(found.best.value):
            return False
        self._lower |= dict.fromkeys(parts, self._lower[piece])
        self._lower[piece] = np.inf
        return True
