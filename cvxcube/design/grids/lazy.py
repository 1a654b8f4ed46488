"""The cell table of a lazy dataframe, aggregated by the frame's own engine."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations_with_replacement
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from cvxcube.core import checks, tolerances
from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError, warn
from cvxcube.design.factors.base import Axis, Factor
from cvxcube.design.factors.ordinal import Ordinal
from cvxcube.design.grids.rows import SizeCheck, encode_rows
from cvxcube.design.tables import frames, ordered_text
from cvxcube.design.tables.cells import Cells, LeftOut

_FEW_ROWS = 1_000_000  # their cell table is safe to collect before its size is known


def aggregate(
    frame: Any,
    responses: Sequence[str],
    factors: Sequence[Factor],
    weights: str | None,
    check: SizeCheck,
) -> tuple[tuple[Axis, ...], Cells]:
    """Make one pass to check and centre the rows, and one to sum them by cell."""
    keys = [f"k{i}" for i in range(len(factors))]
    ys = [f"y{i}" for i in range(len(responses))]
    rows, usable, left_out, centre = _usable_rows(frame, responses, factors, weights, keys, ys)
    if usable > _FEW_ROWS:
        check({f.name: _count_levels(rows, key) for f, key in zip(factors, keys, strict=True)})
    rows = rows.with_columns(nw.col(y) - float(c) for y, c in zip(ys, centre, strict=True))
    products = _products(ys)
    sums = (
        rows.with_columns(**{f"s{y}": nw.col("w") * nw.col(y) for y in ys}, **products)
        .group_by(keys)
        .agg(nw.len().alias("n"), nw.col("w", *(f"s{y}" for y in ys), *products).sum())
    )
    table = frames.columns(sums, [*keys, "n", "w", *(f"s{y}" for y in ys), *products])
    w = table["w"].to_numpy(dtype=float)
    totals = np.column_stack([table[f"s{y}"].to_numpy(dtype=float) for y in ys])
    means = totals / np.where(w > 0, w, 1.0)[:, None]
    squares = _matrix([float(table[name].sum()) for name in products], len(ys))
    within = squares - means.T @ totals
    counts = table["n"].to_numpy(dtype=float)
    if (
        counts.max() > 1
        and (np.diag(within) < 10 * tolerances.WELL_CONDITIONED * np.diag(squares)).any()
    ):
        within = _within_by_join(rows, sums, keys, ys)
    levels = {factor.name: table[key] for factor, key in zip(factors, keys, strict=True)}
    if frame.implementation.is_duckdb():
        ordinal = [f.name for f in factors if isinstance(f, Ordinal) and f.levels is None]
        levels |= {name: _without_accidental_order(name, levels[name]) for name in ordinal}
    axes, cells = encode_rows(levels, factors, means, w, check)
    assert cells.rows is not None and cells.within is not None
    within = within + cells.within  # of groups whose values are one level
    return axes, replace(
        cells,
        counts=np.bincount(cells.rows.cell, counts[cells.rows.kept]).astype(float),
        centre=centre + cells.centre,
        within=within,
        rows=None,
        left_out=left_out,
    )


def _without_accidental_order(name: str, column: pd.Series) -> pd.Series:
    """DuckDB gives every categorical an order, which is alphabetical where it had none."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return column
    categories = column.cat.categories
    if not categories.is_monotonic_increasing:
        return column
    if ordered_text.positions(categories) is not None:
        return column.cat.as_unordered()
    warn(
        f"the levels of {name!r} are taken in alphabetical order, {checks.listing(categories)}, "
        "since DuckDB does not record whether a categorical is ordered; state them with levels="
    )
    return column


