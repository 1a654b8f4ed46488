"""A grid of means, read at new rows."""

from itertools import product
from typing import Any

import numpy as np

from cvxcube.core import checks
from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError
from cvxcube.grids.grid import Grid
from cvxcube.tables import frames


def interpolate_grid(layout: Grid, grid: Array, frame: Any, *, lenient: bool) -> Array:
    """Interpolate between ordinal levels; where allowed, average over a level that is unknown."""
    table, choices = frames.columns(frame, layout.factors), []
    for k, axis in enumerate(layout.axes):
        codes, share = axis.locate(table[axis.name], clip=lenient)
        if (codes < 0).any():
            if not lenient:
                raise _unseen(layout, k, table[axis.name][codes < 0].unique())
            grid = np.concatenate([grid, grid.mean(axis=k, keepdims=True)], axis=k)
        above = [(np.where(share > 0, codes + 1, codes), share)] if share.any() else []
        choices.append([(codes, 1 - share), *above])
    total = 0.0
    for corner in product(*choices):
        codes_by_axis, shares = zip(*corner, strict=True)
        total = total + (grid[codes_by_axis].T * np.prod(shares, axis=0)).T
    return np.asarray(total)


def _unseen(layout: Grid, k: int, values: Any) -> InputError:
    axis = layout.axes[k]
    known = f"whose levels are {checks.listing(axis.levels)}"
    if axis.measured:
        known = f"whose levels run from {axis.levels[0]} to {axis.levels[-1]}"
    return InputError(
        f"no prediction for {checks.listing(values)} of {axis.name!r}, {known}; with "
        "unseen='ignore' an unknown level gets no effect, and one out of range the nearest end"
    )
