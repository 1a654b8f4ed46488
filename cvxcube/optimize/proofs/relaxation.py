"""The least of each box's convex quadratic under the orders, certified by multipliers."""

from typing import NamedTuple

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array, Ints
from cvxcube.design.bases.coordinates import shrinkage_pair
from cvxcube.optimize.proofs.bounds import Boxes, Quadratics

_MOST_STEPS = 30
_LEAST_STEPS = 4
_CENTRING = 0.1  # each step aims at this share of the present duality gap
_TO_BOUNDARY = 0.99  # the most of the way to zero that a slack or a multiplier goes in one step
_GAP_SHARE = 0.01  # of a box's distance from the cutoff: a smaller duality gap decides nothing
_CURVATURE_TRUSTED = 0.99  # the share of a computed curvature that is relied on


class Relaxed(NamedTuple):
    """A bound on each box's quadratic, over the feasible part of the box.

    At ``x`` the quadratic is at least ``value + slope'(x - y) + (x - y)'Q (x - y)``. That holds
    for any ``y``, however roughly it was found.
    """

    y: Array
    value: Array
    slope: Array

    @property
    def falls(self) -> Array:
        """The most that the linear part can fall, along each coordinate."""
        return np.abs(self.slope) + self.slope * self.y

    @property
    def bound(self) -> Array:
        return np.asarray(self.value - self.falls.sum(axis=1))

    def reach(self, Q: Array, cutoff: float) -> tuple[Array, Array]:
        """Return the least and the most of each coordinate at which it may be below ``cutoff``.

        A step ``s`` in coordinate ``k`` adds at least ``slope s + s^2 / inv(Q)[k, k]``, whatever
        the others do.
        """
        size = Q.shape[1]
        ridge = tolerances.RANK * (np.trace(Q, axis1=1, axis2=2) + 1)
        inverse = np.linalg.inv(Q + ridge[:, None, None] * np.eye(size))
        curvature = _CURVATURE_TRUSTED / np.diagonal(inverse, axis1=1, axis2=2)
        # Take back what the ridge can have added, over steps of at most 2 in each coordinate.
        curvature = (curvature - 4 * size * ridge[:, None]).clip(min=0)
        room = ((cutoff - self.bound)[:, None] - self.falls).clip(min=0)
        with np.errstate(all="ignore"):  # the two roots of slope * s + curvature * s^2 = room
            stable_sum = np.sqrt(self.slope**2 + 4 * curvature * room) + np.abs(self.slope)
            uphill = 2 * room / stable_sum
            downhill = stable_sum / (2 * curvature)
        down = np.where(self.slope > 0, downhill, uphill)
        up = np.where(self.slope > 0, uphill, downhill)
        return np.fmax(self.y - down, -1.0), np.fmin(self.y + up, 1.0)


def order_rows(boxes: Boxes, edges: Ints) -> tuple[Array, Array]:
    """Write ``c[u] >= c[v]`` as ``rows @ y <= limits``; ``u`` and ``v`` must share their ``n``."""
    u, v = edges.T
    c, rest = shrinkage_pair(boxes.weights(0.0), boxes.n)
    # At the centre, from whichever of c and 1 - c has the more digits.
    margin = np.where(c[:, u] < 0.5, c[:, u] - c[:, v], rest[:, v] - rest[:, u])
    radius = boxes.radius
    size = (radius[:, u] + radius[:, v]).clip(min=tolerances.TINY)
    unit = np.eye(boxes.n.shape[1])
    rows = (unit[v] - unit[u]) * radius[:, None] / size[:, :, None]
    limits = (margin / size).clip(max=2.0)  # no y in the box takes a row above 1
    return rows, limits + tolerances.INSIDE


def relax(under: Quadratics, rows: Array, limits: Array, cutoff: float) -> Relaxed:
    """Minimise each quadratic roughly, and bound it by the Lagrangian of the orders there."""
    count, size = under.slope.shape
    unit = np.broadcast_to(np.eye(size), (count, size, size))
    A = np.concatenate([unit, -unit, rows], axis=1)
    b = np.concatenate([np.ones((count, 2 * size)), limits], axis=1)
    y, multipliers = _interior_point(under, A, b, cutoff)
    y = y.clip(-1, 1)
    on_orders = multipliers[:, 2 * size :]
    Qy = _apply(under.Q, y)
    value = under.constant + np.sum((under.slope + Qy) * y, axis=1)
    value += np.sum(on_orders * (_apply(rows, y) - limits), axis=1)
    slope = under.slope + 2 * Qy + _apply_transposed(rows, on_orders)
    return Relaxed(y, value, slope)


def _interior_point(under: Quadratics, A: Array, b: Array, cutoff: float) -> tuple[Array, Array]:
    """Return ``y`` and the multipliers of ``A y <= b``, by primal-dual steps on all boxes at once.

    Each is a Newton step toward ``A y + slack = b``, a stationary Lagrangian, and equal products
    of slacks and multipliers.
    """
    scale = np.abs(under.slope).max(axis=1) + np.abs(under.Q).max(axis=(1, 2)) + tolerances.INSIDE
    identity = np.eye(under.slope.shape[1])
    y = np.zeros(under.slope.shape)
    slack = np.ones(b.shape)
    multipliers = scale[:, None] * np.ones(b.shape)
    for step in range(_MOST_STEPS):
        gradient = under.slope + 2 * _apply(under.Q, y)
        value = under.constant + np.sum((under.slope + gradient) * y, axis=1) / 2
        mean_product = np.mean(slack * multipliers, axis=1)
        enough = np.maximum(_GAP_SHARE * np.abs(cutoff - value), tolerances.ROUNDING * scale)
        unfinished = (mean_product * b.shape[1] > enough) | (step < _LEAST_STEPS)
        if not unfinished.any():
            break
        target = _CENTRING * mean_product[:, None]
        infeasibility = _apply(A, y) + slack - b
        matrix = 2 * under.Q + np.swapaxes(A, 1, 2) @ ((multipliers / slack)[:, :, None] * A)
        ridge = tolerances.ROUNDING * np.trace(matrix, axis1=1, axis2=2)
        matrix += ridge[:, None, None] * identity
        right_side = gradient + _apply_transposed(A, (target + multipliers * infeasibility) / slack)
        y_step = -np.linalg.solve(matrix, right_side[:, :, None])[:, :, 0]
        slack_step = -infeasibility - _apply(A, y_step)
        multiplier_step = (target - multipliers * slack_step) / slack - multipliers

        fastest_fall = np.maximum(-slack_step / slack, -multiplier_step / multipliers).max(axis=1)
        length = _TO_BOUNDARY / fastest_fall.clip(min=_TO_BOUNDARY)
        length = np.where(unfinished, length, 0.0)[:, None]
        y = y + length * y_step
        slack = slack + length * slack_step
        multipliers = multipliers + length * multiplier_step
    return y, multipliers


def _apply(matrices: Array, vectors: Array) -> Array:
    return np.asarray((matrices @ vectors[:, :, None])[:, :, 0])


def _apply_transposed(matrices: Array, vectors: Array) -> Array:
    return np.asarray((vectors[:, None] @ matrices)[:, 0])
