"""A cross-check's own measure of how far an answer breaks a user's constraints.

It shares no code with the check that the answer passed when it was solved: the user's function
is called again, and cvxpy evaluates each side at the answer. Only what cvxpy cannot evaluate,
such as an inner problem, is unfolded in the same way.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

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

# The share of a value that is added to its unit. Against a tolerance of 1e-5 it allows for
# rounding of 1e-13 of that value.
_ROUNDING = 1e-8
_DIRECTIONS = 6  # of the random steps that show how much each side of a constraint varies
_LEAST_CONE_SIZE = 1e-3  # of the variation of a cone's arguments, where they are all near zero


@dataclass(frozen=True, eq=False)
class Subject:
    """An argument of the user's function: its value, and a typical change in each entry."""

    name: str
    value: Array
    unit: Array
    symmetric: bool = False


def breach(function: Callable[..., Any], *subjects: Subject) -> Breach:
    """Return the greatest violation of any entry, relative to its bound or to its variation."""
    known = {
        cp.Variable(subject.value.shape, subject.name, symmetric=subject.symmetric): subject
        for subject in subjects
    }
    constraints = _stated(function(*known))
    with quiet_cvxpy(), np.errstate(all="ignore"):
        try:
            known |= _auxiliary_variables(constraints, known)
        except (InfeasibleError, SolverError):
            return Breach(np.inf, "no values of their own variables meet the constraints")
        checked = constraints + _domains(constraints)
        amounts = [_relative_violation(constraint, known) for constraint in checked]
    if not any(amounts):
        return NO_BREACH
    worst = int(np.argmax(amounts))
    return Breach(amounts[worst], f"it breaks {readable(checked[worst])}")


def _stated(returned: Any) -> list[Any]:
    """List the constraints that a user's function returned, in forms that can be evaluated."""
    if isinstance(returned, cp.Constraint) or not isinstance(returned, Iterable):
        returned = [returned]
    return [part for constraint in returned for part in unfolded(constraint) if part.size]


def _domains(constraints: list[Any]) -> list[Any]:
    """List the constraints that the atoms imply, such as ``x >= 0`` for ``log(x)``."""
    sides = [side for constraint in constraints for side in constraint.args]
    implied = [constraint for side in sides for constraint in side.domain]
    return [constraint for constraint in implied if constraint.size and constraint.variables()]


def _auxiliary_variables(constraints: list[Any], known: dict[Any, Subject]) -> dict[Any, Subject]:
    """Have a solver propose values for the user's own variables. They are judged like the rest.

    It finds the least step from the answer, in the answer's units, that meets the constraints.
    """
    used = {each.id: each for constraint in constraints for each in constraint.variables()}
    known_ids = {variable.id for variable in known}
    auxiliary = [variable for number, variable in used.items() if number not in known_ids]
    if not auxiliary:
        return {}

    steps = []
    moved = {}
    for variable, subject in known.items():
        step = cp.Variable(subject.value.shape, symmetric=subject.symmetric)
        steps.append(step)
        moved[variable.id] = subject.value + cp.multiply(subject.unit, step)
    objective = cp.Minimize(sum(cp.sum_squares(step) for step in steps))
    nearest = cp.Problem(objective, [substituted(constraint, moved) for constraint in constraints])
    Gateway("clarabel", None, Clock()).solve(nearest, floor=tolerances.SOLVER)

    proposed = {}
    for variable in auxiliary:
        value = _dense(variable.value)
        unit = np.full(value.shape, np.abs(value).max())
        proposed[variable] = Subject(variable.name(), value, unit, variable.is_symmetric())
    return proposed


def _dense(value: Any) -> Array:
    return np.asarray(value.toarray() if sparse.issparse(value) else value, dtype=float)


class _Side(NamedTuple):
    """One argument of a constraint at the answer, and its change for a unit step of the answer."""

    value: Array
    variation: Array
    is_constant: bool


def _relative_violation(constraint: Any, known: dict[Any, Subject]) -> float:
    sides = _sides(constraint, known)
    if isinstance(constraint, cp.constraints.PSD):
        return _semidefinite_violation(sides[0])
    if isinstance(constraint, cp.constraints.Inequality | cp.constraints.Equality):
        size = _size_of_entries(sides)
    else:
        size = _size_of_cone(sides)
    excess = np.abs(_dense(constraint.residual))
    relative = np.where(excess == 0, 0.0, excess / size)
    return float(np.nan_to_num(relative, nan=np.inf).max())


def _sides(constraint: Any, known: dict[Any, Subject]) -> list[_Side]:
    """Evaluate a constraint's arguments near the answer, and leave the variables at the answer."""
    rng = np.random.default_rng(1)

    def arguments_after(step: float) -> list[Array]:
        for variable, subject in known.items():
            variable.save_value(_moved(subject, step, rng))
        return [_dense(argument.value) for argument in constraint.args]

    nearby = [arguments_after(tolerances.DIFFERENCE) for _ in range(_DIRECTIONS)]
    sides = []
    for number, value in enumerate(arguments_after(0.0)):
        slopes = [np.abs(near[number] - value) / tolerances.DIFFERENCE for near in nearby]
        # A step out of an atom's domain gives NaN, which fmax passes over.
        variation = np.nan_to_num(np.fmax.reduce(slopes))
        is_constant = not constraint.args[number].variables()
        sides.append(_Side(value, variation, is_constant))
    return sides


def _moved(subject: Subject, step: float, rng: np.random.Generator) -> Array:
    """Return the value, after a step of so many units in a random direction."""
    direction: Array = rng.normal(size=subject.value.shape)
    if subject.symmetric and direction.ndim == 2:
        direction = symmetric(direction)
    # What is negative only by a solver's error is made zero, where a root or a power has a value.
    barely_negative = (subject.value < 0) & (subject.value > -tolerances.INSIDE * subject.unit)
    value = np.where(barely_negative, 0.0, subject.value)
    unit = subject.unit + _ROUNDING * np.abs(subject.value)
    return value + step * unit * direction


def _semidefinite_violation(side: _Side) -> float:
    """Return minus the least eigenvalue, once each diagonal entry has a variation of one."""
    diagonal = np.diagonal(side.variation, axis1=-2, axis2=-1).clip(min=tolerances.NEGLIGIBLE)
    sizes = np.sqrt(diagonal[..., :, None] * diagonal[..., None, :])
    least = np.linalg.eigvalsh(symmetric(side.value) / sizes).min()
    return float(max(-least, 0.0))


def _size_of_entries(sides: list[_Side]) -> Array:
    """An entry is judged by how much it varies, or by a constant bound if that is smaller."""
    left, right = sides
    size = left.variation + right.variation
    for side in sides:
        if side.is_constant:
            bound = np.abs(side.value) + _ROUNDING * size
            smaller = np.minimum(size, bound) + _ROUNDING * bound
            size = np.where(side.value != 0, smaller, size)
    return size


def _size_of_cone(sides: list[_Side]) -> Array:
    """A cone is judged as a whole, by the largest of the entries that vary."""
    largest = max(np.minimum(np.abs(side.value), side.variation).max() for side in sides)
    variation = max(side.variation.max() for side in sides)
    return np.asarray(largest + _LEAST_CONE_SIZE * variation)


def cost_at(cost: Callable[[Any], Any], point: CubePoint) -> float:
    """Call a user's cost again, on constants. It is infinite outside its domain."""
    with np.errstate(all="ignore"):
        returned = cost(ByEigenspace(point.space, cp.Constant(point.shrinkage)))
        total = np.sum(getattr(returned, "value", returned))
    return float(np.nan_to_num(total, nan=np.inf))
