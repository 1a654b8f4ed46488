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
    """Minimises ``slope'y + y'Qy`` over a box ``-1 <= y <= 1``, within a user's constraints.

    The shrinkage is linear in ``y``. ``d`` is not, so constraints on ``d`` are put on another
    variable ``u``, in which ``d`` is linear, and ``y - u`` is held in a band that allows for that.
    """

    def __init__(self, weights: Weights, gateway: Gateway) -> None:
        region = weights.piece
        assert isinstance(region, Region)
        self._weights = weights
        self._gateway = gateway
        self._on_d = region.on_d
        size = len(weights.low)
        eigenspaces = len(weights.of)
        orders = len(weights.edges) + 1  # a parameter cannot be empty, so 0 <= 1 is among them

        self._y = cp.Variable(size)
        self._slope = cp.Parameter(size)
        self._root = cp.Parameter((size, size))  # Q = root'root
        self._order_rows = cp.Parameter((orders, size))
        self._order_limits = cp.Parameter(orders)
        self._centre = cp.Parameter(eigenspaces)  # of the box, in d or in the shrinkage
        self._radius = cp.Parameter(size)
        self._band_low = cp.Parameter(size)
        self._band_high = cp.Parameter(size)

        y = self._y
        u = cp.Variable(size) if region.on_d else y
        subject = cp.Variable(eigenspaces, name=region.conditions[0].on)
        to_eigenspaces = np.equal.outer(weights.of, np.arange(size)).astype(float)
        constraints = [y >= -1, y <= 1, self._order_rows @ y <= self._order_limits]
        constraints.append(subject == self._centre + to_eigenspaces @ cp.multiply(self._radius, u))
        if region.on_d:
            constraints += [u >= -1, u <= 1, y - u >= self._band_low, y - u <= self._band_high]
        constraints += regions.conditions(region, subject, subject)
        objective = self._slope @ y + cp.sum_squares(self._root @ y)
        self._problem = cp.Problem(cp.Minimize(objective), constraints)
        self._is_dpp = self._problem.is_dpp()

    def __call__(self, box: Boxes, under: Quadratics) -> Tightened | None:
        """Bound one box, given the quadratic that lies ``under`` the risk there."""
        slope = under.slope[0]
        Q = under.Q[0]
        scale = float(np.abs(slope).sum() + np.trace(Q)) or 1.0
        values, vectors = np.linalg.eigh(Q / scale)
        self._slope.value = slope / scale
        self._root.value = (vectors * np.sqrt(values.clip(min=0))).T
        band_widths = self._place(box)
        try:
            found = self._gateway.solve(self._problem, repeated=self._is_dpp)
        except InfeasibleError:
            return Tightened(np.inf, 0.0, np.zeros(len(slope)), np.zeros(len(slope)))
        except SolverError:  # the bound without the constraints still stands
            return None
        y = self._y.value.clip(-1, 1)
        gap = scale * (found.gap + tolerances.INSIDE)
        bound = float(under.constant[0]) + scale * found.objective - gap
        solver_error = gap + scale * self._gateway.feasibility
        lost_to_bands = np.abs(slope + 2 * Q @ y) * band_widths
        return Tightened(bound, solver_error, y, lost_to_bands)

    def _place(self, box: Boxes) -> Array:
        """Set the parameters that place the box, and return the width of each band."""
        weights = self._weights
        size = len(weights.low)
        rows, limits = order_rows(box, weights.edges)
        self._order_rows.value = np.vstack([rows[0], np.zeros(size)])
        self._order_limits.value = np.append(limits, 1.0)

        most_shrunk = weights.point(box.high[0])
        least_shrunk = weights.point(box.low[0])
        low = most_shrunk.d if self._on_d else most_shrunk.shrinkage
        high = least_shrunk.d if self._on_d else least_shrunk.shrinkage
        first_eigenspaces = [np.argmax(weights.of == weight) for weight in range(size)]
        self._centre.value = (high + low) / 2
        self._radius.value = (high - low)[first_eigenspaces] / 2
        if not self._on_d:
            return np.zeros(size)
        n0 = most_shrunk.space.n0
        bands = np.array([_band(low[k], high[k], n0) for k in first_eigenspaces])
        self._band_low.value = bands[:, 0]
        self._band_high.value = bands[:, 1]
        return np.asarray(bands[:, 1] - bands[:, 0])


def _band(low: float, high: float, n0: float) -> tuple[float, float]:
    """Return the extremes of ``y - u``, as ``d`` runs from ``low`` to ``high``.

    ``u`` is ``d`` and ``y`` is the shrinkage ``c(d)``, each rescaled to run from -1 to 1.
    ``c(d) - c(low)`` is ``n0 (d - low) (d + low) / (m(d) m(low))``, for
    ``m(d) = (n0 - 1) d^2 + 1``. So ``y + 1`` is a ratio of two polynomials in ``u``.
    """
    if not high > low:
        return -tolerances.INSIDE, tolerances.INSIDE
    u = Polynomial([0.0, 1.0])
    d = (high + low) / 2 + (high - low) / 2 * u
    bottom = (n0 - 1) * d**2 + 1
    top = (u + 1) * (d + low) / (high + low) * bottom(1.0)
    # The derivative of top / bottom - u, times bottom^2.
    derivative = top.deriv() * bottom - top * bottom.deriv() - bottom**2
    turning_points = derivative.trim(tolerances.NEGLIGIBLE).roots().real.clip(-1, 1)
    at = np.append(turning_points, np.linspace(-1, 1, 9))  # a grid, should a root be inexact
    apart = top(at) / bottom(at) - 1 - at
    return float(apart.min()) - tolerances.INSIDE, float(apart.max()) + tolerances.INSIDE
