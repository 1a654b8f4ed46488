"""The protocol of a smoother: what it accepts, what it costs, and what it tells a search.

The letters are those of the package's docstring.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple, cast

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array, Mask
from cvxcube.design.base.statistics import Statistics
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.bases.groups import Groups
from cvxcube.design.bases.points import CubePoint
from cvxcube.design.grids.statistics import GridStatistics
from cvxcube.objective.smoothers.approximation import (
    BalancedApproximation,
    GroupSpectrum,
    approximate,
)
from cvxcube.objective.smoothers.solution import Partials, Solution, Totals

__all__ = ["GridSmoother", "Needs", "Partials", "Smoother", "Solution", "Totals"]

_BYTES_PER_ENTRY = 70.0  # of a dense system: an evaluation holds about nine matrices of its order
_CHEAP_COST = 1e7  # up to this, an evaluation is quicker than a regression on a submodel


@dataclass(frozen=True)
class Needs:
    """What will be asked of a smoother.

    Attributes
    ----------
    by_weights : bool
        Every point has a weight for each term, and none on the grand mean.
    likelihood : bool
        The log determinant is needed.
    free_terms : bool
        More than the grand mean may be unpenalised.
    solves : bool
        `Solution.solve` is needed.
    noise : float
        Sums of squares are to be expectations, once errors of this variance are added.
    most : CubePoint or None
        Every point has weights up to this one's, and none on the grand mean.
    point : CubePoint or None
        This is the only point.
    """

    by_weights: bool = False
    likelihood: bool = False
    free_terms: bool = True
    solves: bool = False
    noise: float = 0.0
    most: CubePoint | None = None
    point: CubePoint | None = None


class EigenvalueRange(NamedTuple):
    """The least and the greatest positive eigenvalue of each group's penalty."""

    least: Array
    greatest: Array


class _ProjectionTotals(NamedTuple):
    """The `Totals` of least squares, where ``S`` is a projection."""

    rss: float
    trace: float
    penalised_rss: float
    log_determinant: float = np.nan


