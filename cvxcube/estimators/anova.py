"""The analysis of variance and of covariance."""

from functools import cache

import numpy as np
import pandas as pd

from cvxcube.core.errors import InputError
from cvxcube.design.base.statistics import Statistics
from cvxcube.design.bases.terms import term_name
from cvxcube.design.grids.statistics import GridStatistics
from cvxcube.design.models.arguments import one_response
from cvxcube.design.models.base import Model
from cvxcube.design.variance.estimators import estimate_variance
from cvxcube.design.variance.variance import (
    Variance,
    drawn_from,
    error_terms,
    mean_square,
    optional_variance,
)
from cvxcube.results.inference import f_test


def anova(layout: Model, *, sigma2: float | Variance | None = None, type: int = 3) -> pd.DataFrame:
    """Test each term of a `Layout` or a `FormulaModel`, in which a number enters by its line.

    Type 1 adds the terms in order. Type 2 adds each to all the terms that do not contain it. Type 3
    adds each to all the others.

    Terms that were pooled for the variance are not tested, and the others are tested in the
    model that lacks them. Without replication or ``sigma2``, the top interaction is pooled.
    With empty cells the degrees of freedom are differences of ranks.

    Returns
    -------
    DataFrame
        Indexed by term, with ``df``, ``sum_sq``, ``F``, ``p_value``, and a ``note`` that says
        why a term has no test. ``attrs["variance"]`` describes the error variance.

    Examples
    --------
    >>> import cvxcube as cc
    >>> layout = cc.Layout.from_frame(cc.rat_litter(), "weight", ["mother", "litter"])
    >>> anova(layout)["F"].round(3).to_dict()
    {'mother': 4.128, 'litter': 0.17, 'mother:litter': 1.688}
    """
    one_response(layout, "anova")
    if not layout.statistics.spaces[0].has_mean:
        raise InputError(
            "anova needs a Layout or a formula; for a LinearModel, use LeastSquares.f_test"
        )
    if isinstance(type, bool) or type not in (1, 2, 3):
        raise InputError(f"type must be 1, 2 or 3, not {type!r}")
    terms, statistics = layout.design.terms, layout.parametric.statistics
    numbers, error = (
        np.arange(len(terms)),
        optional_variance(sigma2) or layout.least_squares_variance(),
    )
    error = layout.usable_variance(error or _pooled_last(statistics))
    used, whole = error_terms(error, terms)
    pooled, rows = used & whole, {}
    without = cache(lambda *dropped: statistics.lack_of_fit(np.array(dropped)))
    for number in numbers[1:]:
        containing = np.array([set(terms[number]) < set(term) for term in terms])
        absent = [numbers > number, containing, numbers < 0][type - 1] | (pooled & ~used[number])
        (base, base_df), (squares, df) = without(*absent), without(*(absent | (numbers == number)))
        squares, df = squares - base, df - base_df
        note = "not testable: the empty cells confound it with other terms"
        if used[number]:
            note = "used as the error" + " in part" * (not whole)
        row = {"df": df, "sum_sq": max(float(squares[0, 0]), 0.0) if df else 0.0}
        if df and not used[number]:
            test = f_test(row["sum_sq"], df, error)
            row, note = row | {"F": test.F, "p_value": test.p_value}, ""
        rows[term_name(layout.design.terms[number])] = row | {"note": note}
    columns = ["df", "sum_sq", "F", "p_value", "note"]
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="term"), columns)
    table.attrs["variance"] = {"value": float(error), "df": error.df, "method": error.method}
    return table


def _pooled_last(statistics: Statistics) -> Variance:
    """Take the highest interaction for error, in a model that fits every row."""
    terms = statistics.design.terms
    last = np.arange(len(terms)) == len(terms) - 1
    if len(terms[-1]) == 1:
        raise InputError("one factor without replication leaves no error term; pass sigma2")
    if isinstance(statistics, GridStatistics):
        return estimate_variance(statistics, [statistics.design.factors], None, None)
    squares, df = statistics.lack_of_fit(last)
    if not df:
        raise InputError(
            "the terms fit every row, which leaves no error term; drop some, or pass sigma2"
        )
    variance = mean_square(squares, df, f"pooled {term_name(terms[-1])}")
    return drawn_from(variance, terms, last, whole=True)
