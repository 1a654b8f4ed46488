"""A nominal factor whose levels are compared only within the levels of others."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cvxcube.core import checks
from cvxcube.core.arrays import Array, Ints
from cvxcube.core.errors import InputError
from cvxcube.design.bases.basis import WithinBasis
from cvxcube.design.factors.base import Axis, Columns


class Nested(Columns):
    """Contrasts within each combination of the ``parents``, among the levels seen there.

    So it does not matter whether labels are used again in another parent. A *unit* is one of its
    levels together with its parents' levels. `locate` finds the level, and `within` the unit,
    whose number is the coordinate that `at` takes.

    ``codes`` holds each cell's level of each parent, and last of the factor itself.
    """

    def __init__(self, axis: Axis, parents: Sequence[str], codes: Sequence[Ints]) -> None:
        self.axis = axis
        self.parents = tuple(parents)
        cell_levels = np.column_stack(codes)
        self.units, self.unit_of_cell = np.unique(cell_levels, return_inverse=True, axis=0)
        _, parent_of_unit = np.unique(self.units[:, :-1], return_inverse=True, axis=0)
        self.basis = WithinBasis(parent_of_unit.ravel())
        if not self.basis.size:
            raise InputError(
                f"{axis.name!r} has one level within each of {checks.listing(parents)}; "
                "leave it out"
            )
        self.eigenvalues = np.ones(1)
        self.ranks = np.array([self.basis.size])
        self.level_count = len(self.units)
        self.level_coordinates = np.arange(axis.size, dtype=float)

    def at(self, x: Array, width: int) -> Array:
        return np.asarray(np.sqrt(self.level_count) * self.basis.rows(x.astype(np.intp)))

    def locate(self, values: pd.Series, *, lenient: bool) -> Array:
        codes, _ = self.axis.place(values, lenient=lenient)
        return np.where(codes < 0, np.nan, codes)

    def within(self, levels: Sequence[Array], *, lenient: bool) -> Array:
        """Return the unit of each row, given its level of each parent and then of the factor."""
        queries = pd.MultiIndex.from_arrays([np.nan_to_num(x, nan=-1).astype(int) for x in levels])
        codes = pd.MultiIndex.from_arrays(list(self.units.T)).get_indexer(queries)
        if not lenient and (codes < 0).any():
            level = self.axis.levels[int(levels[-1][np.argmax(codes < 0)])]
            raise InputError(
                f"no prediction for {checks.listing([level])} of {self.axis.name!r} within that "
                f"level of {checks.listing(self.parents)}; with unseen='ignore' it gets no effect"
            )
        return np.where(codes < 0, np.nan, codes)
