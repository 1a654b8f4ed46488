"""The result of fitting several responses."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cvxcube.arrays import Array, frozen
from cvxcube.estimators.fitted import Fitted
from cvxcube.models.eigenspaces import Eigenspaces
from cvxcube.models.termvalues import ByEigenspace, ByTerm
from cvxcube.models.variance import Variance
from cvxcube.report import fits
from cvxcube.report.text import Summary
from cvxcube.risk.affine import Weight, spread
from cvxcube.risk.setting import shares


@dataclass(frozen=True, eq=False, repr=False)
class AffineFit(Fitted):
    """A fit of several responses. Means, fitted values and predictions have a last axis for them.

    Attributes
    ----------
    optimality : {"global", "local", "fixed"}
    solver : str
    variance : Variance
        The error covariance, with its degrees of freedom and its method.
    """

    variance: Variance
    _space: Eigenspaces
    _weights: tuple[Weight, ...]
    _ridge: float

    @property
    def covariance(self) -> Array:
        """The value of `variance`."""
        return np.asarray(self.variance.value)

    @property
    def risk(self) -> float:
        """The estimated risk, in whitened units; least squares scores the number of responses."""
        return (self._estimate.rss + 2 * self.edf) / self.model.rank - len(self.covariance)

    @property
    def penalty(self) -> ByTerm:
        """Each term's `Weight`."""
        return ByTerm(self._space.terms, [Weight(*map(frozen, each)) for each in self._weights])

    @property
    def orders(self) -> dict[str, int]:
        """The difference order of each ordinal factor."""
        return self._space.orders

    @cached_property
    def d(self) -> ByEigenspace:
        """A matrix on the whitened responses for each eigenspace, indexed as `Fit.d` is."""
        return self._matrices(1.0, 0.5)

    @cached_property
    def shrinkage(self) -> ByEigenspace:
        """The matrices that would multiply each component in a balanced layout."""
        return self._matrices(self._space.n0, 1.0)

    def _matrices(self, n: float, power: float) -> ByEigenspace:
        penalties, directions = spread(self._space, self._weights, self._ridge)
        values = shares(penalties, n)[0] ** power
        matrices = (directions * values[:, None, :]) @ directions.swapaxes(1, 2)
        return ByEigenspace(self._space, frozen(matrices))

    def summary(self) -> Summary:
        """Return a row per term, the risk beside that of least squares, and the covariance."""
        return fits.affine_summary(self)
