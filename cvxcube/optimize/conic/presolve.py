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
    """Return the same problem in the same variables."""
    cones = program.cones
    if not cones.s:
        return program
    pinned, equal, orders = _pinned(program), np.arange(len(program.b)) < cones.z, []
    for rows, i, j in cones.triangles():
        lost = pinned[rows[i == j]]
        equal[rows] = lost[i] | lost[j]
        orders.append(int(np.count_nonzero(~lost)))
    if orders == cones.s:
        return program
    order = np.argsort(~equal, kind="stable")
    fewer = replace(cones, z=int(equal.sum()), s=[each for each in orders if each])
    return replace(program, A=program.A[order], b=program.b[order], cones=fewer)


def _pinned(program: ConeProgram) -> Mask:
    """Mark the rows that bound one variable, where another row bounds it there from beyond."""
    cones, (rows, columns, _) = program.cones, program.entries
    bounding = np.arange(len(program.b)) < cones.linear
    for places, i, j in cones.triangles():
        bounding[places[i == j]] = True
    alone = (bounding & (np.bincount(rows, minlength=len(bounding)) == 1))[rows]
    rows, columns = rows[alone], columns[alone]
    slopes = (program.A @ np.ones(len(program.c)))[rows]
    ends = program.b[rows] / slopes
    low, high = np.full(len(program.c), -np.inf), np.full(len(program.c), np.inf)
    below, above = ((sign * slopes > 0) | (rows < cones.z) for sign in (-1, 1))
    np.maximum.at(low, columns[below], ends[below])
    np.minimum.at(high, columns[above], ends[above])
    opposite = np.where(slopes < 0, high[columns], low[columns])
    pinned = np.zeros(len(bounding), dtype=bool)
    pinned[rows] = np.abs(opposite - ends) <= 4 * EPS * np.abs(ends)
    return pinned
