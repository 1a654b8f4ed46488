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


class FitProblem:
    """Minimise ``|z - X V theta|^2 + theta'(I - V^2) theta``, for ``V = diag(sqrt(c))``.

    The components are ``V theta``. Nothing grows with the penalty, so one compiled problem
    serves every ``c`` (Beran, Hypercube estimators, §2.1).
    """

    def __init__(self, design: Array, gateway: Gateway) -> None:
        self._design, self._gateway = design, gateway
        self._lengths = np.sum(design**2, axis=0)
        rows, size = design.shape
        self._v, self._w, self._z = cp.Parameter(size), cp.Parameter(size), cp.Parameter(rows)
        self._theta = cp.Variable(size)
        residuals = self._z - design @ cp.multiply(self._v, self._theta)
        objective = cp.sum_squares(residuals) + cp.sum_squares(cp.multiply(self._w, self._theta))
        self._problem = cp.Problem(cp.Minimize(objective))

    def components(self, z: Array, c: Array, rest: Array) -> Array:
        """Solve for shrinkage ``c``, where ``rest = 1 - c``."""
        length = np.sqrt(c * self._lengths + rest)
        length[length < tolerances.NEGLIGIBLE] = 1.0
        unit = float(np.abs(z).max()) or 1.0
        self._v.value, self._w.value = np.sqrt(c) / length, np.sqrt(rest) / length
        self._z.value = z / unit
        self._gateway.solve(self._problem, floor=ROUNDING_FLOOR * len(z), repeated=True)
        return np.asarray(unit * self._v.value * self._theta.value)

    def checked(self, z: Array, c: Array, rest: Array, rss: float) -> Array:
        """Solve, and hold the residual sum of squares against the one that the risk uses.

        On an ill-conditioned design the optimality conditions can hold far from the solution.
        """
        components = self.components(z, c, rest)
        found = np.sum((z - self._design @ components) ** 2)
        objective = z @ (z - self._design @ components) + np.sqrt(ROUNDING_FLOOR * rss * (z @ z))
        if abs(found - rss) > 10 * self._gateway.accuracy * (
            abs(objective) + ROUNDING_FLOOR * z @ z
        ):
            raise SolverError(
                f"{self._gateway.solver} did not converge: its fit has a residual sum of squares "
                f"of {found:.8g}, where a factorisation gives {rss:.8g}; try solver='direct'"
            )
        return components


def least_squares_problem(submodel: Submodel) -> cp.Problem:
    """Return least squares in plain form; its value is the lack of fit."""
    statistics = submodel.statistics
    coef, gamma = (
        cp.Variable(statistics.design.shape, name="coef"),
        cp.Variable(submodel.basis.shape[1]),
    )
    objective = cp.sum_squares(statistics.scores()[:, 0] - submodel.matrix @ gamma)
    return cp.Problem(cp.Minimize(objective), [cp.vec(coef, order="C") == submodel.basis @ gamma])
