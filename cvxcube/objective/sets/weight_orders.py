"""Orders on ``d``, read as orders among penalty weights.

Eigenspace ``u`` has the penalty ``nu[g] * eigenvalue[u]``, where ``g`` is its group. So
``d[u] >= d[v]`` says that ``nu[g] <= ratio * nu[h]``, for ``ratio = eigenvalue[v] / eigenvalue[u]``
and the group ``h`` of ``v``.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from cvxcube.core.arrays import Array, Ints, Mask
from cvxcube.design.bases.groups import Groups

_SAME_EIGENVALUE = 1e-7  # two whose logarithms differ by less count as equal


class WeightOrders(NamedTuple):
    """``nu[lower] <= ratio * nu[upper]``, for each of some pairs of groups.

    Every pair that the others imply is listed too, so one pass over them is enough.
    """

    lower: Ints
    upper: Ints
    ratio: Array

    def raised(self, nu: Array) -> Array:
        """Return the least weights above ``nu`` that keep the orders."""
        found = nu.copy()
        np.maximum.at(found, self.upper, nu[self.lower] / self.ratio)
        return found

    def lowered(self, nu: Array) -> Array:
        """Return the greatest weights below ``nu`` that keep the orders."""
        found = nu.copy()
        np.minimum.at(found, self.lower, nu[self.upper] * self.ratio)
        return found

    def among(self, groups: Mask) -> "WeightOrders | None":
        """Return the pairs that lie within some groups, if there are any."""
        kept = groups[self.lower] & groups[self.upper]
        if not kept.any():
            return None
        return WeightOrders(self.lower[kept], self.upper[kept], self.ratio[kept])


def ordered_boxes(
    groups: Groups, low: Array, high: Array, edges: Ints
) -> Iterator[tuple[Array, Array, WeightOrders | None]]:
    """Yield the part of a box of weights that keeps some orders: its bounds, and its orders.

    There is usually one such part. But a cycle of orders may ask that a weight be less than
    itself. Only 0 and infinity do that, and each gives a part.
    """
    eigenvalues = groups.eigenvalues
    u, v = edges[eigenvalues[edges[:, 0]] > 0].T  # elsewhere d[u] is 1, and the order holds
    reached = eigenvalues[v] > 0
    high = high.copy()
    high[groups.of[u[~reached]]] = 0.0  # d[v] is 1, so d[u] must be 1 too

    log_ratios = _least_log_ratios(groups, u[reached], v[reached])
    cycles = _contradictory_cycles(log_ratios)
    for cycle in cycles:
        log_ratios[np.ix_(cycle, cycle)] = 0.0
    implied = _shortest_paths(log_ratios)
    np.fill_diagonal(implied, np.inf)
    lower, upper = np.nonzero(np.isfinite(implied))
    orders = WeightOrders(lower, upper, np.exp(implied[lower, upper]))

    for ends in product([0.0, np.inf], repeat=len(cycles)):
        part_low = low.copy()
        part_high = high.copy()
        for cycle, end in zip(cycles, ends, strict=True):
            part_low[cycle] = np.maximum(low[cycle], end)
            part_high[cycle] = np.minimum(high[cycle], end)
        part_low = orders.raised(part_low)
        part_high = orders.lowered(part_high)
        # An order with a fixed weight has become a bound.
        yield part_low, part_high, orders.among(part_low < part_high)


def _least_log_ratios(groups: Groups, u: Ints, v: Ints) -> Array:
    """Return the logarithm of the tightest ratio for each pair of groups; inf where none is."""
    logs = np.log(groups.eigenvalues[v]) - np.log(groups.eigenvalues[u])
    logs[np.abs(logs) < _SAME_EIGENVALUE] = 0.0
    least = np.full((groups.count, groups.count), np.inf)
    np.minimum.at(least, (groups.of[u], groups.of[v]), logs)
    return least


def _contradictory_cycles(log_ratios: Array) -> list[Ints]:
    """Return each set of mutually ordered groups that has a cycle whose ratios multiply to < 1."""
    _, component = connected_components(np.isfinite(log_ratios), connection="strong")
    below_itself = np.diag(_shortest_paths(log_ratios)) < -_SAME_EIGENVALUE
    return [np.flatnonzero(component == number) for number in np.unique(component[below_itself])]


def _shortest_paths(lengths: Array) -> Array:
    """Floyd and Warshall's algorithm. SciPy's would refuse a negative cycle, and not name it."""
    for via in range(len(lengths)):
        lengths = np.minimum(lengths, lengths[:, [via]] + lengths[[via]])
    return lengths
