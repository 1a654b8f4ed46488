"""Users' cvxpy constraints: calling their function, and checking what it returns."""

from collections.abc import Callable, Iterable
from typing import Any

import cvxpy as cp
import numpy as np

from cvxcube.errors import CvxcubeError, InputError


def stated(function: Callable[..., Any], *arguments: Any) -> list[Any]:
    """Return the convex constraints that a user's function puts on some expressions."""
    try:
        given = function(*arguments)
        single = isinstance(given, cp.Constraint) or not isinstance(given, Iterable)
        constraints = [given] if single else list(given)
    except CvxcubeError:
        raise
    except Exception as error:  # cvxpy raises bare Exception for `a <= x <= b`, among others
        raise InputError(
            f"the constraint function raised {type(error).__name__}: {error} "
            "(it receives cvxpy expressions, so use cvxpy's functions on them)"
        ) from error
    return [_checked(each) for each in constraints]


def _checked(constraint: Any) -> Any:
    if not isinstance(constraint, cp.Constraint):
        raise InputError(
            f"the constraint function must return a list of cvxpy constraints, not {constraint!r}"
        )
    shown = " ".join(str(constraint).split())[:300]
    if not constraint.is_dcp():
        raise InputError(
            f"the constraint {shown} is not convex by cvxpy's rules (DCP); "
            "restate it as convex <= concave, or as affine == affine"
        )
    if any(v.attributes["boolean"] or v.attributes["integer"] for v in constraint.variables()):
        raise InputError(f"the constraint {shown} has integer variables, so it is not convex")
    for leaf in [*constraint.parameters(), *constraint.constants()]:
        value = getattr(leaf.value, "data", None) if hasattr(leaf.value, "nnz") else leaf.value
        if value is None or not np.isfinite(value).all():
            raise InputError(f"the constraint {shown} holds a value that is unset or not finite")
    return constraint
