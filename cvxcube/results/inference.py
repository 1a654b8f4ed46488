"""Tests and intervals under normal errors."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from cvxcube.core import checks, limits
from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError
from cvxcube.design.base.rows import DesignRows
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


def t_quantile(level: float, df: float) -> float:
    """Return the multiple of a standard error that gives an interval of this level."""
    if not checks.scalar(level, "level", positive=True) < 1:
        raise InputError(f"level must be below 1, such as 0.95, not {level:g}")
    tail = (1 + level) / 2
    return float(special.ndtri(tail) if df == np.inf else special.stdtrit(df, tail))


def band_table(
    new: DesignRows,
    coef: Array,
    variances: Callable[[Array], Array],
    prior: Array,
    error: Variance,
    level: float,
    weights: Array | float,
) -> pd.DataFrame:
    """Return intervals for the means at some rows, and for observations of some ``weights``.

    ``variances`` and ``prior`` give those of rows and of coefficients, in units of the errors'.
    """
    t, (means, factors) = t_quantile(level, error.df), np.empty((2, new.count))
    what = "the number of rows times the number of coefficients"
    limits.require(new.count * len(coef), limits.BAND_ENTRIES, what, "ask for fewer rows")
    for at in new.slices(len(coef)):
        means[at], factors[at] = (rows := new.dense(at)) @ coef, variances(rows)
        if new.has_unseen:
            squares = new.unseen(at) ** 2
            factors[at] += np.einsum("ij,ij->i", squares, np.where(squares > 0, prior, 0.0))
    means, factors = (
        means[new.repeats],
        np.nan_to_num(factors[new.repeats], nan=np.inf, posinf=np.inf),
    )
    spread, wide = (
        np.sqrt(float(error) * each.clip(min=0)) for each in (factors, factors + 1 / weights)
    )
    columns = {
        "fit": means,
        "standard_error": spread,
        "low": means - t * spread,
        "high": means + t * spread,
    }
    return pd.DataFrame(
        columns | {"prediction_low": means - t * wide, "prediction_high": means + t * wide}
    )
