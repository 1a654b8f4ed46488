"""A formula with far more cells than coefficients: Cholesky on its normal equations.

With ``M = V X'X V + I - V^2`` and ``theta = M^-1 V X'z``, the coefficients are ``V theta``. Every
total and every derivative follows from

    N = (I - V^2)^1/2 M^-1 (I - V^2)^1/2    and    w = (I - V^2)^1/2 theta.

The penalty is ``|w|^2``, and ``1 - N_jj`` is the leverage of component ``j``. Where the normal
equations would lose digits, the dense smoother takes over.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array, Ints, indicators, mirrored, sums_by_pair
from cvxcube.design.base.statistics import Statistics
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.bases.points import CubePoint
from cvxcube.design.formulas.statistics import FormulaStatistics
from cvxcube.objective.smoothers.base import Needs, Partials, Smoother, Solution
from cvxcube.objective.smoothers.dense import DenseSmoother

_LEAST_PIVOT = 1e-9  # the share of its diagonal entry below which a pivot has too few digits


def require_safe_pivots(roots: Array, diagonal: Array) -> None:
    """Raise `LinAlgError` if the diagonal of a Cholesky factor shows too much cancellation."""
    if not (roots**2 > _LEAST_PIVOT * diagonal).all():
        raise np.linalg.LinAlgError


class Cholesky:
    """The factor of a symmetric matrix, which it overwrites. It raises `LinAlgError` if unsafe."""

    def __init__(self, matrix: Array) -> None:
        diagonal = matrix.diagonal().copy()
        self._factor = linalg.cholesky(matrix.T, overwrite_a=True, check_finite=False)
        roots = self._factor.diagonal()
        require_safe_pivots(roots, diagonal)
        self.log_determinant = 2 * float(np.log(roots).sum())

    def solve(self, vectors: Array) -> Array:
        return np.asarray(linalg.cho_solve((self._factor, False), vectors, check_finite=False))

    @cached_property
    def inverse(self) -> Array:
        return mirrored(lapack.dpotri(self._factor)[0])


class System:
    """``M``, factorised, for a Gram matrix and the diagonals ``v`` of ``V`` and of ``I - V^2``.

    It reports on ``N`` by *bundles* of components that share an eigenspace. ``bundles`` holds the
    first component of each, and ``sizes`` their sizes. Here each component is a bundle.
    """

    bundles: Ints
    sizes: Array
    log_determinant: float
    has_cheap_squares = True  # or else average information stands in for the Hessian

    def __init__(self, gram: Array, v: Array, one_minus_c: Array) -> None:
        matrix = gram * v
        matrix *= v[:, None]
        matrix.flat[:: len(v) + 1] += one_minus_c
        self._cholesky = Cholesky(matrix)
        self._one_minus_c = one_minus_c
        self.bundles = np.arange(len(v))
        self.sizes = np.ones(len(v))
        self.log_determinant = self._cholesky.log_determinant

    def solve(self, vectors: Array) -> Array:
        """Return ``M^-1 @ vectors``."""
        return self._cholesky.solve(vectors)

    def forms(self, rows: Any) -> Array:
        """Return ``rows @ M^-1 @ rows'``, for a sparse matrix."""
        return np.asarray(rows @ (rows @ self._cholesky.inverse).T)

    def traces(self) -> Array:
        """Return the sum of the diagonal of ``N`` over each bundle."""
        return self._one_minus_c * self._cholesky.inverse.diagonal()

    def squares(self) -> Array:
        """Return the sum of the squared entries of ``N`` over each pair of bundles."""
        squares = self._cholesky.inverse**2
        squares *= self._one_minus_c
        squares *= self._one_minus_c[:, None]
        return squares


class GramSmoother(Smoother):
    name = "normal equations"
    has_hessian = True

    def __init__(self, statistics: Statistics, space: Eigenspaces, noise: float = 0.0) -> None:
        super().__init__(statistics, space)
        assert isinstance(statistics, FormulaStatistics)
        self.formula = statistics
        self._last: Solution | None = None  # a search ends where it last looked

    @classmethod
    def accepts(cls, statistics: Statistics, space: Eigenspaces, needs: Needs) -> bool:
        of_formula = isinstance(statistics, FormulaStatistics)
        return of_formula and space is statistics.spaces[0] and not needs.noise

    @property
    def cost(self) -> float:
        return 1.5 * self.order**3

    @property
    def order(self) -> int:
        return self.statistics.size

    @property
    def least_penalty(self) -> float:
        return self.margin * self.space.n0

    @cached_property
    def _dense(self) -> DenseSmoother:
        return DenseSmoother(self.statistics, self.space)

    def factorise(self, v: Array, one_minus_c: Array) -> System:
        return System(self.formula.equations.gram, v, one_minus_c)

    def at(self, point: CubePoint) -> Solution:
        if self._last is None or self._last.point is not point:
            self._last = None  # so that two factorisations are not held at once
            try:
                self._last = _GramSolution(self, point)
            except np.linalg.LinAlgError:
                self._last = self._dense.at(point)
        return self._last


