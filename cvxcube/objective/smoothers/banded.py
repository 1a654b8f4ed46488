"""One ordinal factor under a difference penalty, by a `Band` and with no eigenbasis.

Here the counts ``n`` and the weight ``nu`` are both divided by ``n0``.
"""

from functools import cached_property

import numpy as np

from cvxcube.core import limits, tolerances
from cvxcube.core.arrays import EPS, Array
from cvxcube.design.base.statistics import Statistics
from cvxcube.design.bases.annihilators import (
    difference_band,
    equally_spaced,
    least_eigenvalue,
    polynomials,
)
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.bases.groups import Groups
from cvxcube.design.bases.points import CubePoint
from cvxcube.design.factors.ordinal import warn_rounding
from cvxcube.design.grids.statistics import GridStatistics
from cvxcube.objective.smoothers.approximation import GroupSpectrum
from cvxcube.objective.smoothers.bands import LEAST_NU, MOST_NU, Band, EvenBand, Solved
from cvxcube.objective.smoothers.base import (
    EigenvalueRange,
    GridSmoother,
    Needs,
    Partials,
    Solution,
    Totals,
)
from cvxcube.objective.smoothers.binned_curve import BinnedCurve
from cvxcube.objective.smoothers.cosines import cosine_approximation

_LOG_NU_STEP = 1e-3  # of a central difference
_UNBALANCED_EIGENBASIS_LEVELS = 1000  # the most for which the dense smoother can take over
_LEAST_BINNED_LEVELS = 5000
_LEAST_EIGENVALUE = 1e-70  # the greatest weight still overwhelms this
_RESOLVED_CONDITION = (100 * EPS) ** -2  # of the penalty; the band holds only its square root
_REMEMBERED = 3  # fits; a search ends on one of its last few points


class BandedSmoother(GridSmoother):
    """It has two groups: the grand mean, which is free, and the curve."""

    name = "banded"
    overhead = 2e6
    has_gradient = False

    def __init__(self, statistics: Statistics, space: Eigenspaces, noise: float = 0.0) -> None:
        super().__init__(statistics, space)
        positions = self.grid.axes[0].positions
        assert positions is not None
        self._positions = positions
        (self._difference_order,) = space.orders.values()
        self.well_approximated = equally_spaced(positions)
        even = self.well_approximated and self.grid.balanced and self._difference_order <= 2
        self._kind_of_band = EvenBand if even else Band
        self.has_sketch = not even and self.grid.rank >= _LEAST_BINNED_LEVELS

    @classmethod
    def accepts_grid(cls, grid: GridStatistics, space: Eigenspaces, needs: Needs) -> bool:
        """Where gaps differ so much that rounding blurs the band, it yields to an eigenbasis."""
        positions = grid.axes[0].positions
        if not (needs.by_weights and len(grid.axes) == len(space.orders) == 1) or positions is None:
            return False
        (order,) = space.orders.values()
        if order > grid.rank:
            return False
        most_levels = limits.EIGENBASIS_LEVELS if grid.balanced else _UNBALANCED_EIGENBASIS_LEVELS
        if grid.size > most_levels or equally_spaced(positions):
            return True
        return least_eigenvalue(positions, order) > tolerances.RANK**2

    @property
    def cost(self) -> float:
        return 2e3 * self.statistics.size * self._difference_order

    @property
    def setup(self) -> float:
        return 0.0

    @cached_property
    def curve(self) -> "_Curve":
        return _Curve(self.grid, self._positions, self._difference_order, self._kind_of_band)

    @cached_property
    def _least_eigenvalue(self) -> float:
        return max(least_eigenvalue(self._positions, self._difference_order), _LEAST_EIGENVALUE)

    def spectrum(self, groups: Groups) -> EigenvalueRange:
        return EigenvalueRange(
            least=np.array([1.0, self._least_eigenvalue]),
            greatest=np.array([1.0, 4.0**self._difference_order]),
        )

    def approximate_group(self, groups: Groups, number: int) -> GroupSpectrum:
        if not number:
            return GroupSpectrum(np.empty(0), np.empty(0), np.empty(0))
        levels = self.statistics.size
        seen = np.flatnonzero(self.curve.n)
        values = self.curve.rough
        if len(seen) < levels:
            values = np.interp(np.arange(levels), seen, values[seen])
        harmonic_mean = self.space.n0 / float(np.mean(1 / self.curve.n[seen]))
        precision = harmonic_mean * len(seen) / levels
        return cosine_approximation(values, self._positions, self._difference_order, precision)

    @cached_property
    def _binned(self) -> BinnedCurve:
        curve = self.curve
        return BinnedCurve(self._positions, curve.rough, curve.n, self.space.n0, curve.order)

    def sketch(self, point: CubePoint) -> Totals:
        assert point.nu is not None
        return self._binned.at(float(np.clip(point.nu[1] / self.space.n0, LEAST_NU, MOST_NU)))

    def at(self, point: CubePoint) -> Solution:
        return _Smoothed(self, point)


