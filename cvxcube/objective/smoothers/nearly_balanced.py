"""A balanced grid but for a few odd cells: the diagonal smoother, with a correction on those.

Weights ``n`` are relative to the usual one, and so is the shrinkage ``c``. With ``Q`` the odd
cells' rows of the eigenbasis and ``R = diag(1 - c)``, the Woodbury identity gives

    (N + penalty)^-1 = C - C Q' M^-1 Q C,    M = diag(n / (n - 1)) - Q R Q'.

For an empty cell the diagonal is zero, so nothing cancels as a penalty vanishes.
"""

from functools import cached_property

import numpy as np

from cvxcube.core import limits, tolerances
from cvxcube.core.arrays import Array, Ints
from cvxcube.design.base.statistics import Statistics
from cvxcube.design.bases.coordinates import shrinkage_pair
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.bases.points import CubePoint
from cvxcube.design.grids.statistics import GridStatistics
from cvxcube.objective.smoothers.base import GridSmoother, Needs, Partials, Solution

_SMALL = 300  # cells, up to which the dense smoother is as good


class NearlyBalancedSmoother(GridSmoother):
    name = "nearly balanced"
    overhead = 4e6
    has_hessian = True
    margin = tolerances.WELL_CONDITIONED

    def __init__(self, statistics: Statistics, space: Eigenspaces, noise: float = 0.0) -> None:
        super().__init__(statistics, space)
        self.usual, self.odd = _odd_cells(self.grid)

    @classmethod
    def accepts_grid(cls, grid: GridStatistics, space: Eigenspaces, needs: Needs) -> bool:
        """With empty cells a zero penalty is only neared, which a determinant would show."""
        if space.flat or grid.balanced or not _SMALL < grid.size < 4 * grid.rank / 3:
            return False
        searched = needs.most is not None and needs.most.nu is not None and needs.most.nu[1:].all()
        if needs.likelihood and needs.free_terms and not (grid.complete or searched):
            return False
        count = len(_odd_cells(grid)[1])
        return count <= grid.size / 4 and count * grid.size <= limits.DENSE_ENTRIES / 4

    @property
    def order(self) -> int:
        return len(self.odd)

    @property
    def cost(self) -> float:
        size = self.grid.size
        return 8.0 * (self.order + 25) ** 2 * size + 20.0 * size * sum(self.grid.shape)

    @property
    def memory(self) -> float:
        return 32.0 * self.order * self.grid.size

    @cached_property
    def Q(self) -> Array:
        return self.space.rows(self.odd)

    @cached_property
    def n(self) -> Array:
        return self.grid.on_grid(self.grid.cells.weights / self.usual).ravel()

    @cached_property
    def floor(self) -> Array:
        """Penalties on the top term that stand for zero, and so fill the empty cells."""
        values = self.space.eigenvalues * (self.space.term_of == self.grid.interaction)
        return np.asarray(
            values * (not self.grid.complete) * self.usual * tolerances.INSIDE / values.max()
        )

    def is_accurate(self, needs: Needs) -> bool:
        """The top term's penalty alone must settle the empty cells, and not be lost in others."""
        if needs.point is not None and not self.grid.complete:
            t = needs.point.penalties
            if t.any() and t[self.floor > 0].max() < tolerances.WELL_CONDITIONED * self.usual:
                return False
        rows = self.Q[self.n[self.odd] == 0]
        values = np.linalg.eigvalsh((rows * self.floor[self.space.owner]) @ rows.T)
        least = values.min(initial=np.inf)
        return bool(least > tolerances.GRAZING * self.floor.max())

    def at(self, point: CubePoint) -> Solution:
        return _Corrected(self, point)


def _odd_cells(grid: GridStatistics) -> tuple[float, Ints]:
    """Return the commonest weight, and the cells that have another."""
    values, counts = np.unique(grid.cells.weights, return_counts=True)
    usual = float(values[np.argmax(counts)])
    return usual, np.flatnonzero(grid.on_grid(grid.cells.weights) != usual)


