"""Rows of a design, and the observations that were made at them."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from cvxcube.core import limits
from cvxcube.core.arrays import Array, Ints, Mask

EACH_ONCE = slice(None)


class DesignRows(ABC):
    """Some rows of ``X``, kept in the compact form of their design.

    A row that was asked for several times may be stored once. ``count`` is the number that are
    stored, and ``repeats`` picks the stored row of each one that was asked for.
    """

    def __init__(self, count: int, repeats: Ints | slice = EACH_ONCE) -> None:
        self.count = count
        self.repeats = repeats

    @abstractmethod
    def dense(self, at: slice) -> Array:
        """Return a slice of the stored rows, as a matrix."""

    @abstractmethod
    def times(self, coef: Array) -> Array:
        """Return ``X @ coef`` at each row that was asked for, without forming ``X``.

        ``coef`` has the design's shape, and perhaps one more axis for several responses.
        """

    @property
    def has_unseen(self) -> bool:
        """Whether some row is at a level that is unknown."""
        return False

    def unseen(self, at: slice) -> Array:
        """Return the rows of the effects that unknown levels would have had."""
        return np.zeros_like(self.dense(at))

    def held_back(self, at: slice) -> Array | None:
        """Return what some rows would gain if their curves went on beyond the data, if anything."""
        return None

    def slices(self, width: int) -> Iterator[slice]:
        """Cut the stored rows into slices that are small enough to hold as `dense` matrices."""
        step = max(limits.CHUNK_ENTRIES // width, 1)
        for start in range(0, self.count, step):
            yield slice(start, min(start + step, self.count))


class MatrixRows(DesignRows):
    """Rows that are given as a dense or a sparse matrix."""

    def __init__(self, matrix: Any) -> None:
        super().__init__(matrix.shape[0])
        self.matrix = matrix

    def dense(self, at: slice) -> Array:
        rows = self.matrix[at]
        return np.asarray(rows.toarray() if sparse.issparse(rows) else rows)

    def times(self, coef: Array) -> Array:
        return np.asarray(self.matrix @ coef)


class RowsWithGaps(DesignRows):
    """Some rows, with NaN in place of those that are not ``known``."""

    def __init__(self, rows: DesignRows, known: Mask) -> None:
        super().__init__(rows.count)
        self.whole = rows
        self._known = known

    def dense(self, at: slice) -> Array:
        return np.where(self._known[at, None], self.whole.dense(at), np.nan)

    def times(self, coef: Array) -> Array:
        return np.where(self._known, self.whole.times(coef).T, np.nan).T

    @property
    def has_unseen(self) -> bool:
        return self.whole.has_unseen

    def unseen(self, at: slice) -> Array:
        return self.whole.unseen(at)

    def held_back(self, at: slice) -> Array | None:
        return self.whole.held_back(at)


class Outcomes(NamedTuple):
    """The responses and the weights, as the user gave them."""

    y: Array
    weights: Array


@dataclass(frozen=True, eq=False)
class Rows:
    """Observations: each has a row of ``X``, a row of responses ``y``, and a weight.

    ``index`` has their labels in the user's table, which may have had unusable rows too. Any
    ``offset`` has been taken from ``y``. Under a loss other than squared error, ``y`` and the
    weights are those of a working problem, and ``outcomes`` holds the user's.
    """

    X: DesignRows
    y: Array
    weights: Array
    index: pd.Index | None = None
    offset: Array | float = 0.0
    outcomes: Outcomes | None = None


def index_of(table: Any, positions: Ints) -> pd.Index:
    """Return the labels of some rows of a user's table. Without labels, they are the positions."""
    if not isinstance(table, pd.DataFrame | pd.Series):
        return pd.Index(positions)
    return table.index if len(positions) == len(table) else table.index[positions]
