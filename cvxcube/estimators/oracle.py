"""The oracle: the member of a set that has the least true risk."""

from dataclasses import dataclass
from typing import Any

from cvxcube.design.models.base import Model
from cvxcube.design.variance.variance import Variance
from cvxcube.estimators.pieces import Outcome
from cvxcube.estimators.set_problem import SetProblem
from cvxcube.objective.criteria.base import Objective
from cvxcube.objective.criteria.true_risk import TrueRisk
from cvxcube.objective.sets.base import ClosedSet
from cvxcube.objective.sets.pieces import Piece
from cvxcube.objective.smoothers.estimate import Estimate
from cvxcube.results.fit import Fit


@dataclass(frozen=True, eq=False)
class Oracle(SetProblem):
    """The search of `Hypercube`, by one who knows the true means and the true variance."""

    model: Model
    over: ClosedSet | None
    truth: Any
    variance: Variance

    @property
    def _kind(self) -> type[Objective]:
        return TrueRisk

    def _build_criterion(self, piece: Piece) -> Objective:
        return TrueRisk(self.model.statistics, piece.space, self.truth, float(self.variance))

    def _best_fit(self, outcome: Outcome, solver: str) -> Fit:
        point = outcome.best.point
        self.model.warn_of_gaps(point.shrinks_mean)
        minimised = outcome.minimised()
        return Fit(
            self.model,
            outcome.optimality,
            solver,
            f"Oracle fit over {self.over!r}",
            Estimate.at(self.model.statistics, point),  # of the data, not of the truth
            _given=self.variance,
            _true_risk=minimised.value,
            _minimised=minimised,
        )