class _Corrected(Solution):
    """``J`` is as in ``dS = J' diag(dc) J``, and ``a`` is the diagonal of ``Q' M^-1 Q``."""

    def __init__(self, smoother: NearlyBalancedSmoother, point: CubePoint) -> None:
        super().__init__(smoother.statistics, point)
        self._smoother, Q, grid = smoother, smoother.Q, smoother.grid
        penalties = np.where(point.penalties > 0, point.penalties, smoother.floor)
        self._c, self._rest = (
            each[self.space.owner] for each in shrinkage_pair(penalties, smoother.usual)
        )
        self._diagonal = smoother.n[smoother.odd] / (smoother.n[smoother.odd] - 1)
        self._M = np.diag(self._diagonal) - (Q * self._rest) @ Q.T
        self._inverse = np.linalg.inv(self._M)
        self._pulled = self._inverse @ Q
        self._a = np.einsum("ij,ij->j", self._pulled, Q)
        self._means = grid.on_grid(self.z / np.sqrt(grid.cells.weights)).ravel()
        self._w, odd = self._response(self._means)
        self._residuals = self.space.backward(self._rest * self._w).ravel()
        self._residuals[smoother.odd] -= odd
        self._residuals[smoother.n == 0] = 0.0

    def _response(self, values: Array) -> tuple[Array, Array]:
        """Return ``J`` times some cell means, and what it adds to them at the odd cells."""
        components = self.space.forward(values.reshape(self.statistics.design.shape))
        odd = self._pulled @ (self._rest * components)
        return components + odd @ self._smoother.Q, odd

    @property
    def rss(self) -> float:
        return self._smoother.usual * float(self._smoother.n @ self._residuals**2)

    @cached_property
    def _leverage(self) -> Array:
        return np.asarray(self._c * (1 + self._rest * self._a))

    @property
    def trace(self) -> float:
        return float(self._leverage.sum())

    @property
    def penalised_rss(self) -> float:
        return self._smoother.usual * float(self._smoother.n @ (self._residuals * self._means))

    @property
    def log_determinant(self) -> float:
        smoother, free = self._smoother, self.point.penalties[self.space.owner] == 0
        whole = np.linalg.slogdet(self._M)[1] + np.log(np.abs(smoother.n[smoother.odd] - 1)).sum()
        units = self.unpenalised_scale(free.sum()) + free.sum() * np.log(
            smoother.usual / self.space.n0
        )
        return float(whole - np.log(self._rest[~free]).sum() + units)

    def gradient(self, partials: Partials) -> Array:
        smoother, rest = self._smoother, self._rest
        pull = 2 * partials.rss * self._residuals + partials.penalised_rss * self._means
        slopes = -smoother.usual * self._response(pull)[0] * self._w
        if partials.trace:
            middle = np.diag(self._diagonal) - (smoother.Q * rest**2) @ smoother.Q.T
            bent = np.einsum("ij,ij->j", middle @ self._pulled, self._pulled)
            slopes += partials.trace * (1 + 2 * rest * self._a - bent)
        if partials.log_determinant:
            penalised = self.point.penalties[self.space.owner] > 0
            slopes[penalised] += partials.log_determinant * (
                self._a[penalised] + 1 / rest[penalised]
            )
        ratio, (c, others) = smoother.usual / self.space.n0, self.shrinkage
        return np.asarray(self.space.collect(slopes) * ratio / (ratio * c + others) ** 2)

    def log_weight_hessians(self) -> tuple[Array, Array]:
        return self.average_information(self._smoother.usual * self._smoother.n * self._residuals)

    def fit(self) -> tuple[Array, Array]:
        coef = self.space.backward(self._c * self._w) + self.centre_coef
        return coef, self.space.by_term(self.space.collect(self._leverage))

    def solve(self, vectors: Array) -> Array:
        space, c = self.space, self._c[:, None]
        shrunk = c * space.forward(vectors.reshape(*space.grid, -1))
        shrunk -= c * (self._smoother.Q.T @ (self._pulled @ shrunk))
        return space.backward(shrunk).reshape(vectors.shape) / self._smoother.usual
