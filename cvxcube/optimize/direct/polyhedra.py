"""Small strictly convex QPs, by nonnegative least squares on their duals."""

import numpy as np
from scipy import optimize

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array, Ints


def inequalities(edges: Ints, low: Array, high: Array, free: Ints) -> tuple[Array, Array]:
    """Write bounds and orders as ``rows @ x[free] >= offsets``; the bounds respect the orders."""
    u, v = edges[np.isin(edges, free).all(axis=1)].T
    ahead = u < v  # these edges have no cycles, so of the bounds that they imply one remains
    floors = np.setdiff1d(free, v[ahead & (low[u] >= low[v])])
    ceilings = np.setdiff1d(free, u[ahead & (high[v] <= high[u])])
    unit = np.eye(len(low))[:, free]
    rows = np.vstack([unit[v] - unit[u], unit[floors], -unit[ceilings]])
    return rows, np.concatenate([np.zeros(len(u)), low[floors], -high[ceilings]])


def least_on_polyhedron(B: Array, g: Array, rows: Array, offsets: Array) -> Array:
    """Minimise ``g'u + u'Bu / 2`` subject to ``rows @ u >= offsets``, which must be feasible.

    With ``u = R w - B^-1 g`` and ``R R' = B^-1`` this is the shortest ``w`` with ``G w >= h``,
    which is the residual of ``[G h]' y = (0, 1)`` over ``y >= 0``, divided by its last entry.
    """
    scale = B.diagonal() ** -0.5
    values, vectors = np.linalg.eigh(B * np.outer(scale, scale))
    R = scale[:, None] * vectors / np.sqrt(values.clip(min=tolerances.RANK * values[-1]))
    newton = -R @ (R.T @ g)
    G, h = rows @ R, offsets - rows @ newton
    if (h <= 0).all():
        return np.asarray(newton)
    lengths = np.linalg.norm(G, axis=1).clip(min=tolerances.TINY)
    unit = float(np.max(h / lengths))
    system, target = np.vstack([G.T, h / unit]) / lengths, np.append(0 * g, 1.0)
    residual = system @ optimize.nnls(system, target, maxiter=30 * len(h))[0] - target
    return np.asarray(newton - R @ residual[:-1] * (unit / min(residual[-1], -tolerances.TINY)))
