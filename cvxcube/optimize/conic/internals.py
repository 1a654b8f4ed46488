"""All that we use of cvxpy beyond its documented interface.

``tests/optimize/conic/test_internals.py`` has a test for each use, so that a change in cvxpy fails
by name.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import cvxpy as cp
import numpy as np

from cvxcube.core.arrays import Array
from cvxcube.core.errors import CvxcubeError
from cvxcube.optimize.conic.cones import Cones

Point = Mapping[int, Any]  # each variable's value, by its id


@contextmanager
def failing_as(kind: type[CvxcubeError], message: str) -> Iterator[None]:
    """Turn a library's failure into one of our errors, with its cause at ``{}`` in the message.

    cvxpy meets what it lacks with all kinds of exception, assertions among them. A solver that is
    written in Rust can also panic, and a panic is a `BaseException`.
    """
    try:
        yield
    except (CvxcubeError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        raise kind(message.replace("{}", cause)) from error


def cones_of(data: Mapping[str, Any]) -> Cones:
    """Read the cones of data that was compiled for SCS."""
    dims = data["dims"]
    return Cones(dims.zero, dims.nonneg, list(dims.soc), list(dims.psd), dims.exp, list(dims.p3d))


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
    arguments = [evaluate(argument, point) for argument in expression.args]
    value = expression.numeric(arguments)
    if not expression.is_atom_affine() and not np.isfinite(value).all():
        value = expression.numeric([abs(argument) for argument in arguments])
    if np.shape(value) != expression.shape and np.size(value) == expression.size:
        return np.reshape(value, expression.shape)  # upper_tri, for one, loses an axis
    return value


def summands(expression: Any) -> list[tuple[float, Any]]:
    """Split an expression at its outermost sums and negations, into signs and terms."""
    kind = type(expression).__name__
    if kind == "AddExpression":
        return [pair for argument in expression.args for pair in summands(argument)]
    if kind == "NegExpression":
        return [(-sign, term) for sign, term in summands(expression.args[0])]
    return [(1.0, expression)]


def inner_problem(expression: Any) -> tuple[Any, list[Any]] | None:
    """Return the objective and the constraints of an ``indicator`` or a ``partial_optimize``."""
    kind = type(expression).__name__
    if kind == "indicator":
        return cp.Constant(0.0), list(expression.args)
    if kind == "PartialProblem":
        problem = expression.args[0]
        return problem.objective.expr, problem.constraints
    return None


def opaque_function(tree: Any) -> str | None:
    """Name a function in a tree whose value `evaluate` cannot find from its arguments, if any."""
    name = {"SuppFuncAtom": "suppfunc", "perspective": "perspective"}.get(type(tree).__name__)
    return name or next(filter(None, map(opaque_function, tree.args)), None)


def renamed(expression: Any, name: str) -> Any:
    """Have an expression print as ``name``, within others too. Its label would not."""
    expression.name = lambda: name
    return expression
