"""The protocol of a smoother: what it accepts and costs, and what it computes at a ``d``.

``S`` maps ``z`` to its fit. Smoothers work with ``X / sqrt(n0)`` and ``V = diag(sqrt(c))`` in place
of ``X`` and ``diag(d)``. That is the same estimator, and its conditioning ignores the scale of
``X``.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple, Protocol, cast

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array, Mask
from cvxcube.design.base.statistics import Statistics
from cvxcube.design.bases.coordinates import shrinkage_pair
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.bases.groups import Groups
from cvxcube.design.bases.points import CubePoint
from cvxcube.design.grids.statistics import GridStatistics
from cvxcube.objective.smoothers.approximation import BalancedApproximation, approximate


@dataclass(frozen=True)
class Needs:
    """What will be asked of a smoother."""

    by_weights: bool = False  # only points with a weight per term, and none on the grand mean
    likelihood: bool = False  # the log determinant
    free_terms: bool = True  # more than the grand mean may be unpenalised
    solves: bool = False
    noise: float = 0.0  # sums of squares are expectations, once errors of this variance are added
    most: CubePoint | None = None  # only weights up to this point's, and none on the grand mean
    point: CubePoint | None = None  # only this one


class Partials(NamedTuple):
    """The derivative of a criterion in each of the `Totals`."""

    rss: float = 0.0
    trace: float = 0.0
    penalised_rss: float = 0.0
    log_determinant: float = 0.0


class Totals(Protocol):
    """All that a criterion may depend on."""

    @property
    def rss(self) -> float:
        """``|z - Sz|^2``."""

    @property
    def trace(self) -> float:
        """``tr(S)``."""

    @property
    def penalised_rss(self) -> float:
        """``z'(I - S)z``: the least value of the penalised sum of squares."""

    @property
    def log_determinant(self) -> float:
        """``log |X'X + W| - log |W|``, each over its nonzero eigenvalues, for the penalty ``W``.

        An unpenalised column counts as one of unit mean square.
        """


class _Projection(NamedTuple):
    rss: float
    trace: float
    penalised_rss: float
    log_determinant: float = np.nan


class Solution(Totals, ABC):
    """The estimator at one point of the hypercube."""

    def __init__(self, statistics: Statistics, point: CubePoint) -> None:
        self.statistics, self.point, self.space = statistics, point, point.space

    @abstractmethod
    def gradient(self, partials: Partials) -> Array:
        """Differentiate a criterion in the shrinkage ``c`` of each eigenspace."""

    @abstractmethod
    def fit(self) -> tuple[Array, Array]:
        """Return the coefficients, and each term's share of ``tr(S)``."""

    @abstractmethod
    def solve(self, vectors: Array) -> Array:
        """Return ``(X'X + W)^-1 @ vectors``; times ``sigma2``, that matrix is the covariance."""

    def log_weight_gradient(self, partials: Partials) -> Array:
        """Differentiate a criterion in each ``log(nu)``, by ``dc = -c (1 - c) dlog(nu)``."""
        c, rest = self.shrinkage
        return -self.point.groups.sum(self.gradient(partials) * c * rest)

    def log_weight_hessians(self) -> tuple[Array, Array]:
        """Return those of `penalised_rss` and `log_determinant`, if its smoother `has_hessian`."""
        raise TypeError("this smoother has no second derivatives")

    def average_information(self, pull: Array) -> tuple[Array, Array]:
        """Stand in for those Hessians, at the cost of a solve for each group.

        ``pull`` is ``X'(z - Sz)``, which is the penalty times the coefficients. The determinant's
        Hessian is replaced by a quadratic form in the data that has it as its mean.
        """
        space, groups, t = self.space, self.point.groups, self.point.penalties[self.space.owner]
        components = space.forward(pull.reshape(space.grid)) * (t > 0)
        parts = np.eye(groups.count)[groups.of[space.owner]] * components[:, None]
        grids = space.backward(parts).reshape(parts.shape)
        own = np.sum(parts**2 / np.where(t > 0, t, 1.0)[:, None], axis=0)
        return np.diag(own) - grids.T @ self.solve(grids), np.zeros((groups.count,) * 2)

    @cached_property
    def shrinkage(self) -> tuple[Array, Array]:
        """``c`` and ``1 - c``, by eigenspace."""
        return shrinkage_pair(self.point.penalties, self.space.n0)

    @cached_property
    def data(self) -> tuple[Array, Array | float]:
        """``z`` less any constant that passes through the fit, and that constant's coefficients."""
        statistics, centred = self.statistics, not self.point.shrinks_mean
        return statistics.scores(centred=centred)[
            :, 0
        ], statistics.centre * centred * statistics.design.constant

    def unpenalised_scale(self, rank: float) -> float:
        """Return what this many unpenalised components add to the log determinant by their
        units."""
        return float(rank * np.log(self.space.n0 * self.statistics.design.column_scale))

    def log_penalty(self) -> float:
        """Return ``log |I - V^2|`` over its nonzero entries."""
        rest = self.shrinkage[1]
        return float(self.space.rank[rest > 0] @ np.log(rest[rest > 0]))

    def over_rest(self, values: Array) -> Array:
        """Divide by ``1 - c``, with zero for an unpenalised eigenspace."""
        rest = self.shrinkage[1]
        return np.divide(values, rest, out=np.zeros(len(rest)), where=rest > 0)


