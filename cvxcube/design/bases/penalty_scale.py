"""The coordinate in which a penalty weight is searched."""

import numpy as np
from scipy.special import exprel

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array
from cvxcube.design.bases.coordinates import shrinkage_pair


class PenaltyScale:
    """A smooth map from ``x`` in [0, 1] to a penalty in ``[0, inf]``.

    With ``s = log(high / low)`` it is ``low (exp(s x) - 1) / (1 - exp(s (x - 1)))``.
    The penalty is linear in ``x`` below ``low``, logarithmic up to ``high``, and its
    reciprocal is linear beyond. So the risk has a nonzero slope at both ends, where a
    search in ``d`` or in ``log(nu)`` would stall. With ``low == high``, ``x = 1 - c``.
    """

    def __init__(self, low: float | Array, high: float | Array) -> None:
        self.low = low
        self.span = np.maximum(np.log(high) - np.log(low), 0.0)

    def ratio(self, x: Array) -> tuple[Array, Array]:
        """Return the penalty as a finite numerator and denominator."""
        return self.low * x * exprel(x * self.span), (1 - x) * exprel((x - 1) * self.span)

    def penalty(self, x: Array) -> Array:
        top, bottom = self.ratio(x)
        with np.errstate(divide="ignore", over="ignore"):
            return top / bottom

    def position(self, penalty: Array) -> Array:
        """Invert ``penalty``."""
        tail = shrinkage_pair(penalty, self.low * np.exp(self.span))[1]
        span = np.maximum(self.span, tolerances.NEGLIGIBLE)
        return np.where(tail < 1, np.log1p(tail * np.expm1(span)) / span, 1.0).clip(0, 1)

    def log_slope(self, x: Array) -> Array:
        """Return the derivative of ``log(penalty)``, strictly inside the interval."""
        top, bottom = self.ratio(x)
        return self.cross(x) / (top * bottom)

    def shrinkage_slope(self, x: Array, n: float | Array) -> Array:
        """Return the derivative of ``n / (n + penalty)``, at the ends too."""
        top, bottom = self.ratio(x)
        return -n * self.cross(x) / (n * bottom + top) ** 2

    def cross(self, x: Array) -> Array:
        """Return the derivative of the penalty, times the square of its denominator."""
        top, bottom = self.ratio(x)
        rise, fall = self.low * np.exp(x * self.span), np.exp((x - 1) * self.span)
        return np.asarray(rise * bottom + fall * top)
