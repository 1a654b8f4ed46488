"""Tests and intervals under normal errors."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from cvxcube.core import checks
from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError
from cvxcube.design.variance.variance import Variance


@dataclass(frozen=True)
class Interval:
    """A t interval ``[low, high]`` around ``estimate``, on ``df`` degrees of freedom."""

    estimate: float
    standard_error: float
    low: float
    high: float
    df: float


@dataclass(frozen=True)
class FTest:
    """An F statistic on ``df`` and ``error_df`` degrees of freedom."""

    F: float
    df: int
    error_df: float
    p_value: float


def f_test(squares: float, df: int, error: Variance) -> FTest:
    """Hold a sum of squares against an error variance, which may be known exactly."""
    F = squares / df / float(error)
    tail = special.chdtrc(df, df * F) if error.df == np.inf else special.fdtrc(df, error.df, F)
    return FTest(F, df, error.df, float(tail))


def t_quantile(level: float, df: Array) -> Array:
    """Return the multiple of a standard error that gives an interval of this level."""
    if not checks.scalar(level, "level", positive=True) < 1:
        raise InputError(f"level must be below 1, such as 0.95, not {level:g}")
    distinct, which = np.unique(df, return_inverse=True)  # a quantile is slow, and most repeat
    return np.asarray(special.stdtrit(distinct, (1 + level) / 2)[which])
