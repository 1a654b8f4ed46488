"""One ordinal factor under a difference penalty, by a `Band` and with no eigenbasis."""

from functools import cached_property

import numpy as np

from cvxcube.core import limits, tolerances
from cvxcube.core.arrays import EPS, Array
from cvxcube.design.base.statistics import Statistics
from cvxcube.design.bases.annihilators import (
    equally_spaced,
    least_eigenvalue,
)
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.bases.groups import Groups
from cvxcube.design.bases.points import CubePoint
from cvxcube.design.factors.ordinal import warn_rounding
from cvxcube.design.grids.statistics import GridStatistics
from cvxcube.objective.smoothers.approximation import GroupSpectrum
from cvxcube.objective.smoothers.bands import LEAST, MOST, Band, EvenBand, Solved
from cvxcube.objective.smoothers.base import (
    EigenvalueRange,
    GridSmoother,
    Needs,
    Partials,
    Solution,
)
from cvxcube.objective.smoothers.cosines import cosine_approximation

_SHIFT = 1e-3  # in log(nu), for a central difference


class BandedSmoother(GridSmoother):
    name = "banded"
    overhead = 2e6
    has_gradient = False

    def __init__(self, statistics: Statistics, space: Eigenspaces, noise: float = 0.0) -> None:
        super().__init__(statistics, space)
        positions, (self._order,) = self.grid.axes[0].positions, space.orders.values()
        assert positions is not None
        self._positions, self.well_approximated = positions, equally_spaced(positions)

    @classmethod
    def accepts_grid(cls, grid: GridStatistics, space: Eigenspaces, needs: Needs) -> bool:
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
        return 2e3 * self.statistics.size * self._order

    @property
    def setup(self) -> float:
        return 0.0

    @cached_property
    def band(self) -> Band:
        even = self.grid.balanced and self.well_approximated and self._order <= 2
        return (EvenBand if even else Band)(self.grid, self._positions, self._order)

    @cached_property
    def _least_eigenvalue(self) -> float:
        return max(least_eigenvalue(self._positions, self._order), 1e10 / MOST)

    def spectrum(self, groups: Groups) -> EigenvalueRange:
        return EigenvalueRange(
            np.array([1.0, self._least_eigenvalue]), np.array([1.0, 4.0**self._order])
        )

    def approximate_group(self, groups: Groups, number: int) -> GroupSpectrum:
        if not number:
            return GroupSpectrum(np.empty(0), np.empty(0), np.empty(0))
        p, n, rough = self.statistics.size, self.band.n, self.band.rough
        seen = np.flatnonzero(n)
        values = rough if len(seen) == p else np.interp(np.arange(p), seen, rough[seen])
        precision = self.space.n0 / np.mean(1 / n[seen]) * len(seen) / p
        return cosine_approximation(values, self._positions, self._order, float(precision))

    def at(self, point: CubePoint) -> Solution:
        return _Curve(self, point)


class _Curve(Solution):
    def __init__(self, smoother: BandedSmoother, point: CubePoint) -> None:
        super().__init__(smoother.statistics, point)
        assert point.nu is not None and not point.nu[0]
        self._smoother, self._band, band = smoother, smoother.band, smoother.band
        self._nu = nu = float(point.nu[1]) / self.space.n0
        if nu > MOST:
            self._solved = Solved(np.zeros(len(band.n)), band.order, np.nan)
        elif nu < LEAST and self.statistics.complete:
            self._solved = Solved(band.rough, self.statistics.rank, np.nan)
        else:
            self._solved = band.smooth(max(nu, LEAST))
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
        band, nu = self._band, float(np.clip(self._nu, LEAST, MOST))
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
        if self._nu <= MOST and min(self._nu, 1 / least) * most > (100 * EPS) ** -2:
            warn_rounding(self._smoother.grid.design.factors[0], self._band.order)
        return self._band.trend + self._solved.solution, np.array([1.0, self.trace - 1])

    def solve(self, vectors: Array) -> Array:
        band = self._band
        if self._nu > MOST:
            return band.powers @ (band.powers.T @ vectors) / self.space.n0
        return band.solve(max(self._nu, LEAST), vectors).solution / self.space.n0
