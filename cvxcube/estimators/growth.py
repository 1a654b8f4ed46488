"""A formula's fit on a basis that is large enough: refit while the residuals ask for more."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

from cvxcube.core.errors import InputError, silenced
from cvxcube.design.factors.curves import CurveColumns
from cvxcube.design.formulas.basis_advice import warn_of_shortfalls, warn_of_skew
from cvxcube.design.formulas.basis_check import Shortfall, shortfalls
from cvxcube.design.formulas.statistics import FormulaStatistics
from cvxcube.design.formulas.widths import Widths
from cvxcube.estimators.formula_model import TermModel
from cvxcube.estimators.hypercube import Hypercube
from cvxcube.estimators.shaped import held_to_shapes
from cvxcube.results.fit import Fit

_MOST_WIDTH = 416  # columns of one factor: the default, doubled four times
_ROWS_PER_COLUMN = 2  # with fewer, a curve could not be told from the noise
_AT_LIMIT = (
    "it can grow no further. The mean may jump, or neighbouring errors be correlated; "
    "look at the residuals against that column"
)
_SET_BY_SHAPE = (
    "it cannot grow under this set of d; choose its size with Continuous(name, size=...)"
)


def solve_with_growth(problem: Hypercube, solver: str = "auto", **options: Any) -> Fit:
    """Solve a problem. If its model is a formula's, enlarge the basis until that suffices.

    The fit's model is then the enlarged one. ``options`` are those of `Hypercube.solve`, and hold
    for each fit in turn. Shapes come last, since no basis would mend what a wrong one leaves.
    """
    model = problem.model
    if not isinstance(model, TermModel):
        return problem.solve(solver, **options)
    fit = problem.solve_unreviewed(solver, **options)
    found = shortfalls(_checked(fit), fit.coef, model.loss)
    obstacle = _AT_LIMIT
    while found:
        larger = _enlarged(model, found)
        if larger is None:
            break
        try:
            with silenced():  # the first fit has given its warnings
                fit = replace(problem, model=larger).solve_unreviewed(solver, **options)
        except InputError:  # the set has numbers for each eigenspace of the smaller basis
            obstacle = _SET_BY_SHAPE
            break
        model = larger
        found = shortfalls(_checked(fit), fit.coef, model.loss)
    warn_of_shortfalls(_checked(fit), found, obstacle)
    warn_of_skew(_checked(fit), fit.coef)
    return held_to_shapes(fit, solver, options.get("tol"))


def _checked(fit: Fit) -> FormulaStatistics:
    """Return the statistics whose residuals are checked. Under a loss they are working ones."""
    return cast(FormulaStatistics, fit.model.sampled.statistics)


def _enlarged(model: TermModel, found: Sequence[Shortfall]) -> TermModel | None:
    """Return the model with more columns where they are short, or None if none can be added."""
    widths = _wanted_widths(model, found)
    if widths == model.statistics.design.widths:
        return None
    try:
        larger = model.enlarged(widths)
    except InputError:  # over the limit on coefficients
        return None
    return larger if larger.design.size > model.design.size else None


def _wanted_widths(model: TermModel, found: Sequence[Shortfall]) -> Widths:
    """Double each width that is short, as far as the user's size and the limits allow."""
    design = model.statistics.design
    widths = dict(design.widths)
    limit = min(_MOST_WIDTH, model.n // _ROWS_PER_COLUMN)
    for direction, width in found:
        factor = design.columns[direction.name]
        assert isinstance(factor, CurveColumns)
        wanted = min(2 * width, factor.width if factor.size_stated else limit)
        if wanted > width:
            widths[direction] = wanted
    return widths
