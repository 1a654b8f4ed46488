"""The spectrum of a long curve, near enough to start a search, with no eigenbasis.

Cosines stand in for the eigenvectors of differences, which they equal away from the ends. Cosine
``j`` of ``p`` has the eigenvalue ``(2 sin(pi j / 2p))^(2 order)``.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from cvxcube.core.arrays import Array
from cvxcube.design.bases.annihilators import difference_matrix
from cvxcube.objective.smoothers.approximation import BalancedApproximation, GroupSpectrum

_BINS = 200
_LEAST_BIN = 4  # levels
_RESOLVED_BY_BINS = 50  # components
_TREND_DEGREE = 14


class Components(NamedTuple):
    """The square of each component but the constant, and its eigenvalue; smoothest first."""

    energy: Array
    eigenvalues: Array

    def spectrum(self, n: float) -> GroupSpectrum:
        """Return their spectrum, if each has the precision ``n``."""
        ones = np.ones(len(self.energy))
        balanced = BalancedApproximation(n * self.energy, ones, n * ones)
        return balanced.part(ones > 0, self.eigenvalues)


def cosine_components(values: Array, order: int) -> Components:
    """Transform the values, once they are mirrored up to a length at which that is quick."""
    length = fft.next_fast_len(len(values), real=True)
    padded = np.pad(values, (0, length - len(values)), mode="symmetric")
    angles = np.arange(1, length) * np.pi / (2 * length)
    return Components(fft.dct(padded, norm="ortho")[1:] ** 2, (2 * np.sin(angles)) ** (2 * order))


def cosine_approximation(values: Array, positions: Array, order: int, n: float) -> GroupSpectrum:
    """Return the spectrum of values that each have the precision ``n``.

    The ends matter in the smoothest components, so those come from binned levels.
    """
    p = len(values)
    if p < _LEAST_BIN * _BINS:
        return cosine_components(values, order).spectrum(n)
    starts = np.arange(_BINS) * p // _BINS
    sizes = np.diff(starts, append=p)
    means = np.add.reduceat(values, starts) / sizes
    centres = np.add.reduceat(positions, starts) / sizes

    # A trend's slope at the ends would leak into every cosine.
    trend = np.polynomial.Chebyshev.fit(starts + (sizes - 1) / 2, means, _TREND_DEGREE)
    components = cosine_components(values - trend(np.arange(p)), order)

    differences = difference_matrix(centres, order).toarray()
    _, singular, vectors = np.linalg.svd(differences, full_matrices=False)
    bin_size = p / _BINS
    smoothest = slice(_RESOLVED_BY_BINS)
    components.energy[smoothest] = bin_size * (vectors[::-1][smoothest] @ means) ** 2
    components.eigenvalues[smoothest] = (singular[::-1][smoothest] / bin_size**order) ** 2
    return components.spectrum(n)
