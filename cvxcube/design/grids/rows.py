"""The cell table of a dataframe that is in memory."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cvxcube.core.arrays import Array, Ints
from cvxcube.design.factors.base import Axis, Factor
from cvxcube.design.tables import frames
from cvxcube.design.tables.cells import Cells, LeftOut, tabulate

SizeCheck = Callable[[dict[str, int]], None]  # may refuse these numbers of levels


def encode_rows(
    table: Mapping[str, pd.Series],
    factors: Sequence[Factor],
    y: Array,
    weights: Array,
    check: SizeCheck,
) -> tuple[tuple[Axis, ...], Cells]:
    """Drop the rows that cannot be used, and tabulate the rest."""
    missing = np.isnan(y).any(axis=1) | np.isnan(weights)
    for factor in factors:
        missing |= table[factor.name].isna().to_numpy()
    kept: Ints = np.flatnonzero(~missing & (weights > 0))
    where = [name for name in table if table[name].hasnans] if missing.any() else []
    incomplete = int(np.count_nonzero(missing & (weights != 0)))
    frames.report_missing(incomplete, len(y), len(kept), where)
    take = slice(None) if len(kept) == len(y) else kept
    axes, codes = zip(*(f.encode(table[f.name].iloc[take]) for f in factors), strict=True)
    check({axis.name: axis.size for axis in axes})
    cells = tabulate([axis.size for axis in axes], codes, y[take], weights[take], kept)
    return axes, replace(cells, left_out=LeftOut(incomplete, len(y) - len(kept) - incomplete))


def read_rows(
    frame: Any,
    responses: Sequence[str],
    factors: Sequence[Factor],
    weights: str | None,
    check: SizeCheck,
) -> tuple[tuple[Axis, ...], Cells]:
    """Tabulate a dataframe that is in memory."""
    table = frames.columns(
        frame, [*responses, *(f.name for f in factors), *filter(None, [weights])]
    )
    y = np.column_stack(
        [frames.numeric(table[name], f"the response {name!r}") for name in responses]
    )
    w: Array = np.ones(len(y))
    if weights is not None:
        w = frames.numeric(table[weights], f"the weight {weights!r}").copy()
        frames.refuse_negative(int((w < 0).sum()), f"the weight {weights!r}")
    return encode_rows(table, factors, y, w, check)
