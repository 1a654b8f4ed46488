"""The maps between ``d``, the penalty ``t = 1/d^2 - 1`` and the shrinkage ``c``."""

import numpy as np

from cvxcube.core.arrays import Array


def d_of(penalties: Array) -> Array:
    """Return ``d = (1 + t)^(-1/2)``."""
    return np.asarray(1 / np.sqrt(1 + penalties))


def penalty_of_d(d: Array) -> Array:
    """Return ``t = 1/d^2 - 1``, in a form that keeps its digits where ``d`` is near 1."""
    with np.errstate(divide="ignore", over="ignore"):
        return (1 - d) * (1 + d) / d**2


def shrinkage_pair(penalties: Array, n: float | Array) -> tuple[Array, Array]:
    """Return the shrinkage ``c = n / (n + t)`` and ``1 - c``, each to full relative accuracy.

    ``n`` is the precision that the data give a component: in a balanced layout, the replication.
    """
    with np.errstate(divide="ignore", over="ignore"):
        return 1 / (1 + penalties / n), 1 / (1 + n / penalties)
