"""A model with far more cells than coefficients: Cholesky on its normal equations.

With ``M = V X'X V + I - V^2``, every total and every derivative follows from
``N = (I - V^2)^1/2 M^-1 (I - V^2)^1/2`` and ``w = (I - V^2)^1/2 M^-1 V X'z``. Where the normal
equations would lose digits, the dense smoother takes over.
"""

from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array, mirrored
from cvxcube.design.base.statistics import Statistics
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.bases.points import CubePoint
from cvxcube.design.formulas.statistics import FormulaStatistics
from cvxcube.objective.smoothers.base import Needs, Partials, Smoother, Solution
from cvxcube.objective.smoothers.dense import DenseSmoother, likelihood_hessians

_AVERAGED = 800  # beyond this order, average information stands in for the Hessian


class Factorisation:
    """``M``, for a Gram matrix and ``v = sqrt(c)``. It raises `LinAlgError` if that is unsafe.

    Its ``units`` are the components, here one by one.
    """

    def __init__(self, gram: Array, v: Array, rest: Array) -> None:
        matrix = gram * v * v[:, None]
        matrix.flat[:: len(v) + 1] += rest
        self._rest, self.units, self.sizes = rest, np.arange(len(v)), np.ones(len(v))
        self._factorise(matrix)

    def _factorise(self, matrix: Array) -> None:
        diagonal = matrix.diagonal().copy()
        self._factor = linalg.cholesky(matrix.T, overwrite_a=True, check_finite=False)
        if not (self._factor.diagonal() ** 2 > 100 * tolerances.GRAM_RANK * diagonal).all():
            raise np.linalg.LinAlgError
        self.log_determinant = 2 * float(np.log(self._factor.diagonal()).sum())

    def solve(self, vectors: Array) -> Array:
        return np.asarray(linalg.cho_solve((self._factor, False), vectors, check_finite=False))

    @cached_property
    def _inverse(self) -> Array:
        return mirrored(lapack.dpotri(self._factor)[0])

    def traces(self) -> Array:
        """Return the diagonal of ``N``, by unit."""
        return self._rest * self._inverse.diagonal()

    def squares(self) -> Array:
        """Return the squared entries of ``N``, by pair of units."""
        return self._inverse**2 * self._rest * self._rest[:, None]


class GramSmoother(Smoother):
    name = "normal equations"
    has_hessian = True

    def __init__(self, statistics: Statistics, space: Eigenspaces, noise: float = 0.0) -> None:
        super().__init__(statistics, space)
        assert isinstance(statistics, FormulaStatistics)
        self.formula = statistics
        self.equations = statistics.equations
        self._last: Solution | None = None  # a search ends where it last looked

    @classmethod
    def accepts(cls, statistics: Statistics, space: Eigenspaces, needs: Needs) -> bool:
        return (
            isinstance(statistics, FormulaStatistics)
            and space is statistics.spaces[0]
            and not needs.noise
        )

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

    def factorise(self, v: Array, rest: Array) -> Factorisation:
        return Factorisation(self.equations.gram, v / np.sqrt(self.space.n0), rest)

    def at(self, point: CubePoint) -> Solution:
        if self._last is None or self._last.point is not point:
            self._last = None
            try:
                self._last = _Normal(self, point)
            except np.linalg.LinAlgError:
                self._last = self._dense.at(point)
        return self._last


class _Normal(Solution):
    def __init__(self, smoother: GramSmoother, point: CubePoint) -> None:
        super().__init__(smoother.statistics, point)
        c, self._rest = point.component_shrinkage()
        self._smoother, self._v = smoother, np.sqrt(c / self.space.n0)
        self._system = smoother.factorise(np.sqrt(c), self._rest)
        b = smoother.formula.cross_products(centred=not point.shrinks_mean)
        total = self.statistics.sum_of_squares(centred=not point.shrinks_mean)
        self._theta = self._system.solve(self._v * b)
        self._penalised_rss = total - float(self._theta @ (self._v * b))
        if (
            self._penalised_rss + self.statistics.within[0][0, 0]
            < tolerances.WELL_CONDITIONED * total
        ):
            raise np.linalg.LinAlgError
        self._w = np.sqrt(self._rest) * self._theta
        self._owner = self.space.owner[self._system.units]

    @property
    def rss(self) -> float:
        return max(self._penalised_rss - float(self._w @ self._w), 0.0)

    @cached_property
    def _leverage(self) -> Array:
        return (
            np.bincount(self._owner, self._system.sizes - self._system.traces(), self.space.size)
            * 1.0
        )

    @property
    def trace(self) -> float:
        return float(self._leverage.sum())

    @property
    def penalised_rss(self) -> float:
        return self._penalised_rss

    @property
    def log_determinant(self) -> float:
        system, rest = self._system, self._rest[self._system.units]
        log_penalty = system.sizes[rest > 0] @ np.log(rest[rest > 0])
        free = self.unpenalised_scale(int(np.count_nonzero(rest == 0)))
        return float(system.log_determinant - log_penalty + free)

    def _times_N(self, vectors: Array) -> Array:
        root = np.sqrt(self._rest)[:, None]
        return root * self._system.solve(root * vectors)

    def _in_log_penalties(self, partials: Partials) -> Array:
        """Differentiate in the logarithm of each eigenspace's penalty."""
        w, system = self._w, self._system
        pull = partials.penalised_rss * w
        if partials.rss:
            pull = pull + 2 * partials.rss * self._times_N(w[:, None])[:, 0]
        slopes = self.space.collect(pull * w)
        if partials.trace:
            loss = system.traces() - system.squares().sum(axis=1)
            slopes -= partials.trace * np.bincount(self._owner, loss, self.space.size)
        if partials.log_determinant:
            slopes -= partials.log_determinant * self._leverage * (self.shrinkage[1] > 0)
        return slopes

    def log_weight_gradient(self, partials: Partials) -> Array:
        return self.point.groups.sum(self._in_log_penalties(partials))

    def gradient(self, partials: Partials) -> Array:
        """Where ``c`` is all but zero this is taken just inside, since it is divided by ``c``."""
        c, most = self.shrinkage[0], self.space.n0 / tolerances.INSIDE
        if self.point.penalties.max() > most:
            inside = CubePoint(self.space, self.point.penalties.clip(max=most))
            return self._smoother.at(inside).gradient(partials)
        return -self.over_rest(self._in_log_penalties(partials) / c)

    def log_weight_hessians(self) -> tuple[Array, Array]:
        groups, system = self.point.groups, self._system
        member = np.eye(groups.count)[groups.of[self.space.owner]]
        w, units = member * self._w[:, None], member[system.units]
        if len(system.units) > _AVERAGED:  # the determinant's is the mean of w'Nw / sigma2
            return w.T @ (w - self._times_N(w)), np.zeros((groups.count,) * 2)
        squares = units.T @ system.squares() @ units
        return likelihood_hessians(w, self._times_N(w), units.T @ system.traces(), squares)

    def fit(self) -> tuple[Array, Array]:
        constant = (
            self.statistics.centre * (not self.point.shrinks_mean) * self.statistics.design.constant
        )
        return np.asarray(self._v * self._theta + constant), self.space.by_term(self._leverage)

    def solve(self, vectors: Array) -> Array:
        return np.asarray(self._v[:, None] * self._system.solve(self._v[:, None] * vectors))
