"""The least of each box's convex quadratic under the orders, certified by multipliers."""

from typing import NamedTuple

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array, Ints
from cvxcube.design.bases.coordinates import shrinkage_pair
from cvxcube.optimize.proofs.bounds import Boxes, Quadratics

_STEPS = 30


class Relaxed(NamedTuple):
    """On the feasible part of each box the quadratic is at least
    ``value + slope'(x - y) + (x - y)'Q (x - y)``, for any ``y`` and however roughly it was
    found."""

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
        """Return the least and the most of each coordinate at which it may be below ``cutoff``."""
        ridge = (
            tolerances.RANK
            * (np.trace(Q, axis1=1, axis2=2) + 1)[:, None, None]
            * np.eye(Q.shape[1])
        )
        bend = (
            0.99 / np.linalg.inv(Q + ridge).diagonal(0, 1, 2) - 4 * len(Q.T) * ridge[:, :1, 0]
        ).clip(min=0)
        room = ((cutoff - self.bound)[:, None] - self.falls).clip(min=0)
        with np.errstate(all="ignore"):  # the two roots of slope * step + bend * step^2 = room
            both = np.sqrt(self.slope**2 + 4 * bend * room) + np.abs(self.slope)
            near, far = 2 * room / both, both / (2 * bend)
        down, up = np.where(self.slope > 0, [far, near], [near, far])
        return np.fmax(self.y - down, -1.0), np.fmin(self.y + up, 1.0)


def order_rows(boxes: Boxes, edges: Ints) -> tuple[Array, Array]:
    """Write ``c[u] >= c[v]`` as ``rows @ y <= limits``; both ends of an edge must share their
    ``n``."""
    (c, rest), radius = shrinkage_pair(boxes.weights(0.0), boxes.n), boxes.radius
    (u, v), unit = edges.T, np.eye(boxes.n.shape[1])
    size = (radius[:, u] + radius[:, v]).clip(min=tolerances.TINY)
    apart = np.where(c[:, u] < 0.5, c[:, u] - c[:, v], rest[:, v] - rest[:, u])
    rows = (unit[v] - unit[u]) * radius[:, None] / size[:, :, None]
    return rows, (apart / size).clip(max=2.0) + tolerances.INSIDE


def relax(under: Quadratics, rows: Array, limits: Array, cutoff: float) -> Relaxed:
    """Run a primal-dual interior-point method on all the boxes at once."""
    count, size = under.slope.shape
    unit = np.broadcast_to(np.eye(size), (count, size, size))
    A = np.concatenate([unit, -unit, rows], axis=1)
    b = np.concatenate([np.ones((count, 2 * size)), limits], axis=1)
    scale = np.abs(under.slope).max(axis=1) + np.abs(under.Q).max(axis=(1, 2)) + tolerances.INSIDE
    y, slack, prices = np.zeros((count, size)), np.ones(b.shape), scale[:, None] + 0 * b
    for step in range(_STEPS):
        slope = under.slope + 2 * _apply(under.Q, y)
        mean = np.mean(slack * prices, axis=1)
        value = under.constant + np.sum((under.slope + slope) * y, axis=1) / 2
        going = mean * b.shape[1] > np.maximum(
            0.01 * np.abs(cutoff - value), tolerances.ROUNDING * scale
        )
        if step > 3 and not going.any():
            break
        short = _apply(A, y) + slack - b
        push = (0.1 * mean[:, None] + prices * short) / slack
        matrix = 2 * under.Q + np.swapaxes(A, 1, 2) @ ((prices / slack)[:, :, None] * A)
        matrix += tolerances.ROUNDING * np.trace(matrix, axis1=1, axis2=2)[:, None, None] * unit
        dy = -np.linalg.solve(matrix, (slope + (push[:, None] @ A)[:, 0])[:, :, None])[:, :, 0]
        ds = -short - _apply(A, dy)
        dp = (0.1 * mean[:, None] - prices * ds) / slack - prices
        length = 0.99 / np.maximum(-ds / slack, -dp / prices).max(axis=1).clip(min=0.99)
        length = (length * (going | (step <= 3)))[:, None]
        y, slack, prices = y + length * dy, slack + length * ds, prices + length * dp
    y, prices = y.clip(-1, 1), prices[:, 2 * size :]
    bent = _apply(under.Q, y)
    value = under.constant + np.sum((under.slope + bent) * y, axis=1)
    value += np.sum(prices * (_apply(rows, y) - limits), axis=1)
    return Relaxed(y, value, under.slope + 2 * bent + (prices[:, None] @ rows)[:, 0])


def _apply(matrices: Array, vectors: Array) -> Array:
    return np.asarray((matrices @ vectors[:, :, None])[:, :, 0])
