"""A search of the whole unit box, for a function of few parameters that may have kinks or jumps."""

from collections.abc import Callable

import numpy as np

from cvxcube.core.arrays import Array, Mask

_KNEE, _SHARPNESS = 0.3, 80.0  # below the knee, the box is covered on a logarithmic scale
_RADII = 0.1 * 0.55 ** np.arange(18)
_KEPT = 6  # places that are followed at once


def _graded(u: Array) -> Array:
    """A parameter's useful values often lie many decades below its upper bound."""
    ends = np.logaddexp(0, _SHARPNESS * (np.array([0.0, 1.0]) - _KNEE))
    x = (np.logaddexp(0, _SHARPNESS * (u - _KNEE)) - ends[0]) / (ends[1] - ends[0])
    return np.asarray(x.clip(0, 1))


def _spread(count: int, size: int) -> Array:
    """Return points that fill the box evenly: multiples of powers of a generalised golden ratio."""
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (size + 1))
    return np.asarray(np.outer(np.arange(count), ratio ** -np.arange(1.0, size + 1)) % 1)


def lowest_points(function: Callable[[Array], float], moving: Mask, budget: int) -> list[Array]:
    """Cover the box, and close in on its lowest places. Return a few, lowest first.

    About ``budget`` values are taken. Parameters that are not ``moving`` stay at zero.
    """
    size, rng = len(moving), np.random.default_rng(0)
    u, values = np.empty((0, size)), np.empty(0)
    new = np.vstack([np.ones(size), _spread(budget // 2, size)])
    count = max(budget // 2 // len(_RADII), 2)
    for radius in (*_RADII, 0.02):
        new = new.clip(0, 1) * moving
        u, values = np.vstack([u, new]), np.append(values, [function(x) for x in _graded(new)])
        best = _apart(u, values, radius)
        if not len(best):
            break
        # The lower a place, the more of the draws it gets.
        centres = best[rng.geometric(0.4, count).clip(max=len(best)) - 1]
        new = centres + radius * rng.normal(size=centres.shape)
    return list(_graded(best[:3]))


def _apart(u: Array, values: Array, radius: float) -> Array:
    """Return the lowest points, none within ``radius`` of a lower one."""
    left = u[np.argsort(values, kind="stable")[: np.isfinite(values).sum()]]
    kept: list[Array] = []
    while len(left) and len(kept) < _KEPT:
        kept.append(left[0])
        left = left[np.abs(left - left[0]).max(axis=1) > radius]
    return np.reshape(kept, (-1, u.shape[1]))
