"""Take out of a semidefinite cone the rows that other constraints pin at zero.

``0 << C << H`` has no interior where ``H`` has a zero on its diagonal, as for an intercept. The
multipliers are then unbounded, and no solver converges. But a semidefinite matrix with a zero on
its diagonal is zero in that row, and those entries can be stated as equalities.
"""

from dataclasses import replace

import numpy as np

from cvxcube.core.arrays import EPS, Mask
from cvxcube.optimize.conic.cone_program import ConeProgram


def with_interior(program: ConeProgram) -> ConeProgram:
    """Return the same problem in the same variables, with those rows among the equalities."""
    cones = program.cones
    if not cones.semidefinite:
        return program
    pinned = _pinned(program)
    is_equality = np.arange(len(program.b)) < cones.zero
    orders = []
    for cone in cones.triangles:
        vanishes = pinned[cone.rows[cone.on_diagonal]]
        is_equality[cone.rows] = vanishes[cone.i] | vanishes[cone.j]
        orders.append(int(np.count_nonzero(~vanishes)))
    if orders == cones.semidefinite:
        return program
    equalities_first = np.argsort(~is_equality, kind="stable")
    smaller = replace(
        cones,
        zero=int(np.count_nonzero(is_equality)),
        semidefinite=[order for order in orders if order],
    )
    return replace(
        program, A=program.A[equalities_first], b=program.b[equalities_first], cones=smaller
    )


def _pinned(program: ConeProgram) -> Mask:
    """Mark the rows that bound one variable, where another row bounds it there from beyond.

    Such a row is ``b - a x >= 0``: a linear constraint, or the diagonal of a semidefinite cone.
    """
    cones = program.cones
    row_count = len(program.b)
    column_count = len(program.c)
    has_sign = np.arange(row_count) < cones.linear
    for cone in cones.triangles:
        has_sign[cone.rows[cone.on_diagonal]] = True
    entries = program.entries
    has_one_variable = np.bincount(entries.rows, minlength=row_count) == 1
    is_bound = (has_sign & has_one_variable)[entries.rows]
    rows = entries.rows[is_bound]
    columns = entries.columns[is_bound]

    a = (program.A @ np.ones(column_count))[rows]
    bounds = program.b[rows] / a
    is_lower = (a < 0) | (rows < cones.zero)
    is_upper = (a > 0) | (rows < cones.zero)
    low = np.full(column_count, -np.inf)
    high = np.full(column_count, np.inf)
    np.maximum.at(low, columns[is_lower], bounds[is_lower])
    np.minimum.at(high, columns[is_upper], bounds[is_upper])

    opposite = np.where(a < 0, high[columns], low[columns])
    pinned = np.zeros(row_count, dtype=bool)
    pinned[rows] = np.abs(opposite - bounds) <= 4 * EPS * np.abs(bounds)
    return pinned
