"""Nominal factors: a diagonal system for the top term, corrected on the lower terms.

Let ``N = diag(n)`` hold the cells' counts over ``n0``. Let ``c`` be the top term's shrinkage,
``L`` a basis of the lower terms, and ``delta`` their shrinkage less ``c``. With
``D = 1 / (c n + 1 - c)`` and ``K = L' diag((n - 1) D) L``, the Woodbury identity gives

    (N + penalty)^-1 = c D + D L R L' D,    R = B delta,    B = (I + delta K)^-1.

Nothing here grows with a penalty, so the one formula serves from zero to infinity.
"""

from functools import cached_property
from typing import Any

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array, Mask
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.bases.points import CubePoint
from cvxcube.design.grids.statistics import GridStatistics
from cvxcube.objective.smoothers.base import GridSmoother, Needs, Partials, Solution
from cvxcube.objective.smoothers.bordered import Bordered, BorderedSystem
from cvxcube.objective.smoothers.fill import fill_unidentified
from cvxcube.objective.smoothers.lower_terms import LowerTerms, TwoWayLowerTerms

_LEAST_ELIMINATED = 60  # levels; eliminating a factor with fewer saves no time


class NominalSmoother(GridSmoother):
    name = "nominal"
    overhead = 4e6
    margin = 10 * tolerances.INSIDE

    @classmethod
    def accepts_grid(cls, grid: GridStatistics, space: Eigenspaces, needs: Needs) -> bool:
        """With empty cells an unpenalised term is only neared, which a determinant would show."""
        return space.flat and (grid.complete or not (needs.likelihood and needs.free_terms))

    @cached_property
    def _can_eliminate(self) -> bool:
        """A level without data would leave a pivot that is only as large as its penalty."""
        grid = self.grid
        if len(grid.shape) != 2 or max(grid.shape) < _LEAST_ELIMINATED:
            return False
        return grid.complete or not any(grid.empty.all(axis=axis).any() for axis in (0, 1))

    @property
    def _lower_rank(self) -> int:
        return self.grid.size - int(self.space.term_ranks[self.grid.interaction])

    @property
    def order(self) -> int:
        if self._can_eliminate and self.grid.complete:
            return min(self.grid.shape)
        return self._lower_rank

    @property
    def cost(self) -> float:
        return 8.0 * self._lower_rank * self.order**2 + 2000.0 * self.grid.size

    @cached_property
    def _orthonormal(self) -> LowerTerms:
        return LowerTerms(self.grid, self.space)

    @cached_property
    def _with_indicators(self) -> LowerTerms:
        return TwoWayLowerTerms(self.grid, self.space)

    def lower_terms(self, free: Mask) -> LowerTerms:
        """Return ``L``. What empty cells leave open of ``free`` terms needs an orthonormal one."""
        identified = self.grid.complete or not free[1:].any()
        return self._with_indicators if self._can_eliminate and identified else self._orthonormal

    def at(self, point: CubePoint) -> Solution:
        return _Corrected(self, point)


