"""Estimated risk for several responses: Beran, Multivariate regression, (3.7)."""

from functools import cached_property

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array, symmetric
from cvxcube.design.bases.coordinates import shrinkage_pair
from cvxcube.multiresponse.block_smoother import Split, SplitSystem
from cvxcube.multiresponse.smoother import AffineSmoother, AffineSystem, TermWeights, Weight
from cvxcube.objective.criteria.estimated_risk import total_risk


class AffineRisk(AffineSmoother):
    """`total_risk`, summed over whitened responses."""

    def term_value_and_gradient(self, term: int, weight: Weight) -> tuple[float, Array]:
        """Return a term's part of the balanced risk (4.20), and its gradient in the shrinkage.

        The gradient has a matrix per eigenspace, in the weight's own eigenvectors.
        """
        at = self.members[term]
        c, rest = shrinkage_pair(self.penalties(term, weight.eigenvalues), self.n)
        roots, rank = self.roots[at] @ weight.eigenvectors, self.space.rank[at]
        left = roots * rest[:, None, :]
        value = total_risk(np.sum(left**2), rank @ c.sum(axis=1), rank.sum() * self.width)
        gradient = rank[:, None, None] * np.eye(self.width) - symmetric(left.swapaxes(1, 2) @ roots)
        return float(value), 2 * gradient

    @cached_property
    def _split(self) -> Split:
        return Split(self.layout, self.space)

    @cached_property
    def _costs(self) -> tuple[float, float]:
        """The operations in one gradient: by the dense system, and by the split one."""
        size, order = self.layout.size, self._split.order * self.width
        base = 0 if self.space.flat else 5 * self.width * size**3
        return 5.0 * (size * self.width) ** 3, 6.0 * order**2 * (order + size) + base + 1e7

    @cached_property
    def splits(self) -> bool:
        return self._costs[1] < self._costs[0] and self._split.identified

    @property
    def cost(self) -> float:
        return self._costs[self.splits]

    @property
    def order(self) -> int:
        """The order of its dense system."""
        if not self.splits:
            return self.layout.size * self.width
        base = 0 if self.space.flat else int(self.layout.size * (self.width / 2) ** 0.5)
        return max(self._split.order * self.width, base)

    def _system(self, weights: TermWeights) -> AffineSystem | SplitSystem:
        """With empty cells the base problem needs some penalty on the top term."""
        top = self.layout.interaction
        most = self.penalties(top, weights[top].eigenvalues).max(axis=0)
        faint = (
            not self.layout.complete and most.min() < tolerances.WELL_CONDITIONED * self.space.n0
        )
        if self.splits and not faint:
            return SplitSystem(self, self._split, weights)
        return AffineSystem(self, weights)

    def _total(self, system: AffineSystem | SplitSystem) -> float:
        return float(total_risk(system.rss, system.edf, self.layout.rank * self.width))

    def value_and_gradient(self, weights: TermWeights) -> tuple[float, Array]:
        """Return the risk, and its gradient in every eigenspace's shrinkage, for any layout."""
        system = self._system(weights)
        return self._total(system), system.gradient()

    def __call__(self, weights: TermWeights) -> float:
        if self.layout.balanced:
            return sum(self.term_value_and_gradient(*pair)[0] for pair in enumerate(weights))
        return self._total(self._system(weights))

    def fit(self, weights: TermWeights) -> tuple[Array, Array]:
        """Return the grid of means, and each term's degrees of freedom."""
        return self.balanced_fit(weights) if self.layout.balanced else self._system(weights).fit()
