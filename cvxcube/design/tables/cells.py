"""The table of observed cells: all that a fit needs of a layout's data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cvxcube.core.arrays import Array, Ints
from cvxcube.core.errors import InputError

_LARGEST_KEY = 2**62  # that numbers a combination of levels without overflow
_SPARSE_GRID = 8  # cells to a row; beyond this, sorting the rows beats counting over the grid


class LeftOut(NamedTuple):
    """How many of a table's rows could not be used, by the reason."""

    missing: int = 0
    weightless: int = 0


NO_ROWS = LeftOut()


@dataclass(frozen=True, eq=False)
class SourceRows:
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
    rows: SourceRows | None = None
    left_out: LeftOut = NO_ROWS

    @property
    def n(self) -> int:
        """The number of rows."""
        return round(float(self.counts.sum()))

    @property
    def means(self) -> Array:
        return np.asarray(self.deviations + self.centre)

    def scores(self, *, centred: bool) -> Array:
        """Return ``sqrt(weight) * mean`` for each cell, with a column per response."""
        means = self.deviations if centred else self.means
        return np.asarray(np.sqrt(self.weights)[:, None] * means)

    def pure_error(self) -> tuple[Array, int]:
        """Return ``within`` and its degrees of freedom, or zeros where it is not known."""
        df = self.n - len(self.weights)
        if self.within is None or df <= 0:
            return np.zeros((len(self.centre),) * 2), 0
        return self.within, df


def tabulate(
    shape: Sequence[int], codes: Sequence[Ints], y: Array, weights: Array, kept: Ints
) -> Cells:
    """Reduce rows to cell counts, weighted means and within-cell sums of squares."""
    cell = number_cells(shape, codes)
    example = np.empty(cell.max() + 1, dtype=np.intp)  # a row of each cell
    example[cell] = np.arange(len(cell))
    cells = summarise(tuple(column[example] for column in codes), cell, y, weights)
    return replace(cells, rows=SourceRows(cell, y, weights, kept))


def number_cells(shape: Sequence[int], codes: Sequence[Ints]) -> Ints:
    """Number the combinations of levels that occur, in C order, and return that of each row."""
    key = np.zeros(len(codes[0]), dtype=np.intp)
    size = 1
    for levels, column in zip(shape, codes, strict=True):
        if size * levels > _LARGEST_KEY:
            key = np.unique(key, return_inverse=True)[1]
            size = len(key)
        key = key * levels + column
        size *= levels
    if size > _SPARSE_GRID * len(key):
        return np.unique(key, return_inverse=True)[1]
    occurs = np.bincount(key, minlength=size) > 0
    return np.asarray((np.cumsum(occurs) - 1)[key])


def summarise(codes: tuple[Ints, ...], cell: Ints, y: Array, weights: Array) -> Cells:
    """Sum rows over the cells that have these ``codes``, given the ``cell`` of each row."""
    counts = np.bincount(cell).astype(float)
    totals = np.bincount(cell, weights).astype(float, copy=False)
    with np.errstate(over="ignore", invalid="ignore"):
        centre = y[0] + weights @ (y - y[0]) / totals.sum()
        centred = y - centre
        sums = [np.bincount(cell, weights * column) for column in centred.T]
        deviations = np.column_stack(sums) / totals[:, None]
        if not np.isfinite(weights @ centred**2).all():
            raise InputError("the response is too large to square; divide it by a constant")
    centred -= deviations[cell]
    within = centred.T @ (weights[:, None] * centred)
    return Cells(codes, counts, totals, deviations, centre, within)


def merge(first: Cells, second: Cells, shape: Sequence[int], codes: Sequence[Ints]) -> Cells:
    """Pool two tables. ``codes`` are the levels of the first one's cells, and then the second's.

    Each cell counts as one row of its total weight, so two with the same levels become one.
    """
    shift = second.centre - first.centre
    means = np.vstack([first.deviations, second.deviations + shift])
    weights = np.concatenate([first.weights, second.weights])
    pooled = tabulate(shape, codes, means, weights, np.arange(len(weights)))
    assert pooled.rows is not None and pooled.within is not None
    within = None
    if first.within is not None and second.within is not None:
        within = first.within + second.within + pooled.within
    counts = np.bincount(pooled.rows.cell, np.concatenate([first.counts, second.counts]))
    centre = first.centre + pooled.centre
    return replace(pooled, counts=counts.astype(float), centre=centre, within=within, rows=None)
