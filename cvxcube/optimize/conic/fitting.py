"""The fit at given shrinkage, as a QP in hypercube form."""

import cvxpy as cp
import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array
from cvxcube.core.errors import SolverError
from cvxcube.design.models.submodels import Submodel
from cvxcube.optimize.conic.gateway import Gateway

# A sum of squares below this share of the data's is judged as if it were that large.
ROUNDING_FLOOR = 1e-12
_ALLOWANCE = 10  # how many times the solver's accuracy two residual sums of squares may differ by


class FitProblem:
    """Minimise ``|z - X V theta|^2 + theta'(I - V^2) theta``, for ``V = diag(sqrt(c))``.

    ``z`` holds the scores, ``c`` is the shrinkage, and the fitted components are ``V theta``.
    Nothing grows with the penalty, so one compiled problem serves every ``c`` (Beran, Hypercube
    estimators, §2.1).
    """

    def __init__(self, X: Array, gateway: Gateway) -> None:
        rows, columns = X.shape
        self._X = X
        self._gateway = gateway
        self._squared_lengths = np.sum(X**2, axis=0)
        self._z = cp.Parameter(rows)
        self._V = cp.Parameter(columns)
        self._penalty_root = cp.Parameter(columns)
        self._theta = cp.Variable(columns)
        residuals = self._z - X @ cp.multiply(self._V, self._theta)
        penalty = cp.sum_squares(cp.multiply(self._penalty_root, self._theta))
        self._problem = cp.Problem(cp.Minimize(cp.sum_squares(residuals) + penalty))

    def components(self, z: Array, c: Array, one_minus_c: Array) -> Array:
        """Solve for one shrinkage. The solver sees columns and scores of unit size."""
        lengths = np.sqrt(c * self._squared_lengths + one_minus_c)
        lengths[lengths < tolerances.NEGLIGIBLE] = 1.0
        scale = float(np.abs(z).max()) or 1.0
        self._V.value = np.sqrt(c) / lengths
        self._penalty_root.value = np.sqrt(one_minus_c) / lengths
        self._z.value = z / scale
        self._gateway.solve(self._problem, floor=ROUNDING_FLOOR * len(z), repeated=True)
        return np.asarray(scale * self._V.value * self._theta.value)

    def checked(self, z: Array, c: Array, one_minus_c: Array, rss: float) -> Array:
        """Solve, and hold the residual sum of squares against the one that the risk uses.

        On an ill-conditioned design the optimality conditions can hold far from the solution.
        """
        components = self.components(z, c, one_minus_c)
        residuals = z - self._X @ components
        found = np.sum(residuals**2)
        objective = z @ residuals  # at the minimum this is the sum of squares and the penalty
        floor = ROUNDING_FLOOR * (z @ z)
        size = abs(objective + np.sqrt(floor * rss)) + floor
        if abs(found - rss) > _ALLOWANCE * self._gateway.accuracy * size:
            raise SolverError(
                f"{self._gateway.solver} did not converge: its fit has a residual sum of squares "
                f"of {found:.8g}, where a factorisation gives {rss:.8g}; try solver='direct'"
            )
        return components


def least_squares_problem(submodel: Submodel) -> cp.Problem:
    """Return least squares in plain form; its value is the lack of fit."""
    statistics = submodel.statistics
    coef = cp.Variable(statistics.design.shape, name="coef")
    gamma = cp.Variable(submodel.basis.shape[1])  # the coordinates within the submodel
    objective = cp.sum_squares(statistics.scores()[:, 0] - submodel.matrix @ gamma)
    return cp.Problem(cp.Minimize(objective), [cp.vec(coef, order="C") == submodel.basis @ gamma])
