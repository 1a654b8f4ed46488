"""Positive amounts whose spread is in proportion to their mean."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from cvxcube.core.arrays import EPS, Array
from cvxcube.design.base.row_loss import Derivatives, Linearised
from cvxcube.design.base.rows import Outcomes
from cvxcube.objective.losses.family import (
    LOG,
    Family,
    refuse_values,
    unbounded_where_unknown,
    uncertain_mean,
)


@dataclass(frozen=True)
class Gamma(Family):
    """``2 [y / mu - 1 - log(y / mu)]``, for ``mu = exp(eta)``.

    A row has the variance ``dispersion mu^2 / weight``.
    """

    dispersion: float = 1.0

    name = "gamma"
    unit_variance = False
    discrete = False

    def check(self, outcomes: Outcomes, what: str) -> None:
        rule = (
            "the gamma loss takes positive amounts. Correct or remove them, or for counts use "
            "loss='negative_binomial'"
        )
        refuse_values(outcomes.y <= 0, outcomes.y, what, rule)

    def value(self, y: Array, eta: Array) -> Array:
        log_ratio = np.log(y) - eta
        return np.asarray(2 * (LOG.inverse(log_ratio) - 1 - log_ratio))

    def posed(self, cp: Any, y: Array, eta: Any) -> Any:
        log_ratio = np.log(y) - eta
        return 2 * (cp.exp(log_ratio) - 1 - log_ratio)

    def derivatives(self, y: Array, eta: Array) -> Derivatives:
        ratio = LOG.inverse(np.log(y) - eta)
        return Derivatives(2 * (1 - ratio), 2 * ratio)

    def information(self, eta: Array) -> Array:
        return np.ones(len(eta))

    def rough_constant(self, outcomes: Outcomes, offset: Array | float) -> float:
        shares = outcomes.weights / outcomes.weights.sum()
        return float(special.logsumexp(np.log(outcomes.y) - offset, b=shares))

    @property
    def parameter(self) -> float:
        return self.dispersion

    def refitted(self, outcomes: Outcomes, eta: Array, edf: float, shrunk_edf: float) -> Self:
        """The dispersion is Pearson's, as in R."""
        dispersion = self.pearson(outcomes, eta).sum() / max(len(eta) - edf, 1.0)
        return replace(self, dispersion=max(float(dispersion), EPS))

    def linearised(self, outcomes: Outcomes, eta: Array, edf: float) -> Linearised:
        return super().linearised(outcomes, eta, edf)._replace(variance=self.dispersion)

    def log_likelihood(self, outcomes: Outcomes, eta: Array) -> float:
        y, weights = outcomes
        shape = weights / self.dispersion
        at_mode = shape * (np.log(shape) - 1) - special.gammaln(shape) - np.log(y)
        return float(np.sum(at_mode - shape * self.value(y, eta) / 2))

    def probabilities(self, outcomes: Outcomes, eta: Array) -> tuple[Array, Array]:
        shape = outcomes.weights / self.dispersion
        below = special.gammainc(shape, shape * outcomes.y / LOG.inverse(eta))
        return below, below

    def prediction_interval(
        self, eta: Array, standard_errors: Array, weights: Array, level: float
    ) -> tuple[Array, Array]:
        """They are quantiles of the gamma distribution with a new amount's mean and variance."""
        mean, dispersion = uncertain_mean(eta, standard_errors, self.dispersion / weights)
        tail = (1 - level) / 2
        low = mean * dispersion * special.gammaincinv(1 / dispersion, tail)
        high = mean * dispersion * special.gammainccinv(1 / dispersion, tail)
        return unbounded_where_unknown(low, high, standard_errors)

    @property
    def title(self) -> str:
        return f"{super().title}; dispersion {self.dispersion:.4g}"
