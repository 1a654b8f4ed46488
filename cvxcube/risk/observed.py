"""Few observed cells in a large grid: work with matrices of the observed cells' order.

With ``K = X diag(1 / penalty) X'``, the residual maker is ``I - S = (I + K)^-1``.
Unpenalised eigenspaces are projected out first, and the grand mean, whose penalty is
usually zero or tiny, enters last as a rank-one update.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from cvxcube.arrays import Array, Mask, split_gram
from cvxcube.errors import SolverError
from cvxcube.models.eigenspaces import Eigenspaces
from cvxcube.models.kernels import Kernel
from cvxcube.models.layout import Layout
from cvxcube.risk.setting import Setting
from cvxcube.risk.smoother import Smoother

_UNRESOLVED = (
    "these penalties are too close to zero to resolve on so sparse a layout; "
    "make them larger, or exactly zero"
)


@dataclass(frozen=True, eq=False)
class _Solved:
    k: Array  # 1 / penalty, and zero where an eigenspace is free
    free: Mask
    R: Array  # I - S
    mean: Array  # the grand mean's component is c * mean @ z
    z: Array
    residuals: Array

    @property
    def measures(self) -> tuple[float, float]:
        return float(self.residuals @ self.residuals), len(self.z) - float(np.trace(self.R))


class ObservedSmoother(Smoother):
    name = "observed cells"
    margin = 1e-7

    def __init__(self, model: Layout, space: Eigenspaces) -> None:
        super().__init__(model, space)
        self._layout, self._kernel = model, Kernel(model, space)
        self._root = np.sqrt(model.cells.weights / space.n0)
        self._constant = self._root / np.sqrt(model.size)
        self._ranges: dict[bytes, Array] = {}

    @property
    def cost(self) -> float:
        q = self.model.rank
        passes = 2 ** sum(axis.ordinal for axis in self._layout.axes)
        return float(4 * q**3 + (200 * q**2 + 1e6) * passes + 1e3 * self.space.size)

    @property
    def least_penalty(self) -> float:
        return self.margin * self.space.n0

    @cached_property
    def least_nu(self) -> Array:
        return self.least_penalty / self.spectrum[0]

    def _weighted(self, matrix: Array) -> Array:
        matrix *= self._root
        matrix *= self._root[:, None]
        return matrix

    def _range(self, free: Mask) -> Array:
        """Return an orthonormal basis of what the free eigenspaces can fit."""
        key = free.tobytes()
        if key not in self._ranges:
            span: Array = np.zeros((len(self._root), 0))
            if free.any():
                span = split_gram(self._kernel.build(1.0 * free), 0.0)[0]
            self._ranges = {key: np.linalg.qr(self._root[:, None] * span)[0]}
        return self._ranges[key]

    def _solve(self, setting: Setting) -> _Solved:
        space = self.space
        t = setting.penalties / space.n0
        faint = space.by_term(1.0 * (t > 1e-9)) == 0
        free = (t == 0) | faint[space.term_of]
        k = 1 / np.where(free, np.inf, t)
        k[0], free[0] = 0.0, False
        if k.max() > 1e11:
            raise SolverError(_UNRESOLVED)
        span = self._range(free)
        system = _project(self._weighted(self._kernel.build(k)), span)
        system.flat[:: len(system) + 1] += 1
        R = _project(_inverse(system), span)
        c, rest = (share[0] for share in self.shares(setting))
        mean = np.zeros(len(R))
        if np.linalg.norm(span.T @ self._constant) < (1 - 1e-12) * np.linalg.norm(self._constant):
            reach = _times(R, self._constant)
            mean = reach / (rest + c * reach @ self._constant)
            R -= np.outer(c * mean, reach)
        z = self.data(setting)[0]
        return _Solved(k, free, R, mean, z, _times(R, z))

    def measure(self, setting: Setting) -> tuple[float, float]:
        return self._solve(setting).measures

    def _sensitivity(self, s: _Solved, sigma2: float) -> Array:
        """Return the matrix whose inner product with an eigenprojection is the slope in ``k``."""
        matrix = _mirrored(blas.dsyrk(1.0, s.R.T))
        matrix -= np.outer(_times(s.R, s.residuals) / sigma2, s.residuals)
        return self._weighted(matrix)

    def slope(self, setting: Setting, sigma2: float) -> tuple[float, Array]:
        s = self._solve(setting)
        gradient = self._kernel.contract(self._sensitivity(s, sigma2)) * (1 + s.k) ** 2
        gradient[0] = s.mean @ s.mean - (s.mean @ s.residuals) * (s.mean @ s.z) / sigma2
        return self.total(*s.measures, sigma2), 2 * gradient

    def nu_slope(self, setting: Setting, sigma2: float) -> tuple[float, Array]:
        if setting.penalties[0]:
            return super().nu_slope(setting, sigma2)
        s = self._solve(setting)
        gradient = -2 * self._kernel.term_traces(s.k, self._sensitivity(s, sigma2))
        return self.total(*s.measures, sigma2), gradient

    def fit(self, setting: Setting) -> tuple[Array, Array]:
        s, space = self._solve(setting), self.space
        coef = self._extend(s.k, s.residuals)
        edf = self._kernel.term_traces(s.k, self._weighted(s.R.copy()))
        free = s.free.copy()
        if setting.penalties[0]:
            share = setting.shrinkage[0] * s.mean
            coef += share @ s.z / np.sqrt(self.model.size)
            edf[0] = share @ self._constant
        else:
            free[0] = True
        for weights, inverse in self._stages(free):
            left = s.z - s.residuals - self._root * coef.ravel()[self._layout.cells.index]
            coef += self._extend(weights, inverse @ left)
            edf += self._kernel.term_traces(weights, self._weighted(inverse))
        return coef / np.sqrt(space.n0) + self.data(setting)[1], edf

    def _extend(self, weights: Array, dual: Array) -> Array:
        """Return ``sum_k weights_k P_k X' dual`` on the whole grid."""
        components = self.space.forward(self._layout.on_grid(self._root * dual))
        return self.space.backward(weights[self.space.owner] * components)

    def _stages(self, free: Mask) -> list[tuple[Array, Array]]:
        """Give each fill stage only the part of the fit that no later stage can take."""
        stages: list[tuple[Array, Array]] = []
        unreached = np.eye(len(self._root))
        for mask, penalties in reversed(self.space.fill_stages()):
            if not (mask & free).any() or not unreached.size:
                continue
            plain = self._weighted(self._kernel.build(1.0 * (mask & free)))
            new, null = split_gram(unreached.T @ plain @ unreached, float(np.trace(plain)) / 100)
            new, unreached = unreached @ new, unreached @ null
            weights = (mask & free) / penalties
            gram = new.T @ self._weighted(self._kernel.build(weights)) @ new
            stages.append((weights, new @ np.linalg.solve(gram, new.T)))
        return stages[::-1]


def _times(matrix: Array, vector: Array) -> Array:
    """Multiply through SciPy, as the factorisation does, so that one thread pool is awake."""
    return np.asarray(blas.dgemv(1.0, matrix.T, vector, trans=1))


def _inverse(matrix: Array) -> Array:
    """Invert a positive definite matrix, in its own memory."""
    factor, failed = lapack.dpotrf(matrix.T, overwrite_a=True)
    if failed:
        raise SolverError(_UNRESOLVED)
    return _mirrored(lapack.dpotri(factor, overwrite_c=True)[0])


def _mirrored(triangle: Array) -> Array:
    whole = np.add(triangle, triangle.T, order="C")
    whole.flat[:: len(whole) + 1] /= 2
    return np.asarray(whole)


def _project(matrix: Array, span: Array) -> Array:
    """Remove a subspace from both sides of a symmetric matrix."""
    if span.size:
        matrix -= span @ (span.T @ matrix)
        matrix -= (matrix @ span) @ span.T
    return matrix
