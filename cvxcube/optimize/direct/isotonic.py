"""Exact minimisation of ``sum(a x^2 - 2 b x)`` within bounds and order constraints.

Here ``x`` rises along the edges, and ``a`` may be zero. The nodes above any threshold
``theta`` form a best upper set for the gains ``b - a theta``. So cut at each bound, and then
split each block at its weighted mean until none splits.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import isotonic_regression

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array, Ints, Mask
from cvxcube.core.progress import Clock
from cvxcube.objective.sets.orderings import Chain, Edges, GridOrder, Ordering
from cvxcube.objective.sets.pieces import Region
from cvxcube.optimize.direct.cuts import best_closures, best_staircases

Cut = Callable[[Ints, Ints, Array], Mask]


def minimise(a: Array, b: Array, low: Array, high: Array, region: Region, clock: Clock) -> Array:
    """Solve under a region's orders, for bounds that already respect them."""
    x = clipped_ratio(b, a, low, high)
    orderings = region.orderings
    if len(orderings) > 1:
        uses = np.bincount(np.concatenate([o.positions.ravel() for o in orderings]))
        if uses.max() > 1:
            orderings = (Edges(region.edges),)
    for ordering in orderings:
        at = ordering.positions.ravel()
        if isinstance(ordering, Chain) and not np.ptp(low[at]) and not np.ptp(high[at]):
            x[at] = _pool_adjacent(a[at], b[at], ordering.groups).clip(low[at], high[at])
        else:
            x[at] = _partition(a[at], b[at], low[at], high[at], _cut(ordering, len(a)), clock)
    return x


def clipped_ratio(b: Array, a: Array, low: Array, high: Array) -> Array:
    """Return ``b / a`` within bounds, without dividing by zero.

    With ``a`` the energy and ``b`` the rank this is ``1 - c`` for positive-part James-Stein
    shrinkage of each eigenspace (Beran, Hypercube estimators, (6.16)).
    """
    x = np.where(b > a * low, high, low)
    return np.divide(b, a, out=x, where=(b > a * low) & (b < a * high))


def _pool_adjacent(a: Array, b: Array, groups: Ints) -> Array:
    sums = np.bincount(groups, b)
    # A floor far below rounding sends a node without weight to the end where it belongs.
    weights = np.maximum(
        np.bincount(groups, a), tolerances.NEGLIGIBLE * (np.abs(sums).max() or 1.0)
    )
    return np.asarray(isotonic_regression(sums / weights, weights=weights).x[groups])


def _cut(ordering: Ordering, size: int) -> Cut:
    if isinstance(ordering, GridOrder) and ordering.positions.ndim == 2:
        return partial(best_staircases, ordering.positions.shape[1])
    positions, local = ordering.positions.ravel(), np.empty(size, dtype=np.intp)
    local[positions] = np.arange(len(positions))
    return partial(best_closures, local[ordering.edges], len(positions))


def _partition(a: Array, b: Array, low: Array, high: Array, cut: Cut, clock: Clock) -> Array:
    x = np.empty(len(a))
    bounds = np.unique(np.concatenate([low, high]))
    between, rest = [np.empty(0, np.intp)], np.arange(len(a))
    for theta in bounds:
        above = low[rest] > theta
        undecided = ~above & (high[rest] > theta)
        nodes = rest[undecided]
        gain = b[nodes] - a[nodes] * theta
        if len(nodes):
            above[undecided] = gain.min() > 0 or cut(nodes, np.zeros_like(nodes), gain)
        below, rest = rest[~above], rest[above]
        x[below] = theta
        between.append(below[low[below] < theta])
    nodes = np.concatenate(between)
    block = np.repeat(np.arange(len(bounds)), [len(part) for part in between[1:]])
    floor, ceiling = bounds[np.maximum(np.arange(len(bounds)) - 1, 0)], bounds
    while len(nodes):
        clock.tick()
        pull, weight = (np.bincount(block, values[nodes], len(floor)) * 1.0 for values in (b, a))
        level = clipped_ratio(pull, weight, floor, ceiling)
        x[nodes] = level[block]
        several = np.bincount(block)[block] > 1
        nodes, block = nodes[several], block[several]
        if not len(nodes):
            break
        gain = b[nodes] - a[nodes] * level[block]
        upper = cut(nodes, block, gain)
        parts = np.bincount(2 * block + upper, minlength=2 * len(level)).reshape(-1, 2)
        splits = parts.min(axis=1) > 0
        keep = splits[block]
        block = 2 * (np.cumsum(splits) - 1)[block[keep]] + upper[keep]
        order = np.argsort(block, kind="stable")
        nodes, block = nodes[keep][order], block[order]
        floor = np.column_stack([floor, level])[splits].ravel()
        ceiling = np.column_stack([level, ceiling])[splits].ravel()
    return x
