"""One ordinal factor under a difference penalty: a banded system, with no eigenbasis.

With ``a = nu^(-1/2)``, the fit solves ``[[a N, A'], [A, -a I]] [m, mu] = [a N y, 0]``.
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

from cvxcube.core import limits, tolerances
from cvxcube.core.arrays import Array
from cvxcube.design.bases.annihilators import difference_band, polynomials
from cvxcube.design.grids.statistics import GridStatistics

_CHUNK = 1024
LEAST, MOST = 1e-20, 1e80  # weights beyond which the fit no longer changes


class Solved(NamedTuple):
    solution: Array
    trace: float
    log_determinant: float


class Band:
    """The system for the counts ``n``, and the means as a polynomial ``trend`` and a ``rough``
    rest."""

    def __init__(self, grid: GridStatistics, positions: Array, order: int) -> None:
        what = f"the number of levels of {grid.design.factors[0]!r}"
        limits.require(grid.size, limits.BANDED_LEVELS, what, "round or bin it")
        self.order, self.n = order, grid.on_grid(grid.cells.weights / grid.n0)
        self._band = difference_band(positions, order)
        # The penalty ignores polynomials, so take their fit out and keep its digits.
        means = grid.on_grid(grid.cells.deviations[:, 0])
        self.powers = polynomials(positions, order, self.n)
        trend = self.powers @ (self.powers.T @ (self.n * means))
        self.rough, self.trend = np.where(self.n > 0, means - trend, 0.0), trend + grid.centre
        self._recent: dict[float, Solved] = {}

    def smooth(self, nu: float) -> Solved:
        """Fit `rough`."""
        if nu not in self._recent:
            if len(self._recent) > 2:  # a search ends on one of its last few points
                del self._recent[next(iter(self._recent))]
            self._recent[nu] = self.solve(nu, self.n * self.rough)
        return self._recent[nu]

    @cached_property
    def at_infinity(self) -> float:
        """``log |AA'|``, from ``|N + nu A'A| -> nu^(p - r) |AA'| |P'NP|`` for polynomials ``P``."""
        limit = self.solve(MOST, self.rough).log_determinant + self.order * np.log(MOST)
        return float(limit + np.linalg.slogdet(self.powers.T @ self.powers)[1])

    @cached_property
    def _workspace(self) -> NDArray[np.complex128]:
        """A row for each column of the band. It is reused, since fresh memory is slow."""
        return np.empty((2 * len(self.n), 3 * (self.order | 1) + 1), dtype=complex)

    def solve(self, nu: float, right: Array) -> Solved:
        """Return ``(N + nu A'A)^-1 @ right``, ``tr(S)``, and ``log |N / nu + A'A|``."""
        a = nu**-0.5
        r, p, columns = self.order, len(self.n), self._workspace
        width = r | 1  # m[i] is unknown 2 i, and mu[j] is unknown 2 j + width
        # An empty level's row has no large entry, and would lose the pivots that it needs.
        rows = np.where(self.n > 0, 1.0, max(a, 1.0))
        # LAPACK keeps entry (i, j) at place 2 * width + i - j of column j.
        columns[: 2 * width + 2] = 0
        for start in range(0, p, _CHUNK):  # a chunk at a time, so that the writes stay in cache
            end = min(start + _CHUNK, p)
            columns[2 * start + 2 * width + 2 : 2 * end + 2 * width + 2] = 0
            columns[2 * start : 2 * end : 2, 2 * width] = (
                a * (1 + 1j * tolerances.COMPLEX_STEP) * self.n[start:end]
            )
            columns[2 * start + 1 : 2 * end : 2, 2 * width] = -a
            for k, entries in enumerate(self._band[start:end].T):
                columns[2 * (start + k) :: 2, 3 * width - 2 * k][: len(entries)] = entries
                scaled = entries * rows[start + k :][: len(entries)]
                columns[2 * start + width :: 2, width + 2 * k][: len(entries)] = scaled
        sides = np.zeros((2 * p, *right.shape[1:]), dtype=complex)
        sides[0::2] = (a * rows * right.T).T
        factor, _, solution, _ = lapack.zgbsv(width, width, columns.T, sides, 1, 1)
        pivots = factor[2 * width].copy()
        trace = float(np.sum(pivots.imag / pivots.real)) / tolerances.COMPLEX_STEP
        log_determinant = float(np.log(np.abs(pivots.real)).sum() - np.log(rows).sum())
        return Solved(solution[0::2].real.copy(), trace, log_determinant)


class EvenBand(Band):
    """Equal gaps and weights, and an order of 1 or 2: no factorisation is needed.

    Cosines diagonalise first differences, with the eigenvalues ``s``. For second differences the
    penalty is ``diag(s^2) - (s a)(s a)'`` on the even cosines, and on the odd ones, where ``a`` is
    ``sqrt(2)`` times their first entry. ``1 - a'a`` is ``2 / p`` for the even, and 0 for the odd.
    """

    @cached_property
    def _cosines(self) -> tuple[Array, Array]:
        angles = np.arange(len(self.n)) * np.pi / (2 * len(self.n))
        return (2 * np.sin(angles)) ** 2, 2 * np.cos(angles) / np.sqrt(len(self.n))

    def solve(self, nu: float, right: Array) -> Solved:
        (s, a), p = self._cosines, len(self.n)
        c = 1 / (1 + nu * s**self.order)
        found = fft.dct(right.T, norm="ortho") * c
        trace, log_determinant = c.sum(), -np.log(c * nu).sum()
        for first, left in ((1, 0.0), (2, 2 / p)) if self.order == 2 else ():
            at = slice(first, None, 2)
            pivot, moved = left + c[at] @ a[at] ** 2, c[at] * s[at] * a[at]
            found[..., at] += np.multiply.outer(
                found[..., at] @ (s[at] * a[at]) * nu / pivot, moved
            )
            trace, log_determinant = (
                trace + moved @ moved * nu / pivot,
                log_determinant + np.log(pivot),
            )
        return Solved(fft.idct(found, norm="ortho").T, float(trace), float(log_determinant))
