"""Any design: factorise the matrix ``V X'X V + I - V^2`` (Hypercube estimators, (1.3))."""

from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.linalg import blas

from cvxcube.arrays import Array, Mask, null_space
from cvxcube.models.eigenspaces import Eigenspaces
from cvxcube.models.linear import Model
from cvxcube.risk.fill import settle
from cvxcube.risk.setting import Setting
from cvxcube.risk.smoother import Smoother

UNPENALISED = 1e-22  # below this, 1 - c is lost in the rounding of the design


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
        self._v = v = np.sqrt(np.maximum(c, 1e-100))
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

    def residuals(self, z: Array) -> Array:
        return np.asarray(z - blas.dgemm(1.0, self.half, blas.dgemm(1.0, self.half, z), trans_a=1))

    def response(self) -> Array:
        """Return ``J``: the components are ``c * (J @ z)``, and ``dS = J.T @ diag(dc) @ J``."""
        return np.asarray(blas.dtrsm(1.0, self._factor, self.half) / self._v[:, None])


def unseen(design: Array, free: Mask) -> Array:
    """Return an orthonormal basis of the null vectors of a design within some of its columns."""
    inside = null_space(design[:, free], 1e-12 * np.linalg.norm(design, axis=1).max())
    null = np.zeros((len(free), inside.shape[1]))
    null[free] = inside
    return null


def well_conditioned(model: Model) -> bool:
    """Whether Cholesky on the Gram matrix loses no digits that matter."""
    least, most = model.information
    return model.complete and most < 1e4 * least


class DenseSmoother(Smoother):
    name = "dense"

    def __init__(self, model: Model, space: Eigenspaces, noise: float = 0.0) -> None:
        super().__init__(model, space, noise)
        self._nulls: dict[bytes, Array] = {}

    @property
    def cost(self) -> float:
        return 5.0 * self.model.size**3

    @cached_property
    def _design(self) -> Array:
        return np.asarray(self.model.design(self.space) / np.sqrt(self.space.n0))

    @cached_property
    def _gram(self) -> Array | None:
        return self._design.T @ self._design if well_conditioned(self.model) else None

    def _null(self, rest: Array) -> Array:
        if self.model.complete:
            return np.zeros((len(rest), 0))
        free = rest < UNPENALISED
        key = free.tobytes()
        if key not in self._nulls:
            self._nulls = {key: unseen(self._design, free)}
        return self._nulls[key]

    def _solve(self, setting: Setting) -> tuple[HypercubeSystem, Array, Array]:
        design, gram = self._design, self._gram
        c, rest = (share[self.space.owner] for share in self.shares(setting))
        system = HypercubeSystem(design, gram, c, rest, self._null(rest))
        z = self.data(setting)[0][:, None]
        if self.noise:
            z = np.hstack([z, np.sqrt(self.noise) * np.eye(len(z))])
        return system, z, system.residuals(z)

    def measure(self, setting: Setting) -> tuple[float, float]:
        system, _, residuals = self._solve(setting)
        return float(np.sum(residuals**2)), system.edf

    def slope(self, setting: Setting, sigma2: float) -> tuple[float, Array]:
        system, z, residuals = self._solve(setting)
        J = system.response()
        fit = np.sum(blas.dgemm(1.0, J, residuals) * blas.dgemm(1.0, J, z), axis=1)
        gradient = 2 * self.space.collect(np.einsum("ij,ij->i", J, J) - fit / sigma2)
        return self.total(float(np.sum(residuals**2)), system.edf, sigma2), gradient

    def fit(self, setting: Setting) -> tuple[Array, Array]:
        space = self.space
        c, rest = (share[space.owner] for share in self.shares(setting))
        stages = ((mask[space.owner], w[space.owner]) for mask, w in space.fill_stages())
        operator = settle(c[:, None] * self._solve(setting)[0].response(), self._null(rest), stages)
        z, centre = self.data(setting)
        coef = space.backward(operator @ z).reshape(self.model.shape) / np.sqrt(space.n0) + centre
        return coef, space.by_term(space.collect(np.einsum("ij,ji->i", operator, self._design)))
