"""A sketch of a long curve at any spacing: a few thousand bins, and cosines within them.

A penalty on differences of order ``r`` amounts to a prior under which the curve's derivative of
order ``r - 1`` takes an independent jump at each level. Where two levels nearly tie, that jump is
large and the curve may kink. A difference of the bins takes the summed variance of the jumps that
lie nearest to it, so the bins bend where the levels do.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cvxcube.core.arrays import Array, Ints
from cvxcube.design.bases.annihilators import difference_band
from cvxcube.design.bases.coordinates import shrinkage_pair
from cvxcube.objective.smoothers.approximation import GroupSpectrum
from cvxcube.objective.smoothers.bands import Band
from cvxcube.objective.smoothers.cosines import Components, cosine_components

_EDGES = 600  # that split the observed levels evenly; as many again split their range


class Sketch(NamedTuple):
    """Approximate `Totals`. The log determinant is right only up to a constant."""

    rss: float
    trace: float
    penalised_rss: float
    log_determinant: float


class BinnedCurve:
    """The ``values`` at some ``positions``, where they have the counts ``n0 * n``."""

    def __init__(self, positions: Array, values: Array, n: Array, n0: float, order: int) -> None:
        x = (positions - positions[0]) / (positions[-1] - positions[0])
        starts = _bin_starts(x, n)
        counts = np.add.reduceat(n, starts)

        def bin_means(each: Array) -> Array:
            return np.asarray(np.add.reduceat(n * each, starts) / counts)

        centres = bin_means(x)
        differences = difference_band(centres, order)
        level_variances = _jump_variances(x, difference_band(positions, order))
        nearest = _first_nearest_jumps(bin_means(np.arange(len(x), dtype=float)), order)
        variances = np.add.reduceat(level_variances, nearest)
        stiffness = _jump_variances(centres, differences) / variances

        self._n0 = n0
        self._means = bin_means(values)
        self._band = Band(counts, differences * np.sqrt(stiffness)[:, None])
        detail = np.sqrt(n) * (values - np.interp(x, centres, self._means))
        # A stretch of count n and stiffness s has (n / s)^(1 / 2r) components per unit frequency.
        bin_density = np.sum((counts[: len(stiffness)] / stiffness) ** (0.5 / order))
        level_density = np.sum(n ** (0.5 / order))
        self._within = _within_bins(detail[n > 0], order, len(starts), bin_density, level_density)

    def at(self, nu: float) -> Sketch:
        """Return the totals at the weight ``n0 * nu``."""
        counts = self._band.n
        bins = self._band.solve(nu, counts * self._means)
        residuals = self._means - bins.solution
        energy, rank, halving_nu = self._within
        c, one_minus_c = shrinkage_pair(np.array(nu), halving_nu)
        log_determinant = bins.log_determinant + self._band.order * np.log(nu)
        return Sketch(
            rss=self._n0 * float(counts @ residuals**2 + energy @ one_minus_c**2),
            trace=bins.trace + float(rank @ c),
            penalised_rss=self._n0
            * float(counts @ (residuals * self._means) + energy @ one_minus_c),
            log_determinant=float(log_determinant - rank @ np.log(one_minus_c)),
        )


def _bin_starts(x: Array, n: Array) -> Ints:
    """Return the first level of each bin. None is empty, crowded, or wide on the unit interval."""
    seen = np.flatnonzero(n)
    by_count = np.arange(_EDGES) * len(seen) // _EDGES
    by_range = np.searchsorted(x[seen], np.linspace(x[seen[0]], x[seen[-1]], _EDGES, False))
    # An edge beside another would only leave a sliver of a bin.
    spacing = len(seen) // _EDGES
    sparse = np.diff(by_range, append=len(seen)) < spacing // 2
    starts = seen[np.union1d(by_count, by_range[sparse])]
    starts[0] = 0
    return starts


def _jump_variances(x: Array, differences: Array) -> Array:
    """Return the variance of each jump, if each row of differences has the variance 1.

    The jump is the difference of two neighbouring divided differences of order ``r - 1``. It gives
    its last level the reciprocal of the product of that level's distances to the inner ones.
    """
    windows = sliding_window_view(x, differences.shape[1]).T
    distances = np.prod(windows[-1] - windows[1:-1], axis=0)
    return np.asarray((distances * differences[:, -1]) ** -2.0)


def _first_nearest_jumps(middle_levels: Array, order: int) -> Ints:
    """Return the first of the levels' jumps that each of the bins' jumps stands for."""
    places = sliding_window_view(middle_levels, order + 1).mean(axis=1) - order / 2
    borders = (places[:-1] + places[1:]) / 2
    return np.append(0, np.ceil(borders)).astype(np.intp)


def _within_bins(
    detail: Array, order: int, bins: int, bin_density: float, level_density: float
) -> GroupSpectrum:
    """Return the spectrum of the cosines that are too rough for the bins.

    Their eigenvalues are scaled to join those of the bins at one end, and of the levels at the
    other. Each density is the number of evenly spaced levels with as many smooth components.
    """
    energy, eigenvalues = cosine_components(detail, order)
    numbers = np.arange(bins, len(energy) + 1)
    ends = np.log([bins, len(energy)])
    log_density = np.interp(np.log(numbers), ends, np.log([bin_density, level_density]))
    scales = np.exp(2 * order * (np.log(len(detail)) - log_density))
    return Components(energy[bins - 1 :], scales * eigenvalues[bins - 1 :]).spectrum(1.0)
