"""Choose the affine penalty weights by BFGS, in coordinates that need no constraints."""

from functools import partial

import numpy as np
from scipy import optimize

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array, symmetric
from cvxcube.core.errors import SolverError
from cvxcube.core.progress import Clock
from cvxcube.multiresponse.risk import AffineRisk
from cvxcube.multiresponse.search import Objective, WeightMap, search
from cvxcube.multiresponse.smoother import TermWeights


class AngleMap(WeightMap):
    """Any symmetric ``Y`` stands for ``sin(Y)^2``, which ranges over the matrices from 0 to I."""

    @staticmethod
    def unit(values: Array) -> tuple[Array, Array]:
        return np.sin(values) ** 2, np.sin(2 * values)

    @staticmethod
    def from_unit(x: Array) -> Array:
        return np.arcsin(np.sqrt(x))


def _descend(
    clock: Clock, function: Objective, start: Array, accuracy: float
) -> tuple[float, Array]:
    def flattened(flat: Array) -> tuple[float, Array]:
        clock.tick()
        value, gradient = function(symmetric(flat.reshape(start.shape)))
        return value, gradient.ravel()

    options = {"gtol": accuracy**0.5, "maxiter": 3000, "hess_inv0": np.eye(start.size) / 1e3}
    result = optimize.minimize(flattened, start.ravel(), jac=True, method="BFGS", options=options)
    if result.status == 1:
        raise SolverError("the search for the weights did not converge; loosen tol")
    return float(result.fun), symmetric(result.x.reshape(start.shape))


def minimise(risk: AffineRisk, shrink_mean: bool, tol: float | None, clock: Clock) -> TermWeights:
    return search(
        risk, shrink_mean, tol or tolerances.DIRECT_SEARCH, AngleMap, partial(_descend, clock)
    )
