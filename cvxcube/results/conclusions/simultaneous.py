"""The distribution of the largest of several t statistics: Tukey's and Dunnett's adjustments.

With a known variance, the chance that the largest absolute statistic passes ``w`` is an integral
over one normal variable. That is tabulated once. With an estimated variance it is averaged over
``s``, the ratio of the estimated standard deviation to the true one.

SciPy has both distributions, but it takes about a second for a quantile, and a mixed model needs
one for each difference. Its Dunnett is also random, and for independent samples only.
"""

from functools import cache

import numpy as np
from scipy import interpolate, optimize, special

from cvxcube.core.arrays import Array

_STATISTICS = np.linspace(0.0, 14.0, 281)  # where the table is made; beyond, the chance is nil
_NORMAL = np.linspace(-9.0, 19.0, 561)  # the variable of integration
_NORMAL_MASS = np.exp(-(_NORMAL**2) / 2) / np.sum(np.exp(-(_NORMAL**2) / 2))
_SCALE_POINTS = 600
_SCALE_TAIL = 1e-15  # the chance of an s outside those points, at each end
_GREATEST_LOADING = 0.999  # at 1, the integrand would have a jump
_FITTING_ROUNDS = 200


class LargestT:
    """The largest of ``count`` absolute t statistics, given its tail at `_STATISTICS` for z's."""

    def __init__(self, count: int, tail: Array) -> None:
        self._count = count
        self._log_tail = interpolate.CubicSpline(_STATISTICS, np.log(tail))

    def p_value(self, t: float, df: float) -> float:
        """Return the chance that it passes ``t``. Bonferroni's bounds hold it in the far tail."""
        scales, masses = _scales(df)
        passed = np.minimum(t * scales, _STATISTICS[-1])
        single = 2 * float(special.stdtr(df, -t))
        found = float(masses @ np.exp(self._log_tail(passed)))
        return float(np.clip(found, single, min(self._count * single, 1.0)))

    def quantile(self, level: float, df: float) -> float:
        """Return the multiple of a standard error at which all the intervals cover together."""
        single = float(special.stdtrit(df, (1 + level) / 2))
        if self._count == 1:
            return single
        bonferroni = -float(special.stdtrit(df, (1 - level) / 2 / self._count))
        # The bracket is a little wider than those bounds, so that rounding cannot close it.
        bracket = (0.99 * single, 1.01 * bonferroni)
        return float(optimize.brentq(lambda t: self.p_value(t, df) - (1 - level), *bracket))


def _scales(df: float) -> tuple[Array, Array]:
    """Return points and masses for ``s``, evenly spaced in its logarithm."""
    if df == np.inf:
        return np.ones(1), np.ones(1)
    shape = df / 2
    lowest = max(special.gammaincinv(shape, _SCALE_TAIL), np.finfo(float).tiny)
    halves = np.geomspace(lowest, special.gammainccinv(shape, _SCALE_TAIL), _SCALE_POINTS)
    log_masses = shape * np.log(halves) - halves  # of half a chi-square, in its logarithm
    return np.sqrt(halves / shape), special.softmax(log_masses)


@cache
def tukey(means: int) -> LargestT:
    """All differences among some means, taken to be independent and equally precise.

    Given that the largest mean is ``z``, some other lies below ``z - sqrt(2) w`` with the chance
    ``1 - (1 - Phi(z - sqrt(2) w) / Phi(z))^(means - 1)``.
    """
    below = special.ndtr(_NORMAL)
    is_largest = means * _NORMAL_MASS * below ** (means - 1)
    far_below = special.ndtr(_NORMAL - np.sqrt(2) * _STATISTICS[:, None]) / below
    with np.errstate(divide="ignore"):
        some_is = -np.expm1((means - 1) * np.log1p(-far_below))
    return LargestT(means * (means - 1) // 2, some_is @ is_largest)


def dunnett(covariance: Array) -> LargestT:
    """Differences from one control, which have this covariance.

    They are taken to share one normal part ``z``, with a loading each, and to be independent given
    that. This is exact for independent means, and is otherwise the nearest such model.
    """
    log_all_inside = np.zeros((len(_STATISTICS), len(_NORMAL)))
    loadings, repeats = np.unique(_loadings(covariance).round(6), return_counts=True)
    for loading, count in zip(loadings, repeats, strict=True):
        own = np.sqrt(1 - loading**2)
        shared = loading * _NORMAL
        outside = special.ndtr((shared - _STATISTICS[:, None]) / own)
        outside += special.ndtr((-shared - _STATISTICS[:, None]) / own)
        with np.errstate(divide="ignore"):
            log_all_inside += count * np.log1p(-outside.clip(max=1.0))
    return LargestT(len(covariance), -np.expm1(log_all_inside) @ _NORMAL_MASS)


def _loadings(covariance: Array) -> Array:
    """Fit the correlations by ``loading_i * loading_j``, in least squares off the diagonal."""
    deviations = np.sqrt(covariance.diagonal())
    correlations = np.abs(covariance / np.outer(deviations, deviations))
    np.fill_diagonal(correlations, 0.0)
    if not correlations.any():
        return np.zeros(len(covariance))
    loadings = np.full(len(covariance), np.sqrt(correlations.max()))
    for _ in range(_FITTING_ROUNDS):
        others = loadings @ loadings - loadings**2
        loadings = (loadings + correlations @ loadings / others) / 2
    return loadings.clip(max=_GREATEST_LOADING)
