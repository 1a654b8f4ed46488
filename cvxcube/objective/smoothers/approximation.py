"""The nearest balanced problem: exact for a balanced design, and a guide to searches elsewhere."""

from dataclasses import dataclass

import numpy as np

from cvxcube.core.arrays import Array, Mask
from cvxcube.design.base.statistics import Statistics
from cvxcube.design.bases.eigenspaces import Eigenspaces


@dataclass(frozen=True, eq=False)
class BalancedApproximation:
    """Eigenspace ``k`` holds ``energy[k]`` in ``rank[k]`` components of precision ``n[k]``."""

    energy: Array
    rank: Array
    n: Array

    def part(self, chosen: Mask, eigenvalues: Array) -> tuple[Array, Array, Array]:
        """Return the energy and rank of some penalised eigenspaces, and the ``nu`` that halves
        each.

        Thousands of eigenspaces are merged into narrow bins of that ``nu``.
        """
        at = np.flatnonzero(chosen & (eigenvalues > 0))
        energy, rank, half = self.energy[at], self.rank[at], self.n[at] / eigenvalues[at]
        if len(at) <= 2000:
            return energy, rank, half
        logs = np.log(half)
        bins = ((logs - logs.min()) * 50).astype(np.intp)
        ranks = np.bincount(bins, rank)
        used = ranks > 0
        centres = np.bincount(bins, rank * logs)[used] / ranks[used]
        return np.bincount(bins, energy)[used] * 1.0, ranks[used] * 1.0, np.exp(centres)


def approximate(statistics: Statistics, space: Eigenspaces, noise: float) -> BalancedApproximation:
    """A term with more components than there are scores is seen only in part, and is thinned."""
    z, n = statistics.components(space)
    rank = space.rank.astype(float)
    energy = space.collect(z[:, 0] ** 2) + noise * rank
    excess = (
        np.maximum(space.term_ranks / statistics.rank, 1.0)[space.term_of]
        if space.has_mean
        else 1.0
    )
    n = space.collect(n) / rank * excess
    return BalancedApproximation(energy / excess, rank / excess, n)
