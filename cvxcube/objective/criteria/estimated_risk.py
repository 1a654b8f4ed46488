"""Estimated risk: Beran, Hypercube estimators, (4.4)."""

from typing import Any

import numpy as np

from cvxcube.design.bases.points import CubePoint
from cvxcube.objective.criteria.base import Objective
from cvxcube.objective.criteria.dense import DenseFits
from cvxcube.objective.smoothers.solution import Partials, Totals

# An estimated risk is a difference, which may happen to be zero. It counts as no smaller than
# this share of the risk of least squares.
_LEAST_RISK = 1e-4


def total_risk(rss: Any, trace: Any, rank: Any, sigma2: float = 1.0) -> Any:
    """Return ``|z - Sz|^2 + (2 tr(S) - rank) sigma2``, which is unbiased for ``E|Sz - E z|^2``.

    ``z`` holds the ``rank`` scores, and ``S`` maps them to their fit. The arguments may be arrays
    or cvxpy expressions.
    """
    return rss + (2 * trace - rank) * sigma2


class EstimatedRisk(Objective):
    """`total_risk` in units of ``sigma2``. It is reported per score, in the response's units."""

    name = "risk"
    title = "the estimated risk"
    is_risk = True

    def of(self, totals: Totals) -> float:
        rank = self.smoother.statistics.rank
        return float(total_risk(totals.rss / self.sigma2, totals.trace, rank))

    def partials(self, totals: Totals) -> Partials:
        return Partials(rss=1 / self.sigma2, trace=2.0)

    @property
    def unit(self) -> float:
        return self.sigma2 / self.smoother.statistics.rank

    def scale(self, reported: float) -> float:
        return max(abs(reported), _LEAST_RISK * self.sigma2)

    def dense_value(self, dense: DenseFits, point: CubePoint) -> float:
        hat = dense.smoother(point.space, point.penalties)
        rank = dense.statistics.rank
        rss = np.sum(dense.residuals(hat) ** 2)
        return float(rss + self.sigma2 * (2 * np.trace(hat) - rank)) / rank
