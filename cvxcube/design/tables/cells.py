"""The table of observed cells: all that a fit needs of a layout's data."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cvxcube.core.arrays import Array, Ints
from cvxcube.core.errors import InputError


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows behind a table: each one's observed cell, responses, weight and input position."""

    cell: Ints
    y: Array
    weights: Array
    kept: Ints


@dataclass(frozen=True, eq=False)
class Cells:
    """Observed cells, in C order of their ``codes``, which are their levels on each factor.

    ``deviations`` are the cell means less ``centre``, with a column per response. Keeping
    the two apart preserves the digits of a response that lies far from zero.
    """

    codes: tuple[Ints, ...]
    counts: Array
    weights: Array
    deviations: Array
    centre: Array
    within: Array | None  # sums of squares and products about the cell means, where known
    rows: Rows | None = None


def tabulate(
    shape: Sequence[int], codes: Sequence[Ints], y: Array, weights: Array, kept: Ints
) -> Cells:
    """Reduce rows to cell counts, weighted means and within-cell sums of squares."""
    key, size = np.zeros(len(y), dtype=np.intp), 1
    for levels, column in zip(shape, codes, strict=True):
        if size * levels > 2**62:  # number the combinations so far, since a grid would overflow
            key, size = np.unique(key, return_inverse=True)[1], len(key)
        key, size = key * levels + column, size * levels
    if size > 8 * len(key):
        cell = np.unique(key, return_inverse=True)[1]
    else:
        cell = (np.cumsum(np.bincount(key, minlength=size) > 0) - 1)[key]
    counts = np.bincount(cell)
    example = np.empty(len(counts), dtype=np.intp)
    example[cell] = np.arange(len(cell))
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
    return Cells(
        tuple(c[example] for c in codes), counts.astype(float), total, means, centre, within, rows
    )
