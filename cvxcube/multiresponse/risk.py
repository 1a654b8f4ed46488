"""Estimated risk for several responses: Beran, Multivariate regression, (3.7)."""

from functools import cached_property

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array, symmetric
from cvxcube.design.bases.coordinates import shrinkage_pair
from cvxcube.multiresponse.block_smoother import Split, SplitSystem
from cvxcube.multiresponse.smoother import AffineSmoother, AffineSystem, TermWeights, Weight
from cvxcube.objective.criteria.estimated_risk import total_risk

_SPLIT_OVERHEAD = 1e7  # its many small steps take as long as this many operations


class AffineRisk(AffineSmoother):
    """`total_risk`, summed over whitened responses, as a function of the weights."""

    def __call__(self, weights: TermWeights) -> float:
        if not self.layout.balanced:
            return self._total(self._system(weights))
        parts = [self.term_value_and_gradient(term, weight) for term, weight in enumerate(weights)]
        return sum(value for value, _ in parts)

    def value_and_gradient(self, weights: TermWeights) -> tuple[float, Array]:
        """Return the risk, and its gradient in every eigenspace's shrinkage, for any layout."""
        system = self._system(weights)
        return self._total(system), system.gradient()

    def term_value_and_gradient(self, term: int, weight: Weight) -> tuple[float, Array]:
        """Return a term's part of the balanced risk (4.20), and its gradient in the shrinkage.

        An eigenspace with the shrinkage ``A`` adds ``|Z (I - A)|^2 + rank tr(2 A - I)``. The
        gradient has a matrix for each, in the weight's own directions.
        """
        positions = self.positions[term]
        rank = self.space.rank[positions]
        c, rest = shrinkage_pair(self.penalties(term, weight.eigenvalues), self.n)
        Z = self.roots[positions] @ weight.eigenvectors
        residuals = Z * rest[:, None, :]
        value = total_risk(np.sum(residuals**2), rank @ c.sum(axis=1), rank.sum() * self.width)
        of_edf = rank[:, None, None] * np.eye(self.width)
        of_rss = -2 * symmetric(residuals.swapaxes(1, 2) @ Z)
        return float(value), of_rss + 2 * of_edf

    def fit(self, weights: TermWeights) -> tuple[Array, Array]:
        """Return the grid of means, and each term's degrees of freedom."""
        return self.balanced_fit(weights) if self.layout.balanced else self._system(weights).fit()

    @cached_property
    def splits(self) -> bool:
        """Whether an unbalanced layout is solved by `SplitSystem`, not by `AffineSystem`."""
        return self._split_cost < self._dense_cost and self._split.identified

    @property
    def method(self) -> str:
        """The name of the smoother, for a summary."""
        if self.layout.balanced:
            return "balanced"
        return "split" if self.splits else "dense"

    @property
    def cost(self) -> float:
        """The operations in one gradient of an unbalanced layout."""
        return self._split_cost if self.splits else self._dense_cost

    @property
    def order(self) -> int:
        """The order of a dense matrix that takes as much memory as its system."""
        if not self.splits:
            return self.layout.size * self.width
        base_order = 0 if self.space.flat else int(self.layout.size * np.sqrt(self.width / 2))
        return max(self._split.order * self.width, base_order)

    @cached_property
    def _split(self) -> Split:
        return Split(self.layout, self.space)

    @property
    def _dense_cost(self) -> float:
        return 5.0 * (self.layout.size * self.width) ** 3

    @property
    def _split_cost(self) -> float:
        cells = self.layout.size
        order = self._split.order * self.width
        base = 0 if self.space.flat else 5 * self.width * cells**3
        return base + 6.0 * order**2 * (order + cells) + _SPLIT_OVERHEAD

    def _system(self, weights: TermWeights) -> AffineSystem | SplitSystem:
        if self.splits and self._base_is_determined(weights):
            return SplitSystem(self, self._split, weights)
        return AffineSystem(self, weights)

    def _base_is_determined(self, weights: TermWeights) -> bool:
        """With empty cells the base problem needs a penalty on the top term, in every direction."""
        if self.layout.complete:
            return True
        top = self.layout.interaction
        by_direction = self.penalties(top, weights[top].eigenvalues).max(axis=0)
        return bool(by_direction.min() >= tolerances.WELL_CONDITIONED * self.space.n0)

    def _total(self, system: AffineSystem | SplitSystem) -> float:
        return float(total_risk(system.rss, system.edf, self.layout.rank * self.width))
