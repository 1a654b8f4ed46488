"""Generalised cross-validation."""

import numpy as np

from cvxcube.design.bases.points import CubePoint
from cvxcube.objective.criteria.dense import DenseFits
from cvxcube.objective.criteria.residuals import OfResiduals
from cvxcube.objective.criteria.setting import squares_within
from cvxcube.objective.smoothers.solution import Partials, Totals


class GCV(OfResiduals):
    """``n RSS / (n - tr(S))^2`` for the ``n`` rows and their residual sum of squares ``RSS``."""

    name = "gcv"
    title = "GCV"

    def of(self, totals: Totals) -> float:
        gcv = self.n * self.row_rss(totals.rss) / self.residual_df(totals.trace) ** 2
        return gcv / self.unit

    def partials(self, totals: Totals) -> Partials:
        value = self.of(totals)
        return Partials(
            rss=value / self.row_rss(totals.rss), trace=2 * value / self.residual_df(totals.trace)
        )

    @property
    def unit(self) -> float:
        return self.sigma2 / self.n

    def dense_value(self, dense: DenseFits, point: CubePoint) -> float:
        hat = dense.smoother(point.space, point.penalties)
        rss = squares_within(dense.statistics) + np.sum(dense.residuals(hat) ** 2)
        return float(self.n * rss / (self.n - np.trace(hat)) ** 2)
