"""Sums of a layout's eigenprojections, restricted to the observed cells."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from cvxcube.arrays import Array, Ints
from cvxcube.models.bases import FlatBasis
from cvxcube.models.eigenspaces import Eigenspaces

if TYPE_CHECKING:
    from cvxcube.models.layout import Layout


class TermKernel:
    """``sum_S k_S * M_S`` on the observed cells, where ``M_S`` is a Kronecker product.

    Each factor in ``S`` contributes the sum of its non-constant eigenprojections, weighted by
    ``eigenvalue ** power``; with ``power=None`` the weight is 1 even at eigenvalue zero.
    The cost does not depend on the size of the grid.
    """

    def __init__(self, layout: "Layout", space: Eigenspaces, power: float | None) -> None:
        self._scale = 1 / layout.size
        self._factors = []
        for basis, codes, size in zip(space.bases, layout.codes, layout.shape, strict=True):
            if power is None or isinstance(basis, FlatBasis):
                self._factors.append(size * np.equal.outer(codes, codes) - 1.0)
                continue
            values = np.repeat(basis.eigenvalues, basis.ranks)
            columns = basis.matrix[:, values > 0] * values[values > 0] ** (power / 2)
            self._factors.append((size * columns @ columns.T)[np.ix_(codes, codes)])
        # Each term's corner of the 2 x ... x 2 grid that says which factors it has.
        has = [[name in term for term in space.terms] for name in layout.factors]
        self._corners: tuple[Ints, ...] = tuple(np.array(has, dtype=np.intp))

    def build(self, weights: Array) -> Array:
        """Return the kernel for one weight per term."""
        corners = np.zeros((2,) * len(self._factors))
        corners[self._corners] = weights * self._scale
        kernel = self._horner(corners)
        return np.asarray(kernel) if np.ndim(kernel) else np.full_like(self._factors[0], kernel)

    def _horner(self, corners: Array) -> Any:
        if not corners.ndim or not corners.any():
            return float(corners.sum())
        result = self._factors[-corners.ndim] * self._horner(corners[1])
        result += self._horner(corners[0])
        return result

    def contract(self, matrix: Array) -> Array:
        """Return the inner product of a matrix with each term's kernel."""
        return np.asarray(np.array(self._sums(matrix, 0))[self._corners] * self._scale)

    def _sums(self, matrix: Array, depth: int) -> list[Any]:
        factor = self._factors[depth]
        if depth == len(self._factors) - 1:
            return [matrix.sum(), np.einsum("ij,ij", matrix, factor)]
        return [self._sums(matrix, depth + 1), self._sums(matrix * factor, depth + 1)]


class Kernel:
    """``sum_k weight_k * P_k`` on the observed cells, for one weight per eigenspace.

    Weights that are constant within a term, or inverse to its eigenvalues, go through
    `TermKernel`. Any others need the basis itself, taken a slab of columns at a time.
    """

    def __init__(self, layout: "Layout", space: Eigenspaces) -> None:
        self._layout, self._space = layout, space

    @cached_property
    def whole(self) -> TermKernel:
        return TermKernel(self._layout, self._space, None)

    @cached_property
    def penalised(self) -> TermKernel:
        return self.whole if self._space.flat else TermKernel(self._layout, self._space, 0)

    @cached_property
    def inverse(self) -> TermKernel:
        return self.whole if self._space.flat else TermKernel(self._layout, self._space, -1)

    def build(self, weights: Array) -> Array:
        total = np.zeros((self._layout.rank,) * 2)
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

    def _by_term(self, weights: Array) -> list[tuple[TermKernel, Array]] | None:
        space = self._space
        whole, penalised, inverse = np.zeros((3, len(space.terms)))
        if space.flat:
            whole[space.term_of] = weights
            return [(self.whole, whole)]
        for number, term in enumerate(space.terms):
            at = space.positions(term).ravel()
            values, given = space.eigenvalues[at], weights[at]
            null, rest = given[values == 0], given[values > 0]
            if len(null) and not _constant(null):
                return None
            whole[number] = null[0] if len(null) else 0.0
            penalised[number] = -whole[number]
            if _constant(rest):
                penalised[number] += rest[0]
            elif _constant(products := rest * values[values > 0]):
                inverse[number] = products[0]
            else:
                return None
        named = {"whole": whole, "penalised": penalised, "inverse": inverse}
        return [(getattr(self, name), part) for name, part in named.items() if part.any()]

    def _slabs(self) -> Iterator[tuple[slice, Array]]:
        layout = self._layout
        rows = [b.rows(codes) for b, codes in zip(self._space.bases, layout.codes, strict=True)]
        width = max(1, 4_000_000 // layout.rank)
        for start in range(0, layout.size, width):
            span = slice(start, min(start + width, layout.size))
            which = np.unravel_index(np.arange(span.start, span.stop), layout.shape)
            columns = rows[0][:, which[0]]
            for factor, at in zip(rows[1:], which[1:], strict=True):
                columns *= factor[:, at]
            yield span, columns


def _constant(values: Array) -> bool:
    return bool(np.ptp(values) <= 1e-13 * values.max())
