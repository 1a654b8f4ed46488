"""The rows of a formula's design in a lazy frame, a batch at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from cvxcube.core.arrays import Array, Mask
from cvxcube.core.errors import InputError, silenced
from cvxcube.design.base.row_loss import RowLoss
from cvxcube.design.base.rows import Rows
from cvxcube.design.factors.base import Axis
from cvxcube.design.factors.splines import transformed
from cvxcube.design.formulas.design import FormulaDesign
from cvxcube.design.formulas.offsets import observed
from cvxcube.design.formulas.parsing import Formula
from cvxcube.design.formulas.sums import NO_CELLS
from cvxcube.design.formulas.thinning import thinned
from cvxcube.design.formulas.variables import read_variables
from cvxcube.design.tables import batches, frames
from cvxcube.design.tables.cells import Cells

T = TypeVar("T")


def usable_rows(table: pd.DataFrame, weights: str | None) -> tuple[Mask, Array]:
    """Mark the rows that have every value and a positive weight. Also return all the weights."""
    values: Array = np.ones(len(table))
    if weights is not None:
        what = f"the weight {weights!r}"
        values = frames.numeric(table[weights], what)
        frames.refuse_negative(int(np.count_nonzero(values < 0)), what)
    usable = values > 0
    for _, column in table.items():
        usable &= column.notna().to_numpy()
    return usable, values


@dataclass(frozen=True, eq=False)
class _BatchReader:
    """All that a worker needs in order to turn a batch of a table into rows of a design."""

    design: FormulaDesign
    weights: str | None
    loss: RowLoss | None

    def rows(self, batch: batches.Batch) -> Rows | None:
        table = pd.DataFrame(batch, copy=False)
        usable, weights = usable_rows(table, self.weights)
        if not usable.any():
            return None
        if not usable.all():
            table = table[usable]
        formula = self.design.formula
        y = self._response(formula, table[formula.response.column])
        rows = Rows(self.design.rows_at(table, lenient=False), y[:, None], weights[usable])
        return observed(formula, self.loss, rows, table)

    def _response(self, formula: Formula, column: pd.Series) -> Array:
        response = formula.response
        what = f"the response {response.column!r}"
        y = frames.numeric(column, what) if self.loss is None else self.loss.encode(column, what)
        return transformed(response.transform, y, response.name) if response.transform else y


@dataclass(frozen=True, eq=False)
class Stream:
    """A lazy ``frame`` of the columns that a formula needs, and how its response is read."""

    frame: Any
    weights: str | None
    loss: RowLoss | None

    def total(self, design: FormulaDesign, function: Callable[[Rows], T]) -> T:
        """Add up a function of each batch of rows. It must be one that can be pickled."""
        reader = _BatchReader(thinned(design), self.weights, self.loss)
        result: T = batches.fold(self.frame, partial(_added, reader, function))
        return result

    def collected(self, design: FormulaDesign) -> tuple[tuple[Axis, ...], Cells]:
        """Bring every cell into memory."""
        if self.loss is not None or design.formula.offsets:
            raise InputError(NO_CELLS)
        with silenced():  # the first reading has given its warnings
            factors = [axis.factor for axis in design.axes]
            return read_variables(design.formula, self.frame, factors, self.weights)


def _added(
    reader: _BatchReader, function: Callable[[Rows], Any], earlier: Any, batch: batches.Batch
) -> Any:
    rows = reader.rows(batch)
    if rows is None:
        return earlier
    return function(rows) if earlier is None else earlier + function(rows)
