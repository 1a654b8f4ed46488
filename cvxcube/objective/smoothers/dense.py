"""Any design: factorise the matrix ``V X'X V + I - V^2`` (Hypercube estimators, (1.3))."""

from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.linalg import blas, lapack

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array, Mask, mirrored, null_space
from cvxcube.design.base.statistics import Statistics
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.bases.points import CubePoint
from cvxcube.objective.smoothers.base import Needs, Partials, Smoother, Solution
from cvxcube.objective.smoothers.fill import fill_unidentified


class HypercubeSystem:
    """The factorised system for a design in its eigenbasis, with ``V = diag(sqrt(c))``.

    ``half`` is a matrix with ``S = half.T @ half``. Given the Gram matrix of a well
    conditioned design it comes from a Cholesky factor, and otherwise from a QR
    factorisation, which does not square the condition number. ``null`` spans the
    unpenalised directions that the data do not see.
    """

    def __init__(
        self, design: Array, gram: Array | None, c: Array, rest: Array, null: Array
    ) -> None:
        # A floor far below rounding lets `response` divide by V.
        self._v = v = np.sqrt(np.maximum(c, tolerances.NEGLIGIBLE))
        if gram is not None:
            matrix = gram * np.outer(v, v)
            matrix.flat[:: len(v) + 1] += rest
            self._factor = linalg.cholesky(matrix.T, overwrite_a=True, check_finite=False)
            self.half: Array = blas.dtrsm(1.0, self._factor, (design * v).T, trans_a=1)
        else:
            stacked = np.vstack([np.diag(np.sqrt(rest)), design * v, null.T])
            q, self._factor = linalg.qr(stacked, mode="economic", check_finite=False)
            self.half = q[len(v) : len(v) + len(design)].T

    @property
    def edf(self) -> float:
        return float(np.einsum("ij,ij", self.half, self.half))

    @property
    def log_determinant(self) -> float:
        return 2 * float(np.log(np.abs(self._factor.diagonal())).sum())

    def solve(self, vectors: Array) -> Array:
        """Return ``V (V X'X V + I - V^2)^-1 V @ vectors``."""
        v = self._v[:, None]
        return np.asarray(
            v * linalg.cho_solve((self._factor, False), v * vectors, check_finite=False)
        )

    def inverse(self) -> Array:
        """Return ``(V X'X V + I - V^2)^-1``."""
        return mirrored(lapack.dpotri(self._factor)[0])

    def residuals(self, z: Array) -> Array:
        return np.asarray(z - blas.dgemm(1.0, self.half, blas.dgemm(1.0, self.half, z), trans_a=1))

    def response(self) -> Array:
        """Return ``J``: the components are ``c * (J @ z)``, and ``dS = J.T @ diag(dc) @ J``."""
        return np.asarray(blas.dtrsm(1.0, self._factor, self.half) / self._v[:, None])


def unidentified(design: Array, free: Mask) -> Array:
    """Return an orthonormal basis of the null vectors of a design within some of its columns."""
    inside = null_space(design[:, free], tolerances.RANK * np.linalg.norm(design, axis=1).max())
    null = np.zeros((len(free), inside.shape[1]))
    null[free] = inside
    return null


class DenseDesign:
    """``X / sqrt(n0)`` in an eigenbasis, and its Gram matrix where Cholesky on that is safe."""

    def __init__(self, statistics: Statistics, space: Eigenspaces) -> None:
        self.matrix: Array = statistics.matrix(space) / np.sqrt(space.n0)
        self._complete, self._nulls = statistics.complete, dict[bytes, Array]()
        self.gram = self.matrix.T @ self.matrix if statistics.well_conditioned else None

    def null(self, rest: Array, matrix: Array | None = None) -> Array:
        """Return the unpenalised directions that it, or another ``matrix`` made from it, maps to
        0."""
        free = rest < tolerances.UNPENALISED
        if self._complete:
            return np.zeros((len(rest), 0))
        if matrix is not None:
            return unidentified(matrix, free)
        if (key := free.tobytes()) not in self._nulls:
            self._nulls = {key: unidentified(self.matrix, free)}
        return self._nulls[key]


class DenseSmoother(Smoother):
    name = "dense"
    has_hessian = True

    @classmethod
    def accepts(cls, statistics: Statistics, space: Eigenspaces, needs: Needs) -> bool:
        return True

    @property
    def cost(self) -> float:
        return 5.0 * self.statistics.size**3

    @property
    def order(self) -> int:
        return self.statistics.size

    @cached_property
    def _design(self) -> DenseDesign:
        return DenseDesign(self.statistics, self.space)

    def at(self, point: CubePoint) -> Solution:
        return DenseSolution(self.statistics, point, self._design, self.noise)


