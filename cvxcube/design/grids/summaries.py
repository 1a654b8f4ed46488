"""The cell table of data that are already summarised: a grid of means, or a row per cell."""

from collections.abc import Sequence
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from cvxcube.core import checks
from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError
from cvxcube.design.factors.base import Axis, Factor
from cvxcube.design.grids.design import check_grid
from cvxcube.design.grids.rows import encode_rows
from cvxcube.design.tables import frames
from cvxcube.design.tables.cells import Cells, tabulate


def read_array(
    means: Any, factors: Sequence[Factor], counts: Any
) -> tuple[tuple[Axis, ...], Cells]:
    """Read the arguments of `Layout.from_array`."""
    names = [factor.name for factor in factors]
    means = _oriented(means, names)
    stated_levels = [getattr(factor, "levels", None) or () for factor in factors]
    grid = checks.numbers(means, "means", finite=False, labels=stated_levels)
    if grid.ndim not in (len(factors), len(factors) + 1) or not grid.size:
        raise InputError(f"means has shape {grid.shape}, but there are {len(factors)} factors")
    shape = grid.shape[: len(factors)]
    check_grid(dict(zip(names, shape, strict=True)))

    labels = checks.labels_of(means)
    axes = []
    level_of_entry = []  # along each axis, since labels may have to be sorted
    for k, factor in enumerate(factors):
        axis, levels = factor.of_labels(shape[k], labels[k] if k < len(labels) else None)
        axes.append(axis)
        level_of_entry.append(levels)

    y = grid.reshape(prod(shape), -1)
    n = _counts(_oriented(counts, names), shape, labels or [axis.levels for axis in axes])
    frames.refuse_infinite(int(np.isinf(y).sum()), "means")
    frames.refuse_negative(int((n < 0).sum()), "counts")
    absent = np.isnan(y)
    kept = np.flatnonzero(~absent.any(axis=1) & (n > 0))
    partly_absent = absent.any(axis=1) & ~absent.all(axis=1)
    frames.report_missing(int(np.count_nonzero(partly_absent)), len(y), len(kept))

    entries = np.unravel_index(kept, shape)
    codes = [levels[at] for levels, at in zip(level_of_entry, entries, strict=True)]
    cells = tabulate([axis.size for axis in axes], codes, y[kept], n[kept], kept)
    if (n[kept] != 1).any():  # the means are not rows, and the spread behind them is unknown
        cells = replace(cells, counts=cells.weights, within=None, rows=None)
    return tuple(axes), cells


def _counts(counts: Any, shape: tuple[int, ...], labels: checks.Labels) -> Array:
    """Return the count of each cell, in C order."""
    n = checks.numbers(1 if counts is None else counts, "counts", labels=labels)
    if n.ndim and n.shape != shape:
        raise InputError(f"counts must be a number or have shape {shape}, not {n.shape}")
    return np.broadcast_to(n, shape).ravel()


def _oriented(grid: Any, factors: list[str]) -> Any:
    """Transpose a dataframe whose axes are named for the factors the other way round."""
    names = [labels.name for labels in checks.labels_of(grid)]
    if all(name not in factors or factors.index(name) == k for k, name in enumerate(names)):
        return grid
    if all(name not in factors or factors.index(name) == k for k, name in enumerate(names[::-1])):
        return grid.T
    raise InputError(f"the axes are named {names}, but the factors are {factors}")


def read_summary(
    frame: Any, mean: str, factors: Sequence[Factor], count: str, variance: str | None
) -> tuple[tuple[Axis, ...], Cells]:
    """Read the arguments of `Layout.from_summary`."""
    if not isinstance(mean, str):
        raise InputError("mean must name one column; several responses need from_frame")
    names = [mean, count, *(factor.name for factor in factors)]
    table = frames.columns(frame, [*names, variance] if variance else names)
    y = frames.numeric(table[mean], f"the mean {mean!r}")
    n = frames.numeric(table[count], f"the count {count!r}")
    frames.refuse_negative(int((n < 0).sum()), f"the count {count!r}")
    axes, cells = encode_rows(table, factors, y[:, None], n, check_grid)
    assert cells.rows is not None and cells.within is not None
    within = None
    if variance is not None:
        replicated = cells.rows.kept[n[cells.rows.kept] > 1]
        spread = frames.numeric(table[variance], f"the variance {variance!r}")[replicated]
        if not (spread >= 0).all():
            raise InputError(
                f"the variance {variance!r} is negative or missing where the count exceeds 1"
            )
        within = cells.within + (n[replicated] - 1) @ spread
    return axes, replace(cells, counts=cells.weights, within=within, rows=None)
