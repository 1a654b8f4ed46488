"""Best upper sets: of the sets closed along an order's edges, one with the greatest total gain.

Each function treats several disjoint blocks at once. ``nodes`` lists their members block by
block, ``block`` numbers the block of each, and the answer marks the members chosen.
"""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components, maximum_flow

from cvxcube.core.arrays import Array, Ints, Mask

_UNITS = 2**28  # to a capacity of 1, since SciPy's capacities are 32-bit integers
# Gains are scaled so that no block's flow exceeds 1. So these are never exhausted.
_AMPLE_GAIN = 2.0
_EDGE_CAPACITY = 4.0


def best_staircases(width: int, nodes: Ints, block: Ints, gain: Array) -> Mask:
    """On a grid with rows of this width, where an upper set is a staircase."""
    firsts = np.flatnonzero(np.diff(block, prepend=-1))
    sizes = np.diff(firsts, append=len(nodes))
    rows, columns = np.divmod(nodes, width)
    # Count from each block's far corner, so that a staircase is a prefix of each row.
    rows = np.repeat(np.maximum.reduceat(rows, firsts), sizes) - rows
    columns = np.repeat(np.maximum.reduceat(columns, firsts), sizes) - columns
    heights = np.maximum.reduceat(rows, firsts) + 1
    widths = np.maximum.reduceat(columns, firsts) + 1
    chosen = np.empty(len(nodes), dtype=bool)
    extents = np.column_stack([firsts, firsts + sizes, heights, widths])
    for first, end, height, across in extents.tolist():
        i, j = rows[first:end], columns[first:end]
        if height > across:  # the recursion loops over rows, so take the shorter side for those
            i, j = j, i
            height, across = across, height
        table = np.zeros((height, across + 1))  # its first column stands for an empty prefix
        table[i, j + 1] = gain[first:end]
        chosen[first:end] = j < _row_lengths(table)[i]
    return chosen


def _row_lengths(table: Array) -> Ints:
    """Choose nonincreasing prefix lengths of the greatest total, by dynamic programming.

    The best total from row ``i`` on, if that row has length ``l``, is its own prefix sum, and
    the best from row ``i + 1`` on among lengths up to ``l``.
    """
    totals = list(np.add.accumulate(table, axis=1))
    running_maximum = np.maximum.accumulate
    for later, row in pairwise(reversed(totals)):
        row += running_maximum(later)
    lengths = []
    length = table.shape[1]
    for row in totals:
        length = row[: length + 1].argmax()
        lengths.append(length)
    return np.array(lengths)


def best_closures(edges: Ints, size: int, nodes: Ints, block: Ints, gain: Array) -> Mask:
    """On any graph of ``size`` nodes, by a minimum cut. Returns the smallest best set.

    A source feeds each node of positive gain, and each other node drains to a sink. The best set
    is what the source still reaches once the flow is greatest.
    """
    count = len(nodes)
    source, sink = count, count + 1
    network = _network(edges, size, nodes, block, _scaled(gain, block))
    _, flow = _flow(network, 1 / _UNITS, source, sink)
    residual = network - flow / _UNITS

    # Rounding kept less than one unit per node from flowing. Nodes tied together by edges with
    # more room than that stay on one side, so merge them, and route the rest in finer units.
    unrouted = count / _UNITS
    parts, part_of = connected_components(residual > unrouted, connection="strong")
    arcs = residual.tocoo()
    between = part_of[arcs.row] != part_of[arcs.col]
    ends = (part_of[arcs.row[between]], part_of[arcs.col[between]])
    merged = sparse.csr_array((arcs.data[between], ends), shape=(parts, parts))
    capacities, flow = _flow(merged, unrouted / _UNITS, part_of[source], part_of[sink])

    reached = breadth_first_order(capacities - flow > 0, part_of[source], return_predecessors=False)
    chosen = np.zeros(parts, dtype=bool)
    chosen[reached] = True
    return np.asarray(chosen[part_of[:count]])


def _scaled(gain: Array, block: Ints) -> Array:
    """Divide each block's gains by the most that can flow through it, and cap them."""
    supply = np.bincount(block, gain.clip(min=0))
    demand = np.bincount(block, (-gain).clip(min=0))
    most_flow = np.minimum(supply, demand)[block]
    unit = np.where(most_flow > 0, most_flow, 1.0)
    capped = gain.clip(-_AMPLE_GAIN * unit, _AMPLE_GAIN * unit) / unit
    return np.where(most_flow > 0, capped, _AMPLE_GAIN * np.sign(gain))


def _network(edges: Ints, size: int, nodes: Ints, block: Ints, gain: Array) -> Any:
    """Return the capacities among ``nodes``, numbered from 0, then a source and a sink."""
    count = len(nodes)
    source, sink = count, count + 1
    members = np.arange(count)
    number_of = np.full(size, -1)
    number_of[nodes] = members
    u, v = number_of[edges].T
    inside = (u >= 0) & (v >= 0) & (block[u] == block[v]) & (u != v)
    tails = np.concatenate([u[inside], np.where(gain > 0, source, members)])
    heads = np.concatenate([v[inside], np.where(gain > 0, members, sink)])
    capacities = np.concatenate([np.full(np.count_nonzero(inside), _EDGE_CAPACITY), np.abs(gain)])
    ends = (tails.astype(np.int32), heads.astype(np.int32))
    return sparse.csr_array((capacities, ends), shape=(count + 2, count + 2))


def _flow(graph: Any, unit: float, source: int, sink: int) -> tuple[Any, Any]:
    """Return the capacities rounded down to whole units, and a maximum flow within them."""
    rounded = graph.copy()
    rounded.data = (rounded.data / unit).clip(0, 2 * _UNITS).astype(np.int32)
    # Most gains are positive, and the search for paths is quicker from the side with fewer nodes.
    backward = maximum_flow(rounded.T.tocsr(), sink, source).flow
    return rounded, backward.T.tocsr()
