"""Exact minimisation of ``sum(a x^2 - 2 b x)`` within bounds and order constraints.

Here ``x`` rises along the edges, and ``a`` may be zero. The nodes above any threshold
``theta`` form a best upper set for the gains ``b - a theta``. So cut at each bound, and then
split each block at its weighted mean until none splits.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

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
    if _overlap(orderings):
        orderings = (Edges(region.edges),)
    for ordering in orderings:
        at = ordering.positions.ravel()
        equal_bounds = not np.ptp(low[at]) and not np.ptp(high[at])
        if isinstance(ordering, Chain) and equal_bounds:
            x[at] = _pool_adjacent(a[at], b[at], ordering.groups).clip(low[at], high[at])
        else:
            x[at] = _partition(a[at], b[at], low[at], high[at], _cut(ordering, len(a)), clock)
    return x


def _overlap(orderings: tuple[Ordering, ...]) -> bool:
    """Whether some position is in two of the orderings, so that they must be solved as one."""
    if len(orderings) < 2:
        return False
    positions = np.concatenate([ordering.positions.ravel() for ordering in orderings])
    return bool(np.bincount(positions).max() > 1)


def clipped_ratio(b: Array, a: Array, low: Array, high: Array) -> Array:
    """Return ``b / a`` within bounds, without dividing by zero.

    With ``a`` the energy and ``b`` the rank this is ``1 - c`` for positive-part James-Stein
    shrinkage of each eigenspace (Beran, Hypercube estimators, (6.16)).
    """
    above_low = b > a * low
    below_high = b < a * high
    x = np.where(above_low, high, low)
    return np.divide(b, a, out=x, where=above_low & below_high)


def _pool_adjacent(a: Array, b: Array, groups: Ints) -> Array:
    """Solve along a chain, by the isotonic regression of ``b / a`` with weights ``a``."""
    sums = np.bincount(groups, b)
    # A floor far below rounding sends a node without weight to the end where it belongs.
    floor = tolerances.NEGLIGIBLE * (np.abs(sums).max() or 1.0)
    weights = np.maximum(np.bincount(groups, a), floor)
    return np.asarray(isotonic_regression(sums / weights, weights=weights).x[groups])


def _cut(ordering: Ordering, size: int) -> Cut:
    """Return the quickest way to an ordering's best upper sets."""
    if isinstance(ordering, GridOrder) and ordering.positions.ndim == 2:
        return partial(best_staircases, ordering.positions.shape[1])
    positions = ordering.positions.ravel()
    number_of = np.empty(size, dtype=np.intp)
    number_of[positions] = np.arange(len(positions))
    return partial(best_closures, number_of[ordering.edges], len(positions))


class _Blocks(NamedTuple):
    """The ``nodes`` that are not settled, sorted by block, and the range of each block's ``x``."""

    nodes: Ints
    block: Ints
    floor: Array
    ceiling: Array

    def split(self, upper: Mask, level: Array) -> "_Blocks":
        """Part each block's ``upper`` nodes from its others. A block left whole is settled."""
        halves = np.where(upper, 1, 0)
        counts = np.bincount(2 * self.block + halves, minlength=2 * len(level)).reshape(-1, 2)
        splits = counts.min(axis=1) > 0
        unsettled = splits[self.block]
        renumbered = np.cumsum(splits) - 1
        block = 2 * renumbered[self.block[unsettled]] + halves[unsettled]
        order = np.argsort(block, kind="stable")
        floor = np.column_stack([self.floor, level])[splits].ravel()
        ceiling = np.column_stack([level, self.ceiling])[splits].ravel()
        return _Blocks(self.nodes[unsettled][order], block[order], floor, ceiling)


def _partition(a: Array, b: Array, low: Array, high: Array, cut: Cut, clock: Clock) -> Array:
    x, blocks = _cut_at_bounds(a, b, low, high, cut)
    while len(blocks.nodes):
        clock.tick()
        nodes, block, floor, ceiling = blocks
        total_b = np.bincount(block, b[nodes], len(floor)).astype(float)
        total_a = np.bincount(block, a[nodes], len(floor)).astype(float)
        level = clipped_ratio(total_b, total_a, floor, ceiling)
        x[nodes] = level[block]
        not_alone = np.bincount(block)[block] > 1
        if not not_alone.any():
            break
        nodes = nodes[not_alone]
        block = block[not_alone]
        upper = cut(nodes, block, b[nodes] - a[nodes] * level[block])
        blocks = _Blocks(nodes, block, floor, ceiling).split(upper, level)
    return x


def _cut_at_bounds(a: Array, b: Array, low: Array, high: Array, cut: Cut) -> tuple[Array, _Blocks]:
    """Find between which two of all the bounds each node lies.

    Return the upper of the two for each node, and a block for each such interval.
    """
    x = np.empty(len(a))
    bounds = np.unique(np.concatenate([low, high]))
    remaining = np.arange(len(a))
    intervals = []
    for theta in bounds:
        above = low[remaining] > theta
        undecided = ~above & (high[remaining] > theta)
        nodes = remaining[undecided]
        gain = b[nodes] - a[nodes] * theta
        if (gain > 0).all():
            above[undecided] = True
        else:
            above[undecided] = cut(nodes, np.zeros_like(nodes), gain)
        below = remaining[~above]
        x[below] = theta
        intervals.append(below[low[below] < theta])  # the others are held at this bound
        remaining = remaining[above]
    block = np.repeat(np.arange(len(bounds)), [len(nodes) for nodes in intervals])
    floor = np.append(bounds[0], bounds[:-1])
    return x, _Blocks(np.concatenate(intervals), block, floor, bounds)