class Smoother(ABC):
    """A way to compute ``S = X (X'X + W)^-1 X'`` for any penalty ``W`` of one eigenbasis.

    It holds what no penalty changes, and `at` gives the `Solution` for one.

    Attributes
    ----------
    name : str
        What a fit's record calls it.
    overhead : float
        The fixed part of an evaluation, in the units of `cost`.
    has_gradient : bool
        Whether `Solution.gradient` works. Every smoother has a gradient in the weights.
    has_hessian : bool
        Whether `Solution.log_weight_hessians` works.
    well_approximated : bool
        Whether `approximation` shows every local minimum along a weight.
    has_sketch : bool
        Whether `sketch` works.
    margin : float
        How far a search stays from ``c = 1``, where the risk has kinks if ``X`` lacks full rank.
    resolution : float
        The least gain in a criterion that stands out from its rounding.
    """

    name: ClassVar[str]
    overhead: ClassVar[float] = 0.0
    has_gradient = True
    has_hessian = False
    well_approximated = True
    has_sketch = False
    margin = tolerances.INSIDE
    resolution = 0.0

    def __init__(self, statistics: Statistics, space: Eigenspaces, noise: float = 0.0) -> None:
        self.statistics = statistics
        self.space = space
        self.noise = noise

    # Whether to choose it.

    @classmethod
    @abstractmethod
    def accepts(cls, statistics: Statistics, space: Eigenspaces, needs: Needs) -> bool:
        """Whether it applies, as far as a quick look can tell."""

    def is_accurate(self, needs: Needs) -> bool:
        """Whether it passes any check that is too costly for `accepts`."""
        return True

    @property
    @abstractmethod
    def cost(self) -> float:
        """A rough count of the operations in one gradient. Nothing large is built for this."""

    @property
    def setup(self) -> float:
        """The same count for what is done once, such as finding an eigenbasis."""
        return self.space.basis_cost

    @property
    def order(self) -> int:
        """The order of the dense system that it factorises."""
        return 0

    @property
    def memory(self) -> float:
        """About the most bytes that an evaluation holds."""
        return _BYTES_PER_ENTRY * self.order**2

    # The estimator at a point.

    @abstractmethod
    def at(self, point: CubePoint) -> Solution:
        """Return the estimator at a point."""

    def rss_and_trace(self, point: CubePoint) -> tuple[float, float]:
        solution = self.at(point)
        return solution.rss, solution.trace

    def fit(self, point: CubePoint) -> tuple[Array, Array]:
        return self.at(point).fit()

    def squared_trace(self, point: CubePoint) -> float:
        """Return ``tr(S^2)``.

        Scaling every penalty by ``a`` moves ``S`` by ``(S^2 - S) dlog(a)``.
        """
        solution = self.at(point)
        trace_slopes = solution.log_weight_gradient(Partials(trace=1.0))
        return solution.trace + float(trace_slopes.sum())

    def of_submodel(self, kept: Mask) -> Totals:
        """Return the totals of least squares on some whole terms, but for the log determinant."""
        if self.cost <= _CHEAP_COST:
            return self.at(CubePoint.of_submodel(self.space, kept))
        squares, df = self.statistics.lack_of_fit(~kept)
        rss = float(squares[0, 0]) + self.noise * df
        return _ProjectionTotals(rss=rss, trace=self.statistics.rank - df, penalised_rss=rss)

    # Where a search should start, and how far it may go.

    @cached_property
    def approximation(self) -> BalancedApproximation:
        """The nearest balanced problem."""
        return approximate(self.statistics, self.space, self.noise)

    def approximate_group(self, groups: Groups, number: int) -> GroupSpectrum:
        """Return a group's part of the `approximation`."""
        return self.approximation.part(groups.of == number, groups.eigenvalues)

    def sketch(self, point: CubePoint) -> Totals:
        """Return totals that are near enough to place a criterion's minima, and far cheaper."""
        raise TypeError("this smoother has no sketch")

    def spectrum(self, groups: Groups) -> EigenvalueRange:
        """Return the range of each group's eigenvalues; both ends are 1 if none is positive."""
        positive = groups.eigenvalues > 0
        least = np.full(groups.count, np.inf)
        greatest = np.zeros(groups.count)
        np.minimum.at(least, groups.of[positive], groups.eigenvalues[positive])
        np.maximum.at(greatest, groups.of[positive], groups.eigenvalues[positive])
        unpenalised = greatest == 0
        least[unpenalised] = 1.0
        greatest[unpenalised] = 1.0
        return EigenvalueRange(least, greatest)

    @property
    def least_penalty(self) -> float:
        """The smallest penalty at which a search may ask for a gradient."""
        if self.statistics.complete:
            return 0.0
        least_precision, _ = self.statistics.precision_range
        return self.margin * least_precision

    @property
    def least_penalties(self) -> Array:
        """`least_penalty` for each eigenspace, in its own units."""
        least_overall, _ = self.statistics.precision_range
        least_by_eigenspace, _ = self.statistics.precisions(self.space)
        units = least_by_eigenspace / least_overall
        penalties = np.full(self.space.size, self.least_penalty * units)
        if self.space.has_mean:
            # The grand mean has no kink. But with no penalty at all `Solution.z` would leave it
            # out, and its slope would not be seen.
            penalties[0] = tolerances.NEGLIGIBLE * self.space.n0
        return penalties

    def least_nu(self, groups: Groups) -> Array:
        """Return `least_penalty` as a weight for each group."""
        return self.least_penalty / self.spectrum(groups).greatest

    def resolved(self, groups: Groups) -> Array | float:
        """Return the least weights at which it can be evaluated at all."""
        return 0.0


class GridSmoother(Smoother):
    """A smoother that uses the structure of a grid of factors."""

    @classmethod
    def accepts(cls, statistics: Statistics, space: Eigenspaces, needs: Needs) -> bool:
        if not isinstance(statistics, GridStatistics) or not space.has_mean or needs.noise:
            return False
        return cls.accepts_grid(statistics, space, needs)

    @classmethod
    @abstractmethod
    def accepts_grid(cls, grid: GridStatistics, space: Eigenspaces, needs: Needs) -> bool:
        """Whether it applies to this grid."""

    @property
    def grid(self) -> GridStatistics:
        return cast(GridStatistics, self.statistics)
