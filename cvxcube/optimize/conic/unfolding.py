"""A user's constraint as plain ones that hold at just the same points.

A plain constraint has only finite constants, and functions whose value follows from their
arguments. Only such a one can be both compiled and verified.
"""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from cvxcube.core.errors import InfeasibleError
from cvxcube.optimize.conic.internals import inner_problem, summands
from cvxcube.optimize.conic.naming import readable
from cvxcube.optimize.conic.violations import domains


def unfolded(constraint: Any) -> list[Any]:
    """Return a DCP constraint without its inner problems, and without its infinite bounds."""
    inner: list[Any] = []
    outer = _without_inner_problems(constraint, inner)
    plain = _without_infinite_bounds(outer)
    return plain + [part for each in inner for part in unfolded(each)]


def _without_inner_problems(tree: Any, inner: list[Any]) -> Any:
    """Put each inner problem's objective in its place, and add its constraints to ``inner``.

    cvxpy's rules let a minimum stand only where less is better. There ``min_y f(x, y) <= t`` holds
    just if ``f(x, y) <= t`` for some ``y``, so ``y`` can be one more variable. A maximum is alike,
    and an indicator is the minimum of zero.
    """
    problem = inner_problem(tree)
    if problem is not None:
        objective, constraints = problem
        inner.extend(constraints)
        return _without_inner_problems(objective, inner)
    arguments = [_without_inner_problems(argument, inner) for argument in tree.args]
    unchanged = all(new is old for new, old in zip(arguments, tree.args, strict=True))
    return tree if unchanged else tree.copy(arguments)


def _without_infinite_bounds(constraint: Any) -> list[Any]:
    """Leave out the entries of an inequality whose bound is infinite, since they always hold."""
    kinds = cp.constraints
    is_inequality = isinstance(constraint, kinds.Inequality | kinds.NonPos | kinds.NonNeg)
    if not is_inequality or has_finite_constants(constraint):
        return [constraint]
    excess = -constraint.expr if isinstance(constraint, kinds.NonNeg) else constraint.expr
    offset = np.zeros(excess.shape)  # the constraint is sum(varying) + offset <= 0
    varying = []
    for sign, term in summands(excess):
        if term.variables():
            varying.append(term if sign > 0 else -term)
        elif any(parameter.value is None for parameter in term.parameters()):
            return [constraint]
        else:
            with np.errstate(all="ignore"):
                offset = offset + sign * np.real(term.value)
    if np.isnan(offset).any() or np.isfinite(offset).all():
        return [constraint]  # what is wrong with it is not an infinite bound
    if np.isposinf(offset).any():
        raise InfeasibleError(f"no finite value meets the constraint {readable(constraint)}")

    offset = np.ravel(offset)
    bounded = np.flatnonzero(np.isfinite(offset))
    if not len(bounded):
        return domains(constraint)
    entries = [_raveled(term, excess.shape)[bounded] for term in varying]
    return [sum(entries, start=cp.Constant(offset[bounded])) <= 0]


def _raveled(term: Any, shape: tuple[int, ...]) -> Any:
    full = term if term.shape == shape else cp.broadcast_to(term, shape)
    return cp.vec(full, order="C")


def has_finite_constants(tree: Any) -> bool:
    """Whether each part of a tree that holds no variable has a value, and a finite one."""
    if any(parameter.value is None for parameter in tree.parameters()):
        return False
    with np.errstate(all="ignore"):
        values = [part.value for part in _constant_parts(tree)]
    return all(np.isfinite(each.data if sparse.issparse(each) else each).all() for each in values)


def _constant_parts(tree: Any) -> list[Any]:
    if isinstance(tree, cp.Expression) and not tree.variables():
        return [tree] if tree.size else []
    return [part for argument in tree.args for part in _constant_parts(argument)]
