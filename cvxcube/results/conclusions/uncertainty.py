"""How uncertain a fit's coefficients are. Every interval and test asks an `Uncertainty`."""

from abc import ABC, abstractmethod

import numpy as np

from cvxcube.core.arrays import Array
from cvxcube.design.bases.points import CubePoint
from cvxcube.design.models.submodels import Submodel
from cvxcube.design.variance.variance import Variance
from cvxcube.objective.smoothers.solution import Solution

_ROUNDED_SHARE = 1e-24  # of a row's squared length; less than this in a component is rounding


class Uncertainty(ABC):
    """The covariance of the coefficients, as the ``error`` variance times a matrix.

    A set of variances is an array with a column for each. Its first row holds their values. Any
    further rows say how those values vary from sample to sample, and only `df` reads them. Such
    arrays can be added, which gives the variance of a sum of independent parts.
    """

    def __init__(self, error: Variance) -> None:
        self.error = error

    @abstractmethod
    def unit_covariance(self, rows: Array) -> Array:
        """Return the covariance of ``rows @ coef``, in units of the error variance."""

    @abstractmethod
    def unit_variances(self, rows: Array, unseen: Array | None = None) -> Array:
        """Return its diagonal, which is infinite where the data do not determine a value.

        ``unseen`` holds the rows of effects that no data were seen for, whose variance is added.
        """

    def variances(self, rows: Array, unseen: Array | None = None) -> Array:
        """Return the variances of ``rows @ coef``."""
        return float(self.error) * self.unit_variances(rows, unseen)[None]

    def of_errors(self, weights: Array) -> Array:
        """Return the variances of the errors of observations with these weights."""
        return float(self.error) / weights[None]

    def df(self, variances: Array) -> Array:
        """Return the degrees of freedom on which each of some variances is estimated."""
        return np.full(variances.shape[1], float(self.error.df))


class Posterior(Uncertainty):
    """``sigma2 (X'X + W)^-1``, as if each component were drawn with variance ``sigma2 / t``."""

    def __init__(self, error: Variance, solution: Solution) -> None:
        super().__init__(error)
        self.solution = solution

    def unit_covariance(self, rows: Array) -> Array:
        return rows @ self.solution.solve(rows.T)

    def unit_variances(self, rows: Array, unseen: Array | None = None) -> Array:
        return posterior_variances(self.solution, rows, unseen)


class Unshrunk(Uncertainty):
    """``sigma2 (X'X)^-1`` within a submodel of least squares."""

    def __init__(self, error: Variance, submodel: Submodel, point: CubePoint | None) -> None:
        super().__init__(error)
        self._submodel = submodel
        self._point = point

    def unit_covariance(self, rows: Array) -> Array:
        roots, _ = self._submodel.whitened(rows)
        return roots @ roots.T

    def unit_variances(self, rows: Array, unseen: Array | None = None) -> Array:
        roots, estimable = self._submodel.whitened(rows)
        variances = np.where(estimable, np.sum(roots**2, axis=1), np.inf)
        if unseen is None:
            return variances
        if self._point is None:
            return np.where(unseen.any(axis=1), np.inf, variances)
        return variances + prior_variances(self._point, unseen)


def posterior_variances(solution: Solution, rows: Array, unseen: Array | None) -> Array:
    variances = np.einsum("ij,ji->i", rows, solution.solve(rows.T))
    variances = np.where(np.isnan(variances), np.inf, variances.clip(min=0))
    if unseen is not None:
        variances += prior_variances(solution.point, unseen)
    return variances


def prior_variances(point: CubePoint, rows: Array) -> Array:
    """Return the variance of ``rows @ coef`` before any data, in units of the error variance."""
    space = point.space
    squares = space.forward(rows.T.reshape(*space.grid, -1)) ** 2
    involved = squares > _ROUNDED_SHARE * squares.sum(axis=0)
    with np.errstate(divide="ignore"):
        by_component = 1 / point.component_penalties
    return np.asarray(np.einsum("ij,ij->j", squares, np.where(involved, by_component[:, None], 0)))
