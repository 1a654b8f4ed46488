"""A user's constraints, kept as they were stated so that answers can be held against them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from cvxcube.core.errors import CvxcubeError, InputError
from cvxcube.optimize.conic.internals import substituted
from cvxcube.optimize.conic.naming import readable
from cvxcube.optimize.conic.violations import Probes, requirements, violation


class Stated:
    """What a user's function returns for some plain variables, its ``subjects``."""

    def __init__(
        self, function: Callable[..., Any], *subjects: cp.Variable, on_d: bool = False
    ) -> None:
        given = called(function, subjects, "the constraint function")
        single = isinstance(given, cp.Constraint) or not isinstance(given, Iterable)
        every = [_checked(each, on_d) for each in ([given] if single else given)]
        self.subjects, self.constraints = subjects, [each for each in every if each.size]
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


def called(function: Callable[..., Any], arguments: Sequence[Any], name: str) -> Any:
    try:
        given = function(*arguments)
        return list(given) if isinstance(given, Iterator) else given
    except CvxcubeError:
        raise
    except Exception as error:  # cvxpy raises bare Exception for `a <= x <= b`, among others
        raise InputError(
            f"{name} raised {type(error).__name__}: {error} "
            "(it receives cvxpy expressions, so use cvxpy's functions on them)"
        ) from error


def _checked(constraint: Any, on_d: bool) -> Any:
    """A set of ``d`` that is not convex has other ways to be stated."""
    if not isinstance(constraint, cp.Constraint):
        raise InputError(
            f"the constraint function must return a list of cvxpy constraints, not {constraint!r}"
        )
    attributes = [each.attributes for each in constraint.variables()]
    discrete = isinstance(constraint, cp.FiniteSet)
    if discrete or any(each["boolean"] or each["integer"] for each in attributes):
        fault = "has integer variables, so it is not convex"
        fault += "; use AtMost(k), Hierarchy(weak=True), Submodels() or a union" * on_d
    elif not constraint.is_dcp():
        fault = "is not convex by cvxpy's rules; restate it as convex <= concave"
        fault += ", or give d by its parameters with Curve" * on_d
    elif not finite_leaves(constraint):
        fault = "holds a value that is unset or not finite"
    else:
        return constraint
    raise InputError(f"the constraint {readable(constraint)} {fault}")


def finite_leaves(tree: Any) -> bool:
    values = [leaf.value for leaf in (*tree.parameters(), *tree.constants())]
    return all(
        value is not None and np.isfinite(value.data if hasattr(value, "nnz") else value).all()
        for value in values
    )
