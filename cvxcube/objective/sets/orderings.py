"""Order constraints ``d[u] >= d[v]``, with the structure that fast algorithms need."""

from dataclasses import dataclass

import numpy as np

from cvxcube.core.arrays import Array, Ints


@dataclass(frozen=True, eq=False)
class Edges:
    """Any pairs ``(u, v)`` of positions in ``d.vector``."""

    edges: Ints

    @property
    def positions(self) -> Ints:
        return np.unique(self.edges)


@dataclass(frozen=True, eq=False)
class GridOrder:
    """``d`` does not rise along any axis of an array of positions."""

    positions: Ints

    @property
    def edges(self) -> Ints:
        pairs = []
        for axis in range(self.positions.ndim):
            moved = np.moveaxis(self.positions, axis, 0)
            pairs.append(np.column_stack([moved[:-1].ravel(), moved[1:].ravel()]))
        return np.concatenate(pairs)


@dataclass(frozen=True, eq=False)
class Chain:
    """``d`` does not rise along ``positions``, and is equal where their ``groups`` are."""

    positions: Ints
    groups: Ints

    @property
    def edges(self) -> Ints:
        pairs = np.column_stack([self.positions[:-1], self.positions[1:]])
        tied = pairs[np.diff(self.groups) == 0]
        return np.concatenate([pairs, tied[:, ::-1]])


Ordering = Edges | GridOrder | Chain


def monotone_envelope(values: Array, edges: Ints) -> Array:
    """Return the least array above ``values`` that does not fall along any edge.

    An edge ``(u, v)`` joins two rows. Each column of a matrix is treated by itself.
    """
    values = np.array(values, dtype=float)
    tails, heads = edges.T
    while True:
        falling, *columns = np.nonzero(values[tails] > values[heads])
        if not falling.size:
            return values
        np.maximum.at(values, (heads[falling], *columns), values[(tails[falling], *columns)])
