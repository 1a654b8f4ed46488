"""A cvxpy problem in standard form, with the way back to its variables."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from cvxcube.core.arrays import Array, Ints
from cvxcube.core.errors import InputError
from cvxcube.optimize.conic import internals
from cvxcube.optimize.conic.cone_program import ConeProgram
from cvxcube.optimize.conic.cones import Cones
from cvxcube.optimize.conic.presolve import with_interior


class Compiled:
    """Every solver gets the form that cvxpy makes for SCS."""

    def __init__(self, problem: cp.Problem, *, repeated: bool) -> None:
        try:
            data, self._chain, self._inverse = problem.get_problem_data(
                cp.SCS, enforce_dpp=repeated, ignore_dpp=not repeated, solver_opts={}
            )
        except MemoryError:
            raise
        except Exception as error:  # cvxpy meets what it lacks with assertions, among others
            cause = " ".join(f"{type(error).__name__} {error}".split())
            raise InputError(
                f"cvxpy cannot compile these constraints ({cause}); restate them, for instance on "
                "slices of two dimensions at most"
            ) from error
        A, b, cones = sparse.csr_array(data["A"]), data["b"], Cones(**internals.cone_sizes(data))
        if cones.q:
            rotation = cones.rotation(1.0)
            A, b = rotation @ A, rotation @ b
        P = sparse.csr_array(data["P"] if "P" in data else (A.shape[1],) * 2)
        self.problem, self.program = problem, with_interior(ConeProgram(P, data["c"], A, b, cones))

    def solution(self, x: Array) -> Any:
        return internals.solution(self._chain, self._inverse, x, len(self.program.b))

    def by_variable(self, vector: Array) -> internals.Point:
        """Return a value for each column as one for each variable, when it is first asked for."""
        return _Deferred(lambda: self.solution(vector).primal_vars)

    @cached_property
    def _places(self) -> internals.Point:
        return self.by_variable(np.arange(len(self.program.c), dtype=float))

    def columns(self, variable: cp.Variable) -> Ints:
        """Return the column of each entry of a plain or a symmetric variable."""
        return np.ravel(self._places[variable.id]).round().astype(np.intp)

    def vector(self, point: internals.Point) -> Array:
        """Return the values of some plain variables by column, with zero in all other columns."""
        x = np.zeros(len(self.program.c))
        for variable in self.problem.variables() if point else []:
            if variable.id in point:
                x[self.columns(variable)] = np.ravel(point[variable.id])
        return x

    @cached_property
    def own(self) -> Ints:
        """The columns of the variables in the objective."""
        found = [self.columns(variable) for variable in self.problem.objective.variables()]
        return np.concatenate([np.empty(0, np.intp), *found])


class _Deferred(Mapping[int, Any]):
    def __init__(self, make: Callable[[], Mapping[int, Any]]) -> None:
        self._make = make

    @cached_property
    def _values(self) -> Mapping[int, Any]:
        return self._make()

    def __getitem__(self, key: int) -> Any:
        return self._values[key]

    def __iter__(self) -> Iterator[int]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)
