"""The coordinate in which a penalty weight is searched, under constraints on ``d`` itself."""

import numpy as np

from cvxcube.core.arrays import Array
from cvxcube.design.bases.penalty_scale import PenaltyScale


class DScale(PenaltyScale):
    """The penalty ``t = p (1 + p / high)``, where ``p`` is that of the plain `PenaltyScale`.

    On the plain scale ``d`` falls to zero like ``sqrt(1 - x)``, which has no tangent there. On
    this one it falls like ``1 - x``.
    """

    def __init__(self, low: float | Array, high: float | Array) -> None:
        super().__init__(low, high)
        self._plain = PenaltyScale(low, high)
        self._high = high

    def ratio(self, x: Array) -> tuple[Array, Array]:
        numerator, denominator = self._plain.ratio(x)
        return numerator * (denominator + numerator / self._high), denominator**2

    def cross(self, x: Array) -> Array:
        """By the chain rule, with ``dt / dp = 1 + 2 p / high``."""
        numerator, denominator = self._plain.ratio(x)
        factor = denominator * (denominator + 2 * numerator / self._high)
        return np.asarray(self._plain.cross(x) * factor)

    def position(self, penalty: Array) -> Array:
        with np.errstate(invalid="ignore", over="ignore"):
            plain = 2 * penalty / (1 + np.sqrt(1 + 4 * penalty / self._high))
        return self._plain.position(np.where(penalty < np.inf, plain, np.inf))
