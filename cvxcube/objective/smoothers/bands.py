"""One ordinal factor under a difference penalty: a banded system, with no eigenbasis.

Let ``N = diag(n)`` hold the levels' counts, ``y`` their means, and ``A`` the differences. With
``a = nu^(-1/2)``, the fit ``m`` and a multiplier ``mu`` for each difference solve

    [[a N, A'], [A, -a I]] [m, mu] = [a N y, 0].

Unlike the normal equations this never squares ``A``. Interleaving ``m`` and ``mu`` makes it
banded, and ``tr(S)`` is the derivative of its log-determinant in a scaling of ``N``, which a
complex step gives from the same factorisation.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.linalg import lapack

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array

# Beyond these weights the fit no longer changes.
LEAST_NU = 1e-20
MOST_NU = 1e80

_CHUNK = 1024  # levels that are written at a time, so that the writes stay in cache


class Solved(NamedTuple):
    """``(N + nu A'A)^-1 @ right``, ``tr(S)``, and ``log |N / nu + A'A|``."""

    solution: Array
    trace: float
    log_determinant: float


class Band:
    """The system for the counts ``n``, and the nonzero entries in each row of ``A``."""

    def __init__(self, n: Array, differences: Array) -> None:
        self.n = n
        self.order = differences.shape[1] - 1
        self._differences = differences
        # The entries on each side of the diagonal: m[i] is unknown 2 i, and mu[j] is 2 j + width.
        self._width = self.order if self.order % 2 else self.order + 1

    def solve(self, nu: float, right: Array) -> Solved:
        a = nu**-0.5
        width = self._width
        # An empty level's row has no large entry, and would lose the pivots that it needs.
        row_scales = np.where(self.n > 0, 1.0, max(a, 1.0))
        sides = np.zeros((2 * len(self.n), *right.shape[1:]), dtype=complex)
        sides[0::2] = (a * row_scales * right.T).T
        factor, _, solution, _ = lapack.zgbsv(
            width, width, self._matrix(a, row_scales), sides, overwrite_ab=True, overwrite_b=True
        )
        pivots = factor[2 * width].copy()
        trace = np.sum(pivots.imag / pivots.real) / tolerances.COMPLEX_STEP
        log_determinant = np.log(np.abs(pivots.real)).sum() - np.log(row_scales).sum()
        return Solved(solution[0::2].real.copy(), float(trace), float(log_determinant))

    @cached_property
    def _workspace(self) -> NDArray[np.complex128]:
        """A row for each column of the band. It is reused, since fresh memory is slow."""
        return np.empty((2 * len(self.n), 3 * self._width + 1), dtype=complex)

    def _matrix(self, a: float, row_scales: Array) -> NDArray[np.complex128]:
        """Write the system for LAPACK, with entry ``(i, j)`` at ``(2 width + i - j, j)``."""
        columns = self._workspace
        width = self._width
        diagonal = 2 * width
        stepped_a = a * (1 + 1j * tolerances.COMPLEX_STEP)
        reach = 2 * width + 2  # how many columns past its own a chunk writes to
        columns[:reach] = 0
        for start in range(0, len(self.n), _CHUNK):
            end = min(start + _CHUNK, len(self.n))
            columns[2 * start + reach : 2 * end + reach] = 0
            columns[2 * start : 2 * end : 2, diagonal] = stepped_a * self.n[start:end]
            columns[2 * start + 1 : 2 * end : 2, diagonal] = -a
            for k, entries in enumerate(self._differences[start:end].T):
                count = len(entries)
                offset = width - 2 * k  # of A[j, j + k] below the diagonal
                columns[2 * (start + k) :: 2, diagonal + offset][:count] = entries
                transposed = entries * row_scales[start + k :][:count]
                columns[2 * start + width :: 2, diagonal - offset][:count] = transposed
        return columns.T


class EvenBand(Band):
    """Equal gaps and weights, and an order of 1 or 2: no factorisation is needed.

    On ``p`` levels, cosines diagonalise first differences, with the eigenvalues ``s``. For second
    differences the penalty is ``diag(s^2) - (s e)(s e)'`` on the even cosines, and on the odd ones,
    where ``e`` is ``sqrt(2)`` times their first entry. ``1 - e'e`` is ``2 / p`` for the even, and
    0 for the odd. The Sherman-Morrison formula takes care of those two terms of rank one.
    """

    @cached_property
    def _cosines(self) -> tuple[Array, Array]:
        """``s`` and ``e``."""
        p = len(self.n)
        angles = np.arange(p) * np.pi / (2 * p)
        return (2 * np.sin(angles)) ** 2, 2 * np.cos(angles) / np.sqrt(p)

    def solve(self, nu: float, right: Array) -> Solved:
        s, e = self._cosines
        c = 1 / (1 + nu * s**self.order)
        components = fft.dct(right.T, norm="ortho") * c
        trace = c.sum()
        log_determinant = -np.log(c * nu).sum()
        if self.order == 2:
            for first, one_minus_ee in [(1, 0.0), (2, 2 / len(self.n))]:
                at = slice(first, None, 2)
                se = s[at] * e[at]
                pivot = one_minus_ee + c[at] @ e[at] ** 2
                direction = c[at] * se
                lengths = components[..., at] @ se * nu / pivot
                components[..., at] += np.multiply.outer(lengths, direction)
                trace += direction @ direction * nu / pivot
                log_determinant += np.log(pivot)
        return Solved(fft.idct(components, norm="ortho").T, float(trace), float(log_determinant))
