"""Counts whose variance is their mean."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from cvxcube.core.arrays import Array
from cvxcube.core.errors import warn
from cvxcube.design.base.row_loss import Derivatives
from cvxcube.design.base.rows import Outcomes
from cvxcube.objective.losses.family import LOG, Family, check_counts
from cvxcube.objective.losses.negative_binomial import count_interval

# Counts are called overdispersed if their variance is so many times their mean, and a test
# statistic that is standard normal for Poisson counts is so large.
_NOTABLE_RATIO = 1.2
_CLEAR_SCORE = 3.5


@dataclass(frozen=True)
class Poisson(Family):
    """``2 [y log(y / mu) - (y - mu)]``, for the mean ``mu = exp(eta)``."""

    name = "poisson"

    def check(self, outcomes: Outcomes, what: str) -> None:
        check_counts(outcomes.y, what)

    def value(self, y: Array, eta: Array) -> Array:
        return np.asarray(2 * special.kl_div(y, LOG.inverse(eta)))

    def posed(self, cp: Any, y: Array, eta: Any) -> Any:
        """Each row is taken relative to its own count, so that the cones are of like size."""
        size = np.maximum(y, 1.0)
        log_ratio = eta - np.log(size)
        return 2 * (cp.multiply(size, cp.exp(log_ratio)) - cp.multiply(y, log_ratio) - y)

    def derivatives(self, y: Array, eta: Array) -> Derivatives:
        mean = LOG.inverse(eta)
        return Derivatives(2 * (mean - y), 2 * mean)

    def information(self, eta: Array) -> Array:
        return LOG.inverse(eta)

    def log_likelihood(self, outcomes: Outcomes, eta: Array) -> float:
        y, weights = outcomes
        return float(weights @ (y * eta - LOG.inverse(eta) - special.gammaln(y + 1)))

    def review(self, outcomes: Outcomes, eta: Array, edf: float) -> None:
        """The test is the score test for the negative binomial's dispersion."""
        y, weights = outcomes
        residual_df = len(y) - edf
        if residual_df < 1:
            return
        mean = LOG.inverse(eta)
        ratio = self.pearson(outcomes, eta).sum() / weights.mean() / residual_df
        excess = (y - mean) ** 2 * len(y) / residual_df - y
        score = weights @ excess / np.sqrt(2 * np.sum((weights * mean) ** 2))
        if ratio > _NOTABLE_RATIO and score > _CLEAR_SCORE:
            warn(
                f"the counts vary {ratio:.3g} times as much as Poisson counts would, so the fit "
                "follows noise and its intervals are too narrow; use loss='negative_binomial'"
            )

    def probabilities(self, outcomes: Outcomes, eta: Array) -> tuple[Array, Array]:
        y = outcomes.y
        mean = LOG.inverse(eta)
        return np.where(y > 0, special.pdtr(y - 1, mean), 0.0), special.pdtr(y, mean)

    def prediction_interval(
        self, eta: Array, standard_errors: Array, weights: Array, level: float
    ) -> tuple[Array, Array]:
        return count_interval(eta, standard_errors, 0.0, level)
