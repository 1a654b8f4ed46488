"""Few observed cells in a large grid: work with matrices of the observed cells' order.

With ``K = X diag(1 / penalty) X'``, the residual maker is ``I - S = (I + K)^-1``.
Unpenalised eigenspaces are projected out first, and the grand mean, whose penalty is
usually zero or tiny, enters last as a rank-one update.
"""

import numpy as np
from scipy.linalg import blas, lapack

from cvxcube.core import limits, tolerances
from cvxcube.core.arrays import Array, Mask, mirrored, split_gram
from cvxcube.core.errors import SolverError
from cvxcube.design.base.statistics import Statistics
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.bases.groups import Groups
from cvxcube.design.bases.points import CubePoint
from cvxcube.design.grids.kernels import Kernel
from cvxcube.design.grids.statistics import GridStatistics
from cvxcube.objective.smoothers.base import GridSmoother, Needs, Partials, Solution

_UNRESOLVED = (
    "these penalties are too close to zero to resolve on so sparse a layout; "
    "make them larger, or exactly zero"
)


class ObservedSmoother(GridSmoother):
    name = "observed cells"
    overhead = 4e6
    margin = 100 * tolerances.INSIDE

    def __init__(self, statistics: Statistics, space: Eigenspaces, noise: float = 0.0) -> None:
        super().__init__(statistics, space)
        self.kernel, self.root = (
            Kernel(self.grid, space),
            np.sqrt(self.grid.cells.weights / space.n0),
        )
        self._ranges: dict[bytes, tuple[Array, float]] = {}

    @classmethod
    def accepts_grid(cls, grid: GridStatistics, space: Eigenspaces, needs: Needs) -> bool:
        """It cannot resolve the smallest penalties, so it declines where it would gain little."""
        few = grid.rank <= grid.size / 2 and grid.size > (100 if space.flat else 500)
        return (few or grid.size > limits.DENSE_ORDER) and not needs.solves

    @property
    def order(self) -> int:
        return self.grid.rank

    @property
    def cost(self) -> float:
        q, passes = self.grid.rank, 2 ** sum(axis.factor.smooth for axis in self.grid.axes)
        return float(4 * q**3 + (200 * q**2 + 1e6) * passes + 1e3 * self.space.most_eigenspaces)

    @property
    def least_penalty(self) -> float:
        return self.margin * self.space.n0

    def least_nu(self, groups: Groups) -> Array:
        return self.least_penalty / self.spectrum(groups)[0]

    def at(self, point: CubePoint) -> Solution:
        return _OnCells(self, point)

    def weighted(self, matrix: Array) -> Array:
        """Multiply on both sides by the roots of the cells' weights, in place."""
        matrix *= self.root
        matrix *= self.root[:, None]
        return matrix

    def reach(self, free: Mask) -> tuple[Array, float]:
        """Return an orthonormal basis of what some eigenspaces can fit, and ``log |X'X|`` on
        them."""
        if (key := free.tobytes()) not in self._ranges:
            span, volume = np.zeros((len(self.root), 0)), 0.0
            if free.any():
                plain = split_gram(kernel := self.kernel.build(1.0 * free), 0.0)[0]
                span = np.linalg.qr(self.root[:, None] * plain)[0]
                volume = np.linalg.slogdet(span.T @ self.weighted(kernel) @ span)[1]
            self._ranges = {key: (span, float(volume))}
        return self._ranges[key]


