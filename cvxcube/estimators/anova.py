"""The analysis of variance and of covariance."""

from collections.abc import Iterator
from functools import cache
from typing import Any, cast

import numpy as np
import pandas as pd

from cvxcube.core.arrays import Mask
from cvxcube.core.errors import InputError
from cvxcube.design.base.statistics import Statistics
from cvxcube.design.bases.terms import Term, Terms, term_name
from cvxcube.design.factors.continuous import Continuous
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
from cvxcube.estimators.formula_model import TermModel
from cvxcube.estimators.glm.ratio_tests import RatioTests, tests_under_loss
from cvxcube.estimators.losses.fits import refuse_variance
from cvxcube.estimators.mixed_least_squares import aligned_lines
from cvxcube.estimators.term_tests import ColumnTests, with_curves
from cvxcube.results.conclusions.units import warn_of_fixed_units
from cvxcube.results.fit import Fit
from cvxcube.results.inference import FTest, f_test

_COLUMNS = ["df", "sum_sq", "F", "p_value", "note", "error_df"]
_CONFOUNDED = "not testable: the empty cells confound it with other terms"
_IN_ERROR = "used as the error"
_LINE_ALONE = "its line alone; anova(fit) tests its curve too"
_TOO_FEW_ROWS = "its line alone, since there are too few rows or groups to test a curve"

Row = dict[str, Any]


def anova(
    layout: Model | Fit, *, sigma2: float | Variance | None = None, type: int = 3
) -> pd.DataFrame:
    """Test each fixed term of a model, or of a fit.

    Given a model, a number enters by its line, as in R. Given a fit, each term is tested with its
    curves. Either way no fixed term is shrunk. Random terms get their variances from REML, and the
    tests then have Satterthwaite's degrees of freedom.

    Terms that were pooled for the variance are not tested, and the others are tested in the
    model that lacks them. Without replication or ``sigma2``, the top interaction is pooled.
    With empty cells the degrees of freedom are differences of ranks.

    Parameters
    ----------
    layout : Layout, FormulaModel or Fit
    sigma2 : float or Variance, optional
        The error variance. The default is the residual mean square.
    type : {1, 2, 3}
        Type 1 adds the terms in order. Type 2 adds each to all the terms that do not contain it.
        Type 3 adds each to all the others. It tests the ``a`` of ``a*x`` at the mean of ``x``, so
        that the origin of ``x`` decides nothing; lmerTest agrees once ``x`` is centred.

    Returns
    -------
    DataFrame
        Indexed by term, with ``df``, ``sum_sq``, ``F``, ``p_value``, ``error_df``, and a ``note``
        that says why a term has no test, or only one of its line. ``attrs["variance"]`` describes
        the error variance. Under a loss, ``sum_sq`` is the deviance that the term removes, and
        ``likelihood_ratio`` is that over the dispersion.

    Examples
    --------
    >>> import cvxcube as cc
    >>> layout = cc.Layout.from_frame(cc.rat_litter(), "weight", ["mother", "litter"])
    >>> anova(layout)["F"].round(3).to_dict()
    {'mother': 4.128, 'litter': 0.17, 'mother:litter': 1.688}
    """
    model = layout.model if isinstance(layout, Fit) else layout
    one_response(model, "anova")
    if not model.design.axes:
        raise InputError(
            "anova needs a Layout or a formula; for a LinearModel, use LeastSquares.f_test"
        )
    if isinstance(type, bool) or type not in (1, 2, 3):
        raise InputError(f"type must be 1, 2 or 3, not {type!r}")
    given = optional_variance(sigma2)
    refuse_variance(model, sigma2)

    tested = model.parametric
    has_curves = False
    if isinstance(layout, Fit) and isinstance(model, TermModel):
        design = with_curves(model)
        has_curves = design.size > tested.design.size
        if has_curves:
            tested = model.with_design(design)
    tests = None
    if model.loss is not None:
        tests = tests_under_loss(cast(TermModel, tested))
    elif has_curves:
        tests = ColumnTests(cast(TermModel, tested).aligned(sigma2=given), given)
    elif model.design.random_terms.any():
        every_term = np.ones(len(model.design.terms), dtype=bool)
        tests = ColumnTests(aligned_lines(cast(TermModel, model), every_term, given), given)
    if tests is not None:
        error = tests.error
        rows = dict(_rows_by_columns(tests, type))
    else:
        error = given or model.least_squares_variance() or _pooled_last(tested.statistics)
        rows = dict(_rows_by_terms(tested.statistics, model.usable_variance(error), type))

    terms = model.design.terms
    for number in _without_their_curves(model, tested):
        rows[number]["note"] = rows[number]["note"] or (
            _TOO_FEW_ROWS if isinstance(layout, Fit) else _LINE_ALONE
        )
    if type == 3 and model.design.random_terms.any():
        for number, row in rows.items():
            row["note"] = row["note"] or _where_tested(model, terms[number])
    outside_error = [terms[k] for k in rows if not rows[k]["note"].startswith(_IN_ERROR)]
    warn_of_fixed_units(model, outside_error, outside_error)
    names = pd.Index([term_name(terms[number]) for number in rows], name="term")
    table = pd.DataFrame(list(rows.values()), names, _COLUMNS)
    if isinstance(tests, RatioTests):
        table["likelihood_ratio"] = table["F"] * table["df"]
    table.attrs["variance"] = {"value": float(error), "df": error.df, "method": error.method}
    return table


