"""A nominal factor with very many levels, eliminated from the normal equations.

The unpenalised grand mean absorbs any constant, so a ridge on the factor's contrasts gives the same
fit as one on its indicators ``Z``, whose Gram matrix is diagonal. In
``M = [[A, B'], [B, D]]`` only the Schur complement ``A - B' D^-1 B`` is then factorised.
"""

from functools import cached_property
from typing import cast

import numpy as np
from scipy.linalg import blas

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array
from cvxcube.design.base.statistics import Statistics
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.formulas.normal_equations import Eliminated
from cvxcube.design.formulas.statistics import FormulaStatistics
from cvxcube.objective.smoothers.base import Needs
from cvxcube.objective.smoothers.gram import Factorisation, GramSmoother

_LEAST_LEVELS = 200


class EliminatingSmoother(GramSmoother):
    name = "normal equations, less the largest factor"

    @classmethod
    def accepts(cls, statistics: Statistics, space: Eigenspaces, needs: Needs) -> bool:
        if needs.free_terms or not super().accepts(statistics, space, needs):
            return False
        return len(cast(FormulaStatistics, statistics).equations.widest) >= _LEAST_LEVELS

    @property
    def order(self) -> int:
        return self.statistics.size - len(self.equations.widest)

    @property
    def cost(self) -> float:
        return 4.0 * self.order**3 + 1e3 * self.statistics.rank

    def factorise(self, v: Array, rest: Array) -> Factorisation:
        if rest[0]:
            return super().factorise(v, rest)
        return _Schur(self.equations.eliminated, v / np.sqrt(self.space.n0), rest)


class _Schur(Factorisation):
    """The eliminated factor is the last unit. Vectors have its contrasts, not its indicators."""

    def __init__(self, parts: Eliminated, v: Array, rest: Array) -> None:
        self._parts, (kept, first) = parts, (parts.kept, parts.removed[0])
        self._v, self._v_out, self._rest, self._rest_out = (
            v[kept],
            v[first],
            rest[kept],
            rest[first],
        )
        self._D = self._v_out**2 * parts.diagonal + self._rest_out
        self.units, self.sizes = np.append(kept, first), np.append(np.ones(len(kept)), len(self._D))
        if not self._rest_out > tolerances.INSIDE * self._D.max() / len(self._D):
            raise np.linalg.LinAlgError
        matrix = parts.gram - parts.crossed(self._v_out**2 / self._D)
        matrix *= self._v
        matrix *= self._v[:, None]
        matrix.flat[:: len(kept) + 1] += self._rest
        self._factorise(matrix)
        self.log_determinant += float(np.log(self._D).sum())

    def _crossed(self, power: int) -> Array:
        """Return ``B' D^-power B``."""
        matrix = self._parts.crossed(self._v_out**2 * self._D**-power)
        matrix *= self._v
        matrix *= self._v[:, None]
        return matrix

    def solve(self, vectors: Array) -> Array:
        """The constant among the indicators is shared with the grand mean, which is component 0."""
        parts, columns = self._parts, vectors.reshape(len(vectors), -1)
        v, D, share = self._v[:, None], self._D[:, None], self._v_out / self._v[0]
        below = parts.basis.backward(np.vstack([share * columns[:1], columns[parts.removed]]), 0)
        inner = super().solve(columns[parts.kept] - self._v_out * v * parts.transposed(below / D))
        outer = parts.basis.forward((below - self._v_out * parts.times(v * inner)) / D, 0)
        solved = np.empty_like(columns)
        solved[parts.kept], solved[parts.removed] = inner, outer[1:]
        solved[0] += share * outer[0]
        return solved.reshape(vectors.shape)

    @cached_property
    def _Q(self) -> Array:
        return self._crossed(2)

    def traces(self) -> Array:
        removed = np.sum(1 / self._D) + np.einsum("ij,ij", self._inverse, self._Q)
        return np.append(super().traces(), self._rest_out * removed)

    def squares(self) -> Array:
        inverse, Y = self._inverse, blas.dgemm(1.0, self._inverse.T, self._Q.T)
        across = self._rest_out * self._rest * np.einsum("ij,ij->i", Y, inverse)
        corner = (
            np.sum(self._D**-2) + 2 * np.vdot(inverse, self._crossed(3)) + np.einsum("ij,ji", Y, Y)
        )
        return np.block(
            [[super().squares(), across[:, None]], [across, self._rest_out**2 * corner]]
        )