class _OnCells(Solution):
    """``R = I - S``, and ``k = 1 / penalty``, or zero where an eigenspace is ``free``.

    The grand mean's component is ``c * mean @ z``.
    """

    def __init__(self, smoother: ObservedSmoother, point: CubePoint) -> None:
        super().__init__(smoother.statistics, point)
        space, t = self.space, point.penalties / self.space.n0
        faint = space.by_term(1.0 * (t > tolerances.INSIDE)) == 0
        self._smoother, self._free = smoother, (t == 0) | faint[space.term_of]
        self._k = 1 / np.where(self._free, np.inf, t)
        self._k[0], self._free[0] = 0.0, False
        if self._k.max() > 1 / tolerances.GRAM_RANK:
            raise SolverError(_UNRESOLVED)
        span, volume = smoother.reach(self._free)
        system = _project(smoother.weighted(smoother.kernel.build(self._k)), span)
        system.flat[:: len(system) + 1] += 1
        inverse, self._log_determinant = _inverse(system)
        self._log_determinant += volume + self.unpenalised_scale(span.shape[1])
        self._R, self._mean = _project(inverse, span), np.zeros(len(inverse))
        self._constant = constant = smoother.root / np.sqrt(self.statistics.size)
        if np.linalg.norm(span.T @ constant) < (1 - tolerances.RANK) * np.linalg.norm(constant):
            (c, rest), reach = (each[0] for each in self.shrinkage), _times(self._R, constant)
            pivot = rest + c * reach @ constant
            self._mean = reach / pivot
            self._R -= np.outer(c * self._mean, reach)
            self._log_determinant += np.log(pivot) + (
                -np.log(rest) if rest else self.unpenalised_scale(1)
            )
        self._residuals = _times(self._R, self.z)

    @property
    def rss(self) -> float:
        return float(self._residuals @ self._residuals)

    @property
    def trace(self) -> float:
        return len(self._R) - float(np.trace(self._R))

    @property
    def penalised_rss(self) -> float:
        return float(self._residuals @ self.z)

    @property
    def log_determinant(self) -> float:
        return self._log_determinant

    def _sensitivity(self, partials: Partials) -> Array:
        """Return the matrix whose inner product with an eigenprojection is the derivative in
        ``k``."""
        R, r = self._R, self._residuals
        matrix = mirrored(blas.dsyrk(partials.trace, R.T)) if partials.trace else np.zeros_like(R)
        if partials.log_determinant:
            matrix += partials.log_determinant * R
        matrix -= np.outer(2 * partials.rss * _times(R, r) + partials.penalised_rss * r, r)
        return self._smoother.weighted(matrix)

    def gradient(self, partials: Partials) -> Array:
        gradient = self._smoother.kernel.contract(self._sensitivity(partials)) * (1 + self._k) ** 2
        mean, z, rest = self._mean, self.z, self.shrinkage[1][0]
        pull = 2 * partials.rss * self._residuals + partials.penalised_rss * z
        gradient[0] = partials.trace * mean @ mean - (mean @ pull) * (mean @ z)
        gradient[0] += partials.log_determinant * (mean @ self._constant) / rest if rest else 0.0
        return gradient

    def log_weight_gradient(self, partials: Partials) -> Array:
        if self.point.penalties[0] or not self.point.by_term:
            return super().log_weight_gradient(partials)
        return -self._smoother.kernel.term_traces(self._k, self._sensitivity(partials))

    def solve(self, vectors: Array) -> Array:
        raise TypeError("this smoother does not accept solves")

    def fit(self) -> tuple[Array, Array]:
        smoother, (z, constant), free = self._smoother, self.data, self._free.copy()
        coef = self._extend(self._k, self._residuals)
        edf = smoother.kernel.term_traces(self._k, smoother.weighted(self._R.copy()))
        if self.point.penalties[0]:
            share = self.point.shrinkage[0] * self._mean
            coef += share @ z / np.sqrt(self.statistics.size)
            edf[0] = share @ self._constant
        else:
            free[0] = True
        for weights, inverse in self._stages(free):
            left = z - self._residuals - smoother.root * coef.ravel()[smoother.grid.cell_index]
            coef += self._extend(weights, inverse @ left)
            edf += smoother.kernel.term_traces(weights, smoother.weighted(inverse))
        return coef / np.sqrt(self.space.n0) + constant, edf

    def _extend(self, weights: Array, dual: Array) -> Array:
        """Return ``sum_k weights_k P_k X' dual`` on the whole grid."""
        components = self.space.forward(self._smoother.grid.on_grid(self._smoother.root * dual))
        return self.space.backward(weights[self.space.owner] * components)

    def _stages(self, free: Mask) -> list[tuple[Array, Array]]:
        """Give each fill stage only the part of the fit that no later stage can take."""
        stages: list[tuple[Array, Array]] = []
        unreached = np.eye(len(self._smoother.root))
        for mask, penalties in reversed(self.space.fill_stages()):
            if not (mask & free).any() or not unreached.size:
                continue
            plain = self._smoother.weighted(self._smoother.kernel.build(1.0 * (mask & free)))
            new, null = split_gram(unreached.T @ plain @ unreached, float(np.trace(plain)) / 100)
            new, unreached = unreached @ new, unreached @ null
            weights = (mask & free) / penalties
            gram = new.T @ self._smoother.weighted(self._smoother.kernel.build(weights)) @ new
            stages.append((weights, new @ np.linalg.solve(gram, new.T)))
        return stages[::-1]


def _times(matrix: Array, vector: Array) -> Array:
    """Multiply through SciPy, as the factorisation does, so that one thread pool is awake."""
    return np.asarray(blas.dgemv(1.0, matrix.T, vector, trans=1))


def _inverse(matrix: Array) -> tuple[Array, float]:
    """Invert a positive definite matrix in its own memory, and return its log determinant too."""
    factor, failed = lapack.dpotrf(matrix.T, overwrite_a=True)
    if failed:
        raise SolverError(_UNRESOLVED)
    log_determinant = 2 * float(np.log(factor.diagonal()).sum())
    return mirrored(lapack.dpotri(factor, overwrite_c=True)[0]), log_determinant


def _project(matrix: Array, span: Array) -> Array:
    """Remove a subspace from both sides of a symmetric matrix."""
    if span.size:
        matrix -= span @ (span.T @ matrix)
        matrix -= (matrix @ span) @ span.T
    return matrix
