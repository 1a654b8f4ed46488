"""The numbers that any fit comes down to."""

from dataclasses import dataclass

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array
from cvxcube.design.base.statistics import Statistics
from cvxcube.design.bases.coordinates import shrinkage_pair
from cvxcube.design.bases.points import CubePoint
from cvxcube.design.models.arguments import true_scores
from cvxcube.objective.smoothers.base import Smoother, Solution
from cvxcube.objective.smoothers.choose import smoother_for


@dataclass(frozen=True, eq=False)
class Estimate:
    """``rss`` is measured from the full least-squares fit. None marks what a fit does not have."""

    statistics: Statistics
    coef: Array
    rss: float
    edf: float | None
    term_edf: Array | None = None
    point: CubePoint | None = None
    objective: float | None = None  # of a constrained fit: rss and the penalty together
    smoother: str | None = None
    free: "Estimate | None" = None  # of a shaped fit: the same without its shapes
    lost: Array | None = None  # and the directions of the coefficients that those hold still

    @classmethod
    def at(cls, statistics: Statistics, point: CubePoint) -> "Estimate":
        smoother = smoother_for(statistics, point)
        return cls.of(smoother.at(point), smoother)

    @classmethod
    def of(cls, solution: Solution, smoother: Smoother) -> "Estimate":
        statistics, (coef, term_edf) = solution.statistics, solution.fit()
        totals = solution.rss, solution.trace, term_edf
        return cls(
            statistics,
            coef.reshape(statistics.design.shape),
            *totals,
            solution.point,
            None,
            smoother.name,
        )

    def loss(self, truth: Array) -> float:
        scores = self.statistics.image(self.coef.reshape(-1, 1))[:, 0]
        return (
            float(np.sum((scores - true_scores(self.statistics, truth)) ** 2))
            / self.statistics.rank
        )


def condition_number(statistics: Statistics, point: CubePoint) -> float:
    """The condition number of ``V X'X V + I - V^2``: Beran, Hypercube estimators, §3.3."""
    space, d = point.space, point.d
    rest = shrinkage_pair(point.penalties, 1.0)[1]
    if statistics.balanced:
        values = space.n0 * d**2 + rest
        return float(values.max() / values.min())
    stacked = np.vstack(
        [statistics.matrix(space) * d[space.owner], np.diag(rest[space.owner] ** 0.5)]
    )
    singular = np.linalg.svd(stacked, compute_uv=False)
    lost = not statistics.complete and singular[-1] < tolerances.ROUNDING / 10 * singular[0]
    return np.inf if lost else float((singular[0] / singular[-1]) ** 2)
