"""Tests and intervals under normal errors."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from cvxcube.variance.variance import Variance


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