class Smoother(ABC):
    """The hypercube estimator of one model in one eigenbasis, by one structure."""

    name: ClassVar[str]
    overhead: ClassVar[float] = 0.0  # of an evaluation, in the units of `cost`
    has_gradient = True  # by eigenspace; all have one in the weights
    has_hessian = False
    well_approximated = True  # `approximation` shows every local minimum along a weight
    # Where X has deficient rank the risk has kinks at c = 1; searches stay this far inside.
    margin = tolerances.INSIDE
    resolution = 0.0  # the least gain in a criterion that stands out from its rounding

    def __init__(self, statistics: Statistics, space: Eigenspaces, noise: float = 0.0) -> None:
        self.statistics, self.space, self.noise = statistics, space, noise

    @classmethod
    @abstractmethod
    def accepts(cls, statistics: Statistics, space: Eigenspaces, needs: Needs) -> bool:
        """Whether it applies, and is accurate."""

    @property
    @abstractmethod
    def cost(self) -> float:
        """A rough count of the operations in one gradient. Nothing large is built for this."""

    @property
    def setup(self) -> float:
        """The same for what is done once, such as finding an eigenbasis."""
        return self.space.basis_cost

    @property
    def order(self) -> int:
        """The order of the dense system that it factorises."""
        return 0

    @property
    def memory(self) -> float:
        """About the most bytes that an evaluation holds."""
        return 70.0 * self.order**2

    def sound(self, needs: Needs) -> bool:
        """Make any further check that is too costly for `accepts`."""
        return True

    def resolved(self, groups: Groups) -> Array | float:
        """Return the least weights at which it can be evaluated."""
        return 0.0

    @abstractmethod
    def at(self, point: CubePoint) -> Solution: ...

    def rss_and_trace(self, point: CubePoint) -> tuple[float, float]:
        solution = self.at(point)
        return solution.rss, solution.trace

    def fit(self, point: CubePoint) -> tuple[Array, Array]:
        return self.at(point).fit()

    def squared_trace(self, point: CubePoint) -> float:
        """Return ``tr(S^2)``: scaling every penalty by ``a`` moves ``S`` by
        ``(S^2 - S) dlog(a)``."""
        solution = self.at(point)
        return solution.trace + float(solution.log_weight_gradient(Partials(trace=1.0)).sum())

    def of_submodel(self, kept: Mask) -> Totals:
        """Return the totals of least squares on some whole terms, but for the log determinant."""
        if self.cost <= 1e7:
            return self.at(CubePoint.of_submodel(self.space, kept))
        squares, df = self.statistics.lack_of_fit(~kept)
        rss = float(squares[0, 0]) + self.noise * df
        return _Projection(rss, self.statistics.rank - df, rss)

    @cached_property
    def approximation(self) -> BalancedApproximation:
        return approximate(self.statistics, self.space, self.noise)

    def spectrum(self, groups: Groups) -> tuple[Array, Array]:
        """Return each group's least and greatest positive penalty eigenvalue."""
        least, most = np.full(groups.count, np.inf), np.zeros(groups.count)
        positive = groups.eigenvalues > 0
        np.minimum.at(least, groups.of[positive], groups.eigenvalues[positive])
        np.maximum.at(most, groups.of[positive], groups.eigenvalues[positive])
        return np.where(most > 0, least, 1.0), np.where(most > 0, most, 1.0)

    def approximate_group(self, groups: Groups, number: int) -> tuple[Array, Array, Array]:
        """Return a group's part of the `approximation`."""
        return self.approximation.part(groups.of == number, groups.eigenvalues)

    @property
    def least_penalty(self) -> float:
        """The smallest penalty at which a search may ask for a gradient."""
        return 0.0 if self.statistics.complete else self.margin * self.statistics.precision_range[0]

    @property
    def least_penalties(self) -> Array:
        """`least_penalty` by eigenspace. The grand mean has no kink, but unless it has some
        penalty `Solution.data` leaves it out, and its slope is not seen."""
        units = self.statistics.precisions(self.space)[0] / self.statistics.precision_range[0]
        floor = np.full(self.space.size, self.least_penalty * units)
        if self.space.has_mean:
            floor[0] = tolerances.NEGLIGIBLE * self.space.n0
        return floor

    def least_nu(self, groups: Groups) -> Array:
        """Return `least_penalty` as a weight for each group."""
        return self.least_penalty / self.spectrum(groups)[1]


class GridSmoother(Smoother):
    """A smoother that uses the structure of a grid of factors."""

    @classmethod
    def accepts(cls, statistics: Statistics, space: Eigenspaces, needs: Needs) -> bool:
        on_grid = isinstance(statistics, GridStatistics) and space.has_mean and not needs.noise
        return on_grid and cls.accepts_grid(cast(GridStatistics, statistics), space, needs)

    @classmethod
    @abstractmethod
    def accepts_grid(cls, grid: GridStatistics, space: Eigenspaces, needs: Needs) -> bool: ...

    @property
    def grid(self) -> GridStatistics:
        return cast(GridStatistics, self.statistics)
