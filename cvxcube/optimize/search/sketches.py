"""Starts from a scan of a smoother's sketch, where a scan of the criterion would take too long."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from cvxcube.core.arrays import Array
from cvxcube.optimize.search.base import Parametrisation, local_minima

_POINTS_PER_VALUE = 2  # of a scan of the criterion itself, for each value of the sketch
_REFINED_MINIMA = 4
_PLACE_TOLERANCE = 0.01  # of the scan's step
# A sketch may misjudge the criterion by a few units, and by this share of the degrees of freedom.
_ERROR = 2.0
_ERROR_PER_DEGREE = 0.1


class _Minimum(NamedTuple):
    value: float
    error: float
    x: Array


def sketched_minima(domain: Parametrisation) -> list[Array]:
    """Return the sketch's minima along the one moving parameter that could be the lowest."""
    shares = np.linspace(0, 1, domain.scan_points // _POINTS_PER_VALUE)

    def place(share: float) -> Array:
        return domain.low + share * (domain.high - domain.low)

    def value(share: float) -> float:
        domain.clock.tick()
        point = domain.point(place(share))
        return domain.criterion.value(domain.smoother.sketch(point), point)

    values = np.array([value(share) for share in shares])
    minima = []
    for k in local_minima(values)[:_REFINED_MINIMA]:
        share, least = shares[k], values[k]
        if 0 < k < len(shares) - 1:
            bounds = (shares[k - 1], shares[k + 1])
            options = {"xatol": _PLACE_TOLERANCE * shares[1]}
            refined = optimize.minimize_scalar(value, bounds=bounds, options=options)
            share, least = refined.x, refined.fun
        x = place(share)
        degrees = domain.smoother.sketch(domain.point(x)).trace
        minima.append(_Minimum(least, _ERROR + _ERROR_PER_DEGREE * degrees, x))
    ceiling = min((found.value + found.error for found in minima), default=np.inf)
    return [found.x for found in minima if found.value - found.error <= ceiling]
