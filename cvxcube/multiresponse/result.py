"""The result of fitting several responses."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cvxcube.core.arrays import Array, frozen
from cvxcube.design.bases.coordinates import shrinkage_pair
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.bases.terms import term_name
from cvxcube.design.bases.termvalues import ByEigenspace, ByTerm
from cvxcube.design.variance.variance import Variance
from cvxcube.multiresponse.smoother import Weight, spread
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
        return self._matrices(1.0, 0.5)

    @cached_property
    def shrinkage(self) -> ByEigenspace:
        """The matrices that would multiply each component in a balanced layout."""
        return self._matrices(self._space.n0, 1.0)

    def _matrices(self, n: float, power: float) -> ByEigenspace:
        penalties, directions = spread(self._space, self._weights, self._ridge)
        values = shrinkage_pair(penalties, n)[0] ** power
        matrices = (directions * values[:, None, :]) @ directions.swapaxes(1, 2)
        return ByEigenspace(self._space, frozen(matrices))

    def summary(self) -> Summary:
        """Return a row per term, the risk beside that of least squares, and the covariance."""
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
