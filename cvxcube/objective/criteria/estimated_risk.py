"""Estimated risk: Beran, Hypercube estimators, (4.4)."""

from typing import Any

from cvxcube.objective.criteria.base import Criterion
from cvxcube.objective.smoothers.base import Partials, Totals


def total_risk(rss: Any, trace: Any, rank: Any, sigma2: float = 1.0) -> Any:
    """Return ``|z - Sz|^2 + (2 tr(S) - rank) sigma2``, which is unbiased for ``E|Sz - E z|^2``.

    The arguments may be arrays or cvxpy expressions.
    """
    return rss + (2 * trace - rank) * sigma2


class EstimatedRisk(Criterion):
    """`total_risk` in units of ``sigma2``."""

    name = "risk"

    def of(self, totals: Totals) -> float:
        return float(
            total_risk(totals.rss / self.sigma2, totals.trace, self.smoother.statistics.rank)
        )

    def partials(self, totals: Totals) -> Partials:
        return Partials(rss=1 / self.sigma2, trace=2.0)

    @property
    def unit(self) -> float:
        return self.sigma2 / self.smoother.statistics.rank

    @property
    def quadratic(self) -> bool:
        return self.smoother.statistics.balanced
