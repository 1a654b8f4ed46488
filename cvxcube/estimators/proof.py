"""Close the gap between the best fit found and a bound over every piece of its set."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import count

import numpy as np

from cvxcube.core import limits, tolerances
from cvxcube.core.errors import InfeasibleError, SolverError
from cvxcube.core.progress import Clock
from cvxcube.design.base.statistics import Statistics
from cvxcube.design.bases.points import CubePoint
from cvxcube.estimators.choices import term_worth
from cvxcube.estimators.pieces import GAP, Best, CriterionOn, Outcome, each_piece, minimum
from cvxcube.objective.criteria.base import Criterion
from cvxcube.objective.criteria.estimated_risk import total_risk
from cvxcube.objective.sets.intersection import branches
from cvxcube.objective.sets.pieces import Choice, CurveImage, Finite, Piece, Region, WeightBox
from cvxcube.objective.sets.properties import conditions_of, relaxed, solved_globally
from cvxcube.optimize.problem import Route
from cvxcube.optimize.proofs.branching import Branching
from cvxcube.optimize.proofs.separable import Separable
from cvxcube.optimize.proofs.weighted import WeightedRisk, Weights
from cvxcube.optimize.search.choose import parametrise

SECONDS = 60.0  # the time limit of a proof, unless one is given
_BY_SOLVER = 40  # boxes that NumPy bounds in the time of one conic solve
_DESCEND_EVERY = 8  # steps, where a candidate need not meet the user's constraints


def refusal(
    pieces: Sequence[Piece], criterion: str, statistics: Statistics, *, costed: bool
) -> str | None:
    """Say why no bound is implemented for a problem, if none is."""
    if criterion != "risk":
        return f"only estimated risk has a bound, not {criterion!r}; use criterion='risk'"
    if any(isinstance(relaxed(piece), CurveImage) for piece in pieces):
        return "nothing is known of a Curve between the points at which it is evaluated"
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


class Proof:
    """It works on whichever piece has the lowest bound, until all reach the best risk."""

    def __init__(self, pieces: Sequence[Piece], criterion_on: CriterionOn, route: Route) -> None:
        self._criterion_on, self._route, self._first = criterion_on, route, pieces[0]
        rank = criterion_on(pieces[0]).smoother.statistics.rank
        self._gap = GAP * rank / 2
        self._best: Best | None = None
        costed = criterion_on(pieces[0]).cost is not None
        self._lower = dict.fromkeys(pieces, -np.inf if costed else total_risk(0.0, 0.0, rank))
        self._open: dict[Piece, tuple[Branching | Separable, Criterion]] = {}
        self._work = 0.0

    def from_scratch(self) -> Outcome | None:
        """Search as usual first. If time runs out, return what stands."""
        try:
            for piece in self._lower:
                self._lower[piece] = self._search(piece)
        except SolverError:
            if not self._route.clock.expired or not (self._best or self._any_member()):
                raise
        return None if self._best is None else self.from_point(self._best)

    def from_point(self, best: Best, work: float = np.inf) -> Outcome:
        """``work`` limits the boxes; one that needs a conic solver counts as many."""
        self._offer(best)
        clock, lower, seconds, steps = self._route.clock, self._lower, 0.0, count()
        while (
            lower[piece := min(lower, key=lower.__getitem__)] < self._cutoff and self._work < work
        ):
            if clock.expired or clock.remaining <= seconds:
                break
            started, before = clock.elapsed, self._boxes
            most = int(min(clock.remaining / seconds, 1e6)) if seconds else 1
            try:
                self._step(piece, most, next(steps))
            except SolverError:
                if not clock.expired:
                    raise
            seconds = (clock.elapsed - started) / max(self._boxes - before, 1)
            clock.note = f"{self._boxes:,} boxes, gap {self._outcome_gap():.2g} of the variance"
        assert self._best is not None
        least = min(*lower.values(), self._cutoff if self._open else self._best.value)
        return Outcome(self._best, least, least >= self._cutoff, self._boxes)

    @property
    def _cutoff(self) -> float:
        return np.inf if self._best is None else self._best.value - self._gap

    @property
    def _boxes(self) -> int:
        return sum(boxes.boxes for boxes, _ in self._open.values())

    def _outcome_gap(self) -> float:
        return max(self._cutoff - min(self._lower.values()), 0.0) * GAP / 2 / self._gap

    def _offer(self, found: Best) -> None:
        if found.beats(self._best):
            self._best = found

    def _any_member(self) -> bool:
        """Take a member that needs no search, if the set has one."""
        piece, criterion = self._first, self._criterion_on(self._first)
        if conditions_of(piece) or isinstance(piece, Choice):
            return False
        if isinstance(piece, Finite):
            point = piece.point(piece.lattice[1] if piece.points is None else piece.members[0])
        else:
            domain = parametrise(piece, criterion, Clock())
            point = domain.point(domain.inside(domain.balanced_optima()[0]))
        self._offer(Best(point, criterion))
        return True

    def _search(self, piece: Piece) -> float:
        """Search as usual, and return the piece's bound."""
        for found, lower in each_piece([piece], self._criterion_on, self._route):
            self._offer(found)
            return max(self._lower[piece], lower)
        return np.inf

    def _opened(self, piece: Region | WeightBox) -> tuple[Branching | Separable, Criterion]:
        criterion, weights, tighten = self._criterion_on(piece), Weights.of_piece(piece), None
        if criterion.quadratic and isinstance(piece, WeightBox):
            return Separable(weights, criterion, self._gap), criterion
        if conditions_of(piece):
            from cvxcube.optimize.conic.relaxation import Relaxation

            tighten = Relaxation(weights, replace(self._route, tol=None).gateway)
        risk = WeightedRisk(weights, criterion.smoother.statistics, criterion.sigma2)
        return Branching(weights, risk, tighten), criterion

    def _step(self, piece: Piece, most: int, number: int) -> None:
        base = relaxed(piece)
        if isinstance(base, Finite | CurveImage) or solved_globally(base, quadratic=False):
            self._lower[piece] = self._search(piece)
            return
        if piece not in self._open:
            if piece is not base and self._descended(piece, self._criterion_on(piece), None):
                return
            self._open[piece] = self._opened(base)
        (boxes, criterion), constrained = self._open[piece], bool(conditions_of(piece))
        before, candidate = boxes.boxes, boxes.step(self._cutoff, most)
        self._work += (boxes.boxes - before) * (_BY_SOLVER if constrained else 1)
        self._lower[piece] = max(self._lower[piece], boxes.lower)
        self._route.clock.count()
        if candidate is None or (constrained and number % _DESCEND_EVERY):
            return
        found, value = Best(candidate.point, criterion), np.inf
        with suppress(SolverError):  # a smoother may not resolve a point next to a kink
            value = found.value
        if value < candidate.bound - self._gap - tolerances.VERIFIED * abs(value):
            raise SolverError(
                "the proof failed its own check: a fit lies under the bound of its box"
            )
        if value < self._cutoff + self._gap / 2:
            if not constrained and piece is base:
                self._offer(found)
            with suppress(SolverError):
                self._descended(piece, criterion, found.point)

    def _descended(self, piece: Piece, criterion: Criterion, start: CubePoint | None) -> bool:
        """Search without the piece's rules. Split it, and say so, if they hide a lower risk."""
        self._work += 5 * _BY_SOLVER * (start is None)
        try:
            found = Best(minimum(relaxed(piece), criterion, self._route, start).point, criterion)
        except InfeasibleError:
            self._lower[piece] = np.inf
            return True
        parts, point = None, found.point
        if isinstance(piece, Choice):
            parts = branches(piece, point.d, term_worth(criterion, point))
        if parts is None:
            self._offer(found)
        elif found.value < self._cutoff + self._gap / 2:
            self._lower |= dict.fromkeys(parts, self._lower[piece]) | {piece: np.inf}
            return True
        return False
