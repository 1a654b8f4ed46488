"""From a formula and a table to the sums of its rows, and to the rows if they are in memory."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from cvxcube.core.errors import InputError
from cvxcube.design.base.row_loss import RowLoss
from cvxcube.design.base.rows import Rows, index_of
from cvxcube.design.factors.base import Factor
from cvxcube.design.factors.continuous import Continuous
from cvxcube.design.factors.periodic import Periodic
from cvxcube.design.formulas.added_sums import Sample, add_up
from cvxcube.design.formulas.design import FormulaDesign
from cvxcube.design.formulas.offsets import observed
from cvxcube.design.formulas.parsing import Formula
from cvxcube.design.formulas.rows import FormulaRows
from cvxcube.design.formulas.streams import Stream
from cvxcube.design.formulas.sums import CellSums, Sums
from cvxcube.design.formulas.survey import Survey, report, survey
from cvxcube.design.formulas.variables import factors_of_variables, read_variables
from cvxcube.design.grids.table import with_weights
from cvxcube.design.tables import batches, fingerprints, frames


class Read(NamedTuple):
    """What was read. The ``loss`` now knows the labels of the response, if it has any."""

    sums: Sums
    rows: Rows | None
    loss: RowLoss | None


@dataclass(frozen=True, eq=False)
class FormulaReader:
    """``stated`` are the factors that the user declared. A ``loss`` of None is squared error."""

    formula: Formula
    stated: Sequence[Factor]
    weights: Any
    loss: RowLoss | None

    def read(self, frame: Any) -> Read:
        """A large lazy frame is added up by batch, unless its engine can sum a few cells."""
        if self._can_stream(frame):
            lazy = frame.select(*map(nw.col, self._columns))
            factors = factors_of_variables(self.formula, lazy, self.stated)
            has_curves = any(isinstance(factor, Continuous | Periodic) for factor in factors)
            if has_curves or self._needs_rows:
                found = survey(lazy, self.formula, factors, self.weights)
                has_many_rows = found.usable > fingerprints.SAMPLE_SIZE
                if found.has_many_cells or (self._needs_rows and has_many_rows):
                    return self._by_batches(lazy, found)
        return self._whole(frame)

    @property
    def _needs_rows(self) -> bool:
        """Whether the cells' means are not enough."""
        return self.loss is not None or bool(self.formula.offsets)

    @property
    def _columns(self) -> list[str]:
        formula = self.formula
        names = [formula.response.column, *formula.columns]
        if isinstance(self.weights, str):
            names.append(self.weights)
        offsets = [each.column for each in formula.offsets if each.column not in names]
        return [*names, *dict.fromkeys(offsets)]

    def _can_stream(self, frame: Any) -> bool:
        """A loss with a kink has no Newton step, and needs all its rows at once."""
        frames.require_columns(frame, self._columns)
        is_smooth = self.loss is None or self.loss.smooth
        return batches.has_batches(frame) and isinstance(self.weights, str | None) and is_smooth

    def _by_batches(self, frame: Any, found: Survey) -> Read:
        report(found)
        sums, rows, loss = self._whole(found.examples, found)
        assert isinstance(sums, CellSums) and rows is not None
        whole, _ = add_up(Stream(frame, self.weights, loss), Sample(sums, rows))
        return Read(whole, None, loss)

    def _whole(self, frame: Any, found: Survey | None = None) -> Read:
        """Read a frame at once. It may hold the examples that a survey ``found``."""
        formula = self.formula
        table, weights, loss = self._prepared(frame)
        axes, cells = read_variables(formula, table, self.stated, weights)
        if found is not None:
            cells = replace(cells, left_out=found.left_out)
        n = cells.n if found is None else found.usable
        design = FormulaDesign.of_cells(formula, axes, cells, n)
        design.require_room()
        sums = CellSums.at_values(design, design.coordinates.of_levels(cells.codes), cells)
        if cells.rows is None:
            return Read(sums, None, loss)

        source = cells.rows
        X = FormulaRows(sums.columns, source.cell)
        rows = Rows(X, source.y, source.weights, index_of(frame, source.kept))
        if not self._needs_rows:
            return Read(sums, rows, loss)
        rows = observed(formula, loss, rows, table.iloc[source.kept])
        if loss is not None:
            _require_variation(rows, loss, formula.response.name)
        return Read(sums.of_own_rows(rows), rows, loss)

    def _prepared(self, frame: Any) -> tuple[Any, Any, RowLoss | None]:
        """Return a table whose response is numbers, with its weights and the loss that read it."""
        if not self._needs_rows:
            return frame, self.weights, None
        if isinstance(self.weights, str | None):
            columns = frames.columns(frame, self._columns)
            table = pd.DataFrame({name: each.array for name, each in columns.items()}, copy=False)
            weights = self.weights
        else:
            table, weights = with_weights(frame, self._columns, self.weights)
        response = self.formula.response.column
        loss = self.loss
        if loss is not None:
            what = f"the response {response!r}"
            loss = loss.for_response(table[response], what)
            table[response] = loss.encode(table[response], what)
        for offset in self.formula.offsets:  # a row without one is left out, and counted
            if table[offset.column].hasnans:
                table[response] = table[response].where(table[offset.column].notna())
        return table, weights, loss


def _require_variation(rows: Rows, loss: RowLoss, response: str) -> None:
    """A constant response leaves no scale to estimate, or else has an infinite link."""
    assert rows.outcomes is not None
    y = rows.outcomes.y
    if np.ptp(y):
        return
    with np.errstate(divide="ignore"):
        is_at_limit = not np.isfinite(loss.link.of(y[:1])).all()
    if is_at_limit or not (loss.unit_variance or np.ptp(rows.offset)):
        raise InputError(
            f"the response {response!r} is {y[0]:g} in every row, so there is nothing to fit"
        )
