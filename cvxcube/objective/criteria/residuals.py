"""Criteria that are functions of the rows' residual sum of squares and the degrees of freedom."""

from cvxcube.design.variance.variance import Variance
from cvxcube.objective.criteria.base import Objective
from cvxcube.objective.criteria.setting import counted_rows, squares_within
from cvxcube.objective.smoothers.base import Smoother
from cvxcube.objective.smoothers.solution import Totals

# A fit that interpolates has no residuals, and must not pass for a perfect one. So it is left
# this sum of squares, in units of the error variance, and these degrees of freedom.
_LEAST_SQUARES = 1e-9
_LEAST_DF = 1e-5


class OfResiduals(Objective):
    """It needs no error variance, and estimates one as ``RSS / (n - edf)``."""

    def __init__(self, smoother: Smoother, sigma2: float) -> None:
        super().__init__(smoother, sigma2)
        self.n = counted_rows(smoother.statistics)
        self._within = squares_within(smoother.statistics)

    def row_rss(self, score_rss: float) -> float:
        """Return ``RSS``, the residual sum of squares of the rows, from that of the scores."""
        return self._within + score_rss + _LEAST_SQUARES * self.sigma2

    def residual_df(self, edf: float) -> float:
        """Return ``n - edf``."""
        return max(self.n - edf, _LEAST_DF)

    def variance(self, totals: Totals) -> Variance:
        df = self.residual_df(totals.trace)
        return Variance(self.row_rss(totals.rss) / df, df, "the fit's residuals")