class _Corrected(Solution):
    """The letters are those of the formula above, and ``F = L' diag(n D^2) L``.

    ``n`` and ``D`` have an entry for each distinct count.
    """

    def __init__(self, smoother: NominalSmoother, point: CubePoint) -> None:
        super().__init__(smoother.statistics, point)
        grid = smoother.grid
        top = int(self.space.positions(grid.design.factors))
        c = float(self.c[top])
        one_minus_c = float(self.one_minus_c[top])
        if not grid.complete and one_minus_c < tolerances.INSIDE:  # an empty cell takes the limit
            one_minus_c = tolerances.INSIDE
            c = 1 - one_minus_c
        self._top = top
        self._top_c = c

        free = self.one_minus_c < tolerances.ROUNDING * one_minus_c
        self._lower = lower = smoother.lower_terms(free)
        self._null = lower.null(free[lower.owner])
        # Subtract whichever pair is the smaller, since it has the more digits.
        self._delta = lower.by_column(self.c - c if c < 0.5 else one_minus_c - self.one_minus_c)
        self._D = 1 / (c * lower.n + one_minus_c)
        self._D_by_cell = self._D[lower.place_in_n]
        K = lower.gram((lower.n - 1) * self._D)
        self._system = BorderedSystem(K, self._delta, self._null)

        self._means = grid.on_grid(self.z / np.sqrt(grid.cells.weights))
        correction = self._correction(lower.counts * self._means)
        self._residuals = self._D_by_cell * (one_minus_c * self._means - correction)

    def _correction(self, values: Array) -> Array:
        """Return ``L R L' D @ values``."""
        components = self._lower.forward(self._D_by_cell * values)
        return self._lower.backward(self._system.times_R(components))

    @cached_property
    def _F(self) -> Bordered:
        return self._lower.gram(self._lower.n * self._D**2)

    @property
    def rss(self) -> float:
        return self.space.n0 * float(np.sum(self._lower.counts * self._residuals**2))

    @cached_property
    def _trace(self) -> float:
        diagonal_part = self._top_c * self._lower.cells_with_n @ (self._lower.n * self._D)
        return float(diagonal_part) + self._F.inner(self._system.R)

    @property
    def trace(self) -> float:
        return self._trace

    @property
    def penalised_rss(self) -> float:
        return self.space.n0 * float(np.sum(self._lower.counts * self._means * self._residuals))

    @property
    def log_determinant(self) -> float:
        whole = self._system.log_determinant - self._lower.cells_with_n @ np.log(self._D)
        unpenalised = self.space.rank[self.one_minus_c == 0].sum()
        return float(whole - self.log_penalty() + self.unpenalised_scale(unpenalised))

    def gradient(self, partials: Partials) -> Array:
        pull = 2 * partials.rss * self._residuals + partials.penalised_rss * self._means
        lower_pull, whole_pull = self._response(pull)
        lower_means, whole_means = self._response(self._means)
        products = self._by_eigenspace(lower_pull * lower_means, np.vdot(whole_pull, whole_means))
        gradient = -self.space.n0 * products
        if partials.trace:
            gradient += partials.trace * self._trace_gradient()
        if partials.log_determinant:
            gradient += partials.log_determinant * self._log_determinant_gradient()
        return gradient

    def _response(self, values: Array) -> tuple[Array, Array]:
        """Return ``J @ values``: its products with ``L``, and the whole of it on the grid."""
        lower = self._lower
        scaled = self._D_by_cell * lower.counts * values
        components = self._system.times_B_transposed(lower.forward(scaled))
        correction = lower.backward(self._delta * components)
        return components, scaled - self._D_by_cell * (lower.counts - 1) * correction

    def _by_eigenspace(self, by_column: Array, total: Any) -> Array:
        """Sum over the columns of each lower term, and give the top term the rest of a total."""
        values = self._lower.by_eigenspace(by_column)
        values[self._top] = total - values.sum()
        return values

    def _trace_gradient(self) -> Array:
        """Return the diagonal of ``J J'``, summed by eigenspace."""
        lower = self._lower
        n = lower.n
        D = self._D
        by_column, RFR = self._system.sandwiches(self._F)
        total = lower.cells_with_n @ (n * D**2)
        total -= 2 * lower.gram(n * (n - 1) * D**3).inner(self._system.R)
        total += lower.gram(((n - 1) * D) ** 2).inner(RFR)
        return self._by_eigenspace(by_column, total)

    def _log_determinant_gradient(self) -> Array:
        """Differentiate ``log |I + C (N - I)| - log |I - C|``, for the shrinkage matrix ``C``."""
        lower = self._lower
        excess = (lower.n - 1) * self._D
        total = lower.cells_with_n @ excess - lower.gram(excess**2).inner(self._system.R)
        gradient = self._by_eigenspace(self._system.diagonal_of_KB(), total)
        gradient += self.over_one_minus_c(self.space.rank.astype(float))
        return np.where(self.one_minus_c > 0, gradient, 0.0)

    def fit(self) -> tuple[Array, Array]:
        coef: Array = self._means - self._residuals
        if self._null.size:
            coef, edf = self._filled(coef)
        else:
            KB = self._lower.by_eigenspace(self._system.diagonal_of_KB())
            edf = self.c * (self.space.rank + self.one_minus_c * KB)
        edf[self._top] = 0.0
        edf[self._top] = max(self.trace - edf.sum(), 0.0)
        return coef + self.centre_coef, self.space.by_term(edf)

    def _filled(self, coef: Array) -> tuple[Array, Array]:
        """Settle what the data leave open. Return the fit, and the lower terms' share of ``tr(S)``.

        The shares lie on the diagonal of ``L' (N + penalty)^-1 N L``, which is settled alike.
        """
        lower = self._lower
        seen = lower.gram(lower.n * self._D).corner
        corrected = lower.gram(self._D).corner @ self._system.R.corner @ seen
        components = lower.forward(coef)
        columns = np.column_stack([components, self._top_c * seen + corrected])
        filled = fill_unidentified(columns, self._null, self.space.fill_stages(lower.owner))
        edf = lower.by_eigenspace(filled[:, 1:].diagonal())
        return coef + lower.backward(filled[:, 0] - components), edf

    def solve(self, vectors: Array) -> Array:
        solved = np.empty(vectors.T.shape)
        for k, column in enumerate(vectors.T):
            values = column.reshape(self.statistics.design.shape)
            solved[k] = np.ravel(
                self._D_by_cell * (self._top_c * values + self._correction(values))
            )
        return solved.T / self.space.n0
