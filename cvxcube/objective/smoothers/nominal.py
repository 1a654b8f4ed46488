"""Nominal factors: a diagonal system for the top term, corrected on the lower terms.

Let ``c`` be the top term's shrinkage, ``L`` a basis of the lower terms, and ``delta`` their
shrinkage less ``c``. With ``D = 1 / (c n + 1 - c)`` and ``K = L' diag((n - 1) D) L``, the
Woodbury identity gives

    (N + penalty)^-1 = c D + D L R L' D,    R = (I + delta K)^-1 delta.

Nothing here grows with a penalty, so the one formula serves from zero to infinity.
"""

from functools import cached_property

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array, Mask, inverted, split_gram
from cvxcube.design.base.statistics import Statistics
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.bases.points import CubePoint
from cvxcube.design.grids.margins import TermBasis
from cvxcube.design.grids.statistics import GridStatistics
from cvxcube.objective.smoothers.base import GridSmoother, Needs, Partials, Solution
from cvxcube.objective.smoothers.fill import fill_unidentified


class NominalSmoother(GridSmoother):
    name = "nominal"
    overhead = 4e6
    margin = 10 * tolerances.INSIDE

    @classmethod
    def accepts_grid(cls, grid: GridStatistics, space: Eigenspaces, needs: Needs) -> bool:
        """With empty cells an unpenalised term is only neared, which a determinant would show."""
        return space.flat and (grid.complete or not (needs.likelihood and needs.free_terms))

    @property
    def order(self) -> int:
        return self.grid.size - int(self.space.term_ranks[self.grid.interaction])

    @property
    def cost(self) -> float:
        return 8.0 * self.order**3 + 2000.0 * self.grid.size

    @cached_property
    def _lower(self) -> "_LowerTerms":
        return _LowerTerms(self.grid, self.space)

    def at(self, point: CubePoint) -> Solution:
        return _Corrected(self.statistics, point, self._lower)


class _LowerTerms:
    """``L``, and its Gram matrices under weights that depend only on a cell's count ``n``."""

    def __init__(self, grid: GridStatistics, space: Eigenspaces) -> None:
        lower = [term for number, term in enumerate(space.terms) if number != grid.interaction]
        self.grid, self.L, self.top = (
            grid,
            TermBasis(grid, lower),
            int(space.positions(grid.design.factors)),
        )
        self.owner = np.repeat([int(space.positions(term)) for term in lower], self.L.ranks)
        self.counts = grid.on_grid(grid.cells.weights / space.n0)
        # The distinct counts, how many cells have each, and which of them each cell has.
        self.n, self.cells = np.unique(self.counts, return_counts=True)
        self.which = np.searchsorted(self.n, self.counts)
        self._nulls: dict[bytes, Array] = {}
        self._grams: Array | None = None
        if len(self.n) <= 32 and len(self.n) * self.L.size**2 <= 3e7:  # then all are mixes of these
            grams = [self.L.gram(1.0 * (self.which == k)).ravel() for k in range(len(self.n))]
            self._grams = np.array(grams)

    def gram(self, by_count: Array) -> Array:
        if self._grams is None:
            return self.L.gram(by_count[self.which])
        return (by_count @ self._grams).reshape(self.L.size, -1)

    def inner(self, by_count: Array, matrix: Array) -> float:
        """Return the inner product of a Gram matrix with another matrix."""
        if self._grams is None:
            return float(np.vdot(self.gram(by_count), matrix))
        return float(by_count @ (self._grams @ matrix.ravel()))

    def null(self, free: Mask) -> Array:
        """Return the unpenalised directions that vanish on every observed cell."""
        if self.grid.complete or free.sum() < 2:
            return np.zeros((len(free), 0))
        if (key := free.tobytes()) not in self._nulls:
            inside = split_gram(self.gram(1.0 * (self.n > 0))[np.ix_(free, free)], 0.0)[1]
            self._nulls = {key: np.zeros((len(free), inside.shape[1]))}
            self._nulls[key][free] = inside
        return self._nulls[key]


