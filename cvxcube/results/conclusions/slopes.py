"""The mean derivative of a fit along one factor, as a row of the design."""

from typing import Any

import numpy as np
import pandas as pd

from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError, silenced
from cvxcube.design.bases.terms import Term
from cvxcube.design.factors.base import Axis
from cvxcube.design.factors.splines import transformed
from cvxcube.design.formulas.calls import Variable
from cvxcube.design.formulas.design import FormulaDesign
from cvxcube.design.formulas.effect_grids import asks_for, of_same_columns
from cvxcube.design.models.base import Model
from cvxcube.design.models.table import TableModel
from cvxcube.design.tables.values import kind_of
from cvxcube.results.conclusions.bands import require_few

_STEP = 1e-5  # of a difference, relative to the range of the data, or to a value under log or sqrt
_DAY = pd.Timedelta(days=1)


def sloped_factors(model: Model, name: Any, by: Any) -> tuple[Term, Term]:
    """Read the factor along which a slope is taken, and those within whose levels that is done."""
    design = model.design
    if not isinstance(model, TableModel):
        raise InputError("a LinearModel's slopes are its coefficients; use coef and interval")
    variables = _variables(model)
    of_column = [variable.name for variable in variables if variable.column == name]
    names = tuple(of_column[:1]) if of_column else design.factors_of(name)
    within = () if by is None else design.factors_of(by)
    if len(names) != 1:
        raise InputError(f"a slope is along one factor, not {name!r}; put the others in by")
    axis = design.axes[design.factors.index(names[0])]
    if not (axis.measured and kind_of(axis.levels) in ("numbers", "dates", "durations")):
        raise InputError(
            f"{axis.name!r} is not fitted as a number or a time, so it has no slope; "
            f"use differences({axis.name!r})"
        )
    if names[0] in within:
        raise InputError(f"{names[0]!r} has the slope, so it cannot be in by as well")
    if isinstance(design, FormulaDesign) and not within and _only_random(design, names[0]):
        raise InputError(
            f"{names[0]!r} has only a random slope, so the formula holds its mean at zero; to "
            f"estimate that, add {names[0]} as a fixed term"
        )
    return names, within


def _only_random(design: FormulaDesign, name: str) -> bool:
    formula = design.formula
    return formula.fixed_names.isdisjoint(of_same_columns(formula, (name,)))


def slope_rows(model: TableModel, asked: str, name: str, by: Term) -> tuple[pd.DataFrame, Array]:
    """Return the combinations of ``by`` that occur, and the mean derivative of ``X`` in each.

    The derivative is in the factor ``name`` if the user ``asked`` for that, as in ``log(x)``, and
    otherwise in its column. It is for the population of any groups that ``by`` does not name.
    """
    design = model.design
    cells = model.cells
    require_few(len(cells.counts), design.size, "fit the table by a formula")
    variables = _variables(model)
    levels = {}
    for variable, axis, codes in zip(variables, design.axes, cells.codes, strict=True):
        levels[variable.column] = axis.levels[codes]
    variable = variables[design.factors.index(name)]
    transforms = {each.transform for each in variables if each.column == variable.column}
    axis = design.axes[design.factors.index(name)]
    below, above = _neighbours(axis, levels[variable.column], transforms)
    if variable.transform and asked != variable.column:
        ends = [transformed(variable.transform, np.asarray(x), name) for x in (below, above)]
        distances = ends[1] - ends[0]
    else:
        distances = np.asarray(
            above - below if kind_of(above) == "numbers" else (above - below) / _DAY
        )

    keys = pd.DataFrame({each: cells.codes[design.factors.index(each)] for each in by})
    family = np.zeros(len(distances), dtype=np.intp)
    if by:
        family = keys.groupby(list(by)).ngroup().to_numpy()
    shares = cells.counts / np.bincount(family, cells.counts)[family]

    rows = np.zeros((family.max() + 1, design.size))
    with silenced():
        low, high = (
            design.rows_at(levels | {variable.column: x}, lenient=True) for x in (below, above)
        )
    for at in low.slices(design.size):
        derivatives = (high.dense(at) - low.dense(at)) * (shares[at] / distances[at])[:, None]
        np.add.at(rows, family[at], derivatives)
    if isinstance(design, FormulaDesign):
        random = design.matrix.random
        averaged = [each for each in random if not asks_for(design.coordinates, each.grouping, by)]
        rows[:, design.matrix.columns_of(averaged)] = 0.0

    _, example = np.unique(family, return_index=True)
    columns = [variables[design.factors.index(each)].column for each in by]
    return pd.DataFrame({c: levels[c][example] for c in columns}, range(len(rows))), rows


def _variables(model: TableModel) -> list[Variable]:
    design = model.design
    if isinstance(design, FormulaDesign):
        return design.formula.variables
    return [Variable(name) for name in design.factors]


def _neighbours(axis: Axis, x: pd.Index, transforms: set[str | None]) -> tuple[pd.Index, pd.Index]:
    """Return values just below and just above each of ``x``, within the range of the data."""
    first = axis.levels.min()
    last = axis.levels.max()
    if kind_of(x) != "numbers":
        step = ((last - first).as_unit("us") * _STEP).as_unit("ns")
        step = max(step, pd.Timedelta(1, "ns"))
    else:
        x = x.astype(float)
        step = _STEP * float(last - first)
        if transforms != {None}:
            if first <= 0:
                raise InputError(
                    f"the square root in {axis.name!r} has no derivative at 0; take the slope of "
                    "a column that holds the root"
                )
            step = np.minimum(step, _STEP * x.to_numpy())
    below = x - step
    above = x + step
    return below.where(below >= first, x), above.where(above <= last, x)
