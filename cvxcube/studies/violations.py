"""A cross-check's own measure of how far an answer breaks a user's constraints.

It shares no code with the check that the answer passed when it was solved: the user's function
is called again, and cvxpy evaluates each side at the answer. Only what cvxpy cannot evaluate,
such as an inner problem, is unfolded in the same way.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array, symmetric
from cvxcube.core.errors import InfeasibleError, SolverError
from cvxcube.core.progress import Clock
from cvxcube.core.threads import quiet_cvxpy
from cvxcube.design.bases.points import CubePoint
from cvxcube.design.bases.termvalues import ByEigenspace
from cvxcube.objective.sets.pieces import NO_BREACH, Breach
from cvxcube.optimize.conic.gateway import Gateway
from cvxcube.optimize.conic.internals import substituted
from cvxcube.optimize.conic.naming import readable
from cvxcube.optimize.conic.unfolding import unfolded

_ROUNDING = 1e-8  # of a size; against a tolerance of 1e-5 it allows for 1e-13 of that size


@dataclass(frozen=True, eq=False)
class Subject:
    """An argument of the user's function: its value, and a typical change in each entry."""

    name: str
    value: Array
    unit: Array
    symmetric: bool = False


def breach(function: Callable[..., Any], *subjects: Subject) -> Breach:
    """Return the greatest violation of any entry, relative to its bound or to its variation."""
    variables = [
        cp.Variable(each.value.shape, each.name, symmetric=each.symmetric) for each in subjects
    ]
    given = function(*variables)
    single = isinstance(given, cp.Constraint) or not isinstance(given, Iterable)
    stated = [given] if single else given
    constraints = [part for each in stated for part in unfolded(each) if part.size]
    with quiet_cvxpy(), np.errstate(all="ignore"):
        try:
            known = dict(zip(variables, subjects, strict=True))
            known |= _own_variables(constraints, variables, subjects)
        except (InfeasibleError, SolverError):
            return Breach(np.inf, "no values of their own variables meet the constraints")
        domains = [each for one in constraints for side in one.args for each in side.domain]
        checked = constraints + [each for each in domains if each.size and each.variables()]
        amounts = [_relative(each, known) for each in checked]
    if not any(amounts):
        return NO_BREACH
    return Breach(max(amounts), f"it breaks {readable(checked[int(np.argmax(amounts))])}")


def _own_variables(
    constraints: list[Any], variables: Sequence[Any], subjects: Sequence[Subject]
) -> dict[Any, Subject]:
    """Have a solver propose values for the user's own variables. They are judged like the rest."""
    own = {v.id: v for each in constraints for v in each.variables()}
    for variable in variables:
        own.pop(variable.id, None)
    if not own:
        return {}
    steps = [cp.Variable(each.value.shape, symmetric=each.symmetric) for each in subjects]
    moved = {
        variable.id: each.value + cp.multiply(each.unit, step)
        for variable, each, step in zip(variables, subjects, steps, strict=True)
    }
    objective = cp.Minimize(sum(cp.sum_squares(step) for step in steps))
    nearest = cp.Problem(objective, [substituted(each, moved) for each in constraints])
    Gateway("clarabel", None, Clock()).solve(nearest, floor=tolerances.SOLVER)
    values = {v: _dense(v.value) for v in own.values()}
    return {
        v: Subject(v.name(), x, np.abs(x).max() + 0 * x, v.is_symmetric())
        for v, x in values.items()
    }


def _dense(value: Any) -> Array:
    return np.asarray(value.toarray() if sparse.issparse(value) else value, dtype=float)


def _relative(constraint: Any, known: dict[Any, Subject]) -> float:
    rng = np.random.default_rng(1)

    def sides(step: float) -> list[Array]:
        for variable, each in known.items():
            draw: Array = rng.normal(size=each.value.shape)
            draw = symmetric(draw) if each.symmetric and draw.ndim == 2 else draw
            size = each.unit + _ROUNDING * np.abs(each.value)
            variable.save_value(_off_the_edge(each.value, each.unit) + step * size * draw)
        return [_dense(side.value) for side in constraint.args]

    around = [sides(tolerances.DIFFERENCE) for _ in range(6)]
    exact = sides(0.0)
    changes = [
        [np.abs(a - b) / tolerances.DIFFERENCE for a, b in zip(near, exact, strict=True)]
        for near in around
    ]
    variation = [np.nan_to_num(np.fmax.reduce(each)) for each in zip(*changes, strict=True)]
    if isinstance(constraint, cp.constraints.PSD):
        size = np.diagonal(variation[0], axis1=-2, axis2=-1)[..., None].clip(
            min=tolerances.NEGLIGIBLE
        )
        matrix = symmetric(exact[0]) / np.sqrt(size * np.swapaxes(size, -1, -2))
        return float(max(-np.linalg.eigvalsh(matrix).min(), 0.0))
    excess = np.abs(_dense(constraint.residual))
    if isinstance(constraint, cp.constraints.Inequality | cp.constraints.Equality):
        size = variation[0] + variation[1]
        for side, value in zip(constraint.args, exact, strict=True):
            if not side.variables():
                bound = np.abs(value) + _ROUNDING * size
                size = np.where(value != 0, np.minimum(size, bound) + _ROUNDING * bound, size)
    else:
        size = max(np.minimum(np.abs(a), b).max() for a, b in zip(exact, variation, strict=True))
        size += tolerances.ROUGH * max(each.max() for each in variation)
    return float(np.nan_to_num(np.where(excess == 0, 0.0, excess / size), nan=np.inf).max())


def _off_the_edge(value: Array, unit: Array) -> Array:
    """Zero what is negative only by a solver's error, where a root or a power has no value."""
    return np.where((value < 0) & (value > -tolerances.INSIDE * unit), 0.0, value)


def cost_at(cost: Callable[[Any], Any], point: CubePoint) -> float:
    """Call a user's cost again, on constants."""
    with np.errstate(all="ignore"):
        found = cost(ByEigenspace(point.space, cp.Constant(point.shrinkage)))
        return float(np.nan_to_num(np.sum(getattr(found, "value", found)), nan=np.inf))