class DenseSolution(Solution):
    """With ``J`` from `HypercubeSystem.response`, ``dS = J' diag(dc) J`` gives every gradient."""

    def __init__(
        self, statistics: Statistics, point: CubePoint, design: DenseDesign, noise: float
    ) -> None:
        super().__init__(statistics, point)
        (self._c, self._rest), self._X = point.component_shrinkage(), design.matrix
        self._null = design.null(self._rest)
        self._system = HypercubeSystem(design.matrix, design.gram, self._c, self._rest, self._null)
        self._z = z = self.z[:, None]
        self._unfitted = noise * (statistics.rank - len(z))  # in scores that a model has merged
        if noise:
            self._z = np.hstack([z, np.sqrt(noise) * np.eye(len(z))])
        self._residuals = self._system.residuals(self._z)

    @property
    def rss(self) -> float:
        return float(np.sum(self._residuals**2)) + self._unfitted

    @property
    def trace(self) -> float:
        return self._system.edf

    @property
    def penalised_rss(self) -> float:
        components = blas.dgemm(1.0, self._J, self._z)
        return self.rss + float((self._c * self._rest) @ np.sum(components**2, axis=1))

    @property
    def log_determinant(self) -> float:
        free = int(np.count_nonzero(self._rest == 0)) - self._null.shape[1]
        return self._system.log_determinant - self.log_penalty() + self.unpenalised_scale(free)

    @cached_property
    def _J(self) -> Array:
        return self._system.response()

    def gradient(self, partials: Partials) -> Array:
        J, collect = self._J, self.space.collect
        pull = 2 * partials.rss * self._residuals + partials.penalised_rss * self._z
        fit = np.sum(blas.dgemm(1.0, J, pull) * blas.dgemm(1.0, J, self._z), axis=1)
        gradient = collect(partials.trace * np.einsum("ij,ij->i", J, J) - fit)
        if partials.log_determinant:
            leverage = collect(np.einsum("ij,ji->i", J, self._X))
            gradient += partials.log_determinant * self.over_one_minus_c(leverage)
        return gradient

    def log_weight_hessians(self) -> tuple[Array, Array]:
        root, groups = np.sqrt(self._rest), self.point.groups
        N = root[:, None] * self._system.inverse() * root
        member = np.eye(groups.count)[groups.of[self.space.owner]]
        w = member * (root * np.sqrt(self._c) * (self._J @ self._z)[:, 0])[:, None]
        return likelihood_hessians(w, N @ w, member.T @ N.diagonal(), member.T @ N**2 @ member)

    def fit(self) -> tuple[Array, Array]:
        space, (z, constant) = self.space, self.data
        stages = space.fill_stages(space.owner)
        operator = fill_unidentified(self._c[:, None] * self._J, self._null, stages)
        coef = (
            space.backward(operator @ z).reshape(self.statistics.design.shape) / np.sqrt(space.n0)
            + constant
        )
        return coef, space.by_term(space.collect(np.einsum("ij,ji->i", operator, self._X)))

    def solve(self, vectors: Array) -> Array:
        """A vector that the data and the penalty leave open gets NaN."""
        space = self.space
        components = space.forward(vectors.reshape(*space.grid, -1))
        outside = np.linalg.norm(self._null.T @ components, axis=0)
        solved = space.backward(self._system.solve(components)).reshape(vectors.shape) / space.n0
        known = outside <= tolerances.SUBSPACE * np.linalg.norm(components, axis=0)
        return np.where(known, solved, np.nan)


def likelihood_hessians(w: Array, Nw: Array, traces: Array, squares: Array) -> tuple[Array, Array]:
    """Return the Hessians of the penalised sum of squares and the log determinant in ``log(nu)``.

    For the penalty ``W``, let ``N = W^1/2 (X'X + W)^-1 W^1/2``. Column ``g`` of ``w`` is group
    ``g``'s part of ``W^1/2 beta``. ``traces`` and ``squares`` sum the diagonal of ``N`` by group,
    and its squared entries by pair of groups.
    """
    return np.diag(np.sum(w**2, axis=0)) - 2 * w.T @ Nw, np.diag(traces) - squares
