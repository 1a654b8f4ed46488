"""Counts that vary more than Poisson's."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import optimize, special

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array
from cvxcube.design.base.row_loss import Derivatives
from cvxcube.design.base.rows import Outcomes
from cvxcube.objective.losses.family import (
    LOG,
    Family,
    check_counts,
    unbounded_where_unknown,
    uncertain_mean,
)

# The dispersion is sought between these. At the first the counts are as good as Poisson's.
_LEAST_DISPERSION = 1e-6
_MOST_DISPERSION = 1e3


@dataclass(frozen=True)
class NegativeBinomial(Family):
    """The deviance of counts with variance ``mu + dispersion mu^2``, for ``mu = exp(eta)``.

    With the size ``r = 1 / dispersion`` it is
    ``2 [y log(y / mu) - (y + r) log((y + r) / (mu + r))]``.
    """

    dispersion: float = 1.0

    name = "negative_binomial"

    def check(self, outcomes: Outcomes, what: str) -> None:
        check_counts(outcomes.y, what)

    def value(self, y: Array, eta: Array) -> Array:
        size = 1 / self.dispersion
        mean = LOG.inverse(eta)
        log_ratio = np.log1p(y / size) - np.log1p(mean / size)
        return np.asarray(2 * (special.rel_entr(y, mean) - (y + size) * log_ratio))

    def posed(self, cp: Any, y: Array, eta: Any) -> Any:
        size = 1 / self.dispersion
        log_ratio = cp.logistic(eta - np.log(size)) - np.log1p(y / size)
        return 2 * (cp.multiply(y + size, log_ratio) - cp.multiply(y, eta) + special.xlogy(y, y))

    def derivatives(self, y: Array, eta: Array) -> Derivatives:
        mean = LOG.inverse(eta)
        inflation = 1 + self.dispersion * mean
        curvature = 2 * mean * (1 + self.dispersion * y) / inflation**2
        return Derivatives(2 * (mean - y) / inflation, curvature)

    def information(self, eta: Array) -> Array:
        mean = LOG.inverse(eta)
        return mean / (1 + self.dispersion * mean)

    def log_likelihood(self, outcomes: Outcomes, eta: Array) -> float:
        y, weights = outcomes
        size = 1 / self.dispersion
        log_ways = -special.betaln(size, y + 1) - np.log(y + size)
        log_odds = eta - np.log(size)
        return float(weights @ (log_ways + y * log_odds - (y + size) * np.logaddexp(0, log_odds)))

    @property
    def parameter(self) -> float:
        return self.dispersion

    def refitted(self, outcomes: Outcomes, eta: Array, edf: float, shrunk_edf: float) -> Self:
        """Maximise the likelihood, with the penalised effects integrated out.

        That integral takes off half the log determinant of their information, which is about
        ``shrunk_edf`` times the log of the rows' total information.
        """
        y, weights = outcomes
        mean = LOG.inverse(eta)
        counts, count_of_row = np.unique(y, return_inverse=True)
        count_weights = np.bincount(count_of_row, weights)

        def score(log_dispersion: float) -> float:
            """The derivative in the size."""
            size = np.exp(-log_dispersion)
            total = mean + size
            of_ways = count_weights @ (special.digamma(counts + size) - special.digamma(size))
            of_means = weights @ ((mean - y) / total - np.log1p(mean / size))
            shares = mean / total
            of_log_information = (weights @ shares**2) / (size * (weights @ shares))
            return float(of_ways + of_means - shrunk_edf / 2 * of_log_information)

        least, most = np.log([_LEAST_DISPERSION, _MOST_DISPERSION])
        if score(least) >= 0:
            return replace(self, dispersion=_LEAST_DISPERSION)
        if score(most) <= 0:
            return replace(self, dispersion=_MOST_DISPERSION)
        root = optimize.brentq(score, least, most, xtol=tolerances.TIE)
        return replace(self, dispersion=float(np.exp(root)))

    def dispersion_of(self, variance: float) -> float:
        return self.dispersion

    def probabilities(self, outcomes: Outcomes, eta: Array) -> tuple[Array, Array]:
        y = outcomes.y
        size = 1 / self.dispersion
        chance = size / (size + LOG.inverse(eta))
        below = np.where(y > 0, special.betainc(size, y, chance), 0.0)
        return below, special.betainc(size, y + 1, chance)

    def prediction_interval(
        self, eta: Array, standard_errors: Array, weights: Array, level: float
    ) -> tuple[Array, Array]:
        return count_interval(eta, standard_errors, self.dispersion, level)

    @property
    def title(self) -> str:
        return f"{super().title}; dispersion {self.dispersion:.4g}"


def count_interval(
    eta: Array, standard_errors: Array, dispersion: float, level: float
) -> tuple[Array, Array]:
    """Return quantiles of the negative binomial that has a new count's mean and variance."""
    from scipy import stats

    mean, widened = uncertain_mean(eta, standard_errors, dispersion)
    size = 1 / widened.clip(min=tolerances.TIE)
    counts = stats.nbinom(size, size / (size + mean))
    tail = (1 - level) / 2
    return unbounded_where_unknown(counts.ppf(tail), counts.isf(tail), standard_errors)