class _Curve:
    """The counts ``n``, and the means as a polynomial ``trend`` and a ``rough`` rest.

    The penalty ignores the trend, so leaving it out of the system keeps its digits.
    """

    def __init__(
        self, grid: GridStatistics, positions: Array, order: int, kind: type[Band]
    ) -> None:
        what = f"the number of levels of {grid.design.factors[0]!r}"
        limits.require(grid.size, limits.BANDED_LEVELS, what, "round or bin it")
        self.order = order
        self.n = grid.on_grid(grid.cells.weights / grid.n0)
        self.band = kind(self.n, difference_band(positions, order))

        means = grid.on_grid(grid.cells.deviations[:, 0])
        self.polynomials = polynomials(positions, order, self.n)
        trend = self.polynomials @ (self.polynomials.T @ (self.n * means))
        self.trend = trend + grid.centre
        self.rough = np.where(self.n > 0, means - trend, 0.0)
        self._recent: dict[float, Solved] = {}

    def smooth(self, nu: float) -> Solved:
        """Fit `rough`."""
        if nu not in self._recent:
            if len(self._recent) == _REMEMBERED:
                del self._recent[next(iter(self._recent))]
            self._recent[nu] = self.band.solve(nu, self.n * self.rough)
        return self._recent[nu]

    @cached_property
    def log_penalty_determinant(self) -> float:
        """``log |AA'|``, from ``|N + nu A'A| -> nu^(p - r) |AA'| |P'NP|`` as ``nu`` grows.

        ``P`` holds ``r`` orthonormal polynomials on the ``p`` levels.
        """
        limit = self.band.solve(MOST_NU, self.rough).log_determinant + self.order * np.log(MOST_NU)
        return float(limit + np.linalg.slogdet(self.polynomials.T @ self.polynomials).logabsdet)


class _Smoothed(Solution):
    def __init__(self, smoother: BandedSmoother, point: CubePoint) -> None:
        super().__init__(smoother.statistics, point)
        assert point.nu is not None and not point.nu[0]
        self._smoother = smoother
        self._curve = curve = smoother.curve
        self._nu = float(point.nu[1]) / self.space.n0
        if self._nu > MOST_NU:
            self._solved = Solved(np.zeros(len(curve.n)), curve.order, np.nan)
        elif self._nu < LEAST_NU and self.statistics.complete:
            self._solved = Solved(curve.rough, self.statistics.rank, np.nan)
        else:
            self._solved = curve.smooth(max(self._nu, LEAST_NU))
        self._residuals = curve.rough - self._solved.solution

    @property
    def rss(self) -> float:
        return self.space.n0 * float(np.sum(self._curve.n * self._residuals**2))

    @property
    def trace(self) -> float:
        return self._solved.trace

    @property
    def penalised_rss(self) -> float:
        return self.space.n0 * float(np.sum(self._curve.n * self._residuals * self._curve.rough))

    @property
    def log_determinant(self) -> float:
        curve = self._curve
        if not self._nu:
            seen = curve.n[curve.n > 0]
            return float(np.log(seen).sum()) + self.unpenalised_scale(len(seen))
        nu = float(np.clip(self._nu, LEAST_NU, MOST_NU))
        whole = curve.smooth(nu).log_determinant + curve.order * np.log(nu)
        return float(whole - curve.log_penalty_determinant + self.unpenalised_scale(curve.order))

    def gradient(self, partials: Partials) -> Array:
        raise TypeError("the banded smoother has no eigenspaces to differentiate by")

    def log_weight_gradient(self, partials: Partials) -> Array:
        """For ``rss`` and the trace this is a central difference, which is cheap for one weight."""
        slope = partials.penalised_rss * (self.penalised_rss - self.rss)
        slope -= partials.log_determinant * (self.trace - self._curve.order)
        if partials.rss or partials.trace:
            below = self._moved(-_LOG_NU_STEP)
            above = self._moved(_LOG_NU_STEP)
            slope += partials.rss * (above.rss - below.rss) / (2 * _LOG_NU_STEP)
            slope += partials.trace * (above.trace - below.trace) / (2 * _LOG_NU_STEP)
        return np.array([0.0, slope])

    def _moved(self, log_step: float) -> Solution:
        nu = np.array([0.0, self._nu * self.space.n0 * np.exp(log_step)])
        return self._smoother.at(CubePoint(self.space, nu=nu))

    def fit(self) -> tuple[Array, Array]:
        eigenvalues = self._smoother.spectrum(self.point.groups)
        condition = min(self._nu, 1 / eigenvalues.least[1]) * eigenvalues.greatest[1]
        if self._nu <= MOST_NU and condition > _RESOLVED_CONDITION:
            warn_rounding(self._smoother.grid.design.factors[0], self._curve.order)
        return self._curve.trend + self._solved.solution, np.array([1.0, self.trace - 1])

    def solve(self, vectors: Array) -> Array:
        curve = self._curve
        if self._nu > MOST_NU:
            return curve.polynomials @ (curve.polynomials.T @ vectors) / self.space.n0
        return curve.band.solve(max(self._nu, LEAST_NU), vectors).solution / self.space.n0
