"""Yes-or-no responses, and proportions of a known number of trials."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from cvxcube.core import checks, tolerances
from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError, warn
from cvxcube.design.base.row_loss import Derivatives, Link
from cvxcube.design.base.rows import Outcomes
from cvxcube.design.tables import frames
from cvxcube.design.tables.levels import distinct
from cvxcube.objective.losses.family import Family, refuse_values

_NUMBERS = ("boolean", "integer", "floating", "mixed-integer-float", "decimal")  # in pandas' words
_NODES = 32  # by which a chance is averaged over the error of its logit
_WIDEST_ERROR = 30.0  # of a logit; beyond it nothing is known of the chance
_LEAST_CORRELATION = 1e-8  # between trials, as the beta-binomial distribution needs one
_ROUNDED_EVENTS = 0.05  # a proportion times its trials may be this far from a whole number


def _logistic_slope(eta: Array) -> Array:
    return np.asarray(special.expit(eta) * special.expit(-eta))


LOGIT = Link("logit", special.logit, special.expit, _logistic_slope)


@dataclass(frozen=True)
class Binomial(Family):
    """``2 [log(1 + exp(eta)) - y eta]``, less its least value. A weight is a number of trials.

    ``event`` is the label that counts as 1, where the response has labels.
    """

    event: str | None = None

    name = "binomial"
    link = LOGIT

    def for_response(self, column: pd.Series, what: str) -> Self:
        if column.dtype.kind in "fiub" or pd.api.types.infer_dtype(column) in _NUMBERS:
            return replace(self, event=None)
        labels, _ = distinct(column.dropna(), what)
        if len(labels) > 2:
            raise InputError(
                f"{what} has {len(labels):,} labels, {checks.listing(labels)}, but the binomial "
                "loss takes two; merge some, or make a column that says whether each row has one"
            )
        if len(labels) == 1:
            raise InputError(f"{what} is {labels[0]!r} in every row, so there is nothing to fit")
        return replace(self, event=str(labels[-1]) if len(labels) else None)

    def encode(self, column: pd.Series, what: str) -> Array:
        if self.event is None:
            return frames.numeric(column, what)
        present = column.notna().to_numpy()
        labels, codes = distinct(column[present], what)
        is_event = np.array([str(label) == self.event for label in labels], dtype=float)
        y = np.full(len(column), np.nan)
        y[present] = is_event[codes]
        return y

    def check(self, outcomes: Outcomes, what: str) -> None:
        y, trials = outcomes
        rule = (
            "the binomial loss takes 0 and 1, two labels, or proportions. Turn two other codes "
            "into text; divide a number of events by its trials, and pass those as weights"
        )
        refuse_values((y < 0) | (y > 1), y, what, rule)
        is_share = (y > 0) & (y < 1)
        if (trials == 1).all():
            refuse_values(is_share, y, what, "a proportion needs its number of trials as weights")
        events = (y * trials)[is_share]
        uneven = events[np.abs(events - np.rint(events)) > _ROUNDED_EVENTS]
        if len(uneven):
            warn(
                f"{what} times its weight is not a whole number in {frames.rows(len(uneven))}, "
                f"such as {uneven[0]:.4g}; intervals are right only if the weights are the trials"
            )

    def value(self, y: Array, eta: Array) -> Array:
        misfit = y * np.logaddexp(0, -eta) + (1 - y) * np.logaddexp(0, eta)
        return np.asarray(2 * (misfit - _entropy(y)))

    def posed(self, cp: Any, y: Array, eta: Any) -> Any:
        return 2 * (cp.logistic(eta) - cp.multiply(y, eta) - _entropy(y))

    def derivatives(self, y: Array, eta: Array) -> Derivatives:
        chance = special.expit(eta)
        against = special.expit(-eta)
        return Derivatives(2 * ((1 - y) * chance - y * against), 2 * chance * against)

    def information(self, eta: Array) -> Array:
        return _logistic_slope(eta)

    def rough_constant(self, outcomes: Outcomes, offset: Array | float) -> float:
        share = np.average(outcomes.y, weights=outcomes.weights)
        return float(special.logit(share) - np.mean(offset))

    def log_likelihood(self, outcomes: Outcomes, eta: Array) -> float:
        y, trials = outcomes
        log_ways = -special.betaln(trials * y + 1, trials * (1 - y) + 1) - np.log1p(trials)
        return float(log_ways.sum() - trials @ (self.value(y, eta) / 2 + _entropy(y)))

    def probabilities(self, outcomes: Outcomes, eta: Array) -> tuple[Array, Array]:
        trials = _whole(outcomes.weights).astype(np.int64)
        events = np.rint(outcomes.y * trials)
        chance = special.expit(eta)
        below = np.where(events > 0, special.bdtr(events - 1, trials, chance), 0.0)
        return below, special.bdtr(events, trials, chance)

    def prediction_interval(
        self, eta: Array, standard_errors: Array, weights: Array, level: float
    ) -> tuple[Array, Array]:
        """Several trials share one uncertain chance, which makes them beta-binomial."""
        chance, variance = _moments_of_chance(eta, standard_errors)
        tail = (1 - level) / 2
        low = np.where(1 - chance < tail, 1.0, 0.0)
        high = np.where(chance > tail, 1.0, 0.0)
        several = _whole(weights) > 1
        if several.any():
            from scipy import stats

            trials = _whole(weights[several])
            chance = chance[several].clip(tolerances.INSIDE, 1 - tolerances.INSIDE)
            correlation = variance[several] / (chance * (1 - chance))
            total = 1 / correlation.clip(_LEAST_CORRELATION, 1 - _LEAST_CORRELATION) - 1
            events = stats.betabinom(trials, chance * total, (1 - chance) * total)
            low[several] = events.ppf(tail) / trials
            high[several] = events.ppf(1 - tail) / trials
        return low, high

    @property
    def title(self) -> str:
        return super().title + ("" if self.event is None else f"; the event is {self.event!r}")


def _entropy(y: Array) -> Array:
    return np.asarray(special.entr(y) + special.entr(1 - y))


def _whole(weights: Array) -> Array:
    return np.asarray(np.rint(weights).clip(min=1))


def _moments_of_chance(eta: Array, standard_errors: Array) -> tuple[Array, Array]:
    """Return the mean and the variance of a chance whose logit has a normal error."""
    nodes, shares = special.roots_hermitenorm(_NODES)
    shares = shares / shares.sum()
    errors = np.minimum(standard_errors, _WIDEST_ERROR)
    chances = special.expit(eta[:, None] + errors[:, None] * nodes)
    mean = chances @ shares
    return mean, (chances - mean[:, None]) ** 2 @ shares
