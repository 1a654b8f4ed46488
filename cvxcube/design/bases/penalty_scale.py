"""The coordinate in which a penalty weight is searched."""

import numpy as np
from scipy.special import exprel

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array
from cvxcube.design.bases.coordinates import shrinkage_pair


class PenaltyScale:
    """A smooth map from ``x`` in [0, 1] to a penalty ``t`` in ``[0, inf]``.

    With the span ``s = log(high / low)``, ``t = low (exp(s x) - 1) / (1 - exp(s (x - 1)))``.
    The penalty is linear in ``x`` below ``low``, logarithmic up to ``high``, and its
    reciprocal is linear beyond. So the risk has a nonzero slope at both ends, where a
    search in ``d`` or in ``log(nu)`` would stall. With ``low == high``, ``x = 1 - c``.
    """

    def __init__(self, low: float | Array, high: float | Array) -> None:
        self.low = low
        self.span = np.maximum(np.log(high) - np.log(low), 0.0)

    def ratio(self, x: Array) -> tuple[Array, Array]:
        """Return the penalty as a finite numerator and denominator."""
        # exprel(u) = (exp(u) - 1) / u stays exact as the span goes to zero.
        numerator = self.low * x * exprel(x * self.span)
        denominator = (1 - x) * exprel((x - 1) * self.span)
        return numerator, denominator

    def penalty(self, x: Array) -> Array:
        numerator, denominator = self.ratio(x)
        with np.errstate(divide="ignore", over="ignore"):
            return numerator / denominator

    def position(self, penalty: Array) -> Array:
        """Invert ``penalty``: ``x = log(1 + q (exp(s) - 1)) / s``, for ``q = t / (t + high)``."""
        high = self.low * np.exp(self.span)
        _, q = shrinkage_pair(penalty, high)
        span = np.maximum(self.span, tolerances.NEGLIGIBLE)
        x = np.log1p(q * np.expm1(span)) / span
        return np.where(q < 1, x, 1.0).clip(0, 1)

    def log_slope(self, x: Array) -> Array:
        """Return the derivative of ``log(penalty)``, strictly inside the interval."""
        numerator, denominator = self.ratio(x)
        return self.cross(x) / (numerator * denominator)

    def shrinkage_slope(self, x: Array, n: float | Array) -> Array:
        """Return the derivative of ``n / (n + penalty)``, at the ends too."""
        numerator, denominator = self.ratio(x)
        return -n * self.cross(x) / (n * denominator + numerator) ** 2

    def cross(self, x: Array) -> Array:
        """Return the derivative of the penalty, times the square of its denominator.

        That is the top of the quotient rule, which is finite at both ends.
        """
        numerator, denominator = self.ratio(x)
        numerator_slope = self.low * np.exp(x * self.span)
        denominator_slope = -np.exp((x - 1) * self.span)
        return np.asarray(numerator_slope * denominator - denominator_slope * numerator)
