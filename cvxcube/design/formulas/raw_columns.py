"""A formula's raw columns at some rows: their products with coefficients, and with each other."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from cvxcube.core.arrays import Array
from cvxcube.design.factors.local_powers import POWERS, ROWS_AT_ONCE, LocalPowers, stacked
from cvxcube.design.factors.splines import Spline
from cvxcube.design.formulas.cross_products import CrossProducts
from cvxcube.design.formulas.matrix import PartMatrix, Values
from cvxcube.design.formulas.parts import Part

_MANY_ROWS = 10_000  # with fewer, it is quicker to form the columns of a spline
_LEAST_SHARE_UNFORMED = 0.5  # and likewise unless they are above this share of the dense columns
_SLICE_ENTRIES = 2**19  # a larger slice would be fresh memory each time, which is slow to get
_LEAST_SLICE_ROWS = 1_000  # with fewer, adding up the slices' products would take the time
_PASSES_OF_A_PLAIN_FIT = 1  # nothing is kept from these
_KEPT_ENTRIES = 8_000_000  # so many are kept for the next product, since Newton's method takes many


class _Splines:
    """Some splines side by side at a slice of rows, as ``S = [L_1 C_1, L_2 C_2, ...]``.

    `local_powers` says what ``L`` and ``C`` are.
    """

    def __init__(self, parts: Sequence[Part], values: Values, at: slice, scale: float) -> None:
        self._L = []
        self._C = []
        for part in parts:
            (spline,) = part.columns
            assert isinstance(spline, Spline)
            self._L.append(LocalPowers(spline.knots, values[spline.axis.name][at]))
            self._C.append(scale * stacked(spline.polynomials[..., : part.width]))

    def times(self, coef: Array) -> Array:
        """Return ``S @ coef``."""
        ends = np.cumsum([C.shape[1] for C in self._C])
        triples = zip(self._L, self._C, np.split(coef, ends[:-1]), strict=True)
        return np.asarray(sum(L.matrix @ (C @ own) for L, C, own in triples))

    def transposed_times(self, other: Any) -> Array:
        """Return ``S'`` times a dense or a sparse matrix."""
        pairs = zip(self._L, self._C, strict=True)
        return np.vstack([C.T @ (L.matrix.T @ other) for L, C in pairs])

    def gram(self, weights: Array) -> Array:
        """Return ``S'WS``."""
        count = len(self._L)
        blocks: list[list[Any]] = [[None] * count for _ in range(count)]
        for j, (L, C) in enumerate(zip(self._L, self._C, strict=True)):
            WL = L.weighted(weights)
            moments_times_C = L.moments(WL) @ C.reshape(L.intervals, POWERS, -1)
            blocks[j][j] = C.T @ moments_times_C.reshape(C.shape)
            for k in range(j):
                blocks[k][j] = self._C[k].T @ self._L[k].crossed(WL) @ C
                blocks[j][k] = blocks[k][j].T
        return np.block(blocks)


class _Slice(NamedTuple):
    """The dense raw columns at some rows: those that are formed, and the splines that are not."""

    at: slice
    formed: Array
    splines: _Splines | None


