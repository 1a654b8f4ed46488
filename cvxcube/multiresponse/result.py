"""The result of fitting several responses."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cvxcube.core.arrays import Array, frozen
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.bases.terms import term_name
from cvxcube.design.bases.termvalues import ByEigenspace, ByTerm
from cvxcube.design.variance.variance import Variance
from cvxcube.multiresponse.smoother import Weight, eigenspace_matrices
from cvxcube.objective.criteria.estimated_risk import total_risk
from cvxcube.results.fitted import Fitted
from cvxcube.results.report.fits import risk_notes, source, term_summary
from cvxcube.results.report.pictured import Pictured
from cvxcube.results.report.text import Summary, number


@dataclass(frozen=True, eq=False, repr=False)
class AffineFit(Fitted):
    """A fit of several responses. Means, fitted values and predictions have a last axis for them.

    Attributes
    ----------
    optimality : {"global", "local", "fixed"}
        Whether the weights are proved to be the best, are the best that were found, or were given.
    solver : str
        The solver that found them.
    variance : Variance
        The error covariance, with its degrees of freedom and its method.

    Examples
    --------
    >>> import cvxcube as cc
    >>> layout = cc.Layout.from_array([[1.0, 2.0], [3.0, 6.0]], ["group"])
    >>> fit = cc.AffinePLS(layout, covariance=[[1, 0], [0, 1]]).solve()
    >>> fit.means.round(3), round(fit.risk, 3)
    (array([[1.1, 2.2],
           [2.9, 5.8]]), 0.95)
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
        rank = self.model.rank
        return float(total_risk(self.record.rss, self.edf, rank * len(self.covariance))) / rank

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
        return self._matrices(n=1.0, power=0.5)

    @cached_property
    def shrinkage(self) -> ByEigenspace:
        """The matrices that would multiply each component in a balanced layout."""
        return self._matrices(n=self._space.n0, power=1.0)

    def _matrices(self, n: float, power: float) -> ByEigenspace:
        matrices = eigenspace_matrices(self._space, self._weights, self._ridge, n, power)
        return ByEigenspace(self._space, frozen(matrices))

    def summary(self) -> Summary:
        """Show each term, the risk beside that of least squares, and the covariance.

        Returns
        -------
        Summary
            Text, whose ``table`` has a row for each term.

        Examples
        --------
        >>> import cvxcube as cc
        >>> layout = cc.Layout.from_array([[1.0, 2.0], [3.0, 6.0]], ["group"])
        >>> fit = cc.AffinePLS(layout, covariance=[[1, 0], [0, 1]]).solve()
        >>> fit.summary().table["edf"].round(3).tolist()
        [2.0, 0.9]
        """
        deviations = number(np.sqrt(self.covariance.diagonal()), ".4g")
        notes = risk_notes("estimated risk", self.risk, len(self.covariance)) | {
            "covariance": f"{source(self.variance)}; standard deviations {deviations}",
            "penalty": "the eigenvalues of each term's weight matrix",
        }
        notes |= self._closing_notes(self.orders)
        return term_summary([self._title, repr(self.model)], self.term_records(), notes)

    def term_records(self) -> dict[str, dict[str, Any]]:
        """Describe each term by the eigenvalues of its weight."""
        assert self.record.term_edf is not None
        parts = zip(self.penalty.items(), self._space.term_ranks, self.record.term_edf, strict=True)
        return {
            term_name(term): {
                "rank": int(rank),
                "penalty": weight.eigenvalues,
                "edf": max(float(edf), 0.0),
            }
            for (term, weight), rank, edf in parts
        }

    def _pictured(self) -> Pictured:
        return Pictured(self.model, self.record, lambda: self.d, lambda: self.shrinkage)
