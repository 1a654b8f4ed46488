"""Units for the parts of each cone, in which it is still the same cone.

Dividing ``p`` and ``q`` of a mean cone by any sizes, and ``v`` by the mean of those, keeps the
cone. So does dividing row and column ``i`` of a semidefinite matrix by any one size. An
exponential cone is kept if ``x`` is also shifted, by ``y`` times the log of the ratio of the sizes
of ``z`` and ``y``. `cvxcube.optimize.conic.cones` says what the letters are.
"""

from typing import NamedTuple

import numpy as np

from cvxcube.core.arrays import Array, Mask
from cvxcube.optimize.conic.cones import Cones, Triangle

_SMALLEST_PART = 1e-150  # the product of two parts neither underflows nor overflows
_LARGEST_EXPONENT = 600.0  # nor does the exponential of this
_LARGEST_GUESSED_EXPONENT = 10.0  # where nothing else says how large ``z`` is
_LEAST_SHARE = 0.1  # of its size, a part counts as at least this much inside a logarithm


class PartSizes(NamedTuple):
    """A divisor for each row, and ``log(z / y)`` of those divisors for each exponential cone."""

    rows: Array
    log_ratios: Array


def part_sizes(cones: Cones, slack: Array, seen: Array, unknown: Mask) -> PartSizes:
    """Choose the sizes, near those that are ``seen`` in each row; zero means that none is.

    ``slack`` is the value of each row. A row that holds a column of ``unknown`` units takes at
    least the size that the rest of its cone asks of it.
    """
    sizes = np.where(seen > 0, seen, 1.0)
    if cones.polyhedral:
        return PartSizes(sizes, np.zeros(0))
    means = cones.means
    p, q = _mean_parts(cones, slack, seen, unknown)
    mean_by_cone = np.zeros(cones.count)
    mean_by_cone[means.numbers] = means.mean(p, q)
    sizes[cones.in_v] = mean_by_cone[cones.of_row[cones.in_v]]
    sizes[means.p] = p
    sizes[means.q] = q

    y, z = _exponential_parts(cones, slack, seen, unknown)
    sizes[cones.exponentials.x] = y
    sizes[cones.exponentials.y] = y
    sizes[cones.exponentials.z] = z

    for cone in cones.triangles:
        diagonal = _semidefinite_diagonal(cone, seen[cone.rows], unknown[cone.rows])
        sizes[cone.rows] = np.sqrt(diagonal[cone.i] * diagonal[cone.j])
    return PartSizes(sizes, np.log(z / y))


def _mean_parts(cones: Cones, slack: Array, seen: Array, unknown: Mask) -> tuple[Array, Array]:
    """Return sizes for ``p`` and ``q``, whose mean is at least the size of ``v``."""
    means = cones.means
    seen_p = seen[means.p]
    seen_q = seen[means.q]
    v = cones.largest(np.where(cones.in_v, seen, 0.0))[means.numbers]
    v = np.maximum(v, cones.v_norms(slack))

    # A part that is not seen starts at the size of v, or else of the other part, or else at one.
    default = np.select([v > 0, seen_p + seen_q > 0], [v, seen_p + seen_q], 1.0)
    p = np.where(seen_p > 0, seen_p, default)
    q = np.where(seen_q > 0, seen_q, default)

    # Where only one part is free, it alone makes up the mean. Elsewhere both grow alike.
    p_is_free = unknown[means.p] | (seen_p == 0)
    q_is_free = unknown[means.q] | (seen_q == 0)
    only_p = p_is_free & ~q_is_free & (v > 0)
    only_q = q_is_free & ~p_is_free & (v > 0)
    growth = np.maximum(v / means.mean(p, q), 1.0)
    with np.errstate(over="ignore"):
        needed_p = v * (v / q) ** (1 / means.alpha - 1)
        needed_q = v * (v / p) ** (1 / (1 - means.alpha) - 1)
    p = np.select([only_p, only_q], [np.maximum(seen_p, needed_p), p], p * growth)
    q = np.select([only_q, only_p], [np.maximum(seen_q, needed_q), q], q * growth)
    return p.clip(_SMALLEST_PART, 1 / _SMALLEST_PART), q.clip(_SMALLEST_PART, 1 / _SMALLEST_PART)


def _exponential_parts(
    cones: Cones, slack: Array, seen: Array, unknown: Mask
) -> tuple[Array, Array]:
    """Return sizes for ``y`` and ``z``. A free ``z`` is at least ``y exp(x / y)``."""
    rows = cones.exponentials
    seen_y = seen[rows.y]
    seen_z = seen[rows.z]
    y = np.select([seen_y > 0, seen_z > 0], [seen_y, seen_z], 1.0)
    largest = np.where(seen_z > 0, _LARGEST_EXPONENT, _LARGEST_GUESSED_EXPONENT)
    needed_z = y * np.exp((slack[rows.x] / y).clip(-_LARGEST_EXPONENT, largest))
    z_is_free = unknown[rows.z] | (seen_z == 0)
    return y, np.where(z_is_free, np.maximum(needed_z, seen_z), seen_z)


def _semidefinite_diagonal(cone: Triangle, seen: Array, unknown: Mask) -> Array:
    """Return sizes for the diagonal. A free ``M_ii`` is at least each ``M_ij^2 / M_jj``."""
    matrix = cone.matrix(seen)
    diagonal = matrix.diagonal()
    is_free = unknown[cone.on_diagonal] | (diagonal == 0)
    beside_fixed = matrix[:, ~is_free] ** 2 / diagonal[~is_free]
    needed = np.hstack([beside_fixed, matrix[:, is_free]]).max(axis=1)
    diagonal = np.where(is_free, needed, diagonal)
    return np.where(diagonal > 0, diagonal, diagonal.max() or 1.0)


def distance_to_hold(cones: Cones, slack: Array, sizes: PartSizes) -> Array:
    """Return roughly how far each cone's rows must move for it to hold, in units of ``sizes``.

    A curved cone is taken to bind, and a semidefinite one to be a whole unit away.
    """
    scaled = slack / sizes.rows
    distance = np.ones(cones.count)
    distance[: cones.zero] = np.abs(scaled[: cones.zero])
    distance[cones.inequalities] = -scaled[cones.inequalities]
    if cones.polyhedral:
        return distance
    means = cones.means
    mean = means.mean(scaled[means.p].clip(min=0), scaled[means.q].clip(min=0))
    distance[means.numbers] = np.abs(cones.v_norms(scaled) - mean)

    rows = cones.exponentials
    y = scaled[rows.y]
    log_ratio = np.log(scaled[rows.z].clip(min=_LEAST_SHARE) / y.clip(min=_LEAST_SHARE))
    distance[rows.numbers] = np.abs(scaled[rows.x] - y * (sizes.log_ratios + log_ratio))
    return distance
