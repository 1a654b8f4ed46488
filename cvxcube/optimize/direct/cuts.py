"""Best upper sets: of the sets closed along an order's edges, one with the greatest total gain.

Each function treats several disjoint blocks at once. ``nodes`` lists their members block by
block, ``block`` numbers the block of each, and the answer marks the members chosen.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components, maximum_flow

from cvxcube.core.arrays import Array, Ints, Mask

_UNITS = 2**28  # SciPy's capacities are 32-bit integers


def best_staircases(width: int, nodes: Ints, block: Ints, gain: Array) -> Mask:
    """On a grid with rows of this width, where an upper set is a staircase."""
    rows, columns = np.divmod(nodes, width)
    chosen = np.empty(len(nodes), dtype=bool)
    firsts = np.flatnonzero(np.diff(block, prepend=-1))
    # Count from the far corner, so that a staircase is a prefix of each row.
    rows, columns = (
        np.repeat(np.maximum.reduceat(a, firsts), np.diff(firsts, append=len(a))) - a
        for a in (rows, columns)
    )
    heights, widths = ((np.maximum.reduceat(a, firsts) + 1).tolist() for a in (rows, columns))
    ends = [*firsts[1:].tolist(), len(nodes)]
    for first, end, height, across in zip(firsts.tolist(), ends, heights, widths, strict=True):
        i, j = rows[first:end], columns[first:end]
        if height > across:
            i, j, height, across = j, i, across, height
        table = np.zeros((height, across + 1))
        table[i, j + 1] = gain[first:end]
        chosen[first:end] = j < _row_lengths(table)[i]
    return chosen


def _row_lengths(table: Array) -> Ints:
    """Choose nonincreasing prefix lengths by a running-maximum recursion over the rows."""
    rows = list(np.add.accumulate(table, axis=1))
    running = np.maximum.accumulate
    for later, row in zip(rows[:0:-1], rows[-2::-1], strict=True):
        row += running(later)
    lengths, length = [], table.shape[1]
    for row in rows:
        length = row[: length + 1].argmax()
        lengths.append(length)
    return np.array(lengths)


def best_closures(edges: Ints, size: int, nodes: Ints, block: Ints, gain: Array) -> Mask:
    """On any graph of ``size`` nodes, by a minimum cut. Returns the smallest best set."""
    count = len(nodes)
    local = np.full(size, -1)
    local[nodes] = np.arange(count)
    u, v = local[edges].T
    inside = (u >= 0) & (v >= 0) & (block[u] == block[v]) & (u != v)
    most = np.minimum(np.bincount(block, gain.clip(min=0)), np.bincount(block, (-gain).clip(min=0)))
    # No block's flow exceeds 1 after this scaling, so a capacity of 2 is never exhausted.
    bound = np.where(most > 0, most, 1.0)[block]
    gain = np.where(most[block] > 0, gain.clip(-2 * bound, 2 * bound) / bound, 2 * np.sign(gain))
    source, sink, members = count, count + 1, np.arange(count)
    tails = np.concatenate([u[inside], np.where(gain > 0, source, members)])
    heads = np.concatenate([v[inside], np.where(gain > 0, members, sink)])
    capacity = np.concatenate([np.full(np.count_nonzero(inside), 4.0), np.abs(gain)])
    ends = (tails.astype(np.int32), heads.astype(np.int32))
    graph = sparse.csr_array((capacity, ends), shape=(count + 2, count + 2))
    residual = graph - _flow(graph, 1 / _UNITS, source, sink)[1] / _UNITS
    # Rounding kept less than one unit per node from flowing. Nodes tied together by edges with
    # more room than that stay on one side, so merge them, and route the rest in finer units.
    most_left = count / _UNITS
    parts, part = connected_components(residual > most_left, connection="strong")
    left = residual.tocoo()
    across = part[left.row] != part[left.col]
    ends = (part[left.row[across]], part[left.col[across]])
    merged = sparse.csr_array((left.data[across], ends), shape=(parts, parts))
    rounded, flow = _flow(merged, most_left / _UNITS, part[source], part[sink])
    chosen = np.zeros(parts, dtype=bool)
    chosen[breadth_first_order(rounded - flow > 0, part[source], return_predecessors=False)] = True
    return np.asarray(chosen[part[:count]])


def _flow(graph: Any, unit: float, source: int, sink: int) -> tuple[Any, Any]:
    """Return the capacities rounded down to whole units, and a maximum flow within them."""
    rounded = graph.copy()
    rounded.data = (rounded.data / unit).clip(0, 2 * _UNITS).astype(np.int32)
    # Most gains are positive, and the search for paths is quicker from the side with fewer nodes.
    return rounded, maximum_flow(rounded.T.tocsr(), sink, source).flow.T.tocsr()
