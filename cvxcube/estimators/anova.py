"""The analysis of variance of a layout."""

import numpy as np
import pandas as pd

from cvxcube.bases.terms import term_name
from cvxcube.core.errors import InputError
from cvxcube.models.base import one_response
from cvxcube.models.layout import Layout
from cvxcube.results.inference import f_test
from cvxcube.variance.variance import Variance, error_terms, optional_variance


def anova(layout: Layout, *, sigma2: float | Variance | None = None) -> pd.DataFrame:
    """Test each term by dropping it from the full model (type III).

    Terms that were pooled for the variance are not tested, and the others are dropped from the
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
    if not isinstance(layout, Layout):
        raise InputError("anova needs a Layout; for a LinearModel use LeastSquares and its f_test")
    one_response(layout, "anova")
    numbers, error = np.arange(len(layout.terms)), optional_variance(sigma2)
    if error is None and not layout.within[1]:
        if len(layout.axes) == 1:
            raise InputError("one factor without replication leaves no error term; pass sigma2")
        error = layout.variance(pool=[layout.factors])
    error = layout.usable_variance(error)
    layout = layout.observed  # a level without data would confound every other term
    used, whole = error_terms(error, layout.terms)
    pooled = used & whole
    base, base_df = layout.lack_of_fit(pooled) if pooled.any() else (np.zeros((1, 1)), 0)
    rows = {}
    for number in numbers[1:]:
        squares, df = layout.lack_of_fit((pooled & ~used[number]) | (numbers == number))
        note = "not testable: the empty cells confound it with other terms"
        if used[number]:
            note = "used as the error" + " in part" * (not whole)
        else:
            squares, df = squares - base, df - base_df
        row = {"df": df, "sum_sq": max(float(squares[0, 0]), 0.0) if df else 0.0}
        if df and not used[number]:
            test = f_test(row["sum_sq"], df, error)
            row, note = row | {"F": test.F, "p_value": test.p_value}, ""
        rows[term_name(layout.terms[number])] = row | {"note": note}
    columns = ["df", "sum_sq", "F", "p_value", "note"]
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="term"), columns)
    table.attrs["variance"] = {"value": float(error), "df": error.df, "method": error.method}
    return table
