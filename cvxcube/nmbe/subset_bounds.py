"""Lower bounds on the NMBE of subsets of the columns, by branch and bound.

For the error of the fitted values, ``b'Hb`` is the rise in the residual sum of squares, which only
grows as columns are dropped. A subset's bound is that rise, plus an offset for its size.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import EPS, Array, Ints, Mask
from cvxcube.nmbe.forms import Sample

_BATCH_ENTRIES = 1_000_000
_MOST_ENTRIES = 600_000_000  # over all batches, after which the proof is given up
_ENTRIES_PER_NODE = 100  # what a node costs, apart from its matrix
_ELIMINATION_ROUNDING = 100 * EPS  # times the condition number of B
_MOST_ROUNDING = 0.1  # beyond this share of a rise, the bounds are of no use


class _Nodes(NamedTuple):
    """A batch of partial subsets, one to a row. The columns are kept or dropped in turn."""

    kept: Mask  # the decisions so far
    rise: Array  # in the residual sum of squares, from the columns that were dropped
    b: Array  # the coefficients of the undecided columns, while all of those are in
    B: Array  # and their part of (X'X)^-1

    def take(self, rows: Ints) -> "_Nodes":
        return _Nodes(self.kept[rows], self.rise[rows], self.b[rows], self.B[rows])

    def split(self) -> "_Nodes":
        """Keep the next column, or drop it by a step of elimination, at a rise of ``b^2 / B``."""
        next_b = self.b[:, 0]
        pivot = self.B[:, 0, 0]
        column = self.B[:, 1:, 0]
        multipliers = column / pivot[:, None]
        b = self.b[:, 1:]
        B = self.B[:, 1:, 1:]
        decisions = np.repeat([True, False], len(pivot))
        return _Nodes(
            kept=np.column_stack([np.vstack([self.kept, self.kept]), decisions]),
            rise=np.append(self.rise, self.rise + next_b**2 / pivot),
            b=np.vstack([b, b - multipliers * next_b[:, None]]),
            B=np.vstack([B, B - multipliers[:, :, None] * column[:, None]]),
        )


class SubsetTree:
    """The subsets that have all but the ``free`` columns, and any of those."""

    def __init__(self, sample: Sample, free: list[int]) -> None:
        # In units of its standard error, each coefficient has the variance 1.
        lengths = np.linalg.norm(sample.inverse, axis=1)
        b = sample.coef / lengths
        B_root = sample.inverse / lengths[:, None]
        self._size = len(b)
        # The weightiest columns come first, since dropping one of them ends a branch at once.
        self._order = np.array(sorted(free, key=lambda column: -abs(b[column])))
        B = B_root[self._order] @ B_root[self._order].T
        self._top = _Nodes(np.zeros((1, 0), bool), np.zeros(1), b[None, self._order], B[None])
        condition = float(np.linalg.cond(B_root)) ** 2
        self._rounding = tolerances.WELL_CONDITIONED + _ELIMINATION_ROUNDING * condition
        self._entries = 0

    @property
    def accurate(self) -> bool:
        """Whether the columns are far enough from collinear for the bounds to have digits."""
        return self._rounding <= _MOST_ROUNDING

    @property
    def given_up(self) -> bool:
        return self._entries > _MOST_ENTRIES

    def leaves(self, offsets: Array, cutoff: Callable[[], float]) -> Iterator[tuple[Array, Mask]]:
        """Yield batches of bounds below the cutoff, with a row that marks each one's subset.

        ``offsets`` has an entry for each size of subset. The walk is depth first, best first.
        """
        waiting = [self._top]
        while waiting and not self.given_up:
            nodes = waiting.pop()
            self._entries += nodes.B.size + _ENTRIES_PER_NODE * len(nodes.rise)
            bounds = self._bounds(nodes, offsets)
            promising = np.argsort(bounds)[: np.count_nonzero(bounds < cutoff())]
            undecided = nodes.b.shape[1]
            if undecided:
                length = max(_BATCH_ENTRIES // (undecided**2 + _ENTRIES_PER_NODE), 1)
                for start in reversed(range(0, len(promising), length)):
                    waiting.append(nodes.take(promising[start : start + length]).split())
            else:
                subsets = np.ones((len(promising), self._size), bool)
                subsets[:, self._order] = nodes.kept[promising]
                yield bounds[promising], subsets

    def _bounds(self, nodes: _Nodes, offsets: Array) -> Array:
        """Dropping ``t`` more columns costs at least what the ``t``-th cheapest does alone."""
        alone = np.sort(nodes.b**2 / np.diagonal(nodes.B, axis1=1, axis2=2), axis=1)
        rises = nodes.rise[:, None] + np.pad(alone, [(0, 0), (1, 0)])  # for t = 0, 1, ...
        largest_size = self._size - np.count_nonzero(~nodes.kept, axis=1)
        sizes = largest_size[:, None] - np.arange(rises.shape[1])
        return np.asarray(np.min(rises * (1 - self._rounding) + offsets[sizes], axis=1))
