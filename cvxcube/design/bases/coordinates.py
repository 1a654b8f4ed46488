"""The maps between ``d``, the penalty ``t = 1/d^2 - 1`` and the shrinkage ``c``."""

import numpy as np

from cvxcube.core.arrays import Array


def d_of(penalties: Array) -> Array:
    return np.asarray(1 / np.sqrt(1 + penalties))


def penalty_of_d(d: Array) -> Array:
    """Invert ``d = (1 + t)^(-1/2)``."""
    with np.errstate(divide="ignore", over="ignore"):
        return (1 - d) * (1 + d) / d**2


def shrinkage_pair(penalties: Array, n: float | Array) -> tuple[Array, Array]:
    """Return the shrinkage ``c = n / (n + t)`` and ``1 - c``, each to full relative accuracy."""
    with np.errstate(divide="ignore", over="ignore"):
        return 1 / (1 + penalties / n), 1 / (1 + n / penalties)
