"""A cone program restated about a point, so that all that matters there is of unit size.

A solver's tolerances are absolute, and a cone mixes the user's units with those of cvxpy's own
variables: ``1/m <= t`` is ``m t >= 1``. One factor for the whole cone would push ``t`` under the
tolerance. So each cone is mapped onto itself by a change of the units of its parts.

A column's *unit* is a typical step in it, and a row's *motion* is the most that such a step in
any one column moves the row.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array, Ints
from cvxcube.optimize.conic.cone_program import ConeProgram
from cvxcube.optimize.conic.cones import Cones
from cvxcube.optimize.conic.part_sizes import PartSizes, distance_to_hold, part_sizes
from cvxcube.optimize.conic.tangents import RowMap, flattened

_MOST_STEPS = 100  # if a linear constraint is more typical steps away, the units are too small


@dataclass(frozen=True, eq=False)
class Scaled:
    """``program`` is in ``u``, where ``x = origin + units * u``, with its objective over ``size``.

    Its rows are the sparse matrix ``rows`` times the original's.
    """

    program: ConeProgram
    origin: Array
    units: Array
    rows: Any
    size: float

    def point(self, u: Array) -> Array:
        return self.origin + self.units * u


def restated(
    program: ConeProgram, origin: Array, units: Array, rows: RowMap, size: float
) -> Scaled:
    """Apply a change of variables and of rows, as `Scaled` describes it."""
    P = program.P.copy()
    row_units = np.repeat(units, np.diff(P.indptr))
    P.data *= units[P.indices] * row_units / size
    c = units * (program.c + program.P @ origin) / size
    A = rows.matrix @ program.A
    A.data *= units[A.indices]
    b = rows.matrix @ program.slack(origin)
    return Scaled(ConeProgram(P, c, A, b, rows.cones), origin, units, rows.matrix, size)


def about(
    program: ConeProgram, origin: Array, in_objective: Ints, size: float, *, tight: bool
) -> Scaled:
    """Scale for an objective of this ``size``, whose own columns move by the root of it.

    With ``tight``, no column moves a curved cone by more than the cone's own size at the origin.
    """
    slack = program.slack(origin)
    known_units = np.zeros(len(origin))
    known_units[in_objective] = np.sqrt(size)
    units, sizes = _spread_units(program, slack, known_units, tight=tight)

    # No step costs more than the whole objective.
    curvature = program.P.diagonal().clip(min=tolerances.TINY)
    units = np.minimum(units, np.sqrt(2 * size / curvature))
    if tight:
        units = _within_curved_cones(program, units, sizes)
    motion = _motion(program, units)
    steps = _steps_to_feasibility(program.cones, slack, motion)
    if steps > _MOST_STEPS and not tight:  # the objective cannot be so small
        return about(program, origin, in_objective, size * steps * steps, tight=False)
    return restated(program, origin, units, _row_map(program.cones, slack, motion, sizes), size)


def _spread_units(
    program: ConeProgram, slack: Array, known_units: Array, *, tight: bool
) -> tuple[Array, PartSizes]:
    """Give units to the columns that have zero, and sizes to the parts of every cone.

    Each round settles the cones that a column with a unit reaches. Their other columns get the
    unit that moves the cone as far as the known columns do, or as far as it must go to hold.
    """
    cones = program.cones
    rows, columns, entry_sizes = program.entries
    units = known_units.copy()
    sizes = PartSizes(np.zeros(len(slack)), np.zeros(cones.exponential))
    settled = np.zeros(cones.count, dtype=bool)
    while not settled.all():
        motion = _motion(program, units)
        reached = ~settled & (cones.largest(motion) > 0)
        if not reached.any():  # nothing ties the rest to the objective
            reached = ~settled
            motion = _motion(program, np.ones(len(units)))
        has_no_unit = units[columns] == 0  # for each entry

        seen = np.maximum(np.abs(slack), motion)
        if tight:
            curved = (np.arange(len(slack)) >= cones.linear) & (slack != 0)
            seen = np.where(curved, np.abs(slack), seen)
        unknown = np.bincount(rows[has_no_unit], minlength=len(slack)) > 0
        found = part_sizes(cones, slack, seen, unknown)
        row_is_reached = reached[cones.of_row]
        sizes = PartSizes(
            np.where(row_is_reached, found.rows, sizes.rows),
            np.where(reached[cones.exponentials.numbers], found.log_ratios, sizes.log_ratios),
        )

        cone_motion = cones.largest(np.minimum(motion / found.rows, 1.0))
        cone_motion = np.maximum(cone_motion, distance_to_hold(cones, slack, found))
        wanted_motion = (cone_motion[cones.of_row] * found.rows).clip(min=tolerances.TINY)
        new = row_is_reached[rows] & has_no_unit
        slopes = entry_sizes[new] / wanted_motion[rows[new]]
        steepest = _greatest(columns[new], slopes, len(units))
        units[steepest > 0] = 1 / steepest[steepest > 0]
        settled |= reached
    units[units == 0] = 1.0
    return units, sizes


def _motion(program: ConeProgram, units: Array) -> Array:
    rows, columns, entry_sizes = program.entries
    return _greatest(rows, entry_sizes * units[columns], len(program.b))


def _greatest(places: Ints, values: Array, count: int) -> Array:
    """Return the greatest of the values at each of ``count`` places, or zero."""
    greatest = np.zeros(count)
    np.maximum.at(greatest, places, values)
    return greatest


def _within_curved_cones(program: ConeProgram, units: Array, sizes: PartSizes) -> Array:
    """Shorten each unit that moves a row of a curved cone by more than that row's size."""
    rows, columns, entry_sizes = program.entries
    curved = rows >= program.cones.linear
    shares = entry_sizes * units[columns] / sizes.rows[rows]
    greatest_share = _greatest(columns[curved], shares[curved], len(units))
    return np.asarray(units / greatest_share.clip(min=1.0))


def _steps_to_feasibility(cones: Cones, slack: Array, motion: Array) -> float:
    """Return how many typical steps the furthest of the broken linear constraints is away."""
    broken_by = np.concatenate([np.abs(slack[: cones.zero]), -slack[cones.inequalities]])
    motion = motion[: cones.linear]
    return float(np.max(broken_by / motion, where=motion > 0, initial=0.0))


def _row_map(cones: Cones, slack: Array, motion: Array, sizes: PartSizes) -> RowMap:
    """Divide each row by its size, shift the exponential cones, and flatten what is flat."""
    divisors = sizes.rows.copy()
    divisors[: cones.linear] = np.maximum(motion, np.abs(slack))[: cones.linear]
    divisors[divisors == 0] = 1.0

    count = len(slack)
    exponentials = cones.exponentials
    shifts = -sizes.log_ratios / divisors[exponentials.x]
    entries = np.concatenate([1 / divisors, shifts])
    rows = np.append(np.arange(count), exponentials.x)
    columns = np.append(np.arange(count), exponentials.y)
    scaling = RowMap(sparse.csr_array((entries, (rows, columns)), shape=(count, count)), cones)
    return scaling if cones.polyhedral else flattened(scaling, slack, motion, divisors)
