"""All that we use of cvxpy beyond its documented interface.

``tests/conic/test_internals.py`` has a test for each use, so that a change in cvxpy fails by name.
"""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from cvxcube.core.arrays import Array

Point = Mapping[int, Any]  # each variable's value, by its id


def cone_sizes(data: Mapping[str, Any]) -> dict[str, Any]:
    """Read the cones of data that was compiled for SCS, under the names that SCS gives them."""
    dims = data["dims"]
    return {
        "z": dims.zero,
        "l": dims.nonneg,
        "q": list(dims.soc),
        "s": list(dims.psd),
        "ep": dims.exp,
        "p": list(dims.p3d),
    }


def solution(chain: Any, inverse: Any, x: Array, rows: int) -> Any:
    """Map a point of the compiled program back, by presenting it as a result of SCS.

    ``primal_vars`` is a `Point`, and ``opt_val`` the constant that compiling took out of the
    objective.
    """
    info = {"status_val": 1, "pobj": 0.0, "solve_time": 0, "setup_time": 0, "iter": 0}
    return chain.invert({"x": x, "y": np.zeros(rows), "info": info}, inverse)


def substituted(tree: Any, replacements: Mapping[int, Any]) -> Any:
    """Copy a constraint or an expression, with expressions in place of some variables, by id."""
    if isinstance(tree, cp.Variable):
        return replacements.get(tree.id, tree)
    if not any(variable.id in replacements for variable in tree.variables()):
        return tree
    return tree.copy([substituted(argument, replacements) for argument in tree.args])


def evaluate(expression: Any, point: Point) -> Any:
    """Return an expression's value at a point, leaving its variables as they are.

    An argument just below zero, where a function such as a root ends, is reflected. Whether it
    is too far below is for a check of the function's domain to say.
    """
    if isinstance(expression, cp.Variable):
        return point[expression.id]
    if not expression.args or not expression.size:
        return expression.value
    if not hasattr(expression, "numeric"):  # a transform, such as partial_optimize
        known = {v.id: cp.Constant(point[v.id]) for v in expression.variables() if v.id in point}
        return substituted(expression, known).value
    arguments = [evaluate(argument, point) for argument in expression.args]
    value = expression.numeric(arguments)
    if not expression.is_atom_affine() and not np.isfinite(value).all():
        value = expression.numeric([abs(argument) for argument in arguments])
    return value


def summands(expression: Any) -> list[tuple[float, Any]]:
    """Split an expression at its outermost sums and negations, into signs and terms."""
    kind = type(expression).__name__
    if kind == "AddExpression":
        return [pair for argument in expression.args for pair in summands(argument)]
    if kind == "NegExpression":
        return [(-sign, term) for sign, term in summands(expression.args[0])]
    return [(1.0, expression)]


def renamed(expression: Any, name: str) -> Any:
    """Have an expression print as ``name``, within others too. Its label would not."""
    expression.name = lambda: name
    return expression
