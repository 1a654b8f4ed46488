"""Penalty weights on a grid with any cell weights, by a `ChainSystem`."""

from dataclasses import replace
from functools import cached_property
from math import prod
from typing import cast

import numpy as np

from cvxcube.core import limits, tolerances
from cvxcube.core.arrays import Array, Mask
from cvxcube.design.base.statistics import Statistics
from cvxcube.design.bases.annihilators import least_eigenvalue
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.bases.groups import Groups
from cvxcube.design.bases.points import CubePoint
from cvxcube.design.grids.statistics import GridStatistics
from cvxcube.objective.smoothers.base import GridSmoother, Needs, Partials, Solution
from cvxcube.objective.smoothers.chain_system import Chain, ChainSystem

_SMALL = 600  # cells, up to which the dense smoother is as good
_SHIFT = 4e-5  # in log(nu), for a difference
_END = 1e-4  # how near to 0 or 1 a group's shrinkage may lie for that difference to be seen


def _chain_axis(grid: GridStatistics, space: Eigenspaces) -> int | None:
    """Return the factor that gives the narrowest band, of those whose differences are resolved."""
    widths = {
        k: basis.order / axis.size
        for k, (basis, axis) in enumerate(zip(space.bases, grid.axes, strict=True))
        if basis.order is not None
        and axis.positions is not None
        and axis.size >= 4 * basis.order
        and least_eigenvalue(axis.positions, basis.order) > tolerances.TIE * 4**basis.order
    }
    return min(widths, key=widths.__getitem__, default=None)


class ChainSmoother(GridSmoother):
    name = "banded blocks"
    has_hessian = True
    resolution = 1e-6

    def __init__(self, statistics: Statistics, space: Eigenspaces, noise: float = 0.0) -> None:
        super().__init__(statistics, space)
        self._axis = cast(int, _chain_axis(self.grid, space))

    @classmethod
    def accepts_grid(cls, grid: GridStatistics, space: Eigenspaces, needs: Needs) -> bool:
        if needs.most is None or len(grid.axes) < 2 or grid.size <= _SMALL or grid.balanced:
            return False
        axis = _chain_axis(grid, space)
        return axis is not None and grid.size**2 / grid.shape[axis] <= limits.DENSE_ENTRIES

    @property
    def order(self) -> int:
        return (
            cast(int, self.space.bases[self._axis].order)
            * self.grid.size
            // self.grid.shape[self._axis]
        )

    @property
    def cost(self) -> float:
        return 70.0 * self.grid.size * (self.order + 10) ** 2 + 2e7 * self.grid.shape[self._axis]

    @property
    def memory(self) -> float:
        return 140.0 * self.grid.size * self.order

    @cached_property
    def chain(self) -> Chain:
        return Chain(self.grid, self.space, self._axis)

    @property
    def least_penalty(self) -> float:
        return self.margin * self.statistics.precision_range[0]

    def resolved(self, groups: Groups) -> Array | float:
        """Only the penalty fills a run of empty cells, and the longer the run, the more weakly."""
        if self.grid.complete:
            return 0.0
        seen = self.grid.on_grid(np.ones(self.grid.rank)) > 0
        reach = [
            (_longest_gap(seen, k) + 1.0) ** (2 * basis.order)
            for k, basis in enumerate(self.space.bases)
            if basis.order is not None
        ]
        least = np.minimum(tolerances.TIE * prod(reach), tolerances.TIE / self.spectrum(groups)[0])
        return np.asarray(10 * self.space.n0 * least * groups.penalised)

    def is_accurate(self, needs: Needs) -> bool:
        """The least weights must be resolved, and the data must settle all that none reaches."""
        most = needs.most
        assert most is not None and most.nu is not None
        if self.grid.complete:
            return True
        least = np.asarray(self.resolved(most.groups))
        if (most.nu < least).any():
            return False
        return self._regular(replace(most, nu=least), tolerances.RANK) and self._regular(
            replace(most, nu=np.where(least > 0, np.inf, 0.0)), tolerances.SUBSPACE
        )

    def _regular(self, point: CubePoint, least: float) -> bool:
        try:
            system = ChainSystem(self.chain, point.penalties / self.space.n0)
        except np.linalg.LinAlgError:
            return False
        return bool(min(system.band.least_pivot, 1 / np.abs(system.Z).max()) > least)

    def at(self, point: CubePoint) -> Solution:
        return _Chained(self, point)


def _longest_gap(seen: Mask, axis: int) -> int:
    """Return the longest run of empty cells along an axis, on a line that has any data."""
    lines = np.moveaxis(seen, axis, -1).reshape(-1, seen.shape[axis])
    marks = np.pad(lines[lines.any(axis=1)], [(0, 0), (1, 1)], constant_values=True)
    return int(np.diff(np.flatnonzero(marks)).max()) - 1


