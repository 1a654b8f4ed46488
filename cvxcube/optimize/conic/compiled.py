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
from cvxcube.optimize.conic.presolve import with_interior

_CANNOT_COMPILE = (
    "cvxpy cannot compile these constraints ({}); restate them, for instance on slices of two "
    "dimensions at most"
)


class Compiled:
    """Every solver gets the form that cvxpy makes for SCS, as ``program``.

    A ``repeated`` problem follows cvxpy's rules for parameters (DPP), so cvxpy compiles it once and
    afterwards only fills in their values.
    """

    def __init__(self, problem: cp.Problem, *, repeated: bool) -> None:
        with internals.failing_as(InputError, _CANNOT_COMPILE):
            data, self._chain, self._inverse = problem.get_problem_data(
                cp.SCS, enforce_dpp=repeated, ignore_dpp=not repeated, solver_opts={}
            )
        A = sparse.csr_array(data["A"])
        b = data["b"]
        if not (np.isfinite(A.data).all() and np.isfinite(b).all()):
            raise InputError(
                "the numbers in these constraints overflow; restate them in other units"
            )
        cones = internals.cones_of(data)
        if cones.second_order:
            rotation = cones.rotation()
            A = rotation @ A
            b = rotation @ b
        size = A.shape[1]
        P = sparse.csr_array(data["P"]) if "P" in data else sparse.csr_array((size, size))
        self.problem = problem
        self.program = with_interior(ConeProgram(P, data["c"], A, b, cones))

    def solution(self, x: Array) -> Any:
        """Return a point of the program as a cvxpy solution of the problem."""
        return internals.solution(self._chain, self._inverse, x, len(self.program.b))

    def by_variable(self, vector: Array) -> internals.Point:
        """Return a value for each column as one for each variable, when it is first asked for."""
        return _Deferred(lambda: self.solution(vector).primal_vars)

    @cached_property
    def _columns(self) -> internals.Point:
        return self.by_variable(np.arange(len(self.program.c), dtype=float))

    def columns(self, variable: cp.Variable) -> Ints:
        """Return the column of each entry of a plain or a symmetric variable."""
        return np.ravel(self._columns[variable.id]).round().astype(np.intp)

    def vector(self, point: internals.Point) -> Array:
        """Return the values of some plain variables by column, with zero in all other columns."""
        x = np.zeros(len(self.program.c))
        if not point:
            return x
        for variable in self.problem.variables():
            if variable.id in point:
                x[self.columns(variable)] = np.ravel(point[variable.id])
        return x

    @cached_property
    def in_objective(self) -> Ints:
        """The columns of the variables in the objective."""
        found = [self.columns(variable) for variable in self.problem.objective.variables()]
        return np.concatenate([np.empty(0, np.intp), *found])


class _Deferred(Mapping[int, Any]):
    """A mapping that is made when it is first read."""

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
