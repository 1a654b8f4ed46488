"""The nearest balanced problem: exact for a balanced design, and a guide to searches elsewhere."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cvxcube.core.arrays import Array, Mask
from cvxcube.design.base.statistics import Statistics
from cvxcube.design.bases.eigenspaces import Eigenspaces

_MAX_UNBINNED = 2000  # eigenspaces
_BINS_PER_UNIT = 50  # of log(nu)


class GroupSpectrum(NamedTuple):
    """Eigenspaces that share a weight ``nu``, which shrinks each by ``1 / (1 + nu / halving_nu)``.

    ``energy`` and ``rank`` are as in `BalancedApproximation`.
    """

    energy: Array
    rank: Array
    halving_nu: Array

    def binned(self) -> "GroupSpectrum":
        """Merge the eigenspaces whose ``halving_nu`` are nearly equal."""
        log_nu = np.log(self.halving_nu)
        bins = ((log_nu - log_nu.min()) * _BINS_PER_UNIT).astype(np.intp)
        rank = np.bincount(bins, self.rank).astype(float, copy=False)
        energy = np.bincount(bins, self.energy).astype(float, copy=False)
        used = rank > 0
        mean_log_nu = np.bincount(bins, self.rank * log_nu)[used] / rank[used]
        return GroupSpectrum(energy[used], rank[used], np.exp(mean_log_nu))


@dataclass(frozen=True, eq=False)
class BalancedApproximation:
    """Independent components, which a penalty ``t`` shrinks by ``n / (n + t)``.

    Eigenspace ``k`` has ``rank[k]`` components of precision ``n[k]``. Its ``energy[k]`` is their
    sum of squares, once each is scaled to the variance of the errors.
    """

    energy: Array
    rank: Array
    n: Array

    def part(self, chosen: Mask, eigenvalues: Array) -> GroupSpectrum:
        """Return those of the chosen eigenspaces that are penalised, in bins if they are many."""
        at = np.flatnonzero(chosen & (eigenvalues > 0))
        spectrum = GroupSpectrum(self.energy[at], self.rank[at], self.n[at] / eigenvalues[at])
        return spectrum if len(at) <= _MAX_UNBINNED else spectrum.binned()


def approximate(statistics: Statistics, space: Eigenspaces, noise: float) -> BalancedApproximation:
    """Treat the least-squares components as independent, and add errors of variance ``noise``."""
    components, precisions = statistics.components(space)
    rank = space.rank.astype(float)
    energy = space.collect(components[:, 0] ** 2) + noise * rank
    n = space.collect(precisions) / rank
    if not space.has_mean:
        return BalancedApproximation(energy, rank, n)
    # A term with more components than there are scores is seen only in part. It counts as
    # fewer components, each of them more precise.
    thinning = np.maximum(space.term_ranks / statistics.rank, 1.0)[space.term_of]
    return BalancedApproximation(energy / thinning, rank / thinning, n * thinning)
