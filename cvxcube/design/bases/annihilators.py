"""Difference operators on ordinal levels, and the polynomials that they kill."""

from math import comb

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from cvxcube.core import tolerances
from cvxcube.core.arrays import EPS, Array


def equally_spaced(positions: Array) -> bool:
    """Whether the gaps between levels are equal within rounding."""
    gaps = np.diff(positions)
    slack = min(
        tolerances.TIE * gaps.max() + 4 * EPS * np.abs(positions).max(),
        tolerances.ROUGH / 10 * gaps.max(),
    )
    return bool(np.ptp(gaps) <= slack)


def difference_band(positions: Array, order: int) -> Array:
    """Return the ``order + 1`` nonzero entries of each row of the annihilator.

    Equal spacing gives plain differences (Beran, ASP fits to multi-way layouts, (2.28)).
    Otherwise each row is the divided difference (2.30), scaled to the same length.
    """
    rows = len(positions) - order
    if equally_spaced(positions):
        plain = np.array([(-1.0) ** j * comb(order, j) for j in range(order + 1)])
        return np.broadcast_to(plain, (rows, order + 1))
    windows = sliding_window_view(positions, order + 1)
    width = windows[:, -1] - windows[:, 0]
    band = np.ones((rows, order + 1))
    for j in range(order + 1):
        for k in range(order + 1):
            if k != j:
                band[:, j] *= width / (windows[:, k] - windows[:, j])
    band /= np.abs(band).max(axis=1, keepdims=True)
    band *= np.sqrt(comb(2 * order, order)) / np.linalg.norm(band, axis=1, keepdims=True)
    return band


def difference_matrix(positions: Array, order: int) -> sparse.csr_array:
    """Return the annihilator as a sparse matrix."""
    band = difference_band(positions, order)
    shape = (len(band), len(positions))
    return sparse.diags_array(list(band.T), offsets=range(order + 1), shape=shape, format="csr")


class PseudoInverse:
    """``A^+`` for the annihilator ``A``, by running sums.

    ``A`` is a diagonal matrix times divided differences, and each of those is undone by a sum. No
    digits cancel, so the smooth end of the spectrum stays exact however unequal the gaps are.
    """

    def __init__(self, positions: Array, order: int) -> None:
        span = positions[-1] - positions[0]
        self._widths = [
            (positions[k:] - positions[:-k])[:, None] / span for k in range(1, order + 1)
        ]
        # A divided difference gives its last level the reciprocal of this product.
        last = np.prod([width[order - 1 - k :] for k, width in enumerate(self._widths)], axis=0)
        self._scale = 1 / (difference_band(positions, order)[:, -1:] * last)
        self._killed = polynomials(positions, order)

    def __call__(self, columns: Array) -> Array:
        columns = columns * self._scale
        for width in self._widths[::-1]:
            columns = np.pad(np.cumsum(width * columns, axis=0), [(1, 0), (0, 0)])
        return self._projected(columns)

    def transposed(self, columns: Array) -> Array:
        columns = self._projected(columns)
        for width in self._widths:
            columns = width * np.cumsum(columns[:0:-1], axis=0)[::-1]
        return np.asarray(columns * self._scale)

    def _projected(self, columns: Array) -> Array:
        return columns - self._killed @ (self._killed.T @ columns)


def least_eigenvalue(positions: Array, order: int) -> float:
    """Estimate the least positive eigenvalue of ``A'A``, by the power method on its inverse."""
    if equally_spaced(positions):
        return float((2 * np.sin((order + 1) * np.pi / (4 * len(positions)))) ** (2 * order))
    inverse, size = PseudoInverse(positions, order), 1.0
    vector: Array = np.random.default_rng(0).normal(size=(len(positions), 1))
    for _ in range(5):
        vector = inverse(inverse.transposed(vector / np.linalg.norm(vector)))
        size = float(np.linalg.norm(vector))
    return 1 / size


def polynomials(positions: Array, count: int, weights: Array | None = None) -> Array:
    """Return polynomials of degree below ``count`` as columns, orthonormal under ``weights``."""
    x = 2 * (positions - positions[0]) / (positions[-1] - positions[0]) - 1
    w = np.ones(len(x)) if weights is None else weights
    rows = np.empty((count, len(x)))
    for degree in range(count):
        row = x * rows[degree - 1] if degree else np.ones(len(x))
        for _ in range(2):  # one pass of Gram-Schmidt loses orthogonality at high degree
            row -= (rows[:degree] @ (w * row)) @ rows[:degree]
        rows[degree] = row / np.sqrt(w @ row**2)
    return rows.T
