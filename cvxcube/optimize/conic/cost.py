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
from cvxcube.optimize.conic.internals import evaluate, failing_as, inner_problem, substituted
from cvxcube.optimize.conic.naming import on_terms, readable
from cvxcube.optimize.conic.stated import called, require_evaluable

_CANNOT_EVALUATE = "cvxpy cannot evaluate the cost ({}); restate it with other functions"


class StatedCost:
    """What a function returns for the cvxpy shrinkage: one convex number."""

    def __init__(self, function: Callable[[Any], Any], space: Eigenspaces) -> None:
        self._shrinkage = cp.Variable(space.size, name="shrinkage")
        given = called(on_terms(function, space), [self._shrinkage], "cost")
        with failing_as(InputError, _CANNOT_EVALUATE):
            cost = _checked(given, self._shrinkage)
            inequalities = [
                each for each in cost.domain if isinstance(each, cp.constraints.Inequality)
            ]
        self._expression = cp.sum(cost)
        self._domain_excesses = [each.expr for each in inequalities]

    def __call__(self, shrinkage: Array) -> float:
        """Return the cost, which is infinite outside the domains of its functions."""
        point = {self._shrinkage.id: shrinkage}
        with np.errstate(all="ignore"), failing_as(InputError, _CANNOT_EVALUATE):
            for excess in self._domain_excesses:
                if np.max(evaluate(excess, point)) > tolerances.INSIDE:
                    return np.inf
            value = float(evaluate(self._expression, point))
        return np.inf if np.isnan(value) else value

    def posed(self, shrinkage: Any) -> Any:
        """Return the cost of an expression in a solver's variables."""
        with failing_as(InputError, _CANNOT_EVALUATE):
            return substituted(self._expression, {self._shrinkage.id: shrinkage})


def _checked(given: Any, shrinkage: cp.Variable) -> Any:
    cost = cp.Constant(given) if isinstance(given, Real) else given
    if not isinstance(cost, cp.Expression) or cost.size != 1:
        shown = f"one of shape {cost.shape}" if isinstance(cost, cp.Expression) else repr(given)
        raise InputError(f"cost must return one cvxpy expression of size 1, not {shown}")
    if not cost.is_convex():
        raise InputError(f"the cost {readable(cost)} is not convex by cvxpy's rules")
    if any(variable.id != shrinkage.id for variable in cost.variables()):
        raise InputError("cost must depend on the shrinkage alone, with no variable of its own")
    if _has_inner_problem(cost):
        raise InputError("a cost cannot hold an indicator; state it with Convex")
    require_evaluable(cost, "the cost")
    return cost


def _has_inner_problem(tree: Any) -> bool:
    return inner_problem(tree) is not None or any(map(_has_inner_problem, tree.args))
