"""A formula with far fewer cells than coefficients: Woodbury's identity on its normal equations.

The matrix of `gram` is ``M = D + U U'``, where ``D = I - V^2`` is diagonal and ``U = V R'`` has a
column for each cell. The identity divides by ``D``. So the components that are hardly penalised,
called *free* here, are set aside and solved for by their Schur complement. Then

    M^-1 = diag(e) - B B' + C C',

where ``e`` is ``1 / D``, or 0 if free. ``B`` has a column for each cell, and ``C`` one for each
free component.
"""

from typing import Any

import numpy as np
from scipy import linalg

from cvxcube.core.arrays import Array
from cvxcube.design.base.statistics import Statistics
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.objective.smoothers.base import Needs
from cvxcube.objective.smoothers.gram import GramSmoother, System, require_safe_pivots

_FREE = 1e-4  # D over the diagonal of U U', below which dividing by D would lose too many digits
_LEAST_SIZE = 150  # with fewer coefficients, the plain system is as quick
_MOST_CELLS_PER_COEFFICIENT = 0.5


class _LowRankSystem(System):
    def __init__(self, root: Array, v: Array, one_minus_c: Array) -> None:
        U = v[:, None] * root.T
        free = one_minus_c <= _FREE * np.sum(U**2, axis=1)
        self._e = np.divide(1.0, one_minus_c, out=np.zeros(len(v)), where=~free)

        # L L' = I + U' diag(e) U
        L = np.linalg.cholesky(np.eye(len(root)) + U.T @ (self._e[:, None] * U))
        whitened = linalg.solve_triangular(L, U.T, lower=True, check_finite=False).T
        self._B = self._e[:, None] * whitened

        # T T' is the Schur complement of the free components.
        of_free = whitened[free]
        complement = np.diag(one_minus_c[free]) + of_free @ of_free.T
        T = np.linalg.cholesky(complement)
        require_safe_pivots(T.diagonal(), complement.diagonal())
        coupling = -self._B @ of_free.T
        coupling[free] = np.eye(len(of_free))
        self._C = np.linalg.solve(T, coupling.T).T

        self._one_minus_c = one_minus_c
        self.bundles = np.arange(len(v))
        self.sizes = np.ones(len(v))
        log_roots = np.log(L.diagonal()).sum() + np.log(T.diagonal()).sum()
        self.log_determinant = float(np.log(one_minus_c[~free]).sum() + 2 * log_roots)

    def solve(self, vectors: Array) -> Array:
        of_diagonal = (self._e * vectors.T).T
        of_cells = self._B @ (self._B.T @ vectors)
        of_free = self._C @ (self._C.T @ vectors)
        return np.asarray(of_diagonal - of_cells + of_free)

    def forms(self, rows: Any) -> Array:
        return np.asarray(rows @ self.solve(rows.T.toarray()))

    def traces(self) -> Array:
        diagonal = self._e - np.sum(self._B**2, axis=1) + np.sum(self._C**2, axis=1)
        return np.asarray(self._one_minus_c * diagonal)

    def squares(self) -> Array:
        scale = np.sqrt(self._one_minus_c)[:, None]
        left = scale * np.hstack([-self._B, self._C])
        right = scale * np.hstack([self._B, self._C])
        N = left @ right.T
        N.flat[:: len(N) + 1] += self._one_minus_c * self._e
        N *= N
        return np.asarray(N)


class FewCellsSmoother(GramSmoother):
    name = "normal equations of few cells"

    @classmethod
    def accepts(cls, statistics: Statistics, space: Eigenspaces, needs: Needs) -> bool:
        return (
            super().accepts(statistics, space, needs)
            and statistics.size >= _LEAST_SIZE
            and statistics.rank <= _MOST_CELLS_PER_COEFFICIENT * statistics.size
        )

    @property
    def cost(self) -> float:
        cells = self.statistics.rank
        return 2.0 * self.order * cells * (self.order + cells)

    def factorise(self, v: Array, one_minus_c: Array) -> System:
        return _LowRankSystem(self.formula.root, v, one_minus_c)
