"""Choose the affine penalty weights by BFGS, in coordinates that need no constraints."""

from functools import partial

import numpy as np
from scipy import optimize

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array, symmetric
from cvxcube.core.errors import SolverError
from cvxcube.core.progress import Clock
from cvxcube.multiresponse.risk import AffineRisk
from cvxcube.multiresponse.search import Objective, search
from cvxcube.multiresponse.smoother import TermWeights
from cvxcube.multiresponse.weight_maps import AngleMap

_STEPS = 3000
_FIRST_CURVATURE = 1e3  # on the high side, so that the first step stays near its start
_OUT_OF_STEPS = 1  # SciPy's status


def minimise(risk: AffineRisk, shrink_mean: bool, tol: float | None, clock: Clock) -> TermWeights:
    tol = tol or tolerances.DIRECT_SEARCH
    return search(risk, shrink_mean, tol, AngleMap, partial(_descend, clock))


def _descend(
    clock: Clock, objective: Objective, start: Array, accuracy: float
) -> tuple[float, Array]:
    def of_vector(vector: Array) -> tuple[float, Array]:
        clock.tick()
        value, gradient = objective(symmetric(vector.reshape(start.shape)))
        return value, gradient.ravel()

    options = {
        "gtol": np.sqrt(accuracy),  # the gain that is left is about the gradient's square
        "maxiter": _STEPS,
        "hess_inv0": np.eye(start.size) / _FIRST_CURVATURE,
    }
    result = optimize.minimize(of_vector, start.ravel(), jac=True, method="BFGS", options=options)
    if result.status == _OUT_OF_STEPS:
        raise SolverError("the search for the weights did not converge; loosen tol")
    return float(result.fun), symmetric(result.x.reshape(start.shape))
