"""The grid of values at which a formula's marginal means are given, and its coordinates."""

import re

import numpy as np
import pandas as pd

from cvxcube.core import checks
from cvxcube.core.errors import InputError, silenced
from cvxcube.design.bases.terms import MEAN, Term, Terms, term_name
from cvxcube.design.factors.base import Columns
from cvxcube.design.factors.curves import CurveColumns
from cvxcube.design.factors.nested import Nested
from cvxcube.design.formulas.coordinates import Coordinates
from cvxcube.design.formulas.matrix import Values
from cvxcube.design.formulas.parsing import Formula
from cvxcube.design.formulas.random_blocks import Grouping
from cvxcube.design.grids.table import grid_codes

# The points of an effect's grid along each continuous factor, by the number of such factors.
_POINTS_OF_ONE = 100
_POINTS_OF_TWO = 25
_POINTS_OF_MANY = 8
_POINTS_PER_COLUMN = 3  # at least, along a lone curve, so that a large basis shows its detail


def effect_grid(coordinates: Coordinates, names: Term) -> tuple[pd.DataFrame, Values]:
    """Return a grid of some factors' values, and coordinates that average over all the others."""
    frame = _combinations(coordinates, names)
    column_of = {variable.name: variable.column for variable in coordinates.formula.variables}
    shown_for = {column_of[name]: name for name in reversed(names)}
    values = {name: np.full(len(frame), np.nan) for name in coordinates.columns}
    with silenced():
        for name in of_same_columns(coordinates.formula, names):
            column = frame[shown_for[column_of[name]]]
            values[name] = coordinates.columns[name].locate(column, lenient=False)
    located = coordinates.with_nested(values, lenient=True)

    occurs = np.ones(len(frame), dtype=bool)
    for name in names:
        factor = coordinates.columns[name]
        if isinstance(factor, Nested):
            if not set(factor.parents) <= set(names):
                whole = term_name((*factor.parents, name))
                raise InputError(f"{name!r} is nested; ask for {whole!r}")
            occurs &= ~np.isnan(located[name])
    for grouping in coordinates.groupings.values():
        located[grouping.key] = np.full(len(frame), np.nan)
        if asks_for(coordinates, grouping, names):
            axes = [coordinates.columns[name].axis for name in grouping.variables]
            levels = {axis.name: axis.locate(frame[axis.name])[0] for axis in axes}
            located[grouping.key] = grouping.locate(levels)
            occurs &= ~np.isnan(located[grouping.key])

    untransformed = {name: column for column, name in shown_for.items() if column not in names}
    frame = frame[occurs].reset_index(drop=True).rename(columns=untransformed)
    return frame, {name: x[occurs] for name, x in located.items()}


def grid_sizes(width: int) -> list[int]:
    """List the points along a curve of so many columns, in a grid of one, two, or more curves."""
    return [max(_POINTS_OF_ONE, _POINTS_PER_COLUMN * width), _POINTS_OF_TWO, _POINTS_OF_MANY]


def asks_for(coordinates: Coordinates, grouping: Grouping, names: Term) -> bool:
    """Whether an effect is of the groups themselves. Any other is of their population."""
    inside = set(grouping.variables) <= set(names)
    return inside and not coordinates.only_group.isdisjoint(grouping.variables)


def of_same_columns(formula: Formula, names: Term) -> list[str]:
    """Add the factors that move with some others, as ``log(x)`` does with ``x``."""
    columns = {variable.column for variable in formula.variables if variable.name in names}
    return [variable.name for variable in formula.variables if variable.column in columns]


def _combinations(coordinates: Coordinates, names: Term) -> pd.DataFrame:
    """Return every combination of some factors' levels, or of a grid of their values.

    Factors of one column, such as ``x`` and ``log(x)``, share the grid of the first.
    """
    column_of = {variable.name: variable.column for variable in coordinates.formula.variables}
    factors: dict[str, Columns] = {}
    for name in names:
        factors.setdefault(column_of[name], coordinates.columns[name])
    curves = [factor for factor in factors.values() if isinstance(factor, CurveColumns)]
    points = 1
    if curves:
        sizes = grid_sizes(curves[0].width)
        points = sizes[min(len(curves), len(sizes)) - 1]
    grids = {column: factor.grid(points) for column, factor in factors.items()}
    codes = grid_codes([len(grid) for grid in grids.values()])
    values = {column: grids[column][at] for column, at in zip(grids, codes, strict=True)}
    table = {name: values[column_of[name]] for name in names}
    return pd.DataFrame(table, range(codes.shape[1]))


def factors_of(term: object, factors: Term) -> Term:
    """Read the name of any set of factors, whether or not the formula lists it."""
    if isinstance(term, str):
        term = next(Terms([factors]).readings(term), () if term == MEAN else term.split(":"))
    if not isinstance(term, tuple | list) or len(set(term)) < len(term):
        raise InputError(f"a term is a name or a tuple of different names, not {term!r}")
    by_column = {re.sub(r"^(?:log|sqrt)\((.*)\)$", r"\1", name): name for name in factors}
    for name in term:
        if name not in factors and name not in by_column:
            raise checks.unknown("factor", name, factors)
    return tuple(name if name in factors else by_column[name] for name in term)
