"""One ordinal factor under a difference penalty: a banded system, with no eigenbasis.

With ``a = nu^(-1/2)``, the fit solves ``[[a N, A'], [A, -a I]] [m, mu] = [a N y, 0]``.
Unlike the normal equations this never squares ``A``. Interleaving ``m`` and ``mu`` makes it
banded, and ``tr(S)`` is the derivative of its log-determinant in a scaling of ``N``, which a
complex step gives from the same factorisation.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from cvxcube.bases.annihilators import (
    difference_band,
    equally_spaced,
    least_eigenvalue,
    polynomials,
)
from cvxcube.bases.eigenspaces import Eigenspaces
from cvxcube.bases.groups import Groups
from cvxcube.bases.points import CubePoint
from cvxcube.core import limits, tolerances
from cvxcube.core.arrays import EPS, Array
from cvxcube.factors.ordinal import warn_rounding
from cvxcube.grids.grid import Grid
from cvxcube.models.base import Model
from cvxcube.smoothers.base import GridSmoother, Needs, Partials, Solution
from cvxcube.smoothers.cosines import cosine_approximation

_CHUNK = 1024
_LEAST, _MOST = 1e-20, 1e80  # weights beyond which the fit no longer changes
_SHIFT = 1e-3  # in log(nu), for a central difference


class _Solved(NamedTuple):
    solution: Array
    trace: float
    log_determinant: float


class _Band:
    """The system for the counts ``n``, and the means as a polynomial ``trend`` and a ``rough``
    rest."""

    def __init__(self, grid: Grid, positions: Array, order: int) -> None:
        what = f"the number of levels of {grid.factors[0]!r}"
        limits.require(grid.size, limits.BANDED_LEVELS, what, "round or bin it")
        self.order, self.n = order, grid.on_grid(grid.cells.weights / grid.n0)
        self._band = difference_band(positions, order)
        # The penalty ignores polynomials, so take their fit out and keep its digits.
        means = grid.on_grid(grid.cells.deviations[:, 0])
        self.powers = polynomials(positions, order, self.n)
        trend = self.powers @ (self.powers.T @ (self.n * means))
        self.rough, self.trend = np.where(self.n > 0, means - trend, 0.0), trend + grid.centre
        self._recent: dict[float, _Solved] = {}

    def smooth(self, nu: float) -> _Solved:
        """Fit `rough`."""
        if nu not in self._recent:
            if len(self._recent) > 2:  # a search ends on one of its last few points
                del self._recent[next(iter(self._recent))]
            self._recent[nu] = self.solve(nu, self.n * self.rough)
        return self._recent[nu]

    @cached_property
    def at_infinity(self) -> float:
        """``log |AA'|``, from ``|N + nu A'A| -> nu^(p - r) |AA'| |P'NP|`` for polynomials ``P``."""
        limit = self.solve(_MOST, self.rough).log_determinant + self.order * np.log(_MOST)
        return float(limit + np.linalg.slogdet(self.powers.T @ self.powers)[1])

    @cached_property
    def _workspace(self) -> NDArray[np.complex128]:
        """A row for each column of the band. It is reused, since fresh memory is slow."""
        return np.empty((2 * len(self.n), 3 * (self.order | 1) + 1), dtype=complex)

    def solve(self, nu: float, right: Array) -> _Solved:
        """Return ``(N + nu A'A)^-1 @ right``, ``tr(S)``, and ``log |N / nu + A'A|``."""
        a = nu**-0.5
        r, p, columns = self.order, len(self.n), self._workspace
        width = r | 1  # m[i] is unknown 2 i, and mu[j] is unknown 2 j + width
        # LAPACK keeps entry (i, j) at place 2 * width + i - j of column j.
        columns[: 2 * width + 2] = 0
        for start in range(0, p, _CHUNK):  # a chunk at a time, so that the writes stay in cache
            end = min(start + _CHUNK, p)
            columns[2 * start + 2 * width + 2 : 2 * end + 2 * width + 2] = 0
            columns[2 * start : 2 * end : 2, 2 * width] = (
                a * (1 + 1j * tolerances.COMPLEX_STEP) * self.n[start:end]
            )
            columns[2 * start + 1 : 2 * end : 2, 2 * width] = -a
            for k, entries in enumerate(self._band[start:end].T):
                columns[2 * (start + k) :: 2, 3 * width - 2 * k][: len(entries)] = entries
                columns[2 * start + width :: 2, width + 2 * k][: len(entries)] = entries
        sides = np.zeros((2 * p, *right.shape[1:]), dtype=complex)
        sides[0::2] = a * right
        factor, _, solution, _ = lapack.zgbsv(width, width, columns.T, sides, 1, 1)
        pivots = factor[2 * width].copy()
        trace = float(np.sum(pivots.imag / pivots.real)) / tolerances.COMPLEX_STEP
        return _Solved(solution[0::2].real.copy(), trace, float(np.log(np.abs(pivots.real)).sum()))


class BandedSmoother(GridSmoother):
    name = "banded"
    overhead = 2e6
    has_gradient = False

    def __init__(self, model: Model, space: Eigenspaces, noise: float = 0.0) -> None:
        super().__init__(model, space)
        positions, (self._order,) = self.grid.axes[0].positions, space.orders.values()
        assert positions is not None
        self._positions, self.well_approximated = positions, equally_spaced(positions)

    @classmethod
    def accepts_grid(cls, grid: Grid, space: Eigenspaces, needs: Needs) -> bool:
        """Where gaps differ so much that rounding blurs the band, it yields to an eigenbasis."""
        positions, orders = grid.axes[0].positions, list(space.orders.values())
        if not (needs.by_weights and len(grid.axes) == len(orders) == 1) or positions is None:
            return False
        small = grid.size <= (limits.EIGENBASIS_LEVELS if grid.balanced else 1000)
        if small and not equally_spaced(positions):
            return (
                orders[0] <= grid.rank
                and least_eigenvalue(positions, orders[0]) > tolerances.RANK**2
            )
        return orders[0] <= grid.rank

    @property
    def cost(self) -> float:
        return 2e3 * self.model.size * self._order

    @property
    def setup(self) -> float:
        return 0.0

    @cached_property
    def band(self) -> _Band:
        return _Band(self.grid, self._positions, self._order)

    @cached_property
    def _least_eigenvalue(self) -> float:
        return max(least_eigenvalue(self._positions, self._order), 1e10 / _MOST)

    def spectrum(self, groups: Groups) -> tuple[Array, Array]:
        return np.array([1.0, self._least_eigenvalue]), np.array([1.0, 4.0**self._order])

    def approximate_group(self, groups: Groups, number: int) -> tuple[Array, Array, Array]:
        if not number:
            return np.empty(0), np.empty(0), np.empty(0)
        p, n, rough = self.model.size, self.band.n, self.band.rough
        seen = np.flatnonzero(n)
        values = rough if len(seen) == p else np.interp(np.arange(p), seen, rough[seen])
        precision = self.space.n0 / np.mean(1 / n[seen]) * len(seen) / p
        return cosine_approximation(values, self._positions, self._order, float(precision))

    def at(self, point: CubePoint) -> Solution:
        return _Curve(self, point)


class _Curve(Solution):
    def __init__(self, smoother: BandedSmoother, point: CubePoint) -> None:
        super().__init__(smoother.model, point)
        assert point.nu is not None and not point.nu[0]
        self._smoother, self._band, band = smoother, smoother.band, smoother.band
        self._nu = nu = float(point.nu[1]) / self.space.n0
        if nu > _MOST:
            self._solved = _Solved(np.zeros(len(band.n)), band.order, np.nan)
        elif nu < _LEAST and self.model.complete:
            self._solved = _Solved(band.rough, self.model.rank, np.nan)
        else:
            self._solved = band.smooth(max(nu, _LEAST))
        self._residuals = band.rough - self._solved.solution

    @property
    def rss(self) -> float:
        return self.space.n0 * float(np.sum(self._band.n * self._residuals**2))

    @property
    def trace(self) -> float:
        return self._solved.trace

    @property
    def penalised_rss(self) -> float:
        return self.space.n0 * float(np.sum(self._band.n * self._residuals * self._band.rough))

    @property
    def log_determinant(self) -> float:
        band, nu = self._band, float(np.clip(self._nu, _LEAST, _MOST))
        if not self._nu:
            seen = band.n[band.n > 0]
            return float(np.log(seen).sum()) + self.unpenalised_scale(len(seen))
        whole = band.smooth(nu).log_determinant + band.order * np.log(nu) - band.at_infinity
        return float(whole + self.unpenalised_scale(band.order))

    def gradient(self, partials: Partials) -> Array:
        raise TypeError("the banded smoother has no eigenspaces to differentiate by")

    def log_weight_gradient(self, partials: Partials) -> Array:
        """For ``rss`` and the trace this is a central difference, which is cheap for one weight."""
        slope = partials.penalised_rss * (self.penalised_rss - self.rss)
        slope -= partials.log_determinant * (self.trace - self._band.order)
        for sign in (-1, 1) if partials.rss or partials.trace else ():
            nu = np.array([0.0, self._nu * self.space.n0 * np.exp(sign * _SHIFT)])
            near = self._smoother.at(CubePoint(self.space, nu=nu))
            slope += sign * (partials.rss * near.rss + partials.trace * near.trace) / (2 * _SHIFT)
        return np.array([0.0, slope])

    def fit(self) -> tuple[Array, Array]:
        least, most = (ends[1] for ends in self._smoother.spectrum(self.point.groups))
        if self._nu <= _MOST and min(self._nu, 1 / least) * most > (100 * EPS) ** -2:
            warn_rounding(self._smoother.grid.factors[0], self._band.order)
        return self._band.trend + self._solved.solution, np.array([1.0, self.trace - 1])

    def solve(self, vectors: Array) -> Array:
        band = self._band
        if self._nu > _MOST:
            return band.powers @ (band.powers.T @ vectors) / self.space.n0
        return band.solve(max(self._nu, _LEAST), vectors).solution / self.space.n0
