"""Squared error that large residuals cannot dominate."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from cvxcube.core import checks, tolerances
from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError
from cvxcube.design.base.row_loss import Derivatives
from cvxcube.design.base.rows import Outcomes
from cvxcube.objective.losses.residual import ResidualLoss, robust_scale

# Beyond the threshold the loss is straight. Newton's method gives a row there this share of its
# weight in reweighted least squares, so that a level whose rows are all outliers can still move.
_STRAIGHT_SHARE = 0.1


@dataclass(frozen=True)
class Huber(ResidualLoss):
    """A loss for a response with outliers: ``r^2`` up to ``|r| = k s``, and a straight line beyond.

    ``r`` is a residual. The scale ``s`` is the median absolute residual over 0.6745, and is
    estimated along with the fit, whose summary shows it.

    Parameters
    ----------
    k : float
        A smaller value resists outliers more, and loses more where the errors are normal.

    Examples
    --------
    >>> import cvxcube as cc
    >>> table = {"x": range(8), "y": [0.1, 0.9, 2.1, 2.9, 4.1, 50.0, 6.1, 6.9]}
    >>> model = cc.FormulaModel("y ~ x", table, loss=cc.Huber())
    >>> cc.LeastSquares(model).solve().predict({"x": [5]}).round(1)
    array([5.])
    """

    k: float = 1.345
    _scale: float = field(default=1.0, kw_only=True, repr=False)

    name = "huber"

    def __post_init__(self) -> None:
        checks.scalar(self.k, "k", positive=True)

    @property
    def _threshold(self) -> float:
        return self.k * self._scale

    def value(self, y: Array, eta: Array) -> Array:
        size = np.abs(y - eta)
        within = np.minimum(size, self._threshold)
        return np.asarray(within * (2 * size - within))

    def posed(self, cp: Any, y: Array, eta: Any) -> Any:
        return self._scale**2 * cp.huber((y - eta) / self._scale, self.k)

    def derivatives(self, y: Array, eta: Array) -> Derivatives:
        threshold = self._threshold
        size = np.abs(y - eta)
        beyond = _STRAIGHT_SHARE * threshold / np.maximum(size, threshold)
        slope = 2 * (eta - y).clip(-threshold, threshold)
        return Derivatives(slope, 2 * np.where(size <= threshold, 1.0, beyond))

    def expected(self, outcomes: Outcomes, eta: Array, edf: float) -> Derivatives:
        y, weights = outcomes
        inside = int(np.count_nonzero(np.abs(y - eta) <= self._threshold))
        curvature = 2 * max(inside, 1) / len(weights)
        return Derivatives(self.derivatives(y, eta).slope, np.full(len(y), curvature))

    @property
    def parameter(self) -> float:
        return self._scale

    def refitted(self, outcomes: Outcomes, eta: Array, edf: float, shrunk_edf: float) -> Self:
        residuals = outcomes.y - eta
        scale = robust_scale(residuals, outcomes.weights)
        if not scale > tolerances.TIE * np.ptp(outcomes.y):
            raise InputError(
                "half of the rows or more are fitted exactly, so Huber's scale is zero; use "
                "loss=Quantile(0.5), a loss for counts, or fewer terms"
            )
        return replace(self, _scale=scale)

    def dispersion_of(self, variance: float) -> float:
        return self._scale**2

    @property
    def title(self) -> str:
        return f"Huber's, with k = {self.k:g} and scale {self._scale:.5g}"
