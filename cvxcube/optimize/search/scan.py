"""A search of the whole unit box, for a function of few parameters that may have kinks or jumps."""

from collections.abc import Callable

import numpy as np

from cvxcube.core.arrays import Array, Mask

_KNEE = 0.3  # below it, the box is covered on a logarithmic scale
_SHARPNESS = 80.0  # of the knee
_RADII = 0.1 * 0.55 ** np.arange(18)  # of the draws about the lowest places, round by round
_DISTINCT = 0.02  # how far apart the places that are returned must be
_FOLLOWED = 6  # places at once
_RETURNED = 3
_SHARE_OF_BEST = 0.4  # of a round's draws; the next place gets this share of the rest, and so on


def lowest_points(function: Callable[[Array], float], moving: Mask, budget: int) -> list[Array]:
    """Cover the box, and close in on its lowest places. Return a few, lowest first.

    About ``budget`` values are taken, half of them for the cover. Parameters that are not
    ``moving`` stay at zero.
    """
    size = len(moving)
    rng = np.random.default_rng(0)
    draws_per_round = max(budget // 2 // len(_RADII), 2)
    tried = np.empty((0, size))
    values = np.empty(0)
    new = np.vstack([np.ones(size), _even_cover(budget // 2, size)])
    for radius in (*_RADII, _DISTINCT):
        new = np.where(moving, new.clip(0, 1), 0.0)
        tried = np.vstack([tried, new])
        values = np.append(values, [function(x) for x in _graded(new)])
        best = _lowest_apart(tried, values, radius)
        if not len(best):
            break
        places = rng.geometric(_SHARE_OF_BEST, draws_per_round).clip(max=len(best)) - 1
        new = best[places] + radius * rng.normal(size=(draws_per_round, size))
    return list(_graded(best[:_RETURNED]))


def _graded(u: Array) -> Array:
    """Map [0, 1] onto itself by a softplus: exponential below the knee, and linear above it.

    A parameter's useful values often lie many decades below its upper bound.
    """
    start, end = np.logaddexp(0, _SHARPNESS * (np.array([0.0, 1.0]) - _KNEE))
    softplus = np.logaddexp(0, _SHARPNESS * (u - _KNEE))
    return np.asarray(((softplus - start) / (end - start)).clip(0, 1))


def _even_cover(count: int, size: int) -> Array:
    """Return ``k (1/r, 1/r^2, ...)`` modulo 1 for ``k < count``, where ``r^(size + 1) = r + 1``.

    For one parameter ``r`` is the golden ratio. Such points fill the box evenly.
    """
    ratio = 2.0
    for _ in range(40):  # each round at least halves the error
        ratio = (1 + ratio) ** (1 / (size + 1))
    strides = ratio ** -np.arange(1.0, size + 1)
    return np.asarray(np.outer(np.arange(count), strides) % 1)


def _lowest_apart(points: Array, values: Array, radius: float) -> Array:
    """Return the lowest points of finite value, none within ``radius`` of a lower one."""
    finite = np.count_nonzero(np.isfinite(values))
    remaining = points[np.argsort(values, kind="stable")[:finite]]
    kept: list[Array] = []
    while len(remaining) and len(kept) < _FOLLOWED:
        kept.append(remaining[0])
        remaining = remaining[np.abs(remaining - remaining[0]).max(axis=1) > radius]
    return np.reshape(kept, (-1, points.shape[1]))