class _Corrected(Solution):
    """The letters are those of the formula above; ``FB = L' diag(n D^2) L (I + delta K)^-1``."""

    def __init__(self, statistics: Statistics, point: CubePoint, lower: _LowerTerms) -> None:
        super().__init__(statistics, point)
        (shrinkage, rests), n, L, grid = self.shrinkage, lower.n, lower.L, lower.grid
        c, rest = float(shrinkage[lower.top]), float(rests[lower.top])
        if not grid.complete and rest < tolerances.INSIDE:  # an empty cell takes the limit
            c, rest = 1 - tolerances.INSIDE, tolerances.INSIDE
        self._lower, self._c, self._D = lower, c, 1 / (c * n + rest)
        self._delta = shrinkage[lower.owner] - c if c < 0.5 else rest - rests[lower.owner]
        self._K = lower.gram((n - 1) * self._D)
        self._system = self._delta[:, None] * self._K
        self._system.flat[:: L.size + 1] += 1
        self._null = null = lower.null(rests[lower.owner] < tolerances.ROUNDING * rest)
        self._inverse = inverted(self._system + null @ null.T if null.size else self._system)
        self._means = grid.on_grid(self.z / np.sqrt(grid.cells.weights))
        self._D_grid = self._D[lower.which]
        corrected = self._correction(lower.counts * self._means)
        self._residuals = self._D_grid * (rest * self._means - corrected)

    def _correction(self, values: Array) -> Array:
        """Return ``L R L' D @ values``."""
        L = self._lower.L
        return L.backward(self._inverse @ (self._delta * L.forward(self._D_grid * values)))

    @cached_property
    def _FB(self) -> Array:
        return self._lower.gram(self._lower.n * self._D**2) @ self._inverse

    @property
    def rss(self) -> float:
        return self.space.n0 * float(np.sum(self._lower.counts * self._residuals**2))

    @property
    def trace(self) -> float:
        lower = self._lower
        return float(
            self._c * lower.cells @ (lower.n * self._D) + self._delta @ self._FB.diagonal()
        )

    @property
    def penalised_rss(self) -> float:
        return self.space.n0 * float(np.sum(self._lower.counts * self._means * self._residuals))

    @property
    def log_determinant(self) -> float:
        whole = np.linalg.slogdet(self._system)[1] - self._lower.cells @ np.log(self._D)
        free = self.space.rank[self.shrinkage[1] == 0].sum()
        return float(whole - self.log_penalty() + self.unpenalised_scale(free))

    def _response(self, values: Array) -> tuple[Array, Array]:
        """Return ``J @ values`` for ``dS = J' diag(dc) J``: its lower components, and the rest."""
        L, counts = self._lower.L, self._lower.counts
        scaled = self._D_grid * counts * values
        low = L.forward(scaled) @ self._inverse
        whole = scaled - self._D_grid * (counts - 1) * L.backward(self._delta * low)
        return low, whole - L.backward(low)

    def _by_eigenspace(self, low: Array, top: float) -> Array:
        values = np.bincount(self._lower.owner, low, self.space.size) * 1.0
        values[self._lower.top] = top
        return values

    def gradient(self, partials: Partials) -> Array:
        lower, n, D, R = self._lower, self._lower.n, self._D, self._inverse * self._delta
        pull = 2 * partials.rss * self._residuals + partials.penalised_rss * self._means
        (low_r, top_r), (low_z, top_z) = self._response(pull), self._response(self._means)
        gradient = -self.space.n0 * self._by_eigenspace(low_r * low_z, np.sum(top_r * top_z))
        if partials.trace:
            low = np.einsum("ij,ij->j", self._inverse, self._FB)
            whole = lower.cells @ (n * D**2) - 2 * lower.inner(n * (n - 1) * D**3, R)
            whole += lower.inner(((n - 1) * D) ** 2, (R @ self._FB) * self._delta)
            gradient += partials.trace * self._by_eigenspace(low, whole - low.sum())
        if partials.log_determinant:  # of log |I + C E| it is the diagonal of E (I + C E)^-1
            low = np.einsum("ij,ji->i", self._K, self._inverse)
            whole = lower.cells @ ((n - 1) * D) - lower.inner(((n - 1) * D) ** 2, R)
            slopes = self._by_eigenspace(low, whole - low.sum()) + self.over_one_minus_c(
                self.space.rank * 1.0
            )
            gradient += partials.log_determinant * slopes * (self.shrinkage[1] > 0)
        return gradient

    def fit(self) -> tuple[Array, Array]:
        lower, L, space = self._lower, self._lower.L, self.space
        coef, seen = self._means - self._residuals, lower.gram(lower.n * self._D)
        left = lower.gram(self._D) @ (self._inverse * self._delta)
        if self._null.size:
            columns = np.column_stack([low := L.forward(coef), self._c * seen + left @ seen])
            filled = fill_unidentified(columns, self._null, space.fill_stages(lower.owner))
            coef, leverage = coef + L.backward(filled[:, 0] - low), filled[:, 1:].diagonal()
        else:
            leverage = self._c * seen.diagonal() + np.einsum("ij,ij->i", left, seen)
        edf = self._by_eigenspace(leverage, max(self.trace - leverage.sum(), 0.0))
        return coef + self.centre_coef, space.by_term(edf)

    def solve(self, vectors: Array) -> Array:
        grids = (column.reshape(self.statistics.design.shape) for column in vectors.T)
        solved = [self._D_grid * (self._c * each + self._correction(each)) for each in grids]
        return np.reshape(solved, vectors.T.shape).T / self.space.n0
