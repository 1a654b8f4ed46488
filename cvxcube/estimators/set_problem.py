"""What `Hypercube` and its oracle share: the search of a closed set for a criterion's least."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

from cvxcube.core import limits
from cvxcube.core.forecast import Forecast
from cvxcube.design.models.base import Model
from cvxcube.estimators.demands import evaluations
from cvxcube.estimators.pieces import Outcome, search
from cvxcube.objective.criteria.base import Objective
from cvxcube.objective.criteria.unpenalised import Unpenalised
from cvxcube.objective.sets.base import ClosedSet, as_set, no_member, nonempty_pieces
from cvxcube.objective.sets.pieces import Finite, Piece, Region
from cvxcube.objective.sets.properties import conditions_of, listed, most_shrunk, relaxed
from cvxcube.objective.smoothers.choose import forecast
from cvxcube.optimize.problem import CONIC, Problem, Route
from cvxcube.results.fit import Fit


class SetProblem(Problem[Fit]):
    """A subclass says what is minimised on a piece, and makes a fit of the outcome."""

    model: Model
    over: ClosedSet | None
    cost: Callable[[Any], Any] | None = None

    @property
    @abstractmethod
    def _kind(self) -> type[Objective]:
        """The kind of criterion, which is known before any data are read."""

    @abstractmethod
    def _build_criterion(self, piece: Piece) -> Objective:
        """Return the criterion, on the smoother that suits a piece."""

    @abstractmethod
    def _best_fit(self, outcome: Outcome, solver: str) -> Fit:
        """Return the fit at the best point that a search found."""

    @cached_property
    def pieces(self) -> list[Piece]:
        """The pieces of the set, for every choice of difference orders."""
        return nonempty_pieces(as_set(self.over), self.model.statistics.spaces)

    @cached_property
    def _last_criterion(self) -> dict[Piece, Objective]:
        """Only one is kept, since its smoother may hold large matrices."""
        return {}

    def criterion_on(self, piece: Piece) -> Objective:
        """Return the criterion as the searches and the cross-check see it on one piece."""
        if piece not in self._last_criterion:
            self._last_criterion.clear()
            self._last_criterion[piece] = self._build_criterion(piece)
        return self._last_criterion[piece]

    def _unpenalised(self) -> Unpenalised:
        """Find what the members of the set leave unpenalised, which a likelihood must know."""
        bases = [relaxed(piece) for piece in self.pieces]
        finite = [base for base in bases if isinstance(base, Finite)]
        members = []
        if len(finite) == len(bases) and any(piece.points is not None for piece in finite):
            members = [piece.point(member) for piece in finite for member in piece.members]
        return Unpenalised(self.model.statistics, list(map(most_shrunk, bases)), members)

    def _refusals(self) -> dict[str, str | None]:
        return {"direct": self._direct_refusal()} | dict.fromkeys(CONIC, self._conic_refusal())

    def _direct_refusal(self) -> str | None:
        has_convex_piece = any(isinstance(relaxed(piece), Region) for piece in self.pieces)
        if self.cost is not None and has_convex_piece:
            return "a cost over a convex set needs solver='clarabel' or 'scs'"
        if any(conditions_of(piece) for piece in self.pieces):
            return "cvxpy constraints need solver='clarabel' or 'scs'"
        return None

    def _conic_refusal(self) -> str | None:
        size = self.model.design.size
        if size <= limits.CONIC_ORDER or not any(map(self._fits_each_member, self.pieces)):
            return None
        return (
            f"each candidate would be a dense QP in {size:,} coefficients, over "
            f"the limit of {limits.CONIC_ORDER:,}; use solver='direct', without Convex"
        )

    def _fits_each_member(self, piece: Piece) -> bool:
        """A finite piece is gone through, unless its submodels can be judged term by term."""
        base = relaxed(piece)
        separable = self._kind.is_risk and self.model.statistics.balanced and self.cost is None
        return isinstance(base, Finite) and not (base.is_lattice and separable)

    @property
    def _order(self) -> int:
        return self.model.statistics.effort.dense_order

    @property
    def _preparation(self) -> Forecast:
        return self.model.statistics.effort.preparation

    def _forecast(self, solver: str) -> Forecast:
        """All pieces are taken to be like the first."""
        piece = self.pieces[0]
        criterion = self.criterion_on(piece)
        steps = len(self.pieces) * evaluations(piece, criterion)
        expected = forecast(criterion.smoother, steps)
        if listed(piece):
            return expected._replace(instead="Penalty() would be quicker, or fewer submodels")
        return expected

    def _solve(self, route: Route) -> Fit:
        return self._solved(search(self.pieces, self.criterion_on, route), route)

    def _solved(self, outcome: Outcome | None, route: Route) -> Fit:
        if outcome is None:
            raise no_member(as_set(self.over), self.pieces)
        return self._best_fit(outcome, route.solver)
