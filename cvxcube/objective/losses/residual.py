"""What the losses without a likelihood have in common.

Let ``g`` be the slope of a row's loss, and ``c`` its expected curvature. In large samples the fit
behaves as least squares does on the responses ``eta - g / c``, with weights ``c / 2``. So the same
criteria can choose its penalty, and the same formulas give its intervals.
"""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy import optimize, special

from cvxcube.core import tolerances
from cvxcube.core.arrays import EPS, Array
from cvxcube.core.errors import InputError
from cvxcube.design.base.row_loss import Derivatives, Linearised, RowLoss
from cvxcube.design.base.rows import Outcomes

NORMAL_QUARTILE = 0.6745  # the median absolute value of a standard normal error
# A fit keeps its residuals' quantiles at these normal scores.
_SCORES = np.linspace(-3.5, 3.5, 57)
# A kink is smoothed over n^-_WIDTH_POWER of the working errors' standard deviation.
_WIDTH_POWER = 0.2
_WIDTH_RANGE = 25.0  # the width is sought within this many powers of e below the response's size
_NARROW = 1e-3  # of that width: a row whose loss bends within so little is on a kink


@dataclass(frozen=True)
class ResidualLoss(RowLoss):
    """A loss that assumes only that the rows' errors are independent and alike."""

    _residual_quantiles: tuple[float, ...] = field(default=(), kw_only=True, repr=False)

    def rough_constant(self, outcomes: Outcomes, offset: Array | float) -> float:
        return weighted_quantile(outcomes.y - offset, outcomes.weights, 0.5)

    def expected(self, outcomes: Outcomes, eta: Array, edf: float) -> Derivatives:
        """Return each row's slope and expected curvature, by differences that smooth any kink.

        A fit puts about ``edf`` rows exactly on a kink, so those say nothing of how many errors
        lie near it.
        """
        y, weights = outcomes
        on_kink = self._on_kink(outcomes, eta, edf)
        counted = np.where(on_kink, 0.0, weights)
        slope, curvature = self._differences(y, eta, self._width(y, eta, counted))
        if (curvature > tolerances.WELL_CONDITIONED * curvature.mean()).all() and not on_kink.any():
            return Derivatives(slope, curvature)  # the loss bends everywhere
        return Derivatives(slope, np.full(len(y), np.average(curvature, weights=counted)))

    def _differences(self, y: Array, eta: Array, width: float) -> Derivatives:
        centre = self.value(y, eta)
        above = self.value(y, eta + width) - centre
        below = self.value(y, eta - width) - centre
        return Derivatives((above - below) / (2 * width), (above + below) / width**2)

    def _on_kink(self, outcomes: Outcomes, eta: Array, edf: float) -> Array:
        y, weights = outcomes
        width = self._width(y, eta, weights)
        wide = self._differences(y, eta, width).curvature
        narrow = self._differences(y, eta, _NARROW * width).curvature
        sharp = np.flatnonzero(narrow * np.sqrt(_NARROW) > np.maximum(wide, wide.mean()))
        on_kink = np.zeros(len(y), dtype=bool)
        on_kink[sharp[: min(round(edf), len(y) - 1)]] = True  # any more are ties in the response
        return on_kink

    def _width(self, y: Array, eta: Array, weights: Array) -> float:
        """Find the width that is a set share of the working errors' spread, ``rms(g) / c``."""
        share = len(y) ** -_WIDTH_POWER

        def excess(log_width: float) -> float:
            width = np.exp(log_width)
            with np.errstate(all="ignore"):
                slope, curvature = self._differences(y, eta, width)
                spread = np.sqrt(np.average(slope**2, weights=weights))
                ratio = width * np.average(curvature, weights=weights) / (spread + tolerances.TINY)
            return float(ratio - share) if np.isfinite(ratio) else 1.0

        widest = np.log(np.max([np.ptp(y - eta), np.ptp(y), EPS])) + 1
        narrowest = widest - _WIDTH_RANGE
        if excess(widest) <= 0:
            return float(np.exp(widest))
        if excess(narrowest) >= 0:  # so many rows tie on a kink that no width is narrow enough
            return float(share * np.average(np.abs(y - eta), weights=weights) + np.exp(narrowest))
        return float(np.exp(optimize.brentq(excess, narrowest, widest, xtol=tolerances.ROUGH)))

    def linearised(self, outcomes: Outcomes, eta: Array, edf: float) -> Linearised:
        weights = outcomes.weights
        expected = self.expected(outcomes, eta, edf)
        squares = np.sum((weights * expected.slope) ** 2)
        variance = squares / (2 * weights @ expected.curvature)
        return Linearised(expected, float(variance * _inflation(len(eta), edf)))

    def dispersion_of(self, variance: float) -> float:
        raise InputError(
            f"the {self.name} loss has no dispersion; read fit.residuals for the errors' spread"
        )

    def finished(self, outcomes: Outcomes, eta: Array, edf: float) -> Self:
        residuals = (outcomes.y - eta) * np.sqrt(_inflation(len(eta), edf))
        quantiles = np.quantile(residuals, special.ndtr(_SCORES), method="weibull")
        return replace(self, _residual_quantiles=tuple(quantiles.tolist()))

    def prediction_interval(
        self, eta: Array, standard_errors: Array, weights: Array, level: float
    ) -> tuple[Array, Array]:
        """They are the residuals' own quantiles, widened for the error in ``eta``."""
        score = special.ndtri((1 + level) / 2)
        low, middle, high = np.interp([-score, 0, score], _SCORES, self._residual_quantiles)
        below = np.hypot(middle - low, score * standard_errors)
        above = np.hypot(high - middle, score * standard_errors)
        return eta + middle - below, eta + middle + above

    def normal_scores(self, outcomes: Outcomes, eta: Array, leverage: Array) -> Array:
        """These are the residuals over a robust scale, so that outliers stand out."""
        residuals = outcomes.y - eta
        centre = weighted_quantile(residuals, outcomes.weights, 0.5)
        scale = robust_scale(residuals - centre, outcomes.weights) or np.nan
        return np.asarray(residuals / scale / np.sqrt(1 - leverage))


def _inflation(n: int, edf: float) -> float:
    """Return how much smaller the residuals' variance is than the errors'."""
    return n / max(n - edf, 1.0)


def robust_scale(residuals: Array, weights: Array) -> float:
    """Return the median absolute residual, scaled to estimate a normal standard deviation."""
    return weighted_quantile(np.abs(residuals), weights, 0.5) / NORMAL_QUARTILE


def weighted_quantile(values: Array, weights: Array, level: float) -> float:
    """Return a value with this share of the weight below it, midway if there are several."""
    order = np.argsort(values)
    shares = np.cumsum(weights[order]) / weights.sum()
    ends = np.searchsorted(shares, [level - tolerances.TIE, level + tolerances.TIE])
    return float(values[order[ends.clip(max=len(order) - 1)]].mean())
