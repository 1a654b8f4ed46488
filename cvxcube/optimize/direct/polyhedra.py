"""Small strictly convex QPs, by nonnegative least squares on their duals."""

import numpy as np
from scipy import optimize

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array, Ints

_NNLS_STEPS = 30  # for each constraint


def inequalities(edges: Ints, low: Array, high: Array, free: Ints) -> tuple[Array, Array]:
    """Write bounds and orders as ``rows @ x[free] >= offsets``; the bounds respect the orders."""
    u, v = edges[np.isin(edges, free).all(axis=1)].T
    # Leave out a bound that an edge implies. Edges that run ahead have no cycles, so one remains.
    ahead = u < v
    floors = np.setdiff1d(free, v[ahead & (low[u] >= low[v])])
    ceilings = np.setdiff1d(free, u[ahead & (high[v] <= high[u])])
    unit = np.eye(len(low))[:, free]
    rows = np.vstack([unit[v] - unit[u], unit[floors], -unit[ceilings]])
    return rows, np.concatenate([np.zeros(len(u)), low[floors], -high[ceilings]])


def least_on_polyhedron(B: Array, g: Array, rows: Array, offsets: Array) -> Array:
    """Minimise ``g'u + u'Bu / 2`` subject to ``rows @ u >= offsets``, which must be feasible.

    Put ``u = R w - B^-1 g``, where ``R R' = B^-1``. The problem is then to find the shortest
    ``w`` with ``G w >= h``. If ``r`` is the residual of the least-squares problem
    ``[G h]' y = (0, ..., 0, 1)`` over ``y >= 0``, that ``w`` is ``-r[:-1] / r[-1]``.
    """
    scale = B.diagonal() ** -0.5
    values, vectors = np.linalg.eigh(B * np.outer(scale, scale))
    R = scale[:, None] * vectors / np.sqrt(values.clip(min=tolerances.RANK * values[-1]))
    unconstrained = -R @ (R.T @ g)
    G = rows @ R
    h = offsets - rows @ unconstrained
    if (h <= 0).all():
        return np.asarray(unconstrained)
    lengths = np.linalg.norm(G, axis=1).clip(min=tolerances.TINY)
    unit = float(np.max(h / lengths))  # the distance to the farthest constraint; w is about as long
    system = np.vstack([G.T, h / unit]) / lengths
    target = np.append(np.zeros(len(g)), 1.0)
    y, _ = optimize.nnls(system, target, maxiter=_NNLS_STEPS * len(h))
    residual = system @ y - target
    factor = unit / min(residual[-1], -tolerances.TINY)
    return np.asarray(unconstrained - R @ residual[:-1] * factor)
