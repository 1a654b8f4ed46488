"""Sums of a layout's eigenprojections, restricted to the observed cells."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array, Ints, Mask, along
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.grids.observed import ObservedCells

_MOST_KEPT_ENTRIES = 2**18  # about what a processor's cache holds


class TermKernel:
    """``sum_S k_S * M_S`` on the observed cells, where ``M_S`` is a Kronecker product.

    Each factor in ``S`` contributes the sum of its non-constant eigenprojections, weighted by
    ``eigenvalue ** power``; with ``power=None`` the weight is 1 even at eigenvalue zero.
    The cost does not depend on the size of the grid.
    """

    def __init__(self, grid: ObservedCells, space: Eigenspaces, power: float | None) -> None:
        self._scale = 1 / grid.size
        self._factors: list[Array] = []
        # Along flat factors an entry depends only on which levels two cells share.
        self._shared = np.zeros((grid.rank,) * 2, dtype=np.intp)
        self._sizes: list[int] = []
        weighted = []
        flat = []
        for basis, codes, axis in zip(space.bases, grid.codes, grid.axes, strict=True):
            if power is None or basis.flat:
                self._shared *= 2
                self._shared += np.equal.outer(codes, codes)
                self._sizes.append(axis.size)
                flat.append(axis.name)
                continue
            values = np.repeat(basis.eigenvalues, basis.ranks)
            columns = basis.matrix[:, values > 0] * values[values > 0] ** (power / 2)
            self._factors.append((axis.size * columns @ columns.T)[np.ix_(codes, codes)])
            weighted.append(axis.name)
        # Each term's corner of the 2 x ... x 2 grid that says which factors it has.
        has = [[name in term for term in space.terms] for name in weighted + flat]
        self._corners: tuple[Ints, ...] = tuple(np.array(has, dtype=np.intp))

        # The products of the last few factors are kept, so that one call does many small steps.
        self._depth = len(self._factors)
        self._products = np.ones((1, grid.rank**2))
        while self._depth and not flat and 2 * self._products.size <= _MOST_KEPT_ENTRIES:
            self._depth -= 1
            with_factor = self._products * self._factors[self._depth].ravel()
            self._products = np.vstack([self._products, with_factor])

    def _mixed(self, corners: Array, *, back: bool) -> Array:
        """Map between terms and patterns of shared levels, along the flat factors."""
        for axis, size in enumerate(self._sizes, len(self._factors)):
            mix = np.array([[1.0, -1.0], [1.0, size - 1.0]])
            corners = along((mix.T if back else mix).dot, corners, axis)
        return corners

    def build(self, weights: Array) -> Array:
        """Return the kernel for one weight per term."""
        corners = np.zeros((2,) * len(self._corners))
        corners[self._corners] = weights * self._scale
        kernel = self._horner(self._mixed(corners, back=False), 0)
        return np.asarray(kernel) if np.ndim(kernel) else np.full(self._shared.shape, kernel)

    def _horner(self, corners: Array, depth: int) -> Any:
        if not corners.ndim or not corners.any():
            return float(corners.sum())
        if depth == self._depth and self._sizes:
            return corners.ravel()[self._shared]
        if depth == self._depth:
            return np.reshape(corners.ravel() @ self._products, self._shared.shape)
        result = self._factors[depth] * self._horner(corners[1], depth + 1)
        result += self._horner(corners[0], depth + 1)
        return result

    def contract(self, matrix: Array) -> Array:
        """Return the inner product of a matrix with each term's kernel."""
        sums = np.reshape(self._sums(matrix, 0), (2,) * len(self._corners))
        return np.asarray(self._mixed(sums, back=True)[self._corners] * self._scale)

    def _sums(self, matrix: Array, depth: int) -> Any:
        if depth < self._depth:
            return [self._sums(each, depth + 1) for each in (matrix, matrix * self._factors[depth])]
        if not self._sizes:
            return self._products @ matrix.ravel()
        return np.bincount(self._shared.ravel(), matrix.ravel(), 2 ** len(self._sizes))


