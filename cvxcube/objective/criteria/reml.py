"""Restricted maximum likelihood: a component with penalty ``t`` has variance ``sigma2 / t``."""

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError
from cvxcube.design.bases.points import CubePoint
from cvxcube.design.variance.variance import Variance
from cvxcube.objective.criteria.base import Objective
from cvxcube.objective.criteria.dense import DenseFits
from cvxcube.objective.criteria.setting import Setting, counted_rows, squares_within
from cvxcube.objective.smoothers.base import Smoother
from cvxcube.objective.smoothers.solution import Partials, Solution, Totals

# The least squared residual of a row, in units of the error variance. It is about the rounding of
# the response, and it keeps the logarithm finite at an exact fit.
_LEAST_SQUARE = 2e-29


class NoResidualError(InputError):
    """The unpenalised part of a model fits every row."""


class REML(Objective):
    """``m log(2 pi sigma2) + Q / sigma2 + log |X'X + W| - log |W|``.

    ``W`` is the penalty, and ``Q`` the least penalised sum of squares of the rows. ``m`` is their
    number, less the components that no ``d`` of the set penalises. Unless it was given, ``sigma2``
    is ``Q / m``. `Unpenalised` says what a member pays for leaving more than those unpenalised.
    """

    name = "reml"
    title = "REML"
    likelihood = True

    def __init__(self, smoother: Smoother, setting: Setting) -> None:
        super().__init__(smoother, setting.rough_variance)
        self._variance_given = setting.given is not None
        assert setting.unpenalised is not None
        self._unpenalised = setting.unpenalised
        self._n = counted_rows(smoother.statistics)
        self._m = self._n - self._unpenalised.shared_rank
        self._within = squares_within(smoother.statistics) + _LEAST_SQUARE * self._n * self.sigma2
        if self._m <= 0 and not self._variance_given:
            raise NoResidualError(
                "the unpenalised part of the model fits every row, which leaves nothing to "
                "estimate the variance from; use BlockPenalty(), or pass sigma2"
            )

    def _squares(self, totals: Totals) -> float:
        """Return ``Q``."""
        return self._within + max(totals.penalised_rss, 0.0)

    def _sigma2_at(self, squares: float) -> float:
        return self.sigma2 if self._variance_given else squares / self._m

    def of(self, totals: Totals) -> float:
        squares = self._squares(totals)
        sigma2 = self._sigma2_at(squares)
        misfit = self._m * np.log(2 * np.pi * sigma2) + squares / sigma2
        return float(misfit + totals.log_determinant)

    def value(self, totals: Totals, point: CubePoint) -> float:
        value = super().value(totals, point)
        prior_point = self._unpenalised.prior_point(point)
        if prior_point is not point:
            value += self.smoother.at(prior_point).log_determinant - totals.log_determinant
        return value + self._unpenalised.correction(prior_point)

    def partials(self, totals: Totals) -> Partials:
        sigma2 = self._sigma2_at(self._squares(totals))
        return Partials(penalised_rss=1 / sigma2, log_determinant=1.0)

    def log_weight_hessian(self, solution: Solution) -> Array:
        of_squares, of_determinant = solution.log_weight_hessians()
        sigma2 = self._sigma2_at(self._squares(solution))
        hessian = np.asarray(of_squares / sigma2 + of_determinant)
        if self._variance_given:
            return hessian
        # An estimated variance follows the weights, which flattens the criterion.
        slope = solution.log_weight_gradient(Partials(penalised_rss=1 / sigma2))
        return np.asarray(hessian - np.outer(slope, slope) / self._m)

    @property
    def unit(self) -> float:
        return 1.0

    def variance(self, totals: Totals) -> Variance | None:
        if self._variance_given:
            return None
        df = max(self._n - totals.trace, 1.0)
        return Variance(self._squares(totals) / self._m, df, "REML")

    def dense_value(self, dense: DenseFits, point: CubePoint) -> float:
        score_squares, determinant = _dense_density(dense, point)
        prior_point = self._unpenalised.prior_point(point)
        if prior_point is not point:
            _, determinant = _dense_density(dense, prior_point)
        squares = squares_within(dense.statistics) + score_squares
        sigma2 = self.sigma2 if self._variance_given else squares / self._m
        misfit = self._m * np.log(2 * np.pi * sigma2) + squares / sigma2
        return float(misfit + determinant) + self._unpenalised.correction(prior_point)


def _dense_density(dense: DenseFits, point: CubePoint) -> tuple[float, float]:
    """Return the quadratic form and the log determinant in the normal density of ``K z``.

    The rows of ``K`` are the contrasts that the unpenalised columns ``F`` leave. For the other
    columns ``Z`` and their penalties ``T``, the covariance is ``I + K Z T^-1 Z'K'`` in units of
    ``sigma2``. The determinant includes ``log |F'F|``, as is usual.
    """
    space = point.space
    X = dense.X @ dense.eigenbasis(space)
    penalties = point.component_penalties
    penalised = penalties > 0

    fixed = X[:, ~penalised] * np.sqrt(dense.statistics.design.column_scale)
    left, fixed_values, _ = np.linalg.svd(fixed)
    fixed_values = fixed_values[fixed_values > tolerances.RANK * fixed_values.max(initial=0.0)]
    contrasts = left[:, len(fixed_values) :].T

    scores = dense.z if point.shrinks_mean else dense.centred
    z = contrasts @ scores[:, 0]
    random = contrasts @ X[:, penalised] / np.sqrt(penalties[penalised])
    directions, random_values, _ = np.linalg.svd(random)
    variances = 1 + np.pad(random_values, (0, len(z) - len(random_values))) ** 2

    squares = np.sum((z @ directions) ** 2 / variances)
    determinant = np.log(variances).sum() + 2 * np.log(fixed_values).sum()
    return float(squares), float(determinant)
