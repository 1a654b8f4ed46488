"""Generalised cross-validation."""

from cvxcube.core import tolerances
from cvxcube.design.variance.variance import Variance
from cvxcube.objective.criteria.base import Criterion
from cvxcube.objective.smoothers.base import Partials, Smoother, Totals


class GCV(Criterion):
    """``n RSS / (n - tr(S))^2`` for the ``n`` rows and their residual sum of squares ``RSS``."""

    name = "gcv"

    def __init__(self, smoother: Smoother, sigma2: float) -> None:
        super().__init__(smoother, sigma2)
        within, df = smoother.statistics.within
        self._within, self._n = float(within[0, 0]), df + smoother.statistics.rank

    def _residual(self, totals: Totals) -> tuple[float, float]:
        """An interpolating fit has no residual, and must not pass for a perfect one."""
        df = max(self._n - totals.trace, tolerances.GRAZING)
        return self._within + totals.rss + tolerances.INSIDE * self.sigma2, df

    def of(self, totals: Totals) -> float:
        squares, df = self._residual(totals)
        return self._n * squares / df**2 / self.unit

    def partials(self, totals: Totals) -> Partials:
        (squares, df), value = self._residual(totals), self.of(totals)
        return Partials(rss=value / squares, trace=2 * value / df)

    @property
    def unit(self) -> float:
        return self.sigma2 / self._n

    def variance(self, totals: Totals) -> Variance:
        squares, df = self._residual(totals)
        return Variance(squares / df, df, "the fit's residuals")
