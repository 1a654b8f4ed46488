"""Many nominal terms, most of which a search drops: Cholesky on the columns that are kept.

With ``G = X'X`` and ``T = V (V G V + I - V^2)^-1 V`` on the kept columns, the row of ``J`` in
``dS = J' diag(dc) J`` is that of ``T X' / c`` for a kept column, and of ``X'(I - S)`` for another.
Where that would lose digits, the dense smoother takes over.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array, mirrored
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.bases.points import CubePoint
from cvxcube.design.grids.statistics import GridStatistics
from cvxcube.objective.smoothers.base import GridSmoother, Needs, Partials, Solution
from cvxcube.objective.smoothers.dense import DenseDesign, DenseSolution

_SMALL = 300  # cells, up to which the dense smoother is as good


class KeptSmoother(GridSmoother):
    name = "kept columns"

    @classmethod
    def accepts_grid(cls, grid: GridStatistics, space: Eigenspaces, needs: Needs) -> bool:
        return space.flat and grid.size > _SMALL and not (needs.likelihood or needs.solves)

    @property
    def order(self) -> int:
        return self.statistics.size

    @property
    def cost(self) -> float:
        return 2.0 * self.order**3

    @cached_property
    def design(self) -> DenseDesign:
        return DenseDesign(self.statistics, self.space)

    @cached_property
    def gram(self) -> Array:
        X, known = self.design.matrix, self.design.gram
        return X.T @ X if known is None else known

    def at(self, point: CubePoint) -> Solution:
        try:
            return _Kept(self, point)
        except np.linalg.LinAlgError:
            return DenseSolution(self.statistics, point, self.design, 0.0)


class _Kept(Solution):
    """Products go through SciPy, as the factorisation does, so that one thread pool is awake."""

    def __init__(self, smoother: KeptSmoother, point: CubePoint) -> None:
        super().__init__(smoother.statistics, point)
        (c, rest), self._X, self._G = (
            point.component_shrinkage(),
            smoother.design.matrix,
            smoother.gram,
        )
        self._kept = kept = np.flatnonzero(c > tolerances.NEGLIGIBLE)
        self._c, self._rest, self._v = c[kept], rest[kept], np.sqrt(c[kept])
        self._rows = self._G[kept] * self._v[:, None]
        self._seen = self._rows[:, kept] * self._v
        matrix = self._seen + np.diag(self._rest)
        factor, failed = lapack.dpotrf(matrix.T)
        if (
            failed
            or not kept.size
            or (factor.diagonal() ** 2 < tolerances.GRAZING * matrix.diagonal()).any()
        ):
            raise np.linalg.LinAlgError
        self._inverse = mirrored(lapack.dpotri(factor, overwrite_c=True)[0])
        self._w, self._residuals = self._response(self.z)

    def _response(self, z: Array) -> tuple[Array, Array]:
        """Return ``J z`` and ``z - S z``."""
        X, kept, components = self._X.T, self._kept, np.zeros(len(self._G))
        components[kept] = self._v * blas.dgemv(
            1.0, self._inverse.T, self._v * blas.dgemv(1.0, X, z)[kept]
        )
        residuals = z - blas.dgemv(1.0, X, components, trans=1)
        response = blas.dgemv(1.0, X, residuals)
        response[kept] = components[kept] / self._c
        return response, residuals

    @property
    def rss(self) -> float:
        return float(self._residuals @ self._residuals)

    @cached_property
    def _leverage(self) -> Array:
        return np.asarray(np.einsum("ij,ij->i", self._inverse, self._seen))

    @property
    def trace(self) -> float:
        return float(self._leverage.sum())

    @property
    def penalised_rss(self) -> float:
        return float(self._residuals @ self.z)

    @property
    def log_determinant(self) -> float:
        raise TypeError("this smoother does not accept a likelihood")

    def gradient(self, partials: Partials) -> Array:
        columns = self._rows.copy()
        columns[:, self._kept] = np.diag(1 / self._v)
        solved = blas.dgemm(1.0, columns.T, self._inverse.T).T
        lengths = np.einsum("ij,ij->j", blas.dgemm(1.0, solved.T, self._seen.T).T, solved)
        outside = self._G.diagonal() - 2 * np.einsum("ij,ij->j", columns, solved)
        outside[self._kept] = 0.0
        pull = (
            2 * partials.rss * self._response(self._residuals)[0] + partials.penalised_rss * self._w
        )
        return self.space.collect(partials.trace * (lengths + outside) - pull * self._w)

    def fit(self) -> tuple[Array, Array]:
        space, (components, leverage) = self.space, np.zeros((2, len(self._G)))
        components[self._kept], leverage[self._kept] = self._c * self._w[self._kept], self._leverage
        coef = space.backward(components) / np.sqrt(space.n0) + self.centre_coef
        return coef, space.by_term(space.collect(leverage))

    def solve(self, vectors: Array) -> Array:
        raise TypeError("this smoother does not accept solves")
