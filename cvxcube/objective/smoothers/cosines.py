"""The spectrum of a long curve, near enough to start a search, with no eigenbasis."""

import numpy as np
from scipy import fft

from cvxcube.core.arrays import Array
from cvxcube.design.bases.annihilators import difference_matrix
from cvxcube.objective.smoothers.approximation import BalancedApproximation, GroupSpectrum

_BINS = 200


def cosine_approximation(values: Array, positions: Array, order: int, n: float) -> GroupSpectrum:
    """Cosines stand in for the eigenvectors, which they equal away from the ends.

    Cosine ``j`` of ``p`` has the eigenvalue ``(2 sin(pi j / 2p))^(2 order)``. The ends matter in
    the smoothest components, so those come from binned levels. ``n`` is each value's precision.
    """
    p = len(values)
    smoothest: Array = np.empty((2, 0))
    if p >= 4 * _BINS:
        smoothest, values = _binned(values, positions, order)
    length = fft.next_fast_len(p, real=True)
    energy = fft.dct(np.pad(values, (0, length - p), mode="symmetric"), norm="ortho")[1:] ** 2
    eigenvalues = (2 * np.sin(np.arange(1, length) * np.pi / (2 * length))) ** (2 * order)
    energy[: smoothest.shape[1]], eigenvalues[: smoothest.shape[1]] = smoothest
    ones = np.ones(length - 1)
    return BalancedApproximation(n * energy, ones, n * ones).part(ones > 0, eigenvalues)


def _binned(values: Array, positions: Array, order: int) -> tuple[Array, Array]:
    """Return the energies and eigenvalues of the smoothest components, from binned levels.

    Also return the values less a smooth trend, whose slope at the ends would leak into cosines.
    """
    p, width = len(values), len(values) / _BINS
    starts = np.arange(_BINS) * p // _BINS
    sizes = np.diff(starts, append=p)
    means, centres = (np.add.reduceat(each, starts) / sizes for each in (values, positions))
    _, singular, rows = np.linalg.svd(difference_matrix(centres, order).toarray(), False)
    first = slice(None, -_BINS // 4 - 1, -1)
    spectrum = np.array([np.sqrt(width) * rows[first] @ means, singular[first] / width**order])
    trend = np.polynomial.Chebyshev.fit(starts + (sizes - 1) / 2, means, 14)
    return spectrum**2, values - trend(np.arange(p))
