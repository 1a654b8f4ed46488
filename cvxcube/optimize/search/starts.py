"""Where local searches begin. Both routes use the same seeded starts, and the same restarts."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError
from cvxcube.design.bases.points import CubePoint
from cvxcube.optimize.search import restarts, sizes
from cvxcube.optimize.search.base import Parametrisation, local_minima
from cvxcube.optimize.search.descent import Known
from cvxcube.optimize.search.region import RegionParametrisation
from cvxcube.optimize.search.sketches import sketched_minima
from cvxcube.optimize.search.weights import WeightParametrisation

# From a start to the value and the place of a local minimum.
Descend = Callable[[Array, Known], tuple[float, Array]]

SAME_MINIMUM = 0.02  # points this near in every parameter lead to one minimum
_WORTHWHILE = 1e-6  # a round of restarts that gains less is the last
_SCANNED_MINIMA = 4  # the most that become starts
_COARSE_SCAN = 3  # has one in this many of the points
_DRAWN = (0.02, 0.98)  # the range of a random start
_LITTLE_SHRINKAGE = 0.1
_MUCH_SHRINKAGE = 0.9
_OVERWHELMING = 1e3  # an F ratio


class _Found(NamedTuple):
    value: float
    x: Array


def best_minimum(domain: Parametrisation, given: CubePoint | None, descend: Descend) -> Array:
    """Descend from ``given``, or else from the usual starts; then restart about the best."""
    minima: list[_Found] = []

    def known(value: float, x: Array) -> bool:
        """Whether a search has all but reached a minimum that an earlier one found."""
        return any(
            value >= found.value and np.abs(x - found.x).max() < SAME_MINIMUM for found in minima
        )

    def best_after(starts: list[Array]) -> _Found:
        for start in starts:
            value, x = descend(start, known)
            if not known(value, x):
                minima.append(_Found(value, x))
        return min(minima, key=lambda found: found.value)

    best = best_after(_given_start(domain, given) or usual_starts(domain))
    if best.value == np.inf and domain.criterion.cost is not None:
        raise InputError("the cost is infinite or undefined at every d that was tried")
    previous = np.inf
    while best.value < previous - _WORTHWHILE:
        previous = best.value
        starts = restarts.off_zero(domain, best.x)
        if given is None:
            starts += restarts.exchanges(domain, best.x)
        best = best_after(starts)
    return best.x


def _given_start(domain: Parametrisation, given: CubePoint | None) -> list[Array]:
    """Return the given point as a start, if it can be brought into the set."""
    if given is None:
        return []
    x = domain.restored(domain.locate(given).clip(domain.low, domain.high))
    return [x] if domain.holds(x) else []


def usual_starts(domain: Parametrisation) -> list[Array]:
    """Return the minima of a scan; or else the balanced optima, and some random draws."""
    own = domain.own_starts()
    if own is not None:
        return own
    parameters = int(np.count_nonzero(domain.moving))
    if parameters == 1 and not (domain.conditioned and domain.region is not None):
        if domain.smoother.has_sketch and not (domain.constrained or domain.conditioned):
            return sketched_minima(domain)
        if sizes.scans_line(domain.smoother):
            return _scanned_minima(domain, domain.scan_points)
        if not domain.smoother.well_approximated:
            return _scanned_minima(domain, domain.scan_points // _COARSE_SCAN)
    optima = domain.balanced_optima()
    count = sizes.starts(domain.smoother, parameters)
    if not count or _optima_suffice(domain, parameters):
        return optima
    if domain.conditioned:  # a user's constraints bring minima of their own
        count *= 2
    return optima + _draws(domain, max(count - len(optima), 1), optima[0])


def _scanned_minima(domain: Parametrisation, points: int) -> list[Array]:
    grid = np.linspace(domain.low, domain.high, points)
    values = np.array([domain.value(x) for x in grid])
    return list(grid[local_minima(values)[:_SCANNED_MINIMA]])


def _optima_suffice(domain: Parametrisation, parameters: int) -> bool:
    """Whether the scan of each weight by itself has found every local minimum."""
    if not isinstance(domain, WeightParametrisation) or domain.constrained or domain.conditioned:
        return False
    return domain.criterion.separable or (parameters == 1 and domain.criterion.cost is None)


def _draws(domain: Parametrisation, count: int, optimum: Array) -> list[Array]:
    draws: Array = np.random.default_rng(0).uniform(*_DRAWN, (count, len(optimum)))
    if count > 2:
        draws[0] = _LITTLE_SHRINKAGE
        draws[1] = _MUCH_SHRINKAGE
    if isinstance(domain, RegionParametrisation):
        draws = domain.spread(draws)
        # Shrinking an overwhelming signal, such as the grand mean, is never a useful start.
        overwhelming = domain.criterion.energy > _OVERWHELMING * domain.space.rank
        draws[1:, overwhelming] = optimum[overwhelming]
    return [domain.restored(x) for x in draws.clip(domain.low, domain.high)]
