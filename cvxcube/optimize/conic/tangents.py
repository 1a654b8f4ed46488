"""Replace by its tangent a cone whose curvature is too slight for a solver to see.

The tangent half-space holds the cone, so its multiplier still bounds the objective.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array, Mask
from cvxcube.optimize.conic.cones import Cones

_FLAT = 1e-3  # a cone whose rows move by less than this share of their size acts as a half-space


class RowMap(NamedTuple):
    """A sparse matrix that takes a program's rows to new ones, and the cones of those."""

    matrix: Any
    cones: Cones


def flattened(scaling: RowMap, slack: Array, motion: Array, sizes: Array) -> RowMap:
    """Return a scaling of the rows in which each flat cone has become one linear inequality.

    For each row, ``slack`` is its value, ``motion`` how far a typical step moves it, and ``sizes``
    its divisor.
    """
    cones = scaling.cones
    gradient, is_smooth = _gradients(cones, slack)
    is_flat = is_smooth & (cones.largest(motion / sizes) < _FLAT)
    if not is_flat.any():
        return scaling

    tangent_motion = cones.largest(np.abs(gradient) * motion)
    tangent_slack = np.abs(np.add.reduceat(gradient * slack, cones.starts))
    divisors = np.maximum(tangent_motion, tangent_slack)[is_flat]
    divisors = np.where(divisors > 0, divisors, 1.0)
    flat_rows = np.flatnonzero(is_flat[cones.of_row])
    tangent_of_row = (np.cumsum(is_flat) - 1)[cones.of_row[flat_rows]]
    tangents = sparse.csr_array(
        (gradient[flat_rows] / divisors[tangent_of_row], (tangent_of_row, flat_rows)),
        shape=(len(divisors), len(slack)),
    )

    is_curved = ~is_flat
    curved_rows = cones.linear + np.flatnonzero(is_curved[cones.of_row[cones.linear :]])
    blocks = [scaling.matrix[: cones.linear], tangents, scaling.matrix[curved_rows]]
    fewer = replace(
        cones,
        nonnegative=cones.nonnegative + len(divisors),
        second_order=np.array(cones.second_order)[is_curved[cones.numbers.second_order]].tolist(),
        exponential=int(np.count_nonzero(is_curved[cones.numbers.exponential])),
        power=np.array(cones.power)[is_curved[cones.numbers.power]].tolist(),
    )
    return RowMap(sparse.vstack(blocks, format="csr"), fewer)


def _gradients(cones: Cones, slack: Array) -> tuple[Array, Mask]:
    """Return the gradient of each cone's defining function, and mark the cones that have one.

    The functions are ``p^alpha q^(1 - alpha) - |v|`` and ``y log(z / y) - x``.
    """
    gradient = np.zeros(len(slack))
    is_smooth = np.zeros(cones.count, dtype=bool)

    means = cones.means
    positive = (slack[means.p] > 0) & (slack[means.q] > 0)
    is_smooth[means.numbers] = positive
    p = np.where(positive, slack[means.p], 1.0)
    q = np.where(positive, slack[means.q], 1.0)
    mean = means.mean(p, q)
    gradient[means.p] = means.alpha * mean / p
    gradient[means.q] = (1 - means.alpha) * mean / q
    norms = np.ones(cones.count)
    norms[means.numbers] = cones.v_norms(slack).clip(min=tolerances.TINY)
    gradient[cones.in_v] = -(slack / norms[cones.of_row])[cones.in_v]

    rows = cones.exponentials
    positive = (slack[rows.y] > 0) & (slack[rows.z] > 0)
    is_smooth[rows.numbers] = positive
    y = np.where(positive, slack[rows.y], 1.0)
    z = np.where(positive, slack[rows.z], 1.0)
    gradient[rows.x] = -1.0
    gradient[rows.y] = np.log(z / y) - 1
    gradient[rows.z] = y / z
    return gradient, is_smooth
