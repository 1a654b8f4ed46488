"""What the losses that are deviances have in common."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from cvxcube.core.arrays import EPS, Array, Mask
from cvxcube.core.errors import InputError
from cvxcube.design.base.row_loss import Derivatives, Linearised, Link, RowLoss
from cvxcube.design.base.rows import Outcomes
from cvxcube.design.tables import frames

_LARGEST_LOG = 300.0  # of a mean; its square is still finite
_WIDEST_ERROR = 3.0  # of a log mean; a wider one has all its variance in the far tail


def _exp(eta: Array) -> Array:
    return np.asarray(np.exp(np.clip(eta, -_LARGEST_LOG, _LARGEST_LOG)))


LOG = Link("log", np.log, _exp, _exp)


@dataclass(frozen=True)
class Family(RowLoss):
    """The deviance of a distribution whose mean is the inverse link of ``eta``."""

    link = LOG
    unit_variance = True
    # A response takes separate values, so its distribution function jumps.
    discrete: ClassVar[bool] = True

    @abstractmethod
    def information(self, eta: Array) -> Array:
        """Return half the expected curvature of `value`, which is a row's working weight."""

    @abstractmethod
    def log_likelihood(self, outcomes: Outcomes, eta: Array) -> float:
        """Return that of all the rows, with its constants."""

    @abstractmethod
    def probabilities(self, outcomes: Outcomes, eta: Array) -> tuple[Array, Array]:
        """Return the chance of a value below each response, and of one that is not above it."""

    def rough_constant(self, outcomes: Outcomes, offset: Array | float) -> float:
        """Under a log link it is the total response over the total exposure."""
        log_exposure = special.logsumexp(offset + np.log(outcomes.weights))
        return float(np.log(outcomes.weights @ outcomes.y) - log_exposure)

    def linearised(self, outcomes: Outcomes, eta: Array, edf: float) -> Linearised:
        slope = self.derivatives(outcomes.y, eta).slope
        return Linearised(Derivatives(slope, 2 * self.information(eta)), variance=1.0)

    def dispersion_of(self, variance: float) -> float:
        return variance

    def pearson(self, outcomes: Outcomes, eta: Array) -> Array:
        """Return each residual's square, over the variance that `information` gives it."""
        score = self.derivatives(outcomes.y, eta).slope / 2
        return np.asarray(outcomes.weights * score**2 / self.information(eta).clip(min=EPS**2))

    def normal_scores(self, outcomes: Outcomes, eta: Array, leverage: Array) -> Array:
        """These are randomised quantile residuals. Their random numbers are always the same."""
        below, not_above = self.probabilities(outcomes, eta)
        within_jump = np.random.default_rng(0).random(len(eta))
        chance = (below + within_jump * (not_above - below)).clip(EPS, 1 - EPS)
        return np.asarray(special.ndtri(chance) / np.sqrt(1 - leverage))


def refuse_values(bad: Mask, y: Array, what: str, rule: str) -> None:
    """Name a response, the first of its ``bad`` values, and the ``rule`` that they break."""
    if bad.any():
        count = frames.rows(int(bad.sum()))
        raise InputError(f"{what} has values such as {y[bad][0]:.10g}, in {count}; {rule}")


def check_counts(y: Array, what: str) -> None:
    refuse_values(y < 0, y, what, "a count cannot be negative, so correct or remove them")
    whole = (
        "a count must be a whole number. For a rate, give the count as the response and add "
        "offset(log(exposure)); for an amount, use loss='gamma'"
    )
    refuse_values(y != np.rint(y), y, what, whole)


def uncertain_mean(eta: Array, standard_errors: Array, dispersion: Any) -> tuple[Array, Array]:
    """Return the mean and the dispersion of a new observation, whose log mean is uncertain.

    With a normal error of variance ``v`` in the log mean, the mean grows by ``exp(v / 2)`` and one
    plus the dispersion by ``exp(v)``.
    """
    variance = np.minimum(standard_errors, _WIDEST_ERROR) ** 2
    return LOG.inverse(eta + variance / 2), np.expm1(variance + np.log1p(dispersion))


def unbounded_where_unknown(low: Array, high: Array, standard_errors: Array) -> tuple[Array, Array]:
    """Open the intervals of a positive response whose log mean is all but unknown."""
    unknown = standard_errors > _WIDEST_ERROR
    return np.where(unknown, 0.0, low), np.where(unknown, np.inf, high)
