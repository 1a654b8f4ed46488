"""Columns ``L`` that span all the terms of a nominal grid but the top one."""

from functools import cached_property

import numpy as np

from cvxcube.core.arrays import Array, Mask, split_gram
from cvxcube.design.bases.basis import FlatBasis
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.bases.terms import Term
from cvxcube.design.grids.margins import TermBasis
from cvxcube.design.grids.statistics import GridStatistics
from cvxcube.objective.smoothers.bordered import Bordered

# A Gram matrix is kept for each distinct count, within these limits.
_MOST_KEPT_GRAMS = 32
_MOST_KEPT_ENTRIES = 3e7


class LowerTerms:
    """An orthonormal ``L``, and its Gram matrices under weights that depend on a cell's count.

    Attributes
    ----------
    counts : ndarray
        The weight of each cell of the grid, over ``n0``.
    n, cells_with_n, place_in_n : ndarray
        The distinct counts, how many cells have each, and which of them each cell has.
    owner : ndarray
        The eigenspace of each column.
    """

    def __init__(self, grid: GridStatistics, space: Eigenspaces) -> None:
        self.grid = grid
        self.space = space
        terms = self._terms()
        self.basis = TermBasis(grid, terms)
        self.owner = np.repeat([int(space.positions(term)) for term in terms], self.basis.ranks)
        self.counts = grid.on_grid(grid.cells.weights / space.n0)
        self.n, self.cells_with_n = np.unique(self.counts, return_counts=True)
        self.place_in_n = np.searchsorted(self.n, self.counts)
        self._last_null: dict[bytes, Array] = {}

    def _terms(self) -> list[Term]:
        """Return the terms that get orthonormal contrasts."""
        return [term for k, term in enumerate(self.space.terms) if k != self.grid.interaction]

    def forward(self, values: Array) -> Array:
        """Return ``L' values``, for values on the grid."""
        return self.basis.forward(values)

    def backward(self, components: Array) -> Array:
        """Return ``L components``, on the grid."""
        return self.basis.backward(components)

    def by_column(self, values: Array) -> Array:
        """Return ``x`` with ``L diag(x) L' = sum(values[k] P_k)``, over the lower eigenspaces."""
        return np.asarray(values[self.owner])

    def by_eigenspace(self, values: Array) -> Array:
        """Apply the transpose of `by_column`, which sums over each eigenspace's columns."""
        return np.bincount(self.owner, values, self.space.size).astype(float)

    def gram(self, by_count: Array) -> Bordered:
        """Return ``L' diag(w) L``, where a cell with the count ``n[j]`` has ``w = by_count[j]``."""
        if self._kept_grams is None:
            return self._gram(by_count[self.place_in_n])
        return Bordered(*(_mixture(by_count, stack) for stack in self._kept_grams))

    @cached_property
    def _kept_grams(self) -> list[Array] | None:
        """Each part of the Gram matrix, with a first axis for the distinct counts."""
        entries = len(self.n) * len(self.owner) * self.basis.size
        if len(self.n) > _MOST_KEPT_GRAMS or entries > _MOST_KEPT_ENTRIES:
            return None
        grams = [self._gram((self.counts == n).astype(float)) for n in self.n]
        return [np.array(parts) for parts in zip(*grams, strict=True)]

    def _gram(self, weights: Array) -> Bordered:
        return Bordered(np.empty(0), np.empty((0, self.basis.size)), self.basis.gram(weights))

    def null(self, free: Mask) -> Array:
        """Return the directions within some ``free`` columns that vanish on every observed cell."""
        if self.grid.complete or free.sum() < 2:
            return np.zeros((len(free), 0))
        key = free.tobytes()
        if key not in self._last_null:
            observed = self.gram((self.n > 0).astype(float)).corner
            _, inside = split_gram(observed[np.ix_(free, free)], 0.0)
            null = np.zeros((len(free), inside.shape[1]))
            null[free] = inside
            self._last_null = {key: null}
        return self._last_null[key]


class TwoWayLowerTerms(LowerTerms):
    """For two factors, ``L`` starts with a unit indicator for each level of the longer one.

    No two of those share a cell, so their block of any Gram matrix is diagonal. They span the
    grand mean as well as their own term, and the grand mean's column makes up for that.
    """

    def __init__(self, grid: GridStatistics, space: Eigenspaces) -> None:
        self._long = int(np.argmax(grid.shape))
        self._short = 1 - self._long
        super().__init__(grid, space)
        self._levels = grid.shape[self._long]
        self._cells_per_level = grid.shape[self._short]
        self._main_effect = int(space.positions((grid.design.factors[self._long],)))
        self.owner = np.append(np.full(self._levels, self._main_effect), self.owner)

    def _terms(self) -> list[Term]:
        return [(), (self.grid.design.factors[self._short],)]

    def forward(self, values: Array) -> Array:
        by_level = values.sum(axis=self._short) / np.sqrt(self._cells_per_level)
        return np.concatenate([by_level, self.basis.forward(values)])

    def backward(self, components: Array) -> Array:
        by_level = components[: self._levels] / np.sqrt(self._cells_per_level)
        others = self.basis.backward(components[self._levels :])
        return np.asarray(np.expand_dims(by_level, self._short) + others)

    def by_column(self, values: Array) -> Array:
        columns: Array = values[self.owner]
        columns[self._levels] -= values[self._main_effect]
        return columns

    def by_eigenspace(self, values: Array) -> Array:
        sums = super().by_eigenspace(values)
        sums[self._main_effect] -= values[self._levels]
        return sums

    def _gram(self, weights: Array) -> Bordered:
        by_level = np.ascontiguousarray(np.moveaxis(weights, self._long, 0))
        side = FlatBasis(self._cells_per_level).forward(by_level, 1) / np.sqrt(self.grid.size)
        return Bordered(by_level.mean(axis=1), side, self.basis.gram(weights))


def _mixture(shares: Array, stack: Array) -> Array:
    """Return ``sum(shares[j] * stack[j])``."""
    return (shares @ stack.reshape(len(stack), -1)).reshape(stack.shape[1:])
