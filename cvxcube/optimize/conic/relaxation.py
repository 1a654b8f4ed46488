"""The least of a box's convex quadratic under a user's constraints, by its dual bound."""

import cvxpy as cp
import numpy as np
from numpy.polynomial import Polynomial

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array
from cvxcube.core.errors import InfeasibleError, SolverError
from cvxcube.objective.sets.pieces import Region
from cvxcube.optimize.conic import regions
from cvxcube.optimize.conic.gateway import Gateway
from cvxcube.optimize.proofs.bounds import Boxes, Quadratics
from cvxcube.optimize.proofs.branching import Tightened
from cvxcube.optimize.proofs.relaxation import order_rows
from cvxcube.optimize.proofs.weighted import Weights


class Relaxation:
    """The shrinkage is linear in a box's ``y``. ``d`` is not, and is held in a band about a
    line."""

    def __init__(self, weights: Weights, gateway: Gateway) -> None:
        region = weights.piece
        assert isinstance(region, Region)
        self._weights, self._gateway, self._on_d, size = (
            weights,
            gateway,
            region.on_d,
            len(weights.low),
        )
        self._y, self._root = cp.Variable(size), cp.Parameter((size, size))
        self._slope, self._radius, self._below, self._above = (cp.Parameter(size) for _ in range(4))
        self._rows, self._limits = (
            cp.Parameter((len(weights.edges) + 1, size)),
            cp.Parameter(len(weights.edges) + 1),
        )
        self._centre, kept = (
            cp.Parameter(len(weights.of)),
            cp.Variable(len(weights.of), name=region.conditions[0].on),
        )
        y, u = self._y, cp.Variable(size) if region.on_d else self._y
        member = np.equal.outer(weights.of, np.arange(size)) * 1.0
        constraints = [y >= -1, y <= 1, self._rows @ y <= self._limits]
        constraints += [kept == self._centre + member @ cp.multiply(self._radius, u)]
        if region.on_d:
            constraints += [u >= -1, u <= 1, y - u >= self._below, y - u <= self._above]
        objective = cp.Minimize(self._slope @ y + cp.sum_squares(self._root @ y))
        self._problem = cp.Problem(objective, constraints + regions.conditions(region, kept, kept))
        self._once = self._problem.is_dpp()

    def __call__(self, box: Boxes, under: Quadratics) -> Tightened | None:
        slope, Q, band = under.slope[0], under.Q[0], self._place(box)
        scale = float(np.abs(slope).sum() + np.trace(Q)) or 1.0
        values, vectors = np.linalg.eigh(Q / scale)
        self._slope.value, self._root.value = (
            slope / scale,
            (vectors * np.sqrt(values.clip(min=0))).T,
        )
        rows, limits = order_rows(box, self._weights.edges)
        self._rows.value, self._limits.value = (
            np.vstack([rows[0], 0 * slope]),
            np.append(limits, 1.0),
        )
        try:
            found = self._gateway.solve(self._problem, repeated=self._once)
        except InfeasibleError:
            return Tightened(np.inf, 0.0, 0 * slope, 0 * slope)
        except SolverError:  # the bound without the constraints still stands
            return None
        y, gap = self._y.value.clip(-1, 1), scale * (found.gap + tolerances.INSIDE)
        bound = float(under.constant[0]) + scale * found.objective - gap
        return Tightened(
            bound, gap + scale * self._gateway.feasibility, y, np.abs(slope + 2 * Q @ y) * band
        )

    def _place(self, box: Boxes) -> Array:
        """Set the parameters that place the box, and return the width of each band."""
        ends = [self._weights.point(end[0]) for end in (box.high, box.low)]
        least, most = (each.d if self._on_d else each.shrinkage for each in ends)
        first = [np.argmax(self._weights.of == k) for k in range(box.n.shape[1])]
        self._centre.value, self._radius.value = (most + least) / 2, (most - least)[first] / 2
        if not self._on_d:
            return np.zeros(len(first))
        bands = np.array([_band(least[k], most[k], ends[0].space.n0) for k in first])
        self._below.value, self._above.value = bands.T
        return np.asarray(bands[:, 1] - bands[:, 0])


def _band(low: float, high: float, n0: float) -> tuple[float, float]:
    """Return the extremes of ``c(d)`` less its chord, where ``c`` and ``d`` each run from -1 to 1.

    ``c(d) - c(low)`` is ``n0 (d - low) (d + low) / (m(d) m(low))``, for
    ``m(d) = (n0 - 1) d^2 + 1``.
    """
    if not high > low:
        return -tolerances.INSIDE, tolerances.INSIDE
    u = Polynomial([0.0, 1.0])
    d = (high + low) / 2 + (high - low) / 2 * u
    top, bottom = (u + 1) * (d + low) / (high + low), (n0 - 1) * d**2 + 1
    top = top * bottom(1.0)
    turns = (
        (top.deriv() * bottom - top * bottom.deriv() - bottom**2)
        .trim(tolerances.NEGLIGIBLE)
        .roots()
    )
    at = np.append(turns.real.clip(-1, 1), np.linspace(-1, 1, 9))
    apart = top(at) / bottom(at) - 1 - at
    return float(apart.min()) - tolerances.INSIDE, float(apart.max()) + tolerances.INSIDE
