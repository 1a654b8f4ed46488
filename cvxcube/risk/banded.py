"""One ordinal factor under a difference penalty: a banded system, with no eigenbasis.

With ``a = nu^(-1/2)``, the fit solves ``[[a N, A'], [A, -a I]] [m, mu] = [a N y, 0]``.
Unlike the normal equations this never squares ``A``. Interleaving ``m`` and ``mu`` makes it
banded, and ``tr(S)`` is the derivative of its log-determinant in a scaling of ``N``, which a
complex step gives from the same factorisation.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.linalg import lapack

from cvxcube import limits
from cvxcube.arrays import EPS, Array
from cvxcube.models.annihilators import (
    difference_band,
    difference_matrix,
    equally_spaced,
    least_eigenvalue,
    polynomials,
)
from cvxcube.models.bases import warn_rounding
from cvxcube.models.eigenspaces import Eigenspaces
from cvxcube.models.layout import Layout
from cvxcube.risk.setting import Setting
from cvxcube.risk.sketch import Sketch
from cvxcube.risk.smoother import Smoother

_STEP = 1e-10
_BINS = 200
_CHUNK = 1024


class BandedSmoother(Smoother):
    """Serves settings given by ``nu`` with the grand mean unpenalised."""

    name = "banded"
    has_gradient = False

    def __init__(self, model: Layout, space: Eigenspaces) -> None:
        super().__init__(model, space)
        axis = model.axes[0]
        assert axis.positions is not None
        what = f"the number of levels of {axis.name!r}"
        limits.require(axis.size, limits.BANDED_LEVELS, what, "round or bin it")
        self._layout, self._order = model, space.orders[axis.name]
        self.n = model.on_grid(model.cells.weights / space.n0)
        self.positions = axis.positions
        self.well_sketched = equally_spaced(axis.positions)
        self._band = difference_band(axis.positions, self._order)
        # The penalty ignores polynomials, so take their fit out and keep its digits.
        means = model.on_grid(model.cells.deviations[:, 0])
        powers = polynomials(axis.positions, self._order, self.n)
        trend = powers @ (powers.T @ (self.n * means))
        self.rough = np.where(self.n > 0, means - trend, 0.0)
        self.trend = trend + model.cells.centre[0]
        self._solved: dict[float, tuple[Array, float]] = {}

    @property
    def cost(self) -> float:
        return 2e3 * self.model.size * self._order

    @cached_property
    def spectrum(self) -> tuple[Array, Array]:
        """Close estimates of the extreme eigenvalues."""
        r = self._order
        return np.array([1.0, max(least_eigenvalue(self.positions, r), 1e-70)]), np.array(
            [1.0, 4.0**r]
        )

    @property
    def resolves_spectrum(self) -> bool:
        """Whether the rounding of the band spares what an eigenbasis could resolve."""
        return self.well_sketched or bool(self.spectrum[0][1] > (1e4 * EPS) ** 2)

    @cached_property
    def sketch(self) -> Sketch:
        """Cosines stand in for the eigenvectors, which they equal away from the ends.

        The ends matter in the smoothest components, so those come from binned levels.
        """
        p, r = self.model.size, self._order
        seen = np.flatnonzero(self.n)
        rough = self.rough if len(seen) == p else np.interp(np.arange(p), seen, self.rough[seen])
        n = self.space.n0 / np.mean(1 / self.n[seen]) * len(seen) / p
        smoothest: Array = np.empty((2, 0))
        if p >= 4 * _BINS:
            smoothest, rough = _binned(rough, self.positions, r)
        length = fft.next_fast_len(p, real=True)
        energy = fft.dct(np.pad(rough, (0, length - p), mode="symmetric"), norm="ortho")[1:] ** 2
        eigenvalues = (2 * np.sin(np.arange(1, length) * np.pi / (2 * length))) ** (2 * r)
        energy[: smoothest.shape[1]], eigenvalues[: smoothest.shape[1]] = smoothest
        ones = np.ones(length - 1)
        return Sketch(n * energy, ones, n * ones, eigenvalues, np.ones(length - 1, dtype=np.intp))

    def _nu(self, setting: Setting) -> float:
        assert setting.nu is not None and not setting.nu[0]
        return float(setting.nu[1]) / self.space.n0

    def _smooth(self, nu: float) -> tuple[Array, float]:
        """Return the fit to the detrended means, and ``tr(S)``."""
        if nu > 1e80:
            return np.zeros(len(self.n)), self._order
        if nu < 1e-20 and self.model.complete:
            return self.rough, self.model.rank
        if nu not in self._solved:
            if len(self._solved) > 2:  # a search ends on one of its last few points
                del self._solved[next(iter(self._solved))]
            self._solved[nu] = self._factorise(max(nu, 1e-20) ** -0.5)
        return self._solved[nu]

    @cached_property
    def _workspace(self) -> NDArray[np.complex128]:
        """A row for each column of the band. It is reused, since fresh memory is slow."""
        return np.empty((2 * len(self.n), 3 * (self._order | 1) + 1), dtype=complex)

    def _factorise(self, a: float) -> tuple[Array, float]:
        r, p, columns = self._order, len(self.n), self._workspace
        width = r | 1  # m[i] is unknown 2 i, and mu[j] is unknown 2 j + width
        # LAPACK keeps entry (i, j) at place 2 * width + i - j of column j.
        columns[: 2 * width + 2] = 0
        for start in range(0, p, _CHUNK):  # a chunk at a time, so that the writes stay in cache
            end = min(start + _CHUNK, p)
            columns[2 * start + 2 * width + 2 : 2 * end + 2 * width + 2] = 0
            columns[2 * start : 2 * end : 2, 2 * width] = a * (1 + 1j * _STEP) * self.n[start:end]
            columns[2 * start + 1 : 2 * end : 2, 2 * width] = -a
            for k, entries in enumerate(self._band[start:end].T):
                columns[2 * (start + k) :: 2, 3 * width - 2 * k][: len(entries)] = entries
                columns[2 * start + width :: 2, width + 2 * k][: len(entries)] = entries
        right = np.zeros(2 * p, dtype=complex)
        right[0::2] = a * self.n * self.rough
        factor, _, solution, _ = lapack.zgbsv(width, width, columns.T, right, 1, 1)
        pivots = factor[2 * width].copy()
        return solution[0::2].real.copy(), float(np.sum(pivots.imag / pivots.real)) / _STEP

    def measure(self, setting: Setting) -> tuple[float, float]:
        smooth, edf = self._smooth(self._nu(setting))
        return self.space.n0 * float(np.sum(self.n * (self.rough - smooth) ** 2)), edf

    def slope(self, setting: Setting, sigma2: float) -> tuple[float, Array]:
        raise TypeError("the banded smoother has no eigenspaces to differentiate by")

    def nu_slope(self, setting: Setting, sigma2: float) -> tuple[float, Array]:
        """A central difference, which is cheap with one parameter."""
        assert setting.nu is not None
        step = 1e-3
        below, value, above = (
            self.total(*self.measure(Setting(self.space, nu=setting.nu * np.exp(shift))), sigma2)
            for shift in (-step, 0.0, step)
        )
        return value, np.array([0.0, (above - below) / (2 * step)])

    def fit(self, setting: Setting) -> tuple[Array, Array]:
        nu = self._nu(setting)
        least, most = (ends[1] for ends in self.spectrum)
        if nu <= 1e80 and min(nu, 1 / least) * most > (100 * EPS) ** -2:
            warn_rounding(self._layout.factors[0], self._order)
        smooth, edf = self._smooth(nu)
        return self.trend + smooth, np.array([1.0, edf - 1])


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
