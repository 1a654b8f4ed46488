"""Shapes on the cvxpy route: projection onto a cone, and the same cone as constraints."""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from cvxcube.core.arrays import Array
from cvxcube.design.formulas.shapes import ShapeConstraint
from cvxcube.optimize.conic.gateway import Gateway
from cvxcube.optimize.conic.stated import plain_constraints


def onto_cone(gateway: Gateway, G: Array, start: Array) -> Array:
    """Return the ``u`` nearest to ``start`` with ``G u >= 0``."""
    margins = G @ start
    unit = -margins.min()  # the step is at least this long
    if not unit > 0:
        return start
    step = cp.Variable(len(start))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(step)), [G @ step >= -margins / unit])
    gateway.solve(problem, "the shapes", exact=True)
    return np.asarray(start + unit * step.value)


def with_shapes(shapes: Sequence[ShapeConstraint], constraints: Any, coef: Any) -> list[Any]:
    """Return a user's constraints on the cvxpy coefficients, if any, and those of some shapes."""
    found = [] if constraints is None else plain_constraints(constraints, [coef])
    for shape in shapes:
        least = [_least_setting(shape.values(coef, summand)) for summand in shape.summands]
        found.append(sum(least) >= 0)
    return found


def _least_setting(values: Any) -> Any:
    return values[:, 0] if values.shape[1] == 1 else cp.min(values, axis=1)
