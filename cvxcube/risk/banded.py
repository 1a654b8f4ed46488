"""One ordinal factor under a difference penalty: a banded system, with no eigenbasis.

With ``a = nu^(-1/2)``, the fit solves ``[[a N, A'], [A, -a I]] [m, mu] = [a N y, 0]``.
Unlike the normal equations this never squares ``A``. Interleaving ``m`` and ``mu`` makes it
banded, and ``tr(S)`` is the derivative of its log-determinant in a scaling of ``N``, which a
complex step gives from the same factorisation.
"""

from functools import cached_property

import numpy as np
from scipy import fft
from scipy.linalg import lapack

from cvxcube import limits
from cvxcube.arrays import EPS, Array
from cvxcube.models.annihilators import difference_band, polynomials
from cvxcube.models.bases import warn_rounding
from cvxcube.models.eigenspaces import Eigenspaces
from cvxcube.models.layout import Layout
from cvxcube.risk.setting import Setting
from cvxcube.risk.sketch import Sketch
from cvxcube.risk.smoother import Smoother

_STEP = 1e-10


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
        least = (2 * np.sin((r + 1) * np.pi / (4 * self.model.size))) ** (2 * r)
        return np.array([1.0, max(least, 1e-40)]), np.array([1.0, 4.0**r])

    @cached_property
    def sketch(self) -> Sketch:
        """Cosines stand in for the eigenvectors, which they equal away from the ends."""
        p, r = self.model.size, self._order
        seen = np.flatnonzero(self.n)
        rough = self.rough if len(seen) == p else np.interp(np.arange(p), seen, self.rough[seen])
        length = fft.next_fast_len(p, real=True)
        rough = np.pad(rough, (0, length - p), mode="symmetric")
        n = self.space.n0 / np.mean(1 / self.n[seen]) * len(seen) / p
        energy = n * fft.dct(rough, norm="ortho")[1:] ** 2
        eigenvalues = (2 * np.sin(np.arange(1, length) * np.pi / (2 * length))) ** (2 * r)
        ones = np.ones(length - 1)
        return Sketch(energy, ones, n * ones, eigenvalues, np.ones(length - 1, dtype=np.intp))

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

    def _factorise(self, a: float) -> tuple[Array, float]:
        r, p = self._order, len(self.n)
        width = r | 1  # m[i] is unknown 2 i, and mu[j] is unknown 2 j + width
        last = 2 * (p - r)
        # LAPACK keeps entry (i, j) in row 2 * width + i - j of column j.
        bands = np.zeros((2 * p, 3 * width + 1), dtype=complex).T
        bands[2 * width, 0::2] = a * self.n * (1 + 1j * _STEP)
        bands[2 * width, 1::2] = -a
        for k in range(r + 1):
            bands[3 * width - 2 * k, 2 * k : 2 * k + last : 2] = self._band[:, k]
            bands[width + 2 * k, width : width + last : 2] = self._band[:, k]
        right = np.zeros(2 * p, dtype=complex)
        right[0::2] = a * self.n * self.rough
        factor, _, solution, _ = lapack.zgbsv(width, width, bands, right, 1, 1)
        pivots = factor[2 * width]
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