class RawColumns:
    """The columns ``Z`` and ``D`` of `CrossProducts`, at some values of the factors."""

    def __init__(self, matrix: PartMatrix, values: Values) -> None:
        self.matrix = matrix
        self.values = values
        self.count = len(next(iter(values.values())))
        self._unformed = self._lone_splines() if self.count >= _MANY_ROWS else []
        self._formed = [part for part in matrix.narrow if part not in self._unformed]
        self._formed_width = sum(part.width for part in self._formed)
        self._kept: list[_Slice] | None = None
        self._passes = 0

    def __reduce__(self) -> tuple[Any, ...]:
        """What is kept for speed is not sent to another process."""
        return RawColumns, (self.matrix, self.values)

    def _lone_splines(self) -> list[Part]:
        """List the main effects of splines, if they make up most of the dense columns."""
        parts = [
            part
            for part in self.matrix.narrow
            if len(part.columns) == 1
            and isinstance(part.columns[0], Spline)
            and part.width > POWERS
            and _within_data(self.values[part.columns[0].axis.name])
        ]
        whole_width = sum(part.width for part in self.matrix.narrow)
        share = sum(part.width for part in parts) / whole_width
        return parts if share > _LEAST_SHARE_UNFORMED else []

    @cached_property
    def _Z(self) -> Any:
        return self.matrix.sparse_columns(self.values, self.matrix.wide)

    def _slices(self) -> Iterable[_Slice]:
        if self._kept is not None:
            return self._kept
        step = int(np.clip(_SLICE_ENTRIES // self._formed_width, _LEAST_SLICE_ROWS, ROWS_AT_ONCE))
        slices = (self._slice(slice(k, k + step)) for k in range(0, self.count, step))
        entries_per_row = self._formed_width + 2 * POWERS * len(self._unformed)
        self._passes += 1
        if self._passes <= _PASSES_OF_A_PLAIN_FIT or self.count * entries_per_row > _KEPT_ENTRIES:
            return slices
        self._kept = list(slices)
        return self._kept

    def _slice(self, at: slice) -> _Slice:
        splines = None
        if self._unformed:
            splines = _Splines(self._unformed, self.values, at, self.matrix.grid_size**-0.5)
        return _Slice(at, self.matrix.part_rows(self.values, at, self._formed), splines)

    def times(self, coef: Array) -> Array:
        """Return ``X @ coef``, for a vector or a matrix of the design's own coefficients."""
        matrix = self.matrix
        columns = coef.reshape(matrix.size, -1 if coef.ndim > 1 else 1)
        result = np.zeros((self.count, columns.shape[1]))
        if matrix.wide or matrix.random:
            of_sparse = columns[matrix.columns_of([*matrix.wide, *matrix.random])]
            result += self._Z @ matrix.contrasts(of_sparse, matrix.wide, back=True)
        of_formed = columns[matrix.columns_of(self._formed)]
        of_splines = columns[matrix.columns_of(self._unformed)]
        for at, formed, splines in self._slices():
            result[at] += formed @ of_formed
            if splines is not None:
                result[at] += splines.times(of_splines)
        return result.reshape(self.count, *coef.shape[1:])

    def cross_products(self, weights: Array, y: Array) -> CrossProducts:
        """Sum them a slice of rows at a time."""
        # Until the end, D has the formed columns first, and then those of the splines.
        columns = self.matrix.columns_of([*self._formed, *self._unformed])
        first = slice(0, self._formed_width)
        rest = slice(self._formed_width, None)
        weighted_y = weights * y
        WZ = self._Z.copy()
        WZ.data *= np.repeat(weights, np.diff(WZ.indptr))
        has_sparse = WZ.shape[1] > 0

        ZD = np.zeros((WZ.shape[1], len(columns)))
        DD = np.zeros((len(columns), len(columns)))
        Dy = np.zeros(len(columns))
        for at, formed, splines in self._slices():
            root_weighted = formed * np.sqrt(weights[at, None])
            DD[first, first] += root_weighted.T @ root_weighted
            Dy[first] += weighted_y[at] @ formed
            if has_sparse:
                ZD[:, first] += WZ[at].T @ formed
            if splines is None:
                continue
            weighted = np.column_stack([formed * weights[at, None], weighted_y[at]])
            with_dense = splines.transposed_times(np.ascontiguousarray(weighted))
            DD[rest, first] += with_dense[:, :-1]
            Dy[rest] += with_dense[:, -1]
            DD[rest, rest] += splines.gram(weights[at])
            if has_sparse:
                ZD[:, rest] += splines.transposed_times(WZ[at]).T

        ZZ = self._Z.T @ WZ if has_sparse else sparse.csr_array((0, 0))
        products = CrossProducts(ZZ, ZD, DD, WZ.T @ y, Dy)
        if not self._unformed:
            return products
        DD[first, rest] = DD[rest, first].T
        return products.of_dense_columns(np.argsort(columns))


def _within_data(x: Array) -> bool:
    """Whether some coordinates are all known, and none lies beyond the data."""
    return bool(x.min() >= 0 and x.max() <= 1)
