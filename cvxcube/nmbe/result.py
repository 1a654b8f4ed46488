"""The result of estimating ``beta'H beta + h sigma^2``."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cvxcube.core.arrays import Array, frozen
from cvxcube.design.variance.variance import Variance, as_variance
from cvxcube.nmbe.forms import Estimand, Quadratic
from cvxcube.nmbe.summary import quadratic_summary
from cvxcube.results.fitted import Displayed
from cvxcube.results.report.text import Summary


@dataclass(frozen=True, eq=False, repr=False)
class QuadraticFit(Displayed):
    """The estimator ``b'Cb + c s^2``, where ``b`` and ``s^2`` come from least squares.

    Attributes
    ----------
    objective : float
        The discrepancy, or the Bayes risk, that was minimised.
    solver : str
    method : str
        How the solver went about it.
    optimality : {"global", "fixed"}
        The problem is convex; ``"fixed"`` marks an estimator that was given.
    """

    objective: float
    solver: str
    method: str
    _title: str
    estimand: Estimand
    _estimator: Quadratic
    optimality: str = "global"
    _metric: Array | None = None

    @cached_property
    def C(self) -> Array:
        """The positive semidefinite matrix."""
        return frozen(self._estimator.C)

    @property
    def c(self) -> float:
        """The nonnegative multiple of the variance estimate."""
        return self._estimator.c

    @property
    def sigma2(self) -> float:
        """The estimate of the variance: the one given, or else that of least squares."""
        return self.estimand.sample.variance

    @property
    def estimate(self) -> float:
        """The estimator's value on the data; it is never negative."""
        return self._estimator.value(self.estimand.sample.coef, self.sigma2)

    @property
    def naive(self) -> float:
        """``b'Hb + h s^2``, which is biased upward."""
        return self.estimand.naive

    @property
    def unbiased(self) -> float:
        """``b'Hb + (h - tr(HB)) s^2``, which can be negative."""
        return self.estimand.unbiased

    def bias(self, beta: Any, sigma2: float | Variance) -> float:
        """Return the exact bias at given parameters."""
        return float(self._errors(beta, sigma2)[0][0])

    def mse(self, beta: Any, sigma2: float | Variance) -> float:
        """Return the exact mean squared error at given parameters, under normal errors."""
        bias, variance = self._errors(beta, sigma2)
        return float(bias[0] ** 2 + variance[0])

    def _errors(self, beta: Any, sigma2: float | Variance) -> tuple[Array, Array]:
        betas = self.estimand.sample.beta(beta)[None]
        return self.estimand.errors(
            self._estimator, betas, np.array([float(as_variance(sigma2, positive=False))])
        )

    def summary(self) -> Summary:
        """Return the estimate beside the naive and the unbiased one."""
        how = f" ({self.method})" if self.method != self.solver else ""
        optimum = (
            f"global, by {self.solver}{how}" if self.optimality == "global" else "none was sought"
        )
        return quadratic_summary(
            self._title, self.estimand, self._estimator, self._metric, self.objective, optimum
        )
