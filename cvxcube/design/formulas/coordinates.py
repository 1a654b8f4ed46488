"""From the values in a table to the coordinates from which a formula's columns are computed."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cvxcube.core.arrays import Array, Ints, Mask
from cvxcube.design.factors.base import Axis, Columns
from cvxcube.design.factors.continuous import Continuous
from cvxcube.design.factors.nested import Nested
from cvxcube.design.formulas.matrix import Values
from cvxcube.design.formulas.parsing import Formula
from cvxcube.design.formulas.parts import nesting
from cvxcube.design.formulas.random_blocks import Grouping
from cvxcube.design.tables import frames
from cvxcube.design.tables.cells import NO_ROWS, Cells, LeftOut


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The ``columns`` of each of a formula's variables, and the ``groupings`` of its bars.

    Each of those gives a row one coordinate. ``typical`` holds one of each, whose effects stand in
    for those of a level that is unknown. ``left_out`` counts the rows of the table that had no say
    in choosing them.
    """

    formula: Formula
    columns: Mapping[str, Columns]
    groupings: Mapping[tuple[str, ...], Grouping]
    typical: Mapping[str, float]
    left_out: LeftOut = NO_ROWS

    @classmethod
    def of_cells(cls, formula: Formula, axes: tuple[Axis, ...], cells: Cells) -> "Coordinates":
        """Choose each factor's columns to suit the levels that occur, and their weights."""
        nominal = [a.name for a in axes if not a.factor.smooth and a.name in formula.fixed_names]
        parents = nesting(formula.terms, nominal)
        codes = {axis.name: at for axis, at in zip(axes, cells.codes, strict=True)}
        columns: dict[str, Columns] = {}
        typical: dict[str, float] = {}
        for axis, variable in zip(axes, formula.variables, strict=True):
            name = axis.name
            weights = np.bincount(codes[name], cells.weights, axis.size).astype(float)
            if name in parents:
                levels = [codes[each] for each in (*parents[name], name)]
                nested = Nested(axis, parents[name], levels)
                columns[name] = nested
                typical[name] = _middle(nested.unit_of_cell)
            elif isinstance(axis.factor, Continuous):
                columns[name] = axis.factor.columns(axis, weights, variable.transform)
                typical[name] = 0.0
            else:
                columns[name] = axis.factor.columns(axis, weights)
                typical[name] = _middle(codes[name])
        groupings = {bar.group: Grouping.of_cells(bar.group, codes) for bar in formula.bars}
        typical.update({grouping.key: 0.0 for grouping in groupings.values()})
        return cls(formula, columns, groupings, typical, cells.left_out)

    @cached_property
    def only_group(self) -> frozenset[str]:
        """The variables that do nothing but group the rows."""
        slopes = {bar.slope for bar in self.formula.bars}
        return frozenset(set(self.columns) - self.formula.fixed_names - slopes)

    def of_levels(self, codes: tuple[Ints, ...]) -> Values:
        """Return the coordinates of some combinations of the variables' levels."""
        levels = dict(zip(self.columns, codes, strict=True))
        values = {name: self.columns[name].level_coordinates[at] for name, at in levels.items()}
        return self.with_nested(values, lenient=False) | self.groups(levels)

    def of_frame(self, frame: Any, *, lenient: bool) -> Values:
        """Return the coordinates of a frame's rows. A group may be unknown, or have no column."""
        table = self._table(frame)
        values = {}
        for name, column in table.items():
            may_be_unknown = lenient or name in self.only_group
            values[name] = self.columns[name].locate(column, lenient=may_be_unknown)
        grouped = {name for group in self.groupings for name in group}
        levels = {name: self.columns[name].axis.locate(table[name])[0] for name in grouped}
        return self.with_nested(values, lenient=lenient) | self.groups(levels)

    def known(self, frame: Any, values: Values) -> Mask:
        """Mark the rows that `of_frame` takes without being lenient, given their ``values``."""
        table = self._table(frame)
        known = np.ones(len(next(iter(values.values()))), dtype=bool)
        for name, factor in self.columns.items():
            if name in self.only_group:
                continue
            known &= ~np.isnan(values[name])
            if not factor.is_curve:  # a curve goes on beyond the data, but levels do not
                known &= factor.axis.reaches(table[name])
        return known

    def _table(self, frame: Any) -> dict[str, pd.Series]:
        """Return the column of each variable, with missing values for a group that is absent."""
        frame = frames.wrap(frame)
        present = [str(label) for label in frames.labels(frame)]
        variables = self.formula.variables
        wanted = [
            v.column for v in variables if v.column in present or v.name not in self.only_group
        ]
        columns = frames.columns(frame, list(dict.fromkeys(wanted)) or present[:1])
        if not columns:
            frames.require_columns(frame, self.formula.columns)
        absent = pd.Series(np.full(len(next(iter(columns.values()))), np.nan))
        return {variable.name: columns.get(variable.column, absent) for variable in variables}

    def with_nested(self, values: Values, *, lenient: bool) -> dict[str, Array]:
        """Replace a nested factor's level by the number of its combination with its parents'."""
        result = dict(values)
        for name, factor in self.columns.items():
            if isinstance(factor, Nested):
                levels = [values[each] for each in (*factor.parents, name)]
                result[name] = factor.within(levels, lenient=lenient)
        return result

    def groups(self, levels: Mapping[str, Ints]) -> dict[str, Array]:
        """Return each row's group in every grouping, given its levels, which are -1 if unknown."""
        return {grouping.key: grouping.locate(levels) for grouping in self.groupings.values()}


def _middle(codes: Ints) -> float:
    return float(np.floor(np.median(codes)))
