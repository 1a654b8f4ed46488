"""Nominal factors: a diagonal system for the top term, corrected on the lower terms.

Let ``c`` be the top term's shrinkage, ``L`` a basis of the lower terms, and ``delta`` their
shrinkage less ``c``. With ``D = 1 / (c n + 1 - c)`` and ``K = L' diag((n - 1) D) L``, the
Woodbury identity gives

    (N + penalty)^-1 = c D + D L R L' D,    R = (I + delta K)^-1 delta.

Nothing here grows with a penalty, so the one formula serves from zero to infinity.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cvxcube.arrays import Array, Ints, Mask, split_gram
from cvxcube.models.eigenspaces import Eigenspaces
from cvxcube.models.layout import Layout
from cvxcube.models.margins import TermBasis
from cvxcube.risk.fill import settle
from cvxcube.risk.setting import Setting
from cvxcube.risk.smoother import Smoother


@dataclass(frozen=True, eq=False)
class _Solved:
    c: float
    D: Array  # by distinct count
    D_grid: Array
    K: Array
    delta: Array
    inverse: Array  # of I + delta K
    FB: Array  # L' diag(n D^2) L @ inverse
    null: Array
    means: Array
    centre: float
    residuals: Array
    rss: float
    edf: float


class NominalSmoother(Smoother):
    name = "nominal"
    margin = 1e-8

    def __init__(self, model: Layout, space: Eigenspaces) -> None:
        super().__init__(model, space)
        self._layout = model
        self._lower = TermBasis(model, space.terms[:-1])
        self._at = np.array([int(space.positions(term)) for term in space.terms])
        self._owner = np.repeat(self._at[:-1], self._lower.ranks)
        self._grid = model.on_grid(model.cells.weights / space.n0)
        self._nulls: dict[bytes, Array] = {}

    @property
    def cost(self) -> float:
        return 8.0 * self._lower.size**3 + 2000.0 * self.model.size

    @cached_property
    def _counts(self) -> tuple[Array, Ints, Ints]:
        """The distinct counts, which of them each cell has, and how many cells have each."""
        n, cells = np.unique(self._grid, return_counts=True)
        return n, np.searchsorted(n, self._grid), cells

    @cached_property
    def _grams(self) -> Array | None:
        """Every Gram matrix needed is a mix of one per distinct count, if those are few."""
        n, which, _ = self._counts
        if len(n) > 32 or len(n) * self._lower.size**2 > 3e7:
            return None
        return np.array([self._lower.gram(1.0 * (which == k)).ravel() for k in range(len(n))])

    def _gram(self, by_count: Array) -> Array:
        if self._grams is None:
            return self._lower.gram(by_count[self._counts[1]])
        return (by_count @ self._grams).reshape(self._lower.size, -1)

    def _inner(self, by_count: Array, matrix: Array) -> float:
        """Return the inner product of a Gram matrix with another matrix."""
        if self._grams is None:
            return float(np.vdot(self._gram(by_count), matrix))
        return float(by_count @ (self._grams @ matrix.ravel()))

    def _null(self, free: Mask) -> Array:
        """Return the unpenalised lower directions that vanish on every observed cell."""
        if self.model.complete or free.sum() < 2:
            return np.zeros((len(free), 0))
        key = free.tobytes()
        if key not in self._nulls:
            seen = self._gram(1.0 * (self._counts[0] > 0))[np.ix_(free, free)]
            inside = split_gram(seen, 0.0)[1]
            self._nulls = {key: np.zeros((len(free), inside.shape[1]))}
            self._nulls[key][free] = inside
        return self._nulls[key]

    def _solve(self, setting: Setting) -> _Solved:
        (n, which, cells), lower = self._counts, self._lower
        shrinkage, rests = self.shares(setting)
        c, rest = float(shrinkage[-1]), float(rests[-1])
        if not self.model.complete and rest < 1e-9:  # an empty cell takes the limit
            c, rest = 1 - 1e-9, 1e-9
        delta = shrinkage[self._owner] - c if c < 0.5 else rest - rests[self._owner]
        D = 1 / (c * n + rest)
        K = self._gram((n - 1) * D)
        system = delta[:, None] * K
        system.flat[:: lower.size + 1] += 1
        null = self._null(rests[self._owner] < 1e-13 * rest)
        inverse = np.linalg.inv(system + null @ null.T if null.size else system)
        FB = self._gram(n * D**2) @ inverse
        z, centre = self.data(setting)
        means = self._layout.on_grid(z / np.sqrt(self._layout.cells.weights))
        D_grid = D[which]
        gamma = inverse @ (delta * lower.forward(self._grid * D_grid * means))
        residuals = D_grid * (rest * means - lower.backward(gamma))
        rss = self.space.n0 * float(np.sum(self._grid * residuals**2))
        edf = float(c * cells @ (n * D) + delta @ FB.diagonal())
        return _Solved(
            c, D, D_grid, K, delta, inverse, FB, null, means, centre, residuals, rss, edf
        )

    def measure(self, setting: Setting) -> tuple[float, float]:
        solved = self._solve(setting)
        return solved.rss, solved.edf

    def slope(self, setting: Setting, sigma2: float) -> tuple[float, Array]:
        s, lower = self._solve(setting), self._lower
        n, _, cells = self._counts
        R = s.inverse * s.delta
        lower_edf = np.einsum("ij,ij->j", s.inverse, s.FB)
        top_edf = (
            cells @ (n * s.D**2)
            - lower_edf.sum()
            - 2 * self._inner(n * (n - 1) * s.D**3, R)
            + self._inner(((n - 1) * s.D) ** 2, (R @ s.FB) * s.delta)
        )
        parts = []
        for vector in (s.residuals, s.means):
            scaled = s.D_grid * self._grid * vector
            low = lower.forward(scaled) @ s.inverse
            whole = scaled - s.D_grid * (self._grid - 1) * lower.backward(s.delta * low)
            parts.append((low, whole - lower.backward(low)))
        (low_r, top_r), (low_z, top_z) = parts
        weight = self.space.n0 / sigma2
        gradient = np.bincount(self._owner, lower_edf - weight * low_r * low_z, self.space.size)
        gradient[-1] = top_edf - weight * np.sum(top_r * top_z)
        return self.total(s.rss, s.edf, sigma2), 2.0 * gradient

    def fit(self, setting: Setting) -> tuple[Array, Array]:
        s, lower = self._solve(setting), self._lower
        coef = s.means - s.residuals
        seen = self._gram(self._counts[0] * s.D)
        left = self._gram(s.D) @ (s.inverse * s.delta)
        if s.null.size:
            stages = [(m[self._owner], w[self._owner]) for m, w in self.space.fill_stages()]
            low = lower.forward(coef)
            settled = settle(np.column_stack([low, s.c * seen + left @ seen]), s.null, stages)
            coef, leverage = coef + lower.backward(settled[:, 0] - low), settled[:, 1:].diagonal()
        else:
            leverage = s.c * seen.diagonal() + np.einsum("ij,ij->i", left, seen)
        edf = np.bincount(self._owner, leverage, self.space.size)[self._at] * 1.0
        edf[-1] = max(s.edf - edf.sum(), 0.0)
        return coef + s.centre, edf