class Kernel:
    """``sum_k weight_k * P_k`` on the observed cells, for one weight per eigenspace.

    Weights that are constant within a term, or inverse to its eigenvalues, go through
    `TermKernel`. Any others need the basis itself, taken a slab of columns at a time.
    """

    def __init__(self, grid: ObservedCells, space: Eigenspaces) -> None:
        self._grid, self._space = grid, space

    @cached_property
    def whole(self) -> TermKernel:
        return TermKernel(self._grid, self._space, None)

    @cached_property
    def penalised(self) -> TermKernel:
        return self.whole if self._space.flat else TermKernel(self._grid, self._space, 0)

    @cached_property
    def inverse(self) -> TermKernel:
        return self.whole if self._space.flat else TermKernel(self._grid, self._space, -1)

    def build(self, weights: Array) -> Array:
        total = np.zeros((self._grid.rank,) * 2)
        parts = self._by_term(weights)
        if parts is not None:
            for kernel, by_term in parts:
                total += kernel.build(by_term)
            return total
        spread = weights[self._space.owner]
        for span, columns in self._slabs():
            total += (columns * spread[span]) @ columns.T
        return total

    def term_traces(self, weights: Array, matrix: Array) -> Array:
        """Return each term's share of the inner product of ``build(weights)`` with a matrix."""
        parts = self._by_term(weights)
        if parts is None:
            return self._space.by_term(weights * self.contract(matrix))
        start = np.zeros(len(self._space.terms))
        return sum((by_term * kernel.contract(matrix) for kernel, by_term in parts), start)

    def contract(self, matrix: Array) -> Array:
        """Return the inner product of a matrix with each eigenprojection."""
        if self._space.flat:
            return self.whole.contract(matrix)[self._space.term_of]
        sums = [np.einsum("ij,ij->j", matrix @ columns, columns) for _, columns in self._slabs()]
        return self._space.collect(np.concatenate(sums))

    @cached_property
    def _parts(self) -> "tuple[_Part, _Part]":
        null = self._space.eigenvalues == 0
        return _Part(self._space, null), _Part(self._space, ~null)

    def _by_term(self, weights: Array) -> list[tuple[TermKernel, Array]] | None:
        """Write the weights as a mix of the three term kernels, where that can be done."""
        space = self._space
        if space.flat:
            return [(self.whole, space.by_term(weights))]
        null, rest = self._parts
        whole, even = null.constants(weights)
        level, plain = rest.constants(weights)
        inverse, reciprocal = rest.constants(weights * space.eigenvalues)
        if not (even & (plain | reciprocal)).all():
            return None
        penalised, inverse = np.where(plain, level, 0.0) - whole, np.where(plain, 0.0, inverse)
        named = {"whole": whole, "penalised": penalised, "inverse": inverse}
        return [(getattr(self, name), part) for name, part in named.items() if part.any()]

    def _slabs(self) -> Iterator[tuple[slice, Array]]:
        grid = self._grid
        rows = [b.rows(codes) for b, codes in zip(self._space.bases, grid.codes, strict=True)]
        width = max(1, 4_000_000 // grid.rank)
        for start in range(0, grid.size, width):
            span = slice(start, min(start + width, grid.size))
            which = np.unravel_index(np.arange(span.start, span.stop), grid.shape)
            columns = rows[0][:, which[0]]
            for factor, at in zip(rows[1:], which[1:], strict=True):
                columns *= factor[:, at]
            yield span, columns


class _Part:
    """Some of the eigenspaces, grouped by term."""

    def __init__(self, space: Eigenspaces, chosen: Mask) -> None:
        at = np.flatnonzero(chosen)
        self._at, self._count = at[np.argsort(space.term_of[at], kind="stable")], len(space.terms)
        self._terms, self._firsts = np.unique(space.term_of[self._at], return_index=True)

    def constants(self, values: Array) -> tuple[Array, Mask]:
        """Return a value for each term, and whether all of that term's values equal it."""
        least, most = np.zeros((2, self._count))
        if len(self._at):
            least[self._terms] = np.minimum.reduceat(values[self._at], self._firsts)
            most[self._terms] = np.maximum.reduceat(values[self._at], self._firsts)
        return most, most - least <= tolerances.ROUNDING * most
