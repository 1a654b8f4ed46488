"""Warnings about a basis that does not suit the data, each with its cure."""

from collections.abc import Sequence

import numpy as np

from cvxcube.core.arrays import Array
from cvxcube.core.errors import warn
from cvxcube.design.base.row_loss import RowLoss
from cvxcube.design.bases.terms import term_name
from cvxcube.design.factors.curves import CurveColumns
from cvxcube.design.factors.splines import Spline
from cvxcube.design.formulas.basis_check import Shortfall, residual_variance, shortfalls
from cvxcube.design.formulas.statistics import FormulaStatistics
from cvxcube.design.formulas.syntax import quoted
from cvxcube.design.tables.values import kind_of

_CROWDED = 0.05  # of a column's range: it is skewed if its median lies so near its least value
_BENDING = 0.1  # of the error variance: a curve with less variance hardly matters


def review_basis(statistics: FormulaStatistics, coef: Array, loss: RowLoss | None) -> None:
    """Warn if a formula's basis, which is taken as it is, does not suit the fit."""
    if statistics.has_cell_responses:
        cure = "cvxcube.fit enlarges a basis by itself, or Continuous(name, size=...) sets it"
        warn_of_shortfalls(statistics, shortfalls(statistics, coef, loss), cure)
        warn_of_skew(statistics, coef)


def warn_of_shortfalls(
    statistics: FormulaStatistics, found: Sequence[Shortfall], cure: str
) -> None:
    """Warn once for each factor. ``cure`` applies unless the user's own size is the cause."""
    by_factor = {shortfall.direction.name: shortfall for shortfall in found}
    for name, (direction, width) in by_factor.items():
        factor = statistics.design.columns[name]
        assert isinstance(factor, CurveColumns)
        advice = cure
        if factor.size_stated and width == factor.width:
            advice = f"raise the size of {name!r}, or leave it out so that cvxcube.fit finds one"
        where = repr(name)
        if len(direction.factors) > 1:
            where += f" in {term_name(direction.factors)!r}"
        warn(
            f"the residuals show structure along {where} that its basis of size {width} cannot "
            f"hold, so the fit is too smooth there and its intervals too narrow; {advice}"
        )


def warn_of_skew(statistics: FormulaStatistics, coef: Array) -> None:
    """Warn of a curve in a column whose values crowd at the low end.

    One weight smooths the whole range. It is then too heavy where the data crowd, and no larger
    basis mends that.
    """
    design = statistics.design
    variables = design.formula.variables
    transformed = {variable.column for variable in variables if variable.transform}
    for variable in variables:
        factor = design.columns[variable.name]
        if variable.column in transformed or not (isinstance(factor, Spline) and _skewed(factor)):
            continue
        noise = residual_variance(statistics, coef)
        if _curve_variance(statistics, coef, variable.name) > _BENDING * noise:
            function = "log" if factor.axis.levels[0] > 0 else "sqrt"
            warn(
                f"{variable.name!r} is very skewed, and its curve bends. One amount of smoothing "
                "cannot suit both its crowded and its sparse values, so intervals may be too "
                f"narrow; try {function}({quoted(variable.column)}) in its place"
            )


def _skewed(spline: Spline) -> bool:
    """Whether it bends along numbers that are not negative, most of which lie near the least."""
    levels = spline.axis.levels
    if spline.width == 1 or kind_of(levels) != "numbers" or not 0 <= levels[0] < levels[-1]:
        return False
    return bool(spline.level_coordinates[len(levels) // 2] < _CROWDED)


def _curve_variance(statistics: FormulaStatistics, coef: Array, name: str) -> float:
    """Return the mean square of all that the fit has of a factor's curve, in any term."""
    space = statistics.spaces[0]
    names, eigenvalues = space.factor_eigenvalues
    curved = eigenvalues[:, names.index(name)] > 0
    return float(np.sum(coef[curved[space.owner]] ** 2) / statistics.design.column_scale)
