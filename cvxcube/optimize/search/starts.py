"""Where local searches begin. Both routes use the same seeded starts, and the same restarts."""

from collections.abc import Callable

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError
from cvxcube.design.bases.points import CubePoint
from cvxcube.optimize.search.base import Parametrisation, local_minima
from cvxcube.optimize.search.curve import CurveParametrisation
from cvxcube.optimize.search.descent import Known
from cvxcube.optimize.search.region import RegionParametrisation
from cvxcube.optimize.search.weights import WeightParametrisation

Point = tuple[float, Array]
_EXCHANGES, _TRIED = 150, 3  # the most that are evaluated, and the most that are descended from


def best_minimum(
    domain: Parametrisation, given: CubePoint | None, descend: Callable[[Array, Known], Point]
) -> Array:
    """Descend from ``given``, or else from the usual starts and from what the best suggests."""
    found: list[Point] = []

    def known(value: float, x: Array) -> bool:
        """Whether a search has all but reached a minimum that an earlier one found."""
        return any(value >= f and np.abs(x - point).max() < 0.02 for f, point in found)

    def run(points: list[Array]) -> Point:
        for x in points:
            end = descend(x, known)
            found.extend([] if known(*end) else [end])
        return min(found, key=lambda point: point[0])

    first = (
        []
        if given is None
        else [domain.restored(domain.locate(given).clip(domain.low, domain.high))]
    )
    if not first or (isinstance(domain, CurveParametrisation) and not domain.holds(first[0])):
        first = usual_starts(domain)
    (value, x), before = run(first), np.inf
    if value == np.inf and domain.criterion.cost is not None:
        raise InputError("the cost is infinite or undefined at every d that was tried")
    while value < before - tolerances.ROUGH**2:
        restarts = _revivals(domain, x) + ([] if given else _exchanges(domain, x))
        before, (value, x) = value, run(restarts)
    return x


def usual_starts(domain: Parametrisation) -> list[Array]:
    """There are fewer, the more an evaluation costs."""
    if isinstance(domain, CurveParametrisation):
        return domain.balanced_optima()
    smoother, moving = domain.smoother, domain.low < domain.high
    cheap = smoother.cost * domain.scan_points < 5e9
    if moving.sum() == 1 and (cheap or not smoother.well_approximated) and not _constrained(domain):
        grid = np.linspace(domain.low, domain.high, domain.scan_points // (1 if cheap else 3))
        return list(grid[local_minima(np.array([domain.value(x) for x in grid]))[:4]])
    guesses = domain.balanced_optima()
    if isinstance(domain, WeightParametrisation) and (
        domain.criterion.separable or (moving.sum() == 1 and domain.criterion.cost is None)
    ):
        return guesses  # the scan of each term has found every local minimum
    if smoother.cost > (4e9 if moving.sum() < 100 else 2e8):
        return guesses
    count = 8 if smoother.cost < 2e6 else 4 if smoother.cost < 1e9 else 2
    if _constrained(domain):
        count *= 2
    draws: Array = np.random.default_rng(0).uniform(
        0.02, 0.98, (max(count - len(guesses), 1), len(moving))
    )
    if len(draws) > 2:
        draws[0], draws[1] = 0.1, 0.9  # little shrinkage everywhere, and much
    if isinstance(domain, RegionParametrisation):
        draws = domain.spread(draws)
        # Shrinking an overwhelming signal, such as the grand mean, is never a useful start.
        certain = domain.criterion.energy > 1e3 * domain.space.rank
        draws[1:, certain] = guesses[0][certain]
    return [*guesses, *draws.clip(domain.low, domain.high)]


def _constrained(domain: Parametrisation) -> bool:
    return domain.region is not None and bool(domain.region.conditions)


def _revivals(domain: Parametrisation, x: Array) -> list[Array]:
    """Restart entries that sit at ``d = 0`` only because the risk depends on ``d^2``."""
    if not (isinstance(domain, RegionParametrisation) and domain.region.on_d):
        return []
    slope = domain.criterion.value_and_gradient(domain.point(domain.differentiable(x)))[1]
    stuck = np.flatnonzero((x > 0.99) & (domain.low < 0.99) & (slope < 0))
    groups = [stuck[[k]] for k in np.argsort(slope[stuck])[:6]] + [stuck] * (len(stuck) > 1)
    restarted = np.minimum(domain.balanced_optima()[0], 0.8).clip(domain.low, domain.high)
    return [np.where(np.isin(np.arange(len(x)), group), restarted, x) for group in groups]


def _exchanges(domain: Parametrisation, x: Array) -> list[Array]:
    """Drop one entry, or restore one, or both at once; return the most promising.

    Terms that the data can hardly tell apart stand in for each other, and each choice among them
    is a local minimum of its own.
    """
    moving, statistics = np.flatnonzero(domain.low < domain.high), domain.smoother.statistics
    affordable = domain.smoother.cost < 2e7 and 1 < len(moving) <= 32
    scanned = isinstance(domain, CurveParametrisation)
    if scanned or not (affordable and domain.criterion.bounded):
        return []
    least, most = statistics.precisions(domain.space)
    aliased = not statistics.complete or np.max(most / least) > 100
    if not aliased:
        return []
    dropped = x > domain.high - 0.05 * (domain.high - domain.low)
    kept = np.minimum(domain.balanced_optima()[0], domain.low + 0.3 * (domain.high - domain.low))
    moves = [[k] for k in moving] + [
        [j, k] for j in moving for k in moving if dropped[j] and not dropped[k]
    ]
    other = np.where(dropped, kept, domain.high)
    trials = [
        domain.inside(np.where(np.isin(np.arange(len(x)), move), other, x))
        for move in moves[:_EXCHANGES]
    ]
    singles, pairs = trials[: len(moving)], trials[len(moving) :]
    return [y for some in (singles, pairs) for y in sorted(some, key=domain.value)[:_TRIED]]
