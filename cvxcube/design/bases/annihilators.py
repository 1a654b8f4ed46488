"""Difference operators on ordinal levels, and the polynomials that they send to zero.

The annihilator ``A`` of order ``r`` has a row for each run of ``r + 1`` neighbouring levels, which
takes their ``r``-th difference. So ``A`` sends every polynomial of degree below ``r`` to zero.
"""

from itertools import combinations
from math import comb

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from cvxcube.core import tolerances
from cvxcube.core.arrays import EPS, Array

_MOST_UNEVEN = 1e-4  # of a gap: rounding excuses no more, however far the levels lie from zero
_POWER_ITERATIONS = 5


def equally_spaced(positions: Array) -> bool:
    """Whether the gaps between levels are equal within rounding."""
    gaps = np.diff(positions)
    rounding = tolerances.TIE * gaps.max() + 4 * EPS * np.abs(positions).max()
    return bool(np.ptp(gaps) <= min(rounding, _MOST_UNEVEN * gaps.max()))


def difference_band(positions: Array, order: int) -> Array:
    """Return the ``order + 1`` nonzero entries of each row of the annihilator.

    Equal spacing gives plain differences (Beran, ASP fits to multi-way layouts, (2.28)).
    Otherwise each row is the divided difference (2.30), whose entry ``j`` is the product of
    ``1 / (x_k - x_j)`` over the row's other positions ``x_k``, scaled to a plain row's length.
    """
    shape = (len(positions) - order, order + 1)
    if equally_spaced(positions):
        plain_row = np.array([(-1.0) ** j * comb(order, j) for j in range(order + 1)])
        return np.broadcast_to(plain_row, shape)
    # The band is built transposed, since NumPy is slow along a short last axis.
    x = sliding_window_view(positions, order + 1).T
    width = x[-1] - x[0]  # measuring in widths keeps the products in range
    entries = np.ones(x.shape)
    for j, k in combinations(range(order + 1), 2):
        reciprocal_gap = width / (x[k] - x[j])
        entries[j] *= reciprocal_gap
        entries[k] *= -reciprocal_gap
    entries /= np.abs(entries).max(axis=0)  # so that the squares cannot overflow
    plain_length = np.sqrt(comb(2 * order, order))
    entries *= plain_length / np.linalg.norm(entries, axis=0)
    return entries.T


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
        # What the first, second, ... differences are divided by.
        self._widths = [
            (positions[k:] - positions[:-k])[:, None] / span for k in range(1, order + 1)
        ]
        # A divided difference gives its last level the reciprocal of this product. Comparing
        # that with the last entry of each row of A gives the diagonal matrix.
        distances_to_last = [width[order - 1 - k :] for k, width in enumerate(self._widths)]
        product = np.prod(distances_to_last, axis=0)
        self._inverse_diagonal = 1 / (difference_band(positions, order)[:, -1:] * product)
        self._null_space = polynomials(positions, order)

    def __call__(self, columns: Array) -> Array:
        """Return ``A^+ @ columns``."""
        columns = columns * self._inverse_diagonal
        for width in reversed(self._widths):
            sums = np.cumsum(width * columns, axis=0)
            columns = np.pad(sums, [(1, 0), (0, 0)])  # each sum starts from zero
        return self._without_polynomials(columns)

    def transposed(self, columns: Array) -> Array:
        """Return ``(A^+)' @ columns``."""
        columns = self._without_polynomials(columns)
        for width in self._widths:
            sums_from_end = np.cumsum(columns[:0:-1], axis=0)[::-1]
            columns = width * sums_from_end
        return np.asarray(columns * self._inverse_diagonal)

    def _without_polynomials(self, columns: Array) -> Array:
        return columns - self._null_space @ (self._null_space.T @ columns)


def least_eigenvalue(positions: Array, order: int) -> float:
    """Estimate the least positive eigenvalue of ``A'A``.

    Equal spacing has an approximate formula. Otherwise the power method finds the largest
    eigenvalue of the pseudoinverse.
    """
    if equally_spaced(positions):
        frequency = (order + 1) * np.pi / (2 * len(positions))
        return float((2 * np.sin(frequency / 2)) ** (2 * order))
    inverse = PseudoInverse(positions, order)
    vector: Array = np.random.default_rng(0).normal(size=(len(positions), 1))
    for _ in range(_POWER_ITERATIONS):
        vector = inverse(inverse.transposed(vector / np.linalg.norm(vector)))
    return 1 / float(np.linalg.norm(vector))


def polynomials(positions: Array, count: int, weights: Array | None = None) -> Array:
    """Return polynomials of degree below ``count`` as columns, orthonormal under ``weights``."""
    x = 2 * (positions - positions[0]) / (positions[-1] - positions[0]) - 1  # from -1 to 1
    if weights is None:
        weights = np.ones(len(x))
    rows = np.empty((count, len(x)))
    for degree in range(count):
        lower = rows[:degree]
        row = x * lower[-1] if degree else np.ones(len(x))
        for _ in range(2):  # one pass of Gram-Schmidt loses orthogonality at high degree
            row -= (lower @ (weights * row)) @ lower
        rows[degree] = row / np.sqrt(weights @ row**2)
    return rows.T
