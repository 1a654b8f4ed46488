"""Rows of a formula's design, kept as the values of its factors."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from cvxcube.core.arrays import Array, Ints
from cvxcube.design.base.rows import EACH_ONCE, DesignRows
from cvxcube.design.formulas.matrix import Values
from cvxcube.design.formulas.raw_columns import RawColumns


class FormulaRows(DesignRows):
    """NaN stands for a level that is unknown, and gives zeros: the averages of its columns.

    ``typical`` gives a level of each factor, whose effects stand in for those of an unknown one.
    Without it, NaN asks for the average itself, as in a marginal mean.
    """

    def __init__(
        self,
        columns: RawColumns,
        repeats: Ints | slice = EACH_ONCE,
        typical: Mapping[str, float] | None = None,
    ) -> None:
        super().__init__(columns.count, repeats)
        self.columns = columns
        self.matrix = columns.matrix
        self.values = columns.values
        self._typical = typical

    def at_values(self, values: Values) -> "FormulaRows":
        """Return the rows at other values, where NaN means what it does here."""
        return FormulaRows(RawColumns(self.matrix, values), typical=self._typical)

    def dense(self, at: slice) -> Array:
        return self.matrix.rows(self.values, at)

    def times(self, coef: Array) -> Array:
        return self.columns.times(coef)[self.repeats]

    @cached_property
    def has_unseen(self) -> bool:
        return self._typical is not None and any(np.isnan(x).any() for x in self.values.values())

    def unseen(self, at: slice) -> Array:
        assert self._typical is not None
        filled = {
            name: np.nan_to_num(x[at], nan=self._typical[name]) for name, x in self.values.items()
        }
        return self.matrix.rows(filled, slice(None)) - self.dense(at)

    def held_back(self, at: slice) -> Array | None:
        matrix = self.matrix
        values = {name: x[at] for name, x in self.values.items()}
        if not len(matrix.beyond(values)):
            return None
        held = matrix.part_rows(values, slice(None), matrix.parts)
        gain = matrix.continued_rows(values, matrix.parts) - held
        return np.pad(gain, [(0, 0), (0, matrix.size - gain.shape[1])])  # the random blocks go on
