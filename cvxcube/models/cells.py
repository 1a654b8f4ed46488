"""The table of observed cells: all that a fit needs of a layout's data."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from cvxcube import limits
from cvxcube.arrays import Array, Ints
from cvxcube.errors import InputError
from cvxcube.models.axes import Axis


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows behind a table: each one's observed cell, responses, weight and input position."""

    cell: Ints
    y: Array
    weights: Array
    kept: Ints


@dataclass(frozen=True, eq=False)
class Cells:
    """Observed cells, by rising position in the flattened grid.

    ``deviations`` are the cell means less ``centre``, with a column per response. Keeping
    the two apart preserves the digits of a response that lies far from zero.
    """

    index: Ints
    counts: Array
    weights: Array
    deviations: Array
    centre: Array
    within: Array | None  # sums of squares and products about the cell means, where known
    rows: Rows | None = None


def check_grid(sizes: dict[str, int]) -> None:
    """Refuse a grid that is too large, naming its factors."""
    described = " x ".join(f"{name!r} ({size:,} levels)" for name, size in sizes.items())
    limits.require(
        prod(sizes.values()),
        limits.CELLS,
        f"the number of cells in the grid {described}",
        "a continuous column is not a factor: round or bin it, or use LinearModel",
    )


def tabulate(
    axes: Sequence[Axis], codes: Sequence[Ints], y: Array, weights: Array, kept: Ints
) -> Cells:
    """Reduce rows to cell counts, weighted means and within-cell sums of squares."""
    check_grid({axis.name: axis.size for axis in axes})
    shape = [axis.size for axis in axes]
    flat = np.ravel_multi_index(tuple(codes), shape)
    if prod(shape) > 8 * len(flat):
        index, cell, counts = np.unique(flat, return_inverse=True, return_counts=True)
    else:
        tally = np.bincount(flat, minlength=prod(shape))
        index = np.flatnonzero(tally)
        cell, counts = (np.cumsum(tally > 0) - 1)[flat], tally[index]
    total = np.bincount(cell, weights).astype(float, copy=False)
    with np.errstate(over="ignore", invalid="ignore"):
        centre = y[0] + weights @ (y - y[0]) / total.sum()
        centred = y - centre
        means = np.column_stack([np.bincount(cell, weights * c) / total for c in centred.T])
        if not np.isfinite(weights @ centred**2).all():
            raise InputError("the response is too large to square; divide it by a constant")
    centred -= means[cell]
    within = centred.T @ (weights[:, None] * centred)
    rows = Rows(cell, y, weights, kept)
    return Cells(index, counts.astype(float), total, means, centre, within, rows)
