"""An orthonormal basis ``L`` of some ANOVA terms, applied through marginal sums.

``L`` has a row per cell. Products with it cost time linear in the grid, without forming it.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import combinations_with_replacement
from math import prod
from string import ascii_letters

import numpy as np

from cvxcube.core.arrays import Array
from cvxcube.design.bases.basis import FlatBasis
from cvxcube.design.bases.terms import Term
from cvxcube.design.grids.observed import ObservedCells


class TermBasis:
    """The columns of ``L`` run through the terms in the order given."""

    def __init__(self, grid: ObservedCells, terms: Sequence[Term]) -> None:
        self._shape = grid.shape
        self._bases = [FlatBasis(size) for size in grid.shape]
        self._axes = [tuple(map(grid.design.factors.index, term)) for term in terms]
        self.ranks = np.array(
            [grid.design.graph.nodes[term]["rank"] for term in terms], dtype=np.intp
        )
        ends = np.cumsum(self.ranks)
        self._spans = [slice(end - rank, end) for end, rank in zip(ends, self.ranks, strict=True)]
        self.size = int(self.ranks.sum())
        # The constants of the factors outside a term, multiplied together.
        self._scales = [
            (prod(self._shape[a] for a in axes) / grid.size) ** 0.5 for axes in self._axes
        ]
        self._matrix: Array | None = None
        # With very many terms, a pass for each pair of them costs more than L itself.
        entries = grid.size * self.size
        if len(terms) > 8 and entries <= 5e7 and entries * self.size < 3e6 * len(terms) ** 2:
            self._matrix = np.hstack([reduce(np.kron, self._columns(axes)) for axes in self._axes])

    def _columns(self, axes: tuple[int, ...]) -> list[Array]:
        return [
            basis.matrix[:, 1:] if axis in axes else np.full((size, 1), size**-0.5)
            for axis, (basis, size) in enumerate(zip(self._bases, self._shape, strict=True))
        ]

    def forward(self, grid: Array) -> Array:
        """Return ``L.T @ grid``."""
        if self._matrix is not None:
            return grid.ravel() @ self._matrix
        result = np.empty(self.size)
        for axes, span, scale in zip(self._axes, self._spans, self._scales, strict=True):
            result[span] = scale * self._contrasts(self._margin(grid, axes), axes).ravel()
        return result

    def backward(self, components: Array) -> Array:
        """Return ``L @ components``, shaped like the grid."""
        if self._matrix is not None:
            return (self._matrix @ components).reshape(self._shape)
        grid: Array = np.zeros([1] * len(self._shape))
        for axes, span, scale in zip(self._axes, self._spans, self._scales, strict=True):
            margin: Array = np.zeros([self._shape[a] for a in axes])
            inner = [self._shape[a] - 1 for a in axes]
            margin[(slice(1, None),) * len(axes)] = scale * components[span].reshape(inner)
            for place, axis in enumerate(axes):
                margin = self._bases[axis].forward(margin, place)
            grid = grid + margin.reshape([n if a in axes else 1 for a, n in enumerate(self._shape)])
        return grid if grid.shape == self._shape else np.broadcast_to(grid, self._shape)

    def gram(self, weights: Array) -> Array:
        """Return ``L.T @ diag(weights) @ L``, for a grid of weights."""
        if self._matrix is not None:
            return (self._matrix.T * weights.ravel()) @ self._matrix
        gram = np.empty((self.size, self.size))
        for i, j in combinations_with_replacement(range(len(self._axes)), 2):
            both = self._axes[i] + self._axes[j]
            union = tuple(sorted(set(both)))
            table = np.zeros([self._shape[a] for a in both])
            # A factor that the terms share contributes on the diagonal only.
            spelled = ["".join(ascii_letters[a] for a in axes) for axes in (both, union)]
            view = np.einsum("->".join(spelled), table) if both else table
            view[...] = self._margin(weights, union) * (self._scales[i] * self._scales[j])
            block = self._contrasts(table, both).reshape(self.ranks[i], self.ranks[j])
            gram[self._spans[i], self._spans[j]] = block
            gram[self._spans[j], self._spans[i]] = block.T
        return gram

    def _margin(self, grid: Array, axes: tuple[int, ...]) -> Array:
        return np.asarray(grid.sum(axis=tuple(a for a in range(grid.ndim) if a not in axes)))

    def _contrasts(self, table: Array, axes: tuple[int, ...]) -> Array:
        for place, axis in enumerate(axes):
            table = self._bases[axis].forward(table, place)
        return np.asarray(table[(slice(1, None),) * len(axes)])
