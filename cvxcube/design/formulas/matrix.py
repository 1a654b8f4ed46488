"""A formula's design at some values of its factors, a slice of rows at a time."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from math import prod
from typing import Any

import numpy as np
from scipy import sparse

from cvxcube.core import limits
from cvxcube.core.arrays import Array, Ints, along
from cvxcube.design.bases.basis import WithinBasis
from cvxcube.design.factors.base import Columns
from cvxcube.design.factors.nested import Nested
from cvxcube.design.formulas.parts import Part

Values = Mapping[str, Array]  # for each factor, a value for each row on the scale of its `Columns`
_WIDE = 64  # cells; a nominal part with more is handled by its indicators


class Design:
    """The parts side by side, scaled as in a layout of the largest term's factors.

    A wide nominal part is a sparse matrix of indicators times a map to contrasts. ``raw`` vectors
    have an entry for each indicator, and one for each column of the other parts.
    """

    def __init__(self, parts: Sequence[Part], volume: float) -> None:
        self.parts, self.volume = list(parts), volume
        ends = np.cumsum([part.width for part in parts])
        self.size = int(ends[-1])
        self.spans = {
            part: slice(end - part.width, end) for part, end in zip(parts, ends, strict=True)
        }
        self.wide = [part for part in parts if part.nominal and part.volume > _WIDE]
        self.narrow = [part for part in parts if part not in self.wide]

    def of(self, parts: Sequence[Part]) -> Ints:
        """Return the numbers of some parts' columns."""
        return np.concatenate([np.empty(0, np.intp), *(np.r_[self.spans[part]] for part in parts)])

    def rows(self, values: Values, at: slice, parts: Sequence[Part] | None = None) -> Array:
        """Return the columns of some parts, by default all. An unknown level gets zeros."""
        parts, made = self.parts if parts is None else parts, dict[Columns, int]()
        count = len(next(iter(values.values()))[at])
        for part in parts:
            for own, width in zip(part.columns, part.widths, strict=True):
                made[own] = max(made.get(own, 0), width)
        columns = {
            own: _known(own, values[own.axis.name][at], width) for own, width in made.items()
        }
        matrix, start = np.empty((sum(part.width for part in parts), count)), 0
        for part in parts:
            block = np.full((1, count), self.volume**-0.5)
            for own, width in zip(part.columns, part.widths, strict=True):
                block = (block[:, None] * columns[own][:width]).reshape(-1, count)
            matrix[start : start + part.width], start = block, start + part.width
        return matrix.T

    def slices(self, count: int) -> Iterator[slice]:
        step = max(limits.CHUNK_ENTRIES // sum(part.width for part in self.narrow), 1)
        return (slice(k, min(k + step, count)) for k in range(0, count, step))

    def indicators(self, values: Values, parts: Sequence[Part]) -> Any:
        """Return the raw columns of some wide parts."""
        count = len(next(iter(values.values())))
        blocks = [sparse.csr_array((count, 0))]
        for part in parts:
            levels = np.array([values[own.axis.name] for own in part.columns])
            known = np.flatnonzero(~np.isnan(levels).any(axis=0))
            cells = np.ravel_multi_index(
                levels[:, known].astype(np.intp), [c.volume for c in part.columns]
            )
            entries = np.full(len(known), np.sqrt(part.volume / self.volume))
            blocks.append(sparse.csr_array((entries, (known, cells)), shape=(count, part.volume)))
        return sparse.hstack(blocks, format="csr")

    def contrasts(self, raw: Array, parts: Sequence[Part], *, back: bool = False) -> Array:
        """Map the raw rows of some wide parts to contrasts, or ``back``. Further rows stay."""
        blocks, start = [], 0
        for part in parts:
            shape = part.widths if back else [own.volume for own in part.columns]
            block, start = raw[start : start + prod(shape)].reshape(*shape, -1), start + prod(shape)
            for k, own in enumerate(part.columns):
                basis = own.basis if isinstance(own, Nested) else _contrasts_of(own.volume)
                block = along(basis.backward if back else basis.forward, block, k)
            blocks.append(block.reshape(-1, raw.shape[1]))
        return np.vstack([*blocks, raw[start:]])

    def times(self, values: Values, coef: Array) -> Array:
        """Return ``X @ coef``, for a vector or a matrix."""
        columns, narrow = coef.reshape(self.size, -1), self.of(self.narrow)
        raw = self.contrasts(columns[self.of(self.wide)], self.wide, back=True)
        result = self.indicators(values, self.wide) @ raw
        for at in self.slices(len(result)):
            result[at] += self.rows(values, at, self.narrow) @ columns[narrow]
        return np.asarray(result.reshape(len(result), *coef.shape[1:]))


@cache
def _contrasts_of(levels: int) -> WithinBasis:
    return WithinBasis(np.zeros(levels, dtype=np.intp))


def _known(own: Columns, x: Array, width: int) -> Array:
    """Return a factor's columns as rows, which is the faster way round for products."""
    unknown = np.isnan(x)
    columns = np.ascontiguousarray(own.at(np.where(unknown, 0.0, x), width).T)
    columns[:, unknown] = 0.0
    return columns
