"""Restricted maximum likelihood, where a component with penalty ``t`` has variance
``sigma2 / t``."""

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import EPS, Array
from cvxcube.core.errors import InputError
from cvxcube.design.variance.variance import Variance
from cvxcube.objective.criteria.base import Criterion
from cvxcube.objective.smoothers.base import Partials, Smoother, Solution, Totals


class REML(Criterion):
    """``m log(2 pi sigma2) + Q / sigma2 + log |X'X + W| - log |W|``.

    ``Q`` is the penalised sum of squares of the rows, and ``m`` their number less the ``fixed``
    components that no ``d`` of the set penalises. Unless it is ``known``, ``sigma2`` is ``Q / m``.
    """

    name = "reml"
    likelihood = True

    def __init__(self, smoother: Smoother, sigma2: float, fixed: int, *, known: bool) -> None:
        super().__init__(smoother, sigma2)
        within, df = smoother.statistics.within
        self._n, self._known = df + smoother.statistics.rank, known
        self._m = self._n - fixed
        self._within = float(within[0, 0]) + EPS * tolerances.ROUNDING * self._n * sigma2
        if self._m <= 0 and not known:
            raise InputError(
                "the unpenalised part of the model fits every row, which leaves nothing to "
                "estimate the variance from; use BlockPenalty(), or pass sigma2"
            )

    def _variance(self, totals: Totals) -> float:
        return self.sigma2 if self._known else self._squares(totals) / self._m

    def _squares(self, totals: Totals) -> float:
        return self._within + max(totals.penalised_rss, 0.0)

    def of(self, totals: Totals) -> float:
        sigma2 = self._variance(totals)
        fit = self._m * np.log(2 * np.pi * sigma2) + self._squares(totals) / sigma2
        return float(fit + totals.log_determinant)

    def partials(self, totals: Totals) -> Partials:
        return Partials(penalised_rss=1 / self._variance(totals), log_determinant=1.0)

    def log_weight_hessian(self, solution: Solution) -> Array:
        (squares, determinant), sigma2 = solution.log_weight_hessians(), self._variance(solution)
        slope = solution.log_weight_gradient(Partials(penalised_rss=1 / sigma2))
        profiled = 0.0 if self._known else np.outer(slope, slope) / self._m
        return np.asarray(squares / sigma2 + determinant - profiled)

    @property
    def unit(self) -> float:
        return 1.0

    def variance(self, totals: Totals) -> Variance | None:
        df = max(self._n - totals.trace, 1.0)
        return None if self._known else Variance(self._variance(totals), df, "REML")
