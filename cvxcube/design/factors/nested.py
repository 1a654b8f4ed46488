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

    So it does not matter whether labels are used again in another parent. `locate` finds the
    factor's own level, and `within` the pair of that and its parents'.
    """

    def __init__(self, axis: Axis, parents: Sequence[str], codes: Sequence[Ints]) -> None:
        self.axis, self.parents = axis, tuple(parents)
        self.seen, self.of_cells = np.unique(np.column_stack(codes), return_inverse=True, axis=0)
        group = np.unique(self.seen[:, :-1], return_inverse=True, axis=0)[1].ravel()
        self.basis, self.volume = WithinBasis(group), len(group)
        if not self.basis.size:
            raise InputError(
                f"{axis.name!r} has one level within each of {checks.listing(parents)}; "
                "leave it out"
            )
        self.eigenvalues, self.ranks = np.ones(1), np.array([self.basis.size])
        self.own = np.arange(axis.size, dtype=float)

    def at(self, x: Array, width: int) -> Array:
        return np.asarray(np.sqrt(self.volume) * self.basis.rows(x.astype(np.intp)))

    def locate(self, values: pd.Series, *, lenient: bool) -> Array:
        codes = self.axis.place(values, lenient=lenient)[0]
        return np.where(codes < 0, np.nan, codes)

    def within(self, levels: Sequence[Array], *, lenient: bool) -> Array:
        """Number the combinations of the parents' levels and its own."""
        queries = pd.MultiIndex.from_arrays([np.nan_to_num(x, nan=-1).astype(int) for x in levels])
        codes = pd.MultiIndex.from_arrays(list(self.seen.T)).get_indexer(queries)
        if not lenient and (codes < 0).any():
            level = self.axis.levels[int(levels[-1][np.argmax(codes < 0)])]
            raise InputError(
                f"no prediction for {checks.listing([level])} of {self.axis.name!r} within that "
                f"level of {checks.listing(self.parents)}; with unseen='ignore' it gets no effect"
            )
        return np.where(codes < 0, np.nan, codes)
