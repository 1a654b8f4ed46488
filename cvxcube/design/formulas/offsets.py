"""``offset(t)`` and ``offset(log(t))``: a part of each row's fit that is known."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError
from cvxcube.design.base.row_loss import RowLoss
from cvxcube.design.base.rows import Outcomes, Rows
from cvxcube.design.factors.splines import transformed
from cvxcube.design.formulas.calls import Variable
from cvxcube.design.formulas.parsing import Formula
from cvxcube.design.tables import frames


def observed(formula: Formula, loss: RowLoss | None, rows: Rows, table: pd.DataFrame) -> Rows:
    """Take the offsets in a table from some rows' responses, and have a loss check those."""
    outcomes = None
    if loss is not None:
        outcomes = Outcomes(rows.y[:, 0], rows.weights)
        loss.check(outcomes, f"the response {formula.response.name!r}")
    if not formula.offsets:
        return replace(rows, outcomes=outcomes)
    offset = _total_offset(formula.offsets, table)
    return replace(rows, y=rows.y - offset[:, None], offset=offset, outcomes=outcomes)


def _total_offset(offsets: Sequence[Variable], table: Any) -> Array:
    """Add up some offsets at each row of a table. A missing value gives NaN."""
    parts = []
    for variable in offsets:
        values = frames.numeric(table[variable.column], f"the offset {variable.column!r}")
        if variable.transform:
            values = transformed(variable.transform, values, f"offset({variable.spelling})")
        parts.append(values)
    return np.asarray(np.sum(parts, axis=0))


def offset_of_frame(offsets: Sequence[Variable], frame: Any, unseen: str) -> Array | float:
    """Return the offset of new rows. One that is missing is NaN, if ``unseen`` allows that."""
    if not offsets:
        return 0.0
    table = frames.columns(frame, list(dict.fromkeys(each.column for each in offsets)))
    for name, column in table.items():
        if column.hasnans and unseen != "nan":
            raise InputError(
                f"the offset {name!r} is missing in {frames.rows(int(column.isna().sum()))}; fill "
                "it in, or pass unseen='nan'"
            )
    return _total_offset(offsets, table)
