"""A cone program restated about a point, so that all that matters there is of unit size.

A solver's tolerances are absolute, and a cone mixes the user's units with those of cvxpy's own
variables: ``1/m <= t`` is ``m t >= 1``. One factor for the whole cone would push ``t`` under the
tolerance. So each cone is mapped onto itself by a change of the units of its parts.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array, Ints, Mask
from cvxcube.optimize.conic.cone_program import ConeProgram
from cvxcube.optimize.conic.cones import Cones

FLAT = 1e-3  # a cone whose rows move by less than this share of their size acts as a half-space


@dataclass(frozen=True, eq=False)
class Scaled:
    """``program`` is in ``u``, where ``x = origin + units * u``, with its objective over ``size``.

    Its rows are ``rows`` times the original's.
    """

    program: ConeProgram
    origin: Array
    units: Array
    rows: Any
    size: float

    def point(self, u: Array) -> Array:
        return self.origin + self.units * u


def restated(
    program: ConeProgram, origin: Array, units: Array, rows: Any, cones: Cones, size: float
) -> Scaled:
    """Apply a change of variables and of rows."""
    P, A = program.P.copy(), rows @ program.A
    P.data *= units[P.indices] * np.repeat(units, np.diff(P.indptr)) / size
    A.data *= units[A.indices]
    c = units * (program.c + program.P @ origin) / size
    return Scaled(
        ConeProgram(P, c, A, rows @ program.slack(origin), cones), origin, units, rows, size
    )


def about(program: ConeProgram, origin: Array, own: Ints, size: float, *, tight: bool) -> Scaled:
    """Scale for an objective of this ``size``, in which the columns ``own`` move by its root.

    The units of the other columns spread from those, through the cones that they share. With
    ``tight``, no column moves a curved cone by more than the cone's own size at the origin.
    """
    cones, slack, units = program.cones, program.slack(origin), np.zeros(len(origin))
    rows, columns, sizes = program.entries
    units[own] = np.sqrt(size)
    scale, shift = np.zeros(len(slack)), np.zeros(cones.ep)
    settled = np.zeros(len(cones.lengths), dtype=bool)
    while not settled.all():
        motion = _greatest(rows, sizes * units[columns], len(slack))
        unknown = np.bincount(rows, units[columns] == 0, len(slack)) > 0
        reached = ~settled & (cones.largest(motion) > 0)
        if not reached.any():  # nothing ties the rest to the objective
            reached, motion = ~settled, _greatest(rows, sizes, len(slack))
        new, parts = reached[cones.owner], np.maximum(np.abs(slack), motion)
        if tight:
            curved = (np.arange(len(slack)) >= cones.linear) & (slack != 0)
            parts = np.where(curved, np.abs(slack), parts)
        found, logs = _part_sizes(cones, slack, parts, unknown)
        scale[new], shift = found[new], np.where(reached[cones.numbers[2]], logs, shift)
        wanted = cones.largest(np.minimum(motion / found, 1.0))
        wanted = np.maximum(wanted, _violations(cones, slack, found, logs))
        chosen = new[rows] & (units[columns] == 0)
        moves = sizes[chosen] / (wanted[cones.owner] * found)[rows[chosen]].clip(
            min=tolerances.TINY
        )
        steepest = _greatest(columns[chosen], moves, len(units))
        units[steepest > 0] = 1 / steepest[steepest > 0]
        settled |= reached
    units[units == 0] = 1.0
    units = np.minimum(units, np.sqrt(2 * size / program.P.diagonal().clip(min=tolerances.TINY)))
    if tight:
        curved = rows >= cones.linear
        units = units / _greatest(
            columns[curved], (sizes * units[columns] / scale[rows])[curved], len(units)
        ).clip(min=1.0)
    motion = _greatest(rows, sizes * units[columns], len(slack))
    misses = np.concatenate([np.abs(slack[: cones.z]), -slack[cones.z : cones.linear]])
    reach = np.max(misses / motion[: cones.linear], where=motion[: cones.linear] > 0, initial=0.0)
    if reach > 100 and not tight:  # the objective cannot be so small
        return about(program, origin, own, size * reach**2, tight=False)
    return restated(program, origin, units, *_row_map(cones, slack, motion, scale, shift), size)


def _greatest(places: Ints, values: Array, count: int) -> Array:
    result = np.zeros(count)
    np.maximum.at(result, places, values)
    return result


def _part_sizes(cones: Cones, slack: Array, sizes: Array, unknown: Mask) -> tuple[Array, Array]:
    """Return a divisor for each row that keeps its cone, and each exponential's ``log(z / y)``.

    A part that holds an ``unknown`` column takes at least the size that its cone asks of it.
    """
    result = np.where(sizes > 0, sizes, 1.0)
    if cones.polyhedral:
        return result, np.zeros(0)
    numbers, at, alpha = cones.means
    p, q, v = sizes[at], sizes[at + 1], cones.largest(sizes * cones.in_v)[numbers]
    v = np.maximum(v, cones.v_norms(slack))
    typical = np.where(v > 0, v, np.maximum(result[at], result[at + 1]) * (p * q == 0))
    typical = np.where((v == 0) & (p + q > 0), p + q, typical)
    free_p, free_q = unknown[at] | (p == 0), unknown[at + 1] | (q == 0)
    p, q = (np.where(part > 0, part, typical) for part in (p, q))
    short = np.maximum(v / (p**alpha * q ** (1 - alpha)), 1.0)
    # Where only one part is free it alone makes up the mean, and needs no other size.
    alone_p, alone_q = free_p & ~free_q & (v > 0), free_q & ~free_p & (v > 0)
    with np.errstate(over="ignore"):
        need_p, need_q = v * (v / q) ** (1 / alpha - 1), v * (v / p) ** (1 / (1 - alpha) - 1)
    p = np.where(alone_p, np.maximum(sizes[at], need_p), p * np.where(alone_q, 1.0, short))
    q = np.where(alone_q, np.maximum(sizes[at + 1], need_q), q * np.where(alone_p, 1.0, short))
    p, q = (
        p.clip(tolerances.TINY**0.5, tolerances.TINY**-0.5),
        q.clip(tolerances.TINY**0.5, tolerances.TINY**-0.5),
    )
    means = np.zeros(len(cones.lengths))
    means[numbers] = p**alpha * q ** (1 - alpha)
    result[cones.in_v] = means[cones.owner[cones.in_v]]
    result[at], result[at + 1] = p, q
    at = cones.exponentials
    y = np.where(sizes[at + 1] > 0, sizes[at + 1], result[at + 2])
    asked = y * np.exp((slack[at] / y).clip(-600, np.where(sizes[at + 2] > 0, 600, 10)))
    z = np.where(
        unknown[at + 2] | (sizes[at + 2] == 0), np.maximum(asked, sizes[at + 2]), sizes[at + 2]
    )
    result[at], result[at + 1], result[at + 2] = y, y, z
    for rows, i, j in cones.triangles():
        result[rows] = np.sqrt(
            np.prod(_diagonal(sizes[rows], i, j, unknown[rows])[[i, j],], axis=0)
        )
    return result, np.log(z / y)


def _diagonal(sizes: Array, i: Ints, j: Ints, unknown: Mask) -> Array:
    """Return sizes for the diagonal of a semidefinite matrix, from those of its entries."""
    matrix = np.zeros((j[-1] + 1,) * 2)
    matrix[i, j] = matrix[j, i] = sizes
    diagonal = matrix.diagonal()
    free = unknown[i == j] | (diagonal == 0)
    asked = matrix[:, ~free] ** 2 / diagonal[~free]
    asked = np.hstack([asked, matrix[:, free]]).max(axis=1)
    diagonal = np.where(free, asked, diagonal)
    return np.where(diagonal > 0, diagonal, diagonal.max() or 1.0)


def _violations(cones: Cones, slack: Array, scale: Array, logs: Array) -> Array:
    """Return roughly how far each cone is from holding, in its own units."""
    s = slack / scale
    outside = np.ones(len(cones.lengths))
    outside[: cones.linear] = -s[: cones.linear]
    outside[: cones.z] = np.abs(s[: cones.z])
    if not cones.polyhedral:
        numbers, at, alpha = cones.means
        mean = s[at].clip(min=0) ** alpha * s[at + 1].clip(min=0) ** (1 - alpha)
        outside[numbers] = np.abs(cones.v_norms(s) - mean)
        x, y, z = (s[cones.exponentials + k] for k in range(3))
        ratio = np.log(z.clip(min=0.1) / y.clip(min=0.1))
        outside[cones.numbers[2]] = np.abs(x - y * (logs + ratio))
    return outside


def _row_map(
    cones: Cones, slack: Array, motion: Array, scale: Array, logs: Array
) -> tuple[Any, Cones]:
    """Return the matrix that scales the rows, and their cones; a flat cone becomes its tangent.

    The tangent half-space holds the cone, so its multiplier still bounds the objective.
    """
    count, linear = len(slack), cones.linear
    scale = scale.copy()
    scale[:linear] = np.maximum(motion, np.abs(slack))[:linear]
    scale[scale == 0] = 1.0
    at = cones.exponentials
    entries = np.concatenate([1 / scale, -logs / scale[at]])
    places = np.append(np.arange(count), at), np.append(np.arange(count), at + 1)
    matrix = sparse.csr_array((entries, places), shape=(count, count))
    if cones.polyhedral:
        return matrix, cones
    normal, smooth = _normals(cones, slack)
    flat = smooth & (cones.largest(motion / scale) < FLAT)
    if not flat.any():
        return matrix, cones
    chosen = np.flatnonzero(flat[cones.owner])
    which = (np.cumsum(flat) - 1)[cones.owner[chosen]]
    size = np.maximum(
        cones.largest(np.abs(normal) * motion),
        np.abs(np.add.reduceat(normal * slack, cones.starts)),
    )[flat]
    entries = normal[chosen] / np.where(size > 0, size, 1.0)[which]
    tangents = sparse.csr_array((entries, (which, chosen)), shape=(len(size), count))
    curved = linear + np.flatnonzero(~flat[cones.owner[linear:]])
    q, _, ep, p = (~flat[numbers] for numbers in cones.numbers)
    fewer = replace(
        cones,
        l=cones.l + len(size),
        q=np.array(cones.q)[q].tolist(),
        ep=int(ep.sum()),
        p=np.array(cones.p)[p].tolist(),
    )
    return sparse.vstack([matrix[:linear], tangents, matrix[curved]], format="csr"), fewer


def _normals(cones: Cones, slack: Array) -> tuple[Array, Mask]:
    """Return the gradient of each cone's defining function, and mark the cones that have one.

    The functions are ``p^alpha q^(1 - alpha) - |v|`` and ``y log(z / y) - x``.
    """
    normal, smooth = np.zeros(len(slack)), np.zeros(len(cones.lengths), dtype=bool)
    numbers, at, alpha = cones.means
    smooth[numbers] = inside = (slack[at] > 0) & (slack[at + 1] > 0)
    p, q = (np.where(inside, slack[at + k], 1.0) for k in (0, 1))
    mean, norms = p**alpha * q ** (1 - alpha), np.ones(len(smooth))
    norms[numbers] = cones.v_norms(slack).clip(min=tolerances.TINY)
    normal[cones.in_v] = -(slack / norms[cones.owner])[cones.in_v]
    normal[at], normal[at + 1] = alpha * mean / p, (1 - alpha) * mean / q
    at = cones.exponentials
    smooth[cones.numbers[2]] = inside = (slack[at + 1] > 0) & (slack[at + 2] > 0)
    y, z = (np.where(inside, slack[at + k], 1.0) for k in (1, 2))
    normal[at], normal[at + 1], normal[at + 2] = -1.0, np.log(z / y) - 1, y / z
    return normal, smooth