def _left_out(terms: Terms, number: int, type: int) -> Mask:
    """Mark the terms that the test of one term does not adjust for."""
    if type == 1:
        return np.arange(len(terms)) > number
    if type == 2:
        return np.array([set(terms[number]) < set(term) for term in terms])
    return np.zeros(len(terms), dtype=bool)


def _row(test: FTest, error: Variance) -> Row:
    squares = test.F * test.df * float(error)
    numbers = {"df": test.df, "sum_sq": squares, "F": test.F, "p_value": test.p_value}
    return numbers | {"note": "", "error_df": test.error_df}


def _rows_by_terms(statistics: Statistics, error: Variance, type: int) -> Iterator[tuple[int, Row]]:
    """Test each term by the lack of fit that dropping it adds."""
    terms = statistics.design.terms
    in_error, wholly = error_terms(error, terms)
    lack_of_fit = cache(lambda *dropped: statistics.lack_of_fit(np.array(dropped)))
    for number in range(1, len(terms)):
        dropped = _left_out(terms, number, type)
        if wholly and not in_error[number]:
            dropped |= in_error
        squares_with, df_with = lack_of_fit(*dropped)
        dropped[number] = True
        squares_without, df_without = lack_of_fit(*dropped)
        df = df_without - df_with
        squares = max(float((squares_without - squares_with)[0, 0]), 0.0) if df else 0.0
        if in_error[number]:
            note = _IN_ERROR if wholly else f"{_IN_ERROR} in part"
            yield number, {"df": df, "sum_sq": squares, "note": note}
        elif df:
            yield number, _row(f_test(squares, df, error), error) | {"sum_sq": squares}
        else:
            yield number, {"df": 0, "sum_sq": 0.0, "note": _CONFOUNDED}


def _rows_by_columns(tests: ColumnTests, type: int) -> Iterator[tuple[int, Row]]:
    """Test each term beside all the columns of the others."""
    design = tests.model.statistics.design
    for number in range(1, len(design.formula.terms)):
        in_term = tests.term_of_column == number
        others = ~in_term & ~_left_out(design.terms, number, type)[tests.term_of_column]
        test = tests.test_of_term(in_term, others)
        if test is None:
            yield number, {"df": 0, "sum_sq": 0.0, "note": _CONFOUNDED}
        else:
            yield number, _row(test, tests.error)


def _without_their_curves(model: Model, tested: Model) -> list[int]:
    """List the terms that have curves, but were tested by their lines alone."""
    if not isinstance(model, TermModel):
        return []
    whole, lines, used = (each.eigenspaces.term_ranks for each in (model, model.parametric, tested))
    return [int(number) for number in np.flatnonzero((whole > lines) & (used == lines))]


def _where_tested(model: Model, term: Term) -> str:
    """Name the numbers with which a term interacts, since lmerTest would test it at their zeros."""
    design = model.design
    partners = {name for other in design.terms if set(term) < set(other) for name in other}
    numbers = [axis.name for axis in design.axes if isinstance(axis.factor, Continuous)]
    averaged = [name for name in numbers if name in partners and name not in term]
    return f"averaged over {' and '.join(averaged)}, and not taken at 0" if averaged else ""


def _pooled_last(statistics: Statistics) -> Variance:
    """Take the highest interaction for error, in a model that fits every row."""
    terms = statistics.design.terms
    if len(terms[-1]) == 1:
        raise InputError("one factor without replication leaves no error term; pass sigma2")
    if isinstance(statistics, GridStatistics):
        return estimate_variance(statistics, [statistics.design.factors], None, None)
    last = np.arange(len(terms)) == len(terms) - 1
    squares, df = statistics.lack_of_fit(last)
    if not df:
        raise InputError(
            "the terms fit every row, which leaves no error term; drop some, or pass sigma2"
        )
    variance = mean_square(squares, df, f"pooled {term_name(terms[-1])}")
    return drawn_from(variance, terms, last, whole=True)