class _Chained(Solution):
    def __init__(self, smoother: ChainSmoother, point: CubePoint) -> None:
        super().__init__(smoother.statistics, point)
        self._smoother, self._chain, grid = smoother, smoother.chain, smoother.grid
        self._nu = cast(Array, point.nu)
        self._system = ChainSystem(self._chain, point.penalties / self.space.n0)
        self._means = self._chain.arranged(grid.on_grid(self.z / np.sqrt(grid.cells.weights)))
        n = self._chain.n[..., None]
        self._fit = self._system.solve(n * self._means)
        self._pull = n * (self._means - self._fit)  # which is also the penalty times the fit

    @property
    def rss(self) -> float:
        return self.space.n0 * float(np.vdot(self._pull, self._means - self._fit))

    @property
    def trace(self) -> float:
        return float(sum(each.sum() for each in self._system.leverage))

    @property
    def penalised_rss(self) -> float:
        return self.space.n0 * float(np.vdot(self._pull, self._means))

    @property
    def log_determinant(self) -> float:
        system, chain = self._system, self._chain
        rest = system.rest[system.rest > 0]
        whole = system.band.log_determinant + np.linalg.slogdet(system.schur)[1]
        whole -= len(chain.B) * chain.log_volume + np.log(system.rest_held).sum()
        whole -= len(chain.free) * np.log(rest).sum() + len(rest) * chain.log_rough
        return float(whole + self.unpenalised_scale(self.space.rank @ (self.point.penalties == 0)))

    def _edf(self, system: ChainSystem) -> Array:
        """Return degrees of freedom by eigenspace; a column's roughest holds all of its curve's."""
        at = np.append(self._chain.polynomial, self._chain.rough)
        return np.bincount(at, np.append(*system.leverage), self.space.size) * 1.0

    def gradient(self, partials: Partials) -> Array:
        raise TypeError("the chain has gradients in the weights only")

    def log_weight_gradient(self, partials: Partials) -> Array:
        """At an end, where rounding would hide it, a slope is continued from just inside."""
        nu, (least, most) = self._nu, self._smoother.spectrum(self.point.groups)
        precisions = self.statistics.precision_range
        capped = self._moved(np.minimum(nu, precisions[1] / least / _END))
        slopes = capped._slopes(partials) * capped._continued(nu)
        if partials.trace:
            inner = capped._moved(np.maximum(capped._nu, _END * precisions[0] / most * (nu > 0)))
            slopes += partials.trace * inner._trace_slopes() * inner._continued(nu)
        return slopes

    def _moved(self, nu: Array) -> "_Chained":
        return (
            self if (nu == self._nu).all() else _Chained(self._smoother, replace(self.point, nu=nu))
        )

    def _continued(self, nu: Array) -> Array:
        """Toward either end a slope in ``log(nu)`` falls as ``nu`` does, or as its inverse."""
        return np.asarray(
            np.minimum(nu, self._nu) / np.maximum(nu, self._nu).clip(min=tolerances.TINY)
        )

    def _slopes(self, partials: Partials) -> Array:
        """Differentiate all but the trace."""
        space, chain, penalised = self.space, self._chain, self.point.penalties > 0
        moved = partials.penalised_rss * self._fit
        if partials.rss:
            moved += 2 * partials.rss * self._system.solve(self._pull)
        left, right = (space.forward(chain.on_grid(each))[:, 0] for each in (moved, self._pull))
        slopes = space.n0 * space.collect(left * right) * penalised
        if partials.log_determinant:
            slopes -= partials.log_determinant * (self._edf(self._system) - space.rank * ~penalised)
        return self.point.groups.sum(slopes)

    def _trace_slopes(self) -> Array:
        """A group moves the trace as much as all the weights together move its share of it."""
        moved = ChainSystem(self._chain, self.point.penalties / self.space.n0 * np.exp(_SHIFT))
        return self.point.groups.sum(self._edf(moved) - self._edf(self._system)) / _SHIFT

    def log_weight_hessians(self) -> tuple[Array, Array]:
        return self.average_information(self.space.n0 * self._chain.on_grid(self._pull))

    def fit(self) -> tuple[Array, Array]:
        coef = self._chain.on_grid(self._fit)[..., 0] + self.centre_coef
        return coef, self.space.by_term(self._edf(self._system))

    def solve(self, vectors: Array) -> Array:
        solved = self._chain.on_grid(self._system.solve(self._chain.arranged(vectors)))
        return solved.reshape(vectors.shape) / self.space.n0
