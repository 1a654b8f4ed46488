"""A user's cost on the shrinkage."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import cvxpy as cp
import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.optimize.conic.internals import evaluate, substituted
from cvxcube.optimize.conic.naming import on_terms, readable
from cvxcube.optimize.conic.stated import called, finite_leaves


class StatedCost:
    """What a function returns for the cvxpy shrinkage: one convex number."""

    def __init__(self, function: Callable[[Any], Any], space: Eigenspaces) -> None:
        self._shrinkage = cp.Variable(space.size, name="shrinkage")
        given = called(on_terms(function, space), [self._shrinkage], "cost")
        found = cp.Constant(given) if isinstance(given, Real) else given
        if not isinstance(found, cp.Expression) or found.size != 1:
            shown = (
                f"one of shape {found.shape}" if isinstance(found, cp.Expression) else repr(given)
            )
            raise InputError(f"cost must return one cvxpy expression of size 1, not {shown}")
        if not found.is_convex():
            raise InputError(f"the cost {readable(found)} is not convex by cvxpy's rules")
        if any(each.id != self._shrinkage.id for each in found.variables()):
            raise InputError("cost must depend on the shrinkage alone, with no variable of its own")
        if not finite_leaves(found):
            raise InputError(
                f"the cost {readable(found)} holds a value that is unset or not finite"
            )
        self._expression = cp.sum(found)
        try:
            domain = list(found.domain)
        except TypeError:  # cvxpy's indicator has no list of constraints for a domain
            raise InputError("a cost cannot hold an indicator; state it with Convex") from None
        self._domain = [each.expr for each in domain if isinstance(each, cp.constraints.Inequality)]

    def __call__(self, shrinkage: Array) -> float:
        at = {self._shrinkage.id: shrinkage}
        with np.errstate(all="ignore"):
            outside = any(np.max(evaluate(each, at)) > tolerances.INSIDE for each in self._domain)
            value = float(evaluate(self._expression, at))
        return np.inf if outside or np.isnan(value) else value

    def posed(self, shrinkage: Any) -> Any:
        return substituted(self._expression, {self._shrinkage.id: shrinkage})
