"""Where local searches begin. Both routes use the same seeded starts."""

import numpy as np

from cvxcube.core.arrays import Array
from cvxcube.search.base import Parametrisation, local_minima
from cvxcube.search.region import RegionParametrisation
from cvxcube.search.weights import WeightParametrisation


def starts(domain: Parametrisation) -> list[Array]:
    """Return starting points within the domain's box: fewer, the more an evaluation costs."""
    smoother, moving = domain.smoother, domain.low < domain.high
    cheap = smoother.cost * domain.scan_points < 5e9
    if moving.sum() == 1 and (cheap or not smoother.well_approximated) and not _constrained(domain):
        grid = np.linspace(domain.low, domain.high, domain.scan_points // (1 if cheap else 3))
        return list(grid[local_minima(np.array([domain.value(x) for x in grid]))[:4]])
    guesses = domain.balanced_optima()
    if isinstance(domain, WeightParametrisation) and (
        domain.criterion.quadratic or moving.sum() == 1
    ):
        return guesses  # the scan of each term has found every local minimum
    if smoother.cost > 4e9:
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
