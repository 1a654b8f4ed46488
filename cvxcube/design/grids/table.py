"""From a dataframe to a table of cells, and from such a table to a dataframe or to words."""

import json
import re
from collections.abc import Sequence
from math import prod
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from cvxcube.core import checks, limits
from cvxcube.core.arrays import Array, Ints
from cvxcube.core.errors import InputError
from cvxcube.design.bases.annihilators import equally_spaced
from cvxcube.design.factors.base import Axis, Factor
from cvxcube.design.grids.lazy import aggregate
from cvxcube.design.grids.rows import SizeCheck, read_rows
from cvxcube.design.tables import frames
from cvxcube.design.tables.cells import Cells

_LISTED_LEVELS = 24  # a longer list of levels is shown by its two ends


def read_frame(
    frame: Any, responses: Sequence[str], factors: Sequence[Factor], weights: Any, check: SizeCheck
) -> tuple[tuple[Axis, ...], Cells]:
    """Tabulate any dataframe; a lazy one is aggregated by its own engine."""
    frame = frames.wrap(frame)
    if not isinstance(weights, str | None):
        names = [*responses, *(factor.name for factor in factors)]
        frame, weights = with_weights(frame, names, weights)
    read = aggregate if isinstance(frame, nw.LazyFrame) else read_rows
    return read(frame, responses, factors, weights, check)


def with_weights(frame: Any, names: Sequence[str], weights: Any) -> tuple[pd.DataFrame, str]:
    """Return some columns with an array of weights beside them, and the name that it has there."""
    if isinstance(frame, nw.LazyFrame):
        raise InputError("the rows of a lazy frame have no order, so weights must name a column")
    row_labels = [frame.index] if isinstance(frame, pd.DataFrame) else []
    values = checks.numbers(weights, "weights", finite=False, labels=row_labels)
    if values.shape != (len(frame),):
        raise InputError(
            "weights must name a column, or hold one number for each of "
            f"{frames.rows(len(frame))}; they have shape {values.shape}"
        )
    table = {name: column.array for name, column in frames.columns(frame, names).items()}
    name = checks.free_name("weights", table)
    return pd.DataFrame({**table, name: values}, copy=False), name


def level_orders(axes: Sequence[Axis]) -> dict[str, str]:
    """Describe the order given to each factor whose labels do not show it."""
    return {
        f"order of {axis.name}": _order(axis.levels.tolist(), axis.positions)
        for axis in axes
        if axis.positions is not None and not axis.measured
    }


def _order(levels: list[Any], positions: Array) -> str:
    """List ordered labels, with their positions unless those are equally spaced."""
    if equally_spaced(positions):
        return _abridged([str(level) for level in levels]) + "; equally spaced"
    return _abridged([f"{level} at {x:g}" for level, x in zip(levels, positions, strict=True)])


def _abridged(names: list[str]) -> str:
    if len(names) > _LISTED_LEVELS:
        names = [*names[:12], "...", *names[-3:]]
    return ", ".join(names)


def cell_frame(
    frame: pd.DataFrame, counts: Array, means: Array, fits: Array, suffixes: Sequence[str]
) -> pd.DataFrame:
    """Add to a frame of levels each cell's count, and its mean and fit for each response."""
    whole = (counts % 1 == 0).all()
    added: dict[str, Any] = {"count": counts.astype(np.int64) if whole else counts}
    for k, suffix in enumerate(suffixes):
        added[f"mean{suffix}"] = means[:, k]
        added[f"fit{suffix}"] = fits[:, k]
    added["empty"] = counts == 0
    for name, values in added.items():
        frame[checks.free_name(name, frame.columns)] = values
    return frame


def formula_call(response: str, factors: Sequence[str], nominal: Sequence[str] = ()) -> str:
    """Spell the call that fits all two-way terms, with ``C`` around the ``nominal`` factors."""
    spelled = [f"C({_quoted(name)})" if name in nominal else _quoted(name) for name in factors]
    right = " + ".join(spelled)
    if len(factors) > 1:
        right = f"({right})**2"
    literal = json.dumps(f"{_quoted(response)} ~ {right}", ensure_ascii=False)  # valid Python too
    return f"cc.fit({literal}, frame)"


def _quoted(name: str) -> str:
    if re.fullmatch(r"[A-Za-z_]\w*", name):
        return name
    return "`" + name.replace("`", "``") + "`"


def grid_codes(sizes: Sequence[int]) -> Ints:
    """Return a row for each factor, with its level in every combination of levels, in C order."""
    limits.require(prod(sizes), limits.CELLS, "the number of combinations", "ask for fewer factors")
    return np.indices(sizes).reshape(len(sizes), prod(sizes))
