"""What a smoother computes at one point of the hypercube: totals, derivatives and the fit.

The letters here, and in every smoother, are those of the package's docstring.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from cvxcube.core.arrays import Array
from cvxcube.design.base.statistics import Statistics
from cvxcube.design.bases.coordinates import shrinkage_pair
from cvxcube.design.bases.points import CubePoint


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


class Partials(NamedTuple):
    """The derivative of a criterion in each of the `Totals`."""

    rss: float = 0.0
    trace: float = 0.0
    penalised_rss: float = 0.0
    log_determinant: float = 0.0


class Solution(Totals, ABC):
    """The estimator ``beta = (X'X + W)^-1 X'z`` for the penalty ``W`` of one point."""

    def __init__(self, statistics: Statistics, point: CubePoint) -> None:
        self.statistics = statistics
        self.point = point
        self.space = point.space

    @abstractmethod
    def gradient(self, partials: Partials) -> Array:
        """Differentiate a criterion in the shrinkage ``c`` of each eigenspace."""

    @abstractmethod
    def fit(self) -> tuple[Array, Array]:
        """Return the coefficients, and each term's share of ``tr(S)``."""

    @abstractmethod
    def solve(self, vectors: Array) -> Array:
        """Return ``(X'X + W)^-1 @ vectors``; times ``sigma2``, that matrix is the covariance."""

    def coefficients(self) -> Array:
        """Return the coefficients alone, which may be much quicker."""
        return self.fit()[0]

    def log_weight_gradient(self, partials: Partials) -> Array:
        """Differentiate a criterion in each ``log(nu)``, by ``dc = -c (1 - c) dlog(nu)``."""
        return -self.point.groups.sum(self.gradient(partials) * self.c * self.one_minus_c)

    def log_weight_hessians(self) -> tuple[Array, Array]:
        """Return the Hessians of `penalised_rss` and `log_determinant` in the ``log(nu)``.

        Only a smoother that `has_hessian` gives them.
        """
        raise TypeError("this smoother has no second derivatives")

    # The rest serves the subclasses.

    @cached_property
    def shrinkage(self) -> tuple[Array, Array]:
        """`c` and `one_minus_c` together."""
        return shrinkage_pair(self.point.penalties, self.space.n0)

    @property
    def c(self) -> Array:
        """The shrinkage of each eigenspace."""
        return self.shrinkage[0]

    @property
    def one_minus_c(self) -> Array:
        """``1 - c``, with all its digits even where ``c`` is near 1."""
        return self.shrinkage[1]

    @cached_property
    def z(self) -> Array:
        """The scores, less any constant that passes through the fit unchanged."""
        return self.statistics.scores(centred=not self.point.shrinks_mean)[:, 0]

    @property
    def centre_coef(self) -> Array | float:
        """The coefficients of the constant that `z` leaves out, to be added back to a fit."""
        if self.point.shrinks_mean:
            return 0.0
        return self.statistics.centre * self.statistics.design.constant

    def over_one_minus_c(self, values: Array) -> Array:
        """Return ``values / (1 - c)``, with zero for an unpenalised eigenspace."""
        divisor = self.one_minus_c
        return np.divide(values, divisor, out=np.zeros(len(divisor)), where=divisor > 0)

    @property
    def data(self) -> tuple[Array, Array | float]:
        return self.z, self.centre_coef

    def log_penalty(self) -> float:
        """Return ``log |I - V^2|`` over its nonzero entries."""
        penalised = self.one_minus_c > 0
        return float(self.space.rank[penalised] @ np.log(self.one_minus_c[penalised]))

    def unpenalised_scale(self, rank: float) -> float:
        """Return what the units of ``rank`` unpenalised components add to the log determinant.

        The units of a penalised component cancel between ``|X'X + W|`` and ``|W|``.
        """
        return float(rank * np.log(self.space.n0 * self.statistics.design.column_scale))

    def average_information(self, W_beta: Array) -> tuple[Array, Array]:
        """Stand in for `log_weight_hessians`, at the cost of a solve for each group.

        The determinant's Hessian is replaced by a quadratic form in the data that has it as its
        mean. With ``W_g`` for group ``g``'s part of the penalty, the two then add up to

            diag(beta' W_g beta) - (W_g beta)' (X'X + W)^-1 (W_h beta),

        which is returned as the first. ``W_beta`` is ``W beta``, which equals ``X'(z - Sz)``.
        """
        space = self.space
        groups = self.point.groups
        penalties = self.point.component_penalties
        penalised = penalties > 0
        components = np.where(penalised, space.forward(W_beta.reshape(space.grid)), 0.0)

        # Column g holds W_g beta: first as components, and then as coefficients.
        membership = np.eye(groups.count)[groups.of[space.owner]]
        by_group = membership * components[:, None]
        columns = space.backward(by_group).reshape(by_group.shape)

        divisors = np.where(penalised, penalties, 1.0)
        group_penalties = np.sum(by_group**2 / divisors[:, None], axis=0)
        information = np.diag(group_penalties) - columns.T @ self.solve(columns)
        return information, np.zeros_like(information)
