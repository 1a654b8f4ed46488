"""The design of a formula: its columns, at any values of its factors."""

import re
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from cvxcube.core import checks
from cvxcube.core.arrays import Array, Ints
from cvxcube.core.errors import InputError, silenced
from cvxcube.design.base.design import Design, Subspace
from cvxcube.design.base.rows import EACH_ONCE, DesignRows
from cvxcube.design.base.statistics import Effort
from cvxcube.design.bases.terms import MEAN, Term, Terms, term_name
from cvxcube.design.factors.base import Axis, Columns
from cvxcube.design.factors.continuous import Continuous
from cvxcube.design.factors.curves import CurveColumns
from cvxcube.design.factors.nested import Nested
from cvxcube.design.formulas.matrix import PartMatrix, Values
from cvxcube.design.formulas.parsing import Formula
from cvxcube.design.formulas.parts import FormulaEigenspaces, nesting, parts_of
from cvxcube.design.formulas.widths import Widths, widened
from cvxcube.design.grids.table import grid_codes
from cvxcube.design.tables import frames
from cvxcube.design.tables.cells import Cells

# The points of an effect's grid along each continuous factor, by the number of such factors.
_POINTS = {0: 1, 1: 100, 2: 25}
_POINTS_OF_MANY = 8
_POINTS_PER_COLUMN = 3  # at least, along a lone curve, so that a large basis shows its detail


class FormulaRows(DesignRows):
    """Rows that are kept as the values of the factors. NaN stands for a level that is unknown.

    ``typical`` gives a level of each factor, whose effects stand in for those of an unknown one.
    """

    def __init__(
        self,
        matrix: PartMatrix,
        values: Values,
        repeats: Ints | slice = EACH_ONCE,
        typical: Mapping[str, float] | None = None,
    ) -> None:
        super().__init__(len(next(iter(values.values()))), repeats)
        self.matrix = matrix
        self.values = values
        self._typical = typical

    def dense(self, at: slice) -> Array:
        return self.matrix.rows(self.values, at)

    def times(self, coef: Array) -> Array:
        return self.matrix.times(self.values, coef)[self.repeats]

    @cached_property
    def has_unseen(self) -> bool:
        return self._typical is not None and any(np.isnan(x).any() for x in self.values.values())

    def unseen(self, at: slice) -> Array:
        assert self._typical is not None
        filled = {
            name: np.nan_to_num(x[at], nan=self._typical[name]) for name, x in self.values.items()
        }
        return self.matrix.rows(filled, slice(None)) - self.dense(at)


