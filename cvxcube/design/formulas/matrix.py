"""A formula's design matrix at some values of its factors, a slice of rows at a time."""

from collections.abc import Collection, Mapping, Sequence
from functools import cache
from math import prod
from typing import Any

import numpy as np
from scipy import sparse

from cvxcube.core.arrays import Array, Ints, along
from cvxcube.design.bases.basis import WithinBasis
from cvxcube.design.factors.base import Columns
from cvxcube.design.factors.nested import Nested
from cvxcube.design.formulas.parts import Part
from cvxcube.design.formulas.random_blocks import RandomBlock

Values = Mapping[str, Array]  # for each factor, a value for each row on the scale of its `Columns`
_WIDE = 64  # cells; a nominal part with more is handled by its indicators


class PartMatrix:
    """The parts side by side, scaled as in a layout of the largest term's factors.

    That layout has ``grid_size`` cells, so each column has the mean square ``1 / grid_size``.

    A ``wide`` part is nominal and has many cells. It is a sparse matrix of indicators times a map
    to contrasts. The other parts are ``narrow``, and are made as dense columns. The ``random``
    blocks come last, and are sparse as they stand.

    A raw vector has an entry for each indicator of the wide parts, then for each column of the
    random blocks, and then for each column of the narrow parts.

    Beyond the data, a ``held`` factor goes on in the `Part.straight` columns, and in all others
    keeps its value at the edge.
    """

    def __init__(
        self, parts: Sequence[Part], random: Sequence[RandomBlock], held: Collection[str]
    ) -> None:
        self.held = held
        self.parts = list(parts)
        self.random = list(random)
        self.grid_size = float(max(part.level_count for part in parts))
        self.spans: dict[Part | RandomBlock, slice] = {}
        self.size = 0
        blocks: list[Part | RandomBlock] = [*parts, *random]
        for part in blocks:
            self.spans[part] = slice(self.size, self.size + part.width)
            self.size += part.width
        self.wide = [part for part in parts if part.nominal and part.level_count > _WIDE]
        self.narrow = [part for part in parts if part not in self.wide]

    @property
    def widest(self) -> list[Part] | list[RandomBlock]:
        """The blocks whose elimination would save most, which may be none.

        They are one wide main effect, or all the random blocks of one grouping. Either way their
        columns are orthogonal from one level to another.
        """
        choices: list[list[Part] | list[RandomBlock]] = []
        choices += [[part] for part in self.wide if len(part.factors) == 1]
        for grouping in dict.fromkeys(block.grouping for block in self.random):
            choices.append([block for block in self.random if block.grouping is grouping])
        return max(choices, key=lambda blocks: sum(each.width for each in blocks), default=[])

    def columns_of(self, parts: Sequence[Part | RandomBlock]) -> Ints:
        """Return the numbers of some parts' columns."""
        none = np.empty(0, np.intp)
        return np.concatenate([none, *(np.r_[self.spans[part]] for part in parts)])

    def rows(self, values: Values, at: slice) -> Array:
        """Return some rows, with all their columns. An unknown level gets zeros."""
        fixed = self.part_rows(values, at, self.parts)
        if not self.random:
            return fixed
        chosen = {name: x[at] for name, x in values.items()}
        return np.hstack([fixed, self.sparse_columns(chosen, []).toarray()])

    def part_rows(self, values: Values, at: slice, parts: Sequence[Part]) -> Array:
        """Return some rows of the columns of some parts."""
        values = {name: x[at] for name, x in values.items()}
        beyond = self.beyond(values)
        rows = self.continued_rows(values, parts)
        if len(beyond):
            at_edge = {name: x[beyond] for name, x in values.items()}
            at_edge.update({name: at_edge[name].clip(0, 1) for name in self.held})
            curved = np.flatnonzero(np.concatenate([~part.straight for part in parts]))
            rows[np.ix_(beyond, curved)] = self.continued_rows(at_edge, parts)[:, curved]
        return rows

    def beyond(self, values: Values) -> Ints:
        """Return the numbers of the rows in which a held factor lies beyond the data."""
        marks = [(values[name] < 0) | (values[name] > 1) for name in self.held]
        return np.flatnonzero(np.any(marks, axis=0))

    def continued_rows(self, values: Values, parts: Sequence[Part]) -> Array:
        """Return the rows as they would be if every curve went on as a line."""
        count = len(next(iter(values.values())))
        widest: dict[Columns, int] = {}
        for part in parts:
            for factor, width in zip(part.columns, part.widths, strict=True):
                widest[factor] = max(widest.get(factor, 0), width)
        evaluated = {
            factor: _transposed_columns(factor, values[factor.axis.name], width)
            for factor, width in widest.items()
        }
        transposed = np.empty((sum(part.width for part in parts), count))
        start = 0
        for part in parts:
            block = np.full((1, count), self.grid_size**-0.5)
            for factor, width in zip(part.columns, part.widths, strict=True):
                block = (block[:, None] * evaluated[factor][:width]).reshape(-1, count)
            transposed[start : start + part.width] = block
            start += part.width
        return transposed.T

    def sparse_columns(self, values: Values, parts: Sequence[Part]) -> Any:
        """Return the indicators of some wide parts, and then the columns of the random blocks."""
        count = len(next(iter(values.values())))
        blocks = [sparse.csr_array((count, 0))]
        for part in parts:
            levels = np.array([values[factor.axis.name] for factor in part.columns])
            known = np.flatnonzero(~np.isnan(levels).any(axis=0))
            shape = [factor.level_count for factor in part.columns]
            cells = np.ravel_multi_index(levels[:, known].astype(np.intp), shape)
            entries = np.full(len(known), np.sqrt(part.level_count / self.grid_size))
            blocks.append(
                sparse.csr_array((entries, (known, cells)), shape=(count, part.level_count))
            )
        for block in self.random:
            group = values[block.grouping.key]
            known = np.flatnonzero(~np.isnan(group))
            entries = np.sqrt(block.width / self.grid_size) * block.loadings(values, known)
            places = (known, group[known].astype(np.intp))
            blocks.append(sparse.csr_array((entries, places), shape=(count, block.width)))
        return sparse.hstack(blocks, format="csr")

    def contrasts(self, raw: Array, parts: Sequence[Part], *, back: bool = False) -> Array:
        """Map the raw rows of some wide parts to contrasts, or ``back``. Further rows stay."""
        blocks = []
        start = 0
        for part in parts:
            shape = part.widths if back else [factor.level_count for factor in part.columns]
            block = raw[start : start + prod(shape)].reshape(*shape, -1)
            start += prod(shape)
            for axis, factor in enumerate(part.columns):
                basis = (
                    factor.basis
                    if isinstance(factor, Nested)
                    else _contrasts_of(factor.level_count)
                )
                block = along(basis.backward if back else basis.forward, block, axis)
            blocks.append(block.reshape(-1, raw.shape[1]))
        return np.vstack([*blocks, raw[start:]])


@cache
def _contrasts_of(levels: int) -> WithinBasis:
    return WithinBasis(np.zeros(levels, dtype=np.intp))


def _transposed_columns(factor: Columns, x: Array, width: int) -> Array:
    """Return a factor's columns as rows, which is the faster way round for products."""
    unknown = np.isnan(x)
    columns = np.ascontiguousarray(factor.at(np.where(unknown, 0.0, x), width).T)
    columns[:, unknown] = 0.0
    return columns
