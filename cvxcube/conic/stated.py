"""A user's constraints, kept as they were stated so that answers can be held against them."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from cvxcube.conic.internals import substituted
from cvxcube.conic.violations import Probes, requirements, violation
from cvxcube.core.errors import CvxcubeError, InputError


class Stated:
    """What a user's function returns for some plain variables, its ``subjects``."""

    def __init__(self, function: Callable[..., Any], *subjects: cp.Variable) -> None:
        self.subjects, self.constraints = (
            subjects,
            [c for c in _called(function, subjects) if c.size],
        )
        self._required = requirements(self.constraints)

    @property
    def auxiliary(self) -> list[cp.Variable]:
        """The variables that the user brought in."""
        found = {v.id: v for each in self.constraints for v in each.variables()}
        return [v for key, v in found.items() if all(key != own.id for own in self.subjects)]

    def posed(self, *expressions: Any) -> list[Any]:
        """Return the constraints on expressions in a solver's variables, one for each subject."""
        replacements = self._by_id(expressions)
        return [substituted(each, replacements) for each in self.constraints]

    def violation(
        self, values: Sequence[Any], units: Sequence[Any], sources: Sequence[Any], rest: Probes
    ) -> float:
        """Measure the subjects' values, as `Probes` describes them; ``rest`` has the others."""
        others = [variable.id for variable in self.auxiliary]
        point = {key: rest.point[key] for key in others} | self._by_id(values)
        steps = {key: rest.units[key] for key in others} | self._by_id(units)
        return violation(self._required, Probes(point, steps, self._by_id(sources)))

    def _by_id(self, values: Sequence[Any]) -> dict[int, Any]:
        return {subject.id: value for subject, value in zip(self.subjects, values, strict=True)}


def _called(function: Callable[..., Any], arguments: Sequence[Any]) -> list[Any]:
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
    fault = None
    if not constraint.is_dcp():
        fault = (
            "is not convex by cvxpy's rules (DCP); "
            "restate it as convex <= concave, or as affine == affine"
        )
    elif any(v.attributes["boolean"] or v.attributes["integer"] for v in constraint.variables()):
        fault = "has integer variables, so it is not convex"
    elif not all(map(_finite, [*constraint.parameters(), *constraint.constants()])):
        fault = "holds a value that is unset or not finite"
    if fault:
        raise InputError(f"the constraint {' '.join(str(constraint).split())[:300]} {fault}")
    return constraint


def _finite(leaf: Any) -> bool:
    value = leaf.value.data if hasattr(leaf.value, "nnz") else leaf.value
    return value is not None and bool(np.isfinite(value).all())