class FormulaDesign(Design):
    """The terms that a formula lists. Its coefficients are the components of its eigenspaces.

    With ``lines_only``, a continuous factor enters by its line alone, as it does in least squares.
    """

    def __init__(
        self,
        formula: Formula,
        columns: Mapping[str, Columns],
        typical: Mapping[str, float],
        *,
        widths: Widths | None = None,
        lines_only: bool = False,
    ) -> None:
        self.formula = formula
        self.columns = columns
        self.axes = tuple(factor.axis for factor in columns.values())
        self.widths = widths or {}
        parts = parts_of(formula.terms, columns, parametric=lines_only)
        self.matrix = PartMatrix(parts if lines_only else widened(parts, self.widths))
        self._typical = typical

    @classmethod
    def of_cells(cls, formula: Formula, axes: tuple[Axis, ...], cells: Cells) -> "FormulaDesign":
        """Choose each factor's columns to suit the levels that occur, and their weights."""
        nominal = [axis.name for axis in axes if not axis.factor.smooth]
        parents = nesting(formula.terms, nominal)
        codes = {axis.name: at for axis, at in zip(axes, cells.codes, strict=True)}
        columns: dict[str, Columns] = {}
        typical: dict[str, float] = {}
        for axis, variable in zip(axes, formula.variables, strict=True):
            name = axis.name
            weights = np.bincount(codes[name], cells.weights, axis.size).astype(float)
            if name in parents:
                levels = [codes[each] for each in (*parents[name], name)]
                columns[name] = nested = Nested(axis, parents[name], levels)
                typical[name] = _middle(nested.unit_of_cell)
            elif isinstance(axis.factor, Continuous):
                columns[name] = axis.factor.columns(axis, weights, variable.transform)
                typical[name] = 0.0
            else:
                columns[name] = axis.factor.columns(axis, weights)
                typical[name] = _middle(codes[name])
        return cls(formula, columns, typical)

    def enlarged(self, widths: Widths, cells: Cells) -> "FormulaDesign":
        """Return the same terms with more columns. The factors' coordinates do not change."""
        columns = dict(self.columns)
        for direction, width in widths.items():
            factor = columns[direction.name]
            assert isinstance(factor, CurveColumns)
            if factor.width < width:
                codes = cells.codes[self.factors.index(direction.name)]
                weights = np.bincount(codes, cells.weights, factor.axis.size).astype(float)
                columns[direction.name] = factor.widened(width, weights)
        return FormulaDesign(self.formula, columns, self._typical, widths=widths)

    @property
    def effort(self) -> Effort:
        advice = "list fewer terms; a Layout takes a full factorial"
        return Effort(self.size, what="the number of coefficients", if_too_large=advice)

    def require_room(self) -> None:
        """Refuse a design that is too large even once its widest main effect is eliminated."""
        main_effects = [part.width for part in self.matrix.wide if len(part.factors) == 1]
        self.effort.require_dense(self.size - max(main_effects, default=0))

    @cached_property
    def lines_only(self) -> "FormulaDesign":
        """The same terms without their curves."""
        return FormulaDesign(self.formula, self.columns, self._typical, lines_only=True)

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.matrix.size,)

    @property
    def labels(self) -> checks.Labels:
        return [self.names]

    @cached_property
    def names(self) -> tuple[str, ...]:
        """A name for each coefficient: its term, and its number within that."""
        names: list[str] = []
        for number, term in enumerate(self.terms):
            width = sum(part.width for part in self.matrix.parts if part.term == number)
            names += [f"{term_name(term)}[{k}]" for k in range(width)]
        return tuple(names)

    @cached_property
    def terms(self) -> Terms:
        return Terms(self.formula.terms)

    @property
    def constant(self) -> Array:
        coef = np.zeros(self.size)
        coef[0] = np.sqrt(self.matrix.grid_size)
        return coef

    @property
    def column_scale(self) -> float:
        return self.matrix.grid_size

    def eigenspaces(self, n0: float) -> tuple[FormulaEigenspaces]:
        return (FormulaEigenspaces(self.formula.terms, self.matrix.parts, self.columns, n0),)

    def values_of_levels(self, codes: tuple[Ints, ...]) -> Values:
        """Return the factors' values at some combinations of their levels."""
        pairs = zip(self.columns.items(), codes, strict=True)
        values = {name: factor.level_coordinates[at] for (name, factor), at in pairs}
        return self._with_nested(values, lenient=False)

    def rows_at(self, frame: Any, *, lenient: bool) -> FormulaRows:
        table = frames.columns(frame, self.formula.columns)
        values = {}
        for variable in self.formula.variables:
            factor = self.columns[variable.name]
            values[variable.name] = factor.locate(table[variable.column], lenient=lenient)
        located = self._with_nested(values, lenient=lenient)
        return FormulaRows(self.matrix, located, typical=self._typical)

    def _with_nested(self, values: Values, *, lenient: bool) -> Values:
        """Replace a nested factor's level by the number of its combination with its parents'."""
        result = dict(values)
        for name, factor in self.columns.items():
            if isinstance(factor, Nested):
                levels = [values[each] for each in (*factor.parents, name)]
                result[name] = factor.within(levels, lenient=lenient)
        return result

    def effect_rows(self, term: object) -> tuple[pd.DataFrame, FormulaRows]:
        names = _factors_of(term, self.factors)
        frame = self._effect_grid(names)
        column_of = {variable.name: variable.column for variable in self.formula.variables}
        shown_for = {column_of[name]: name for name in reversed(names)}
        # A factor without a value gets zeros, which are the averages of its columns.
        values = {name: np.full(len(frame), np.nan) for name in self.factors}
        with silenced():
            for name in self._of_same_columns(names):
                column = frame[shown_for[column_of[name]]]
                values[name] = self.columns[name].locate(column, lenient=False)
        located = self._with_nested(values, lenient=True)
        occurs = np.ones(len(frame), dtype=bool)
        for name in names:
            factor = self.columns[name]
            if isinstance(factor, Nested):
                if not set(factor.parents) <= set(names):
                    whole = term_name((*factor.parents, name))
                    raise InputError(f"{name!r} is nested; ask for {whole!r}")
                occurs &= ~np.isnan(located[name])
        untransformed = {name: column for column, name in shown_for.items() if column not in names}
        frame = frame[occurs].reset_index(drop=True).rename(columns=untransformed)
        return frame, FormulaRows(self.matrix, {name: x[occurs] for name, x in located.items()})

    def _of_same_columns(self, names: Term) -> list[str]:
        """Add the factors that move with some others, as ``log(x)`` does with ``x``."""
        variables = self.formula.variables
        columns = {variable.column for variable in variables if variable.name in names}
        return [variable.name for variable in variables if variable.column in columns]

    def _effect_grid(self, names: Term) -> pd.DataFrame:
        """Return every combination of some factors' levels, or of a grid of their values.

        Factors of one column, such as ``x`` and ``log(x)``, share the grid of the first.
        """
        column_of = {variable.name: variable.column for variable in self.formula.variables}
        factors: dict[str, Columns] = {}
        for name in names:
            factors.setdefault(column_of[name], self.columns[name])
        curves = [factor for factor in factors.values() if isinstance(factor, CurveColumns)]
        points = _POINTS.get(len(curves), _POINTS_OF_MANY)
        if len(curves) == 1:
            points = max(points, _POINTS_PER_COLUMN * curves[0].width)
        grids = {column: factor.grid(points) for column, factor in factors.items()}
        codes = grid_codes([len(grid) for grid in grids.values()])
        values = {column: grids[column][at] for column, at in zip(grids, codes, strict=True)}
        table = {name: values[column_of[name]] for name in names}
        return pd.DataFrame(table, range(codes.shape[1]))

    def margin(self, term: Term, coef: Array) -> Array:
        """The columns of every other factor average to zero."""
        moving = set(self._of_same_columns(term))
        inside = [part for part in self.matrix.parts if set(part.factors) <= moving]
        at = self.matrix.columns_of(inside)
        result = np.zeros(self.size)
        result[at] = coef[at]
        return result

    def subspace(self, terms: Any, degree: Any) -> Subspace:
        if degree is not None:
            raise InputError(
                "degree needs a Layout; in a formula, least squares takes a number's line"
            )
        space = self.eigenspaces(1.0)[0]
        kept = self.terms.with_mean(terms)
        spanned = kept[space.term_of] & space.parametric
        at = np.flatnonzero(spanned[space.owner])
        return Subspace(
            partial(_unit_columns, self.size, at),
            kept,
            holds_constant=True,
            column_orders=space.term_orders[space.term_of[space.owner[at]]],
            eigenspaces=spanned,
        )


def _middle(codes: Ints) -> float:
    return float(np.floor(np.median(codes)))


def _unit_columns(size: int, at: Ints) -> Array:
    return np.equal.outer(np.arange(size), at).astype(float)


def _factors_of(term: object, factors: Term) -> Term:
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
