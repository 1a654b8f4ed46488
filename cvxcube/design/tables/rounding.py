"""When two numbers are one level: they differ only by rounding, in double or single precision."""

import numpy as np

from cvxcube.core.arrays import EPS, Array, Ints, Mask
from cvxcube.design.tables.values import as_printed

_LAST_DIGITS = 8 * EPS  # what a few operations lose, relative to their result
_ACCUMULATED = 256 * EPS  # what a running sum loses, relative to the largest level
# Levels are merged for accumulated rounding only if they span less than this share of the gaps
# around them. Otherwise they may be small levels of their own.
_CLUSTER_WIDTH = 1e-6
# A new value is matched to a level only within this share of the gap to the next level.
_MATCH_WIDTH = 1e-3


def representatives(values: Array) -> Ints | None:
    """Group different numbers that differ by rounding, or return None if none do.

    Each gets the position of the number in its group that has the fewest digits.
    """
    order = _finite_in_order(values)
    x = values[order]
    if len(x) < 2 or not _any_close(x):
        return None
    same_as_next = _differ_by_rounding(x)
    if not same_as_next.any():
        return None

    group = np.concatenate([[0], np.cumsum(~same_as_next)])
    shared = np.bincount(group)[group] > 1
    digits = np.zeros(len(x))
    digits[shared] = np.char.str_len(x[shared].astype(str))
    shortest_first = np.lexsort((digits, group))
    group_start = np.searchsorted(group, group)
    chosen = np.arange(len(values))
    chosen[order] = order[shortest_first[group_start]]
    return chosen


def matches(levels: Array, queries: Array) -> Ints:
    """Return the position of the level that each query differs from only by rounding, or -1."""
    found = np.full(len(queries), -1, dtype=np.intp)
    order = _finite_in_order(levels)
    finite = np.flatnonzero(np.isfinite(queries))
    if not len(order) or not len(finite):
        return found
    x = levels[order]
    query = queries[finite]
    midpoints = x[:-1] + np.diff(x) / 2
    nearest = np.searchsorted(midpoints, query)
    level = x[nearest]
    distance = np.abs(query - level)

    same = distance <= _ACCUMULATED * np.abs(x).max()
    close = np.flatnonzero(_single(query) == _single(level))
    same[close] |= _came_from_single(query[close]) | _came_from_single(level[close])

    gaps = np.diff(x, prepend=-np.inf, append=np.inf)
    gap_to_next_level = np.minimum(gaps[:-1], gaps[1:])[nearest]
    same &= distance < _MATCH_WIDTH * gap_to_next_level
    same &= ~_both_whole(query, level)
    found[finite[same]] = order[nearest[same]]
    return found


def _finite_in_order(values: Array) -> Ints:
    """Return the positions of the finite values, from least to greatest."""
    finite = np.flatnonzero(np.isfinite(values))
    if (values[:-1] < values[1:]).all():
        return finite
    return finite[np.argsort(values[finite], kind="stable")]


def _any_close(ascending: Array) -> bool:
    """A quick test, which holds wherever `_differ_by_rounding` does, and seldom elsewhere."""
    largest = max(-ascending[0], ascending[-1])
    if np.diff(ascending).min() <= _ACCUMULATED * largest:
        return True
    single = _single(ascending)
    is_single = single == ascending
    return bool(((single[:-1] == single[1:]) & (is_single[:-1] | is_single[1:])).any())


def _differ_by_rounding(ascending: Array) -> Mask:
    """Mark each pair of neighbours that are one level."""
    lower = ascending[:-1]
    upper = ascending[1:]
    gaps = upper - lower
    size = np.maximum(np.abs(lower), np.abs(upper))
    same = gaps <= _LAST_DIGITS * size
    same |= _in_tight_cluster(gaps, gaps <= _ACCUMULATED * size.max())

    # A single-precision number, once widened exactly and once as the decimal that it prints as.
    close = np.flatnonzero(_single(lower) == _single(upper))
    exact = _single(lower[close])
    printed = _as_printed(lower[close])
    is_lower = np.minimum(exact, printed) == lower[close]
    is_upper = np.maximum(exact, printed) == upper[close]
    same[close] |= is_lower & is_upper
    same[same] = ~_both_whole(lower[same], upper[same])
    return np.asarray(same)


def _in_tight_cluster(gaps: Array, small: Mask) -> Mask:
    """Mark the ``small`` gaps whose run is far narrower than the gaps on both sides of it."""
    if small.all() or not small.any():
        return np.zeros(len(gaps), dtype=bool)
    run = np.cumsum(~small)  # run k lies between the large gaps k - 1 and k
    large_gaps = np.pad(gaps[~small], 1, constant_values=np.inf)
    room = np.minimum(large_gaps[run], large_gaps[run + 1])
    width = np.bincount(run, np.where(small, gaps, 0.0))[run]
    return np.asarray(small & (width < _CLUSTER_WIDTH * room))


def _both_whole(a: Array, b: Array) -> Mask:
    """Whole numbers are exact, so two of them are never one level."""
    return np.asarray((a % 1 == 0) & (b % 1 == 0))


def _single(x: Array) -> Array:
    """Round to single precision."""
    with np.errstate(over="ignore"):
        return x.astype(np.float32).astype(float)


def _as_printed(x: Array) -> Array:
    """Return the shortest decimal that single precision rounds as it does ``x``."""
    return as_printed(_single(x).astype(np.float32))


def _came_from_single(x: Array) -> Mask:
    return np.asarray((x == _single(x)) | (x == _as_printed(x)))
