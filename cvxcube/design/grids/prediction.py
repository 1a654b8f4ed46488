"""A grid of means, read at new rows."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from cvxcube.core.arrays import Array, Ints
from cvxcube.design.bases.eigenspaces import row_products
from cvxcube.design.grids.grid import Grid
from cvxcube.design.tables import frames


def located(layout: Grid, frame: Any, *, lenient: bool) -> list[tuple[Ints, Array]]:
    """Return, for each axis, the level of each row and its share of the way to the next."""
    table = frames.columns(frame, layout.factors)
    return [axis.place(table[axis.name], lenient=lenient) for axis in layout.axes]


def averaging_rows(shape: Sequence[int], places: list[tuple[Ints, Array]], rows: slice) -> Array:
    """Return the weights on the grid's cells that `interpolate_grid` applies."""
    parts = []
    for size, (codes, share) in zip(shape, places, strict=True):
        at, part = np.arange(len(codes[rows])), np.zeros((len(codes[rows]), size))
        part[at, (codes[rows] + 1) % size] = share[rows]
        part[at, codes[rows]] = 1 - share[rows]
        part[codes[rows] < 0] = 1 / size
        parts.append(part)
    return row_products(parts)


def interpolate_grid(layout: Grid, grid: Array, frame: Any, *, lenient: bool) -> Array:
    """Interpolate between ordinal levels; where allowed, average over a level that is unknown."""
    choices = []
    for k, (codes, share) in enumerate(located(layout, frame, lenient=lenient)):
        following = np.where(share > 0, (codes + 1) % layout.shape[k], codes)
        if (codes < 0).any():
            grid = np.concatenate([grid, grid.mean(axis=k, keepdims=True)], axis=k)
        choices.append([(codes, 1 - share), *[(following, share)] * bool(share.any())])
    total = 0.0
    for corner in product(*choices):
        codes_by_axis, shares = zip(*corner, strict=True)
        total = total + (grid[codes_by_axis].T * np.prod(shares, axis=0)).T
    return np.asarray(total)
