"""A user's constraints, kept as they were stated so that answers can be held against them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import cvxpy as cp

from cvxcube.core.errors import CvxcubeError, InputError
from cvxcube.optimize.conic.internals import failing_as, opaque_function, substituted
from cvxcube.optimize.conic.naming import readable
from cvxcube.optimize.conic.unfolding import has_finite_constants, unfolded
from cvxcube.optimize.conic.violations import CANNOT_VERIFY, Probes, requirements, violation

_INSTEAD_OF = {
    "suppfunc": "write it out, for instance as a norm or with max",
    "perspective": "write it out, for instance with quad_over_lin or rel_entr",
}


class Stated:
    """What a user's function returns for some plain variables, its ``subjects``.

    ``on_d`` says that they describe a set of ``d``, for which an error has further advice.
    """

    def __init__(
        self, function: Callable[..., Any], *subjects: cp.Variable, on_d: bool = False
    ) -> None:
        self.subjects = subjects
        self.constraints = plain_constraints(function, subjects, on_d=on_d)
        self._required = requirements(self.constraints)

    @cached_property
    def auxiliary(self) -> list[cp.Variable]:
        """The variables that the user brought in."""
        found = {
            variable.id: variable for each in self.constraints for variable in each.variables()
        }
        for subject in self.subjects:
            found.pop(subject.id, None)
        return list(found.values())

    def posed(self, *expressions: Any) -> list[Any]:
        """Return the constraints on expressions in a solver's variables, one for each subject."""
        replacements = self._by_id(expressions)
        with failing_as(InputError, CANNOT_VERIFY):
            return [substituted(each, replacements) for each in self.constraints]

    def violation(
        self, values: Sequence[Any], units: Sequence[Any], sources: Sequence[Any], rest: Probes
    ) -> float:
        """Return the greatest relative violation, at a value of each subject.

        ``units`` and ``sources`` are those of `Probes`, also for each subject. ``rest`` has the
        `auxiliary` variables.
        """
        others = [variable.id for variable in self.auxiliary]
        point = {key: rest.point[key] for key in others} | self._by_id(values)
        steps = {key: rest.units[key] for key in others} | self._by_id(units)
        return violation(self._required, Probes(point, steps, self._by_id(sources)))

    def _by_id(self, values: Sequence[Any]) -> dict[int, Any]:
        return {subject.id: value for subject, value in zip(self.subjects, values, strict=True)}


def called(function: Callable[..., Any], arguments: Sequence[Any], name: str) -> Any:
    """Call a user's function on cvxpy expressions. ``name`` is what an error calls it."""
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


def plain_constraints(
    function: Callable[..., Any], subjects: Sequence[Any], *, on_d: bool = False
) -> list[Any]:
    """Return a user's constraints in a form that can be compiled and verified, or refuse them."""
    given = called(function, subjects, "the constraint function")
    if isinstance(given, cp.Constraint) or not isinstance(given, Iterable):
        given = [given]
    found = []
    with failing_as(InputError, CANNOT_VERIFY):
        for constraint in given:
            _require_convex(constraint, on_d)
            for part in unfolded(constraint):
                _require_convex(part, on_d)  # an indicator is called convex whatever it holds
                require_evaluable(part, "the constraint")
                found.append(part)
        return [each for each in found if each.size]


def _require_convex(constraint: Any, on_d: bool) -> None:
    if not isinstance(constraint, cp.Constraint):
        raise InputError(
            f"the constraint function must return a list of cvxpy constraints, not {constraint!r}"
        )
    attributes = [variable.attributes for variable in constraint.variables()]
    has_integers = any(each["boolean"] or each["integer"] for each in attributes)
    if has_integers or isinstance(constraint, cp.FiniteSet):
        fault = "has integer variables, so it is not convex"
        advice_on_d = "; use AtMost(k), Hierarchy(weak=True), Submodels() or a union"
    elif not constraint.is_dcp():
        fault = "is not convex by cvxpy's rules; restate it as convex <= concave"
        advice_on_d = ", or give d by its parameters with Curve"
    else:
        return
    advice = advice_on_d if on_d else ""
    raise InputError(f"the constraint {readable(constraint)} {fault}{advice}")


def require_evaluable(tree: Any, name: str) -> None:
    """Refuse a constraint or an expression whose value we could not find at an answer."""
    function = opaque_function(tree)
    if function is not None:
        raise InputError(
            f"{name} holds cvxpy's {function}, against which an answer cannot be verified; "
            f"{_INSTEAD_OF[function]}"
        )
    if not has_finite_constants(tree):
        raise InputError(
            f"{name} {readable(tree)} holds a value that is unset or not finite; only the bound of "
            "an inequality may be infinite"
        )
