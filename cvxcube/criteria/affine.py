"""Estimated risk for several responses: Beran, Multivariate regression, (3.7)."""

import numpy as np

from cvxcube.bases.points import shrinkage_pair
from cvxcube.core.arrays import Array, symmetric
from cvxcube.criteria.estimated_risk import total_risk
from cvxcube.smoothers.affine import AffineSmoother, AffineSystem, TermWeights, Weight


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

    def value_and_gradient(self, weights: TermWeights) -> tuple[float, Array]:
        """Return the risk, and its gradient in every eigenspace's shrinkage, for any layout."""
        system = AffineSystem(self, weights)
        solved, z = system.factorised, system.z[:, None]
        residuals, J = solved.residuals(z), solved.response()
        blocks = J.reshape(-1, self.width, len(z))
        products = blocks @ blocks.swapaxes(1, 2) - (blocks @ residuals) @ (blocks @ z).swapaxes(
            1, 2
        )
        gradient = np.zeros_like(self.roots)
        np.add.at(gradient, self.space.owner, 2 * symmetric(products))
        return float(total_risk(np.sum(residuals**2), solved.edf, len(z))), gradient

    def __call__(self, weights: TermWeights) -> float:
        if self.layout.balanced:
            return sum(self.term_value_and_gradient(*pair)[0] for pair in enumerate(weights))
        system = AffineSystem(self, weights)
        return float(total_risk(system.rss, system.factorised.edf, len(system.z)))
