"""Shapes on the direct route: projection onto a cone, by nonnegative least squares."""

from collections.abc import Sequence

import numpy as np
from scipy import optimize

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array
from cvxcube.core.errors import SolverError
from cvxcube.design.formulas.shapes import ShapeConstraint
from cvxcube.optimize.search.shapes import Shaped, Solve, project_onto_shapes

_STEPS = 50  # for each inequality


def nearest_shaped(shapes: Sequence[ShapeConstraint], free: Array, solve: Solve) -> Shaped:
    """Minimise ``(b - free)' H (b - free)`` under some shapes. ``solve`` multiplies by ``H^-1``."""
    return project_onto_shapes(shapes, free, solve, onto_cone)


def onto_cone(G: Array, start: Array) -> Array:
    """Return the ``u`` nearest to ``start`` with ``G u >= 0``.

    It is ``start + G'm``, for the multipliers ``m >= 0`` that make that shortest. The duality gap
    of such a point is ``m'G u``.
    """
    try:
        multipliers, _ = optimize.nnls(G.T, -start, maxiter=_STEPS * len(G))
    except RuntimeError:
        raise SolverError("the direct route did not converge; try solver='clarabel'") from None
    u = start + G.T @ multipliers
    gap = abs(multipliers @ (G @ u))
    if not gap <= tolerances.VERIFIED:
        raise SolverError(
            f"the direct route did not converge: its gap is {gap:.1e}; try solver='clarabel'"
        )
    return np.asarray(u)
