"""Intervals of a monotone fit, tightened by what the shape implies.

If the mean rises with ``x``, a low end at any smaller ``x`` is a low end here too, and so is a high
end at any greater one. Those ends are read on a fixed grid, with the row's other values held. So
the interval at a row does not depend on which other rows were asked for.
"""

from collections.abc import Callable

import numpy as np

from cvxcube.core.arrays import Array
from cvxcube.design.base.design import Design
from cvxcube.design.base.rows import DesignRows, RowsWithGaps
from cvxcube.design.formulas.rows import FormulaRows
from cvxcube.design.formulas.shapes import ShapeConstraint

Ends = tuple[Array, Array]  # low and high

# The grid has the more points the fewer coefficients there are, within these limits.
_ENTRIES_PER_LINE = 3_000
_FEWEST_POINTS = 20
_MOST_POINTS = 120
_BEYOND = 0.02 * 3.0 ** np.arange(6)  # its distances past each end, as shares of the data's range
_LINES_AT_ONCE = 2_000


def tightened(
    design: Design, rows: DesignRows, fit: Array, ends: Ends, ends_at: Callable[[DesignRows], Ends]
) -> Ends:
    """Tighten the ``ends`` of the intervals around a ``fit``. ``ends_at`` gives any others."""
    monotone = [shape for shape in design.shapes if shape.order == 1]
    if not monotone or not rows.count:
        return ends
    whole = rows.whole if isinstance(rows, RowsWithGaps) else rows
    assert isinstance(whole, FormulaRows)
    by_shape = [_along(shape, whole, ends, ends_at) for shape in monotone]
    low = np.max([low for low, _ in by_shape], axis=0)
    high = np.min([high for _, high in by_shape], axis=0)
    return np.minimum(low, fit), np.maximum(high, fit)


def _along(
    shape: ShapeConstraint, rows: FormulaRows, ends: Ends, ends_at: Callable[[DesignRows], Ends]
) -> Ends:
    """Hold each end between the running extremes at the grid's points on either side of it."""
    x = rows.values[shape.name]
    if np.isnan(x).all():
        return ends
    grid = _grid(shape)[:: shape.sign]  # in the order in which the fit rises
    others = [values for name, values in rows.values.items() if name != shape.name]
    keys = np.nan_to_num(np.column_stack([np.zeros(len(x)), *others]), nan=np.inf)
    _, examples, line = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    line = line.ravel()[rows.repeats]
    x = x[rows.repeats]
    before = np.searchsorted(shape.sign * grid, shape.sign * x, side="right")

    low = ends[0].copy()
    high = ends[1].copy()
    for first in range(0, len(examples), _LINES_AT_ONCE):
        batch = examples[first : first + _LINES_AT_ONCE]
        values = {name: np.repeat(each[batch], len(grid)) for name, each in rows.values.items()}
        values[shape.name] = np.tile(grid, len(batch))
        lows, highs = ends_at(rows.at_values(values))
        lows = _padded(np.maximum.accumulate(lows.reshape(len(batch), -1), axis=1))
        highs = highs.reshape(len(batch), -1)[:, ::-1]
        highs = _padded(np.minimum.accumulate(highs, axis=1)[:, ::-1])

        at = np.flatnonzero((line >= first) & (line < first + len(batch)) & ~np.isnan(x))
        below = (line[at] - first, before[at])
        above = (line[at] - first, before[at] + 1)
        low[at] = low[at].clip(lows[below], lows[above])
        high[at] = high[at].clip(highs[below], highs[above])
    return low, high


def _grid(shape: ShapeConstraint) -> Array:
    """Return coordinates that are as dense as the knots, and some beyond the data."""
    points = np.clip(_ENTRIES_PER_LINE // shape.size, _FEWEST_POINTS, _MOST_POINTS)
    knots = shape.factor.pieces.x
    within = np.interp(np.linspace(0, 1, points), np.linspace(0, 1, len(knots)), knots)
    return np.concatenate([-_BEYOND[::-1], within, 1 + _BEYOND])


def _padded(extremes: Array) -> Array:
    """Put minus infinity before each line, and infinity after it."""
    return np.pad(extremes, [(0, 0), (1, 1)], constant_values=[(0, 0), (-np.inf, np.inf)])