class _GramSolution(Solution):
    def __init__(self, smoother: GramSmoother, point: CubePoint) -> None:
        super().__init__(smoother.statistics, point)
        c, self._one_minus_c = point.component_shrinkage()
        self._smoother = smoother
        self._v = np.sqrt(c / self.space.n0)
        self._system = smoother.factorise(self._v, self._one_minus_c)
        self._eigenspace_of_bundle = self.space.owner[self._system.bundles]

        centred = not point.shrinks_mean
        right_side = self._v * smoother.formula.cross_products(centred=centred)
        total = self.statistics.sum_of_squares(centred=centred)
        self._theta = self._system.solve(right_side)
        self._w = np.sqrt(self._one_minus_c) * self._theta
        self._penalised_rss = total - float(self._theta @ right_side)
        within, _ = self.statistics.within
        if self._penalised_rss + within[0, 0] < tolerances.WELL_CONDITIONED * total:
            raise np.linalg.LinAlgError  # the fit is so close that this difference has cancelled

    @property
    def rss(self) -> float:
        return max(self._penalised_rss - float(self._w @ self._w), 0.0)

    def _by_eigenspace(self, by_bundle: Array) -> Array:
        return np.bincount(self._eigenspace_of_bundle, by_bundle, self.space.size).astype(float)

    @cached_property
    def _leverage(self) -> Array:
        """Each eigenspace's share of ``tr(S)``."""
        return self._by_eigenspace(self._system.sizes - self._system.traces())

    @property
    def trace(self) -> float:
        return float(self._leverage.sum())

    @property
    def penalised_rss(self) -> float:
        return self._penalised_rss

    @property
    def log_determinant(self) -> float:
        system = self._system
        one_minus_c = self._one_minus_c[system.bundles]
        penalised = one_minus_c > 0
        log_penalty = system.sizes[penalised] @ np.log(one_minus_c[penalised])
        units = self.unpenalised_scale(int(np.count_nonzero(~penalised)))
        return float(system.log_determinant - log_penalty + units)

    def _times_N(self, vectors: Array) -> Array:
        root = np.sqrt(self._one_minus_c)[:, None]
        return root * self._system.solve(root * vectors)

    def _in_log_penalties(self, partials: Partials) -> Array:
        """Differentiate a criterion in the logarithm of each eigenspace's penalty.

        For one component the derivatives are ``w^2`` of the penalised sum of squares, ``2 w Nw`` of
        the residual one, ``diag(N^2 - N)`` of the trace, and ``N_jj - 1`` of the log determinant.
        """
        w = self._w
        multiplier = partials.penalised_rss * w
        if partials.rss:
            multiplier = multiplier + 2 * partials.rss * self._times_N(w[:, None])[:, 0]
        slopes = self.space.collect(multiplier * w)
        if partials.trace:
            of_trace = self._system.squares().sum(axis=1) - self._system.traces()
            slopes += partials.trace * self._by_eigenspace(of_trace)
        if partials.log_determinant:
            slopes -= partials.log_determinant * np.where(self.one_minus_c > 0, self._leverage, 0.0)
        return slopes

    def log_weight_gradient(self, partials: Partials) -> Array:
        return self.point.groups.sum(self._in_log_penalties(partials))

    def gradient(self, partials: Partials) -> Array:
        """Where ``c`` is all but zero this is taken just inside, since it is divided by ``c``."""
        greatest = self.space.n0 / tolerances.INSIDE
        if self.point.penalties.max() > greatest:
            inside = CubePoint(self.space, self.point.penalties.clip(max=greatest))
            return self._smoother.at(inside).gradient(partials)
        return -self.over_one_minus_c(self._in_log_penalties(partials) / self.c)

    def log_weight_hessians(self) -> tuple[Array, Array]:
        groups = self.point.groups
        system = self._system
        group_of = groups.of[self.space.owner]
        w_squares = np.diag(np.bincount(group_of, self._w**2, groups.count))
        wNw = system.forms(indicators(group_of, groups.count, np.sqrt(self._one_minus_c) * self._w))
        if not system.has_cheap_squares:  # as in `average_information`
            return w_squares - wNw, np.zeros((groups.count,) * 2)
        of_bundles = group_of[system.bundles]
        traces = np.bincount(of_bundles, system.traces(), groups.count)
        squares = sums_by_pair(system.squares(), of_bundles, groups.count)
        return w_squares - 2 * wNw, np.diag(traces) - squares  # see `likelihood_hessians`

    def coefficients(self) -> Array:
        return np.asarray(self._v * self._theta + self.centre_coef)

    def fit(self) -> tuple[Array, Array]:
        return self.coefficients(), self.space.by_term(self._leverage)

    def solve(self, vectors: Array) -> Array:
        v = self._v[:, None]
        return np.asarray(v * self._system.solve(v * vectors))