def _usable_rows(
    frame: Any,
    responses: Sequence[str],
    factors: Sequence[Factor],
    weights: str | None,
    keys: list[str],
    ys: list[str],
) -> tuple[Any, int, LeftOut, Array]:
    """Rename the columns, check them, drop unusable rows, and find the responses' means."""
    names = [factor.name for factor in factors]
    frames.require_columns(frame, [*responses, *names, *filter(None, [weights])])
    schema = frame.collect_schema()
    numbers = {y: (name, f"the response {name!r}") for y, name in zip(ys, responses, strict=True)}
    if weights is not None:
        numbers["w"] = (weights, f"the weight {weights!r}")
    for name, what in numbers.values():
        if not (schema[name].is_numeric() or schema[name] == nw.Boolean):
            raise InputError(f"{what} must hold numbers, not {schema[name]}")
    rows = frame.select(
        *(nw.col(name).alias(key) for name, key in zip(names, keys, strict=True)),
        *(nw.col(name).cast(nw.Float64).alias(alias) for alias, (name, _) in numbers.items()),
    )
    if weights is None:
        rows = rows.with_columns(w=nw.lit(1.0, nw.Float64))
    floats = [*numbers, *(k for k, n in zip(keys, names, strict=True) if schema[n].is_float())]
    missing = nw.any_horizontal(
        *(nw.col(name).is_null() for name in [*keys, *numbers]),
        *(nw.col(name).is_nan() for name in floats),
        ignore_nulls=True,
    )
    weightless = (nw.col("w") == 0).fill_null(False)
    usable = ~missing & ~weightless
    flags = {
        "missing": missing & ~weightless,
        "usable": usable,
        "negative": nw.col("w") < 0,
        **{f"inf_{name}": nw.col(name).abs() == float("inf") for name in numbers},
    }
    marked = rows.with_columns(
        **{name: flag.fill_null(False).cast(nw.Int64) for name, flag in flags.items()},
        **{f"sum_{y}": nw.when(usable).then(nw.col(y)).otherwise(0.0) for y in ys},
    )
    summary = marked.select(
        nw.len().alias("total"),
        nw.col(*flags, *(f"sum_{y}" for y in ys)).sum(),
    ).collect()
    found = {name: summary.get_column(name).item() or 0 for name in summary.columns}
    for alias, (_, what) in numbers.items():
        frames.refuse_infinite(int(found[f"inf_{alias}"]), what)
    frames.refuse_negative(int(found["negative"]), f"the weight {weights!r}")
    frames.report_missing(int(found["missing"]), int(found["total"]), int(found["usable"]))
    centre = np.array([float(found[f"sum_{y}"]) / int(found["usable"]) for y in ys])
    weightless_count = int(found["total"] - found["usable"] - found["missing"])
    left_out = LeftOut(int(found["missing"]), weightless_count)
    return rows.filter(usable), int(found["usable"]), left_out, centre


def _count_levels(rows: Any, key: str) -> int:
    """Count by grouping: for ``unique`` or ``n_unique``, DuckDB holds every row in memory."""
    return int(rows.group_by(key).agg(nw.len()).select(nw.len()).collect().item())


def _products(ys: list[str]) -> dict[str, nw.Expr]:
    pairs = combinations_with_replacement(ys, 2)
    return {a + b: nw.col("w") * nw.col(a) * nw.col(b) for a, b in pairs}


def _matrix(upper: list[float], order: int) -> Array:
    matrix = np.zeros((order, order))
    matrix[np.triu_indices(order)] = upper
    return matrix + np.triu(matrix, 1).T


def _within_by_join(rows: Any, sums: Any, keys: list[str], ys: list[str]) -> Array:
    """Sum squares about the cell means, where their difference from the total would cancel."""
    means = sums.select(*keys, **{f"m{y}": nw.col(f"s{y}") / nw.col("w") for y in ys})
    products = _products(ys)
    residuals = rows.join(means, on=keys).with_columns(nw.col(y) - nw.col(f"m{y}") for y in ys)
    totals = residuals.with_columns(**products).select(nw.col(*products).sum()).collect()
    return _matrix([float(totals.get_column(name).item()) for name in products], len(ys))
