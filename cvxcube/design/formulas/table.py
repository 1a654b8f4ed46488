"""A table of cells with a formula's design, at its own rows and at new ones."""

import re
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from cvxcube.core import checks
from cvxcube.core.arrays import Array, Mask
from cvxcube.core.errors import InputError, silenced
from cvxcube.design.bases.terms import MEAN, Term, Terms, term_name
from cvxcube.design.factors.base import Columns
from cvxcube.design.factors.continuous import Continuous
from cvxcube.design.factors.nested import Nested
from cvxcube.design.formulas.design import Design, Values
from cvxcube.design.formulas.parsing import Formula
from cvxcube.design.formulas.parts import nesting, parts_of
from cvxcube.design.grids.new_rows import NewRows
from cvxcube.design.grids.table import CellTable, cell_frame, grid_codes
from cvxcube.design.tables import frames

_POINTS = {0: 1, 1: 100, 2: 25}  # of an effect's grid along each smooth factor, by their number


class FormulaTable(CellTable):
    _formula: Formula
    _parametric: bool  # a number enters by its line alone

    @cached_property
    def _columns(self) -> dict[str, Columns]:
        nominal = [axis.name for axis in self.axes if not axis.factor.smooth]
        parents, found = nesting(self._formula.terms, nominal), dict[str, Columns]()
        codes = dict(zip(self.factors, self.codes, strict=True))
        for axis, variable in zip(self.axes, self._formula.variables, strict=True):
            weights = np.bincount(codes[axis.name], self.cells.weights, axis.size) * 1.0
            if axis.name in parents:
                levels = [codes[name] for name in (*parents[axis.name], axis.name)]
                found[axis.name] = Nested(axis, parents[axis.name], levels)
            elif isinstance(axis.factor, Continuous):
                found[axis.name] = axis.factor.columns(axis, weights, variable.transform)
            else:
                found[axis.name] = axis.factor.columns(axis, weights)
        return found

    @cached_property
    def _design(self) -> Design:
        parts = parts_of(self._formula.terms, self._columns, parametric=self._parametric)
        return Design(parts, float(max(part.volume for part in parts)))

    def _nested(self, values: dict[str, Array], *, lenient: bool) -> Values:
        """Replace a nested factor's level by the number of its combination with its parents'."""
        return values | {
            name: own.within([values[f] for f in (*own.parents, name)], lenient=lenient)
            for name, own in self._columns.items()
            if isinstance(own, Nested)
        }

    @cached_property
    def _values(self) -> Values:
        pairs = zip(self._columns.items(), self.codes, strict=True)
        return self._nested({name: own.own[at] for (name, own), at in pairs}, lenient=False)

    def _located(self, frame: Any, *, lenient: bool) -> Values:
        table = frames.columns(frame, self._formula.columns)
        values = {
            v.name: self._columns[v.name].locate(table[v.column], lenient=lenient)
            for v in self._formula.variables
        }
        return self._nested(values, lenient=lenient)

    def at_rows(self, coef: Array) -> Array:
        return self._design.times(self._values, coef)[self.rows.cell]

    def at_observations(self, coef: Array) -> Array:
        return self._design.times(self._values, coef)[self.observed_cells]

    def predict(self, coef: Array, frame: Any, *, lenient: bool) -> Array:
        return self._design.times(self._located(frame, lenient=lenient), coef)

    def new_rows(self, frame: Any, *, lenient: bool) -> NewRows:
        values = self._values if frame is None else self._located(frame, lenient=lenient)
        new = NewRows(len(values[self.factors[0]]), partial(self._design.rows, values))
        if frame is None:
            return replace(new, repeats=self.observed_cells)
        if not any(np.isnan(x).any() for x in values.values()):
            return new
        typical = {
            name: np.nan_to_num(x, nan=float(np.median(self._values[name]) // 1))
            for name, x in values.items()
        }
        return replace(new, unknown=lambda at: self._design.rows(typical, at) - new.rows(at))

    def _within(self, term: Term) -> Mask:
        """Mark the components that depend on no other factors; the rest average to zero."""
        parts = [part for part in self._design.parts if set(part.factors) <= set(term)]
        return np.isin(np.arange(self._design.size), self._design.of(parts))

    def effect_rows(self, term: object) -> tuple[pd.DataFrame, NewRows]:
        names = _factors_of(term, self.factors)
        points = _POINTS.get(sum(self._columns[name].truncates for name in names), 8)
        grids = [self._columns[name].grid(points) for name in names]
        codes = grid_codes([len(grid) for grid in grids])
        frame = pd.DataFrame(
            {f: grid[at] for f, grid, at in zip(names, grids, codes, strict=True)},
            range(codes.shape[1]),
        )
        values = {name: np.full(len(frame), np.nan) for name in self.factors}
        with silenced():
            values |= {
                name: self._columns[name].locate(frame[name], lenient=False) for name in names
            }
        located, seen = self._nested(values, lenient=True), np.ones(len(frame), dtype=bool)
        for name in names:
            if isinstance(own := self._columns[name], Nested):
                if not set(own.parents) <= set(names):
                    raise InputError(
                        f"{name!r} is nested; ask for {term_name((*own.parents, name))!r}"
                    )
                seen &= ~np.isnan(located[name])
        columns = {
            v.name: v.column for v in self._formula.variables if v.column not in self.factors
        }
        frame = frame[seen].reset_index(drop=True).rename(columns=columns)
        return frame, NewRows(
            len(frame), partial(self._design.rows, {f: x[seen] for f, x in located.items()})
        )

    def effect_at_observations(self, term: Term, coef: Array) -> Array:
        return self.at_observations(coef * self._within(term))

    def fit_frame(self, coef: Array) -> pd.DataFrame:
        parts = zip(self._formula.variables, self.axes, self.codes, strict=True)
        levels = pd.DataFrame({v.column: axis.levels[at] for v, axis, at in parts})
        means, fits = (
            self.cells.deviations + self.cells.centre,
            self._design.times(self._values, coef),
        )
        return cell_frame(levels, self.cells.counts, means, fits[:, None], [""])


def _factors_of(term: object, factors: Term) -> Term:
    """Read the name of any set of factors, whether or not the formula lists it."""
    if isinstance(term, str):
        term = next(Terms([factors]).readings(term), () if term == MEAN else term.split(":"))
    if not isinstance(term, tuple | list) or len(set(term)) < len(term):
        raise InputError(f"a term is a name or a tuple of different names, not {term!r}")
    inside = {re.sub(r"^(?:log|sqrt)\((.*)\)$", r"\1", name): name for name in factors}
    for name in term:
        if name not in factors and name not in inside:
            raise checks.unknown("factor", name, factors)
    return tuple(name if name in factors else inside[name] for name in term)
