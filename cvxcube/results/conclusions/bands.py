"""Estimates at some rows of a design, with their variances: the one path of every interval."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from cvxcube.core import limits
from cvxcube.core.arrays import Array
from cvxcube.design.base.design import Design
from cvxcube.design.base.rows import DesignRows
from cvxcube.results.conclusions.monotone import Ends, tightened
from cvxcube.results.conclusions.uncertainty import Uncertainty
from cvxcube.results.inference import t_quantile


class Estimates(NamedTuple):
    """Some ``values``, and their ``variances`` as an `Uncertainty` gives them."""

    values: Array
    variances: Array

    @property
    def standard_errors(self) -> Array:
        return np.asarray(np.sqrt(self.variances[0]))


def estimates_at(rows: DesignRows, coef: Array, uncertainty: Uncertainty) -> Estimates:
    """Return ``rows @ coef`` and its variances. A row of NaN gets NaN for both."""
    require_few(rows.count, coef.size)
    values = []
    variances = []
    for at in rows.slices(coef.size):
        X = rows.dense(at)
        gaps = np.isnan(X[:, 0])
        X = np.nan_to_num(X)
        unseen = rows.unseen(at) if rows.has_unseen else None
        values.append(np.where(gaps, np.nan, X @ coef.ravel()))
        of_slice = uncertainty.variances(X, unseen)
        held_back = rows.held_back(at)
        if held_back is not None:  # the truth may as well go on as stop at the edge
            of_slice = of_slice + uncertainty.variances(held_back)
            of_slice[0] += (held_back @ coef) ** 2
        variances.append(np.where(gaps, np.nan, of_slice))
    if not values:
        return Estimates(np.empty(0), uncertainty.of_errors(np.empty(0)))
    return Estimates(np.concatenate(values)[rows.repeats], np.hstack(variances)[:, rows.repeats])


def require_few(rows: int, coefficients: int, instead: str = "ask for fewer rows") -> None:
    what = "the number of rows times the number of coefficients"
    limits.require(rows * coefficients, limits.BAND_ENTRIES, what, instead)


def interval_ends(found: Estimates, uncertainty: Uncertainty, level: float) -> tuple[Array, Array]:
    """Return the low and the high ends of t intervals."""
    half_width = t_quantile(level, uncertainty.df(found.variances)) * found.standard_errors
    return found.values - half_width, found.values + half_width


def mean_table(found: Estimates, uncertainty: Uncertainty, level: float) -> pd.DataFrame:
    """Return estimated means with their intervals."""
    low, high = interval_ends(found, uncertainty, level)
    columns = {"fit": found.values, "standard_error": found.standard_errors}
    return pd.DataFrame(columns | {"low": low, "high": high})


def band_table(
    design: Design,
    rows: DesignRows,
    coef: Array,
    uncertainty: Uncertainty,
    level: float,
    weights: Array | None = None,
) -> pd.DataFrame:
    """Return the `mean_table` of a fit's means at some rows, tightened where it is monotone.

    With ``weights``, it also has the intervals for new observations of those weights.
    """

    def ends_at(others: DesignRows) -> Ends:
        return interval_ends(estimates_at(others, coef, uncertainty), uncertainty, level)

    found = estimates_at(rows, coef, uncertainty)
    table = mean_table(found, uncertainty, level)
    ends = (table["low"].to_numpy(), table["high"].to_numpy())
    low, high = tightened(design, rows, found.values, ends, ends_at)
    table = table.assign(low=low, high=high)
    if weights is None:
        return table
    observations = Estimates(found.values, found.variances + uncertainty.of_errors(weights))
    low, high = interval_ends(observations, uncertainty, level)
    return table.assign(prediction_low=low, prediction_high=high)
