"""Steps within linear constraints, for which cvxpy is needed only once.

cvxpy takes far longer to fill in a small QP, and to evaluate its constraints, than a solver takes
to solve it. But linear constraints are the same matrix at every step. So that is read off once,
and each step goes straight to the solver. Only the end of a search is then held against the
constraints as they were stated.
"""

from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from cvxcube.core import tolerances
from cvxcube.core.arrays import EPS, Array, Mask
from cvxcube.core.threads import quiet_cvxpy
from cvxcube.optimize.conic import scaling
from cvxcube.optimize.conic.compiled import Compiled
from cvxcube.optimize.conic.cone_program import ConeProgram
from cvxcube.optimize.conic.gateway import Gateway
from cvxcube.optimize.conic.subproblem import QuadraticModel

_MOST_SCOUTED = 200  # with more variables, the solver's sparse method beats a dense one
# A scout needs curvature in every variable, so y gets this share of the least in x. That only
# shortens steps: where a search comes to rest, y has stopped moving too.
_CURVATURE_IN_Y = 1e-6


class Polyhedron:
    """The ``x`` for which some ``y`` meets linear constraints on ``(x, y)``.

    ``y`` holds the user's own variables, and those that cvxpy brings in for ``abs`` or ``max``.
    """

    def __init__(self, compiled: Compiled, x: cp.Variable, gateway: Gateway) -> None:
        program = compiled.program
        x_columns = compiled.columns(x)
        y_columns = np.setdiff1d(np.arange(len(program.c)), x_columns)
        self._gateway = gateway
        self._cones = program.cones
        self._A = program.A.tocsc()[:, np.append(x_columns, y_columns)]
        self._b = program.b
        self._column_of_entry = np.repeat(np.arange(len(program.c)), np.diff(self._A.indptr))
        self._y: Array = np.zeros(len(y_columns))  # where the last step left it
        self._y_units: Array = np.zeros(0)  # its typical change, when x crosses the unit box
        if len(y_columns):
            origin = np.zeros(len(program.c))
            with np.errstate(all="ignore"):
                scaled = scaling.about(program, origin, x_columns, 1.0, tight=False)
            self._y_units = scaled.units[y_columns]

    @classmethod
    def of(cls, x: cp.Variable, constraints: list[Any], gateway: Gateway) -> "Polyhedron | None":
        """Read off some constraints that bound ``x``; None if they are not all linear."""
        with quiet_cvxpy():
            compiled = Compiled(cp.Problem(cp.Minimize(0), constraints), repeated=False)
        return cls(compiled, x, gateway) if compiled.program.cones.polyhedral else None

    def step(self, x: Array, model: QuadraticModel) -> Array | None:
        """Return the step from ``x`` that minimises a model, or None if it cannot be verified."""
        origin = np.append(x, self._y)
        units = np.append(model.units, model.units.max() * self._y_units)
        u = self._gateway.solve_as_scaled(self._program(origin, units, model))
        if u is None:
            return None
        step = units * u
        self._y = self._y + step[len(x) :]
        return step[: len(x)]

    def scouted_step(self, x: Array, gradient: Array, B: Array, moving: Mask) -> Array | None:
        """Return the step ``s`` of least ``gradient's + s'Bs / 2``, by the gateway's scout.

        Only its feasibility is checked. None means that there is no scout, or that it failed.
        """
        scout = self._gateway.scout
        if scout is None or self._A.shape[1] > _MOST_SCOUTED:
            return None
        size = len(x)
        B = B if B.ndim == 2 else np.diag(B)
        if len(self._y):
            in_y = _CURVATURE_IN_Y * B.diagonal().min() / self._y_units**2
            whole = np.diag(np.append(np.zeros(size), in_y))
            whole[:size, :size] = B
            B = whole
            gradient = np.append(gradient, np.zeros(len(self._y)))
            moving = np.append(moving, np.ones(len(self._y), dtype=bool))
        rows, limits = self._inequalities
        offsets = limits - rows @ np.append(x, self._y)
        moving_rows = rows[:, moving]
        matters = moving_rows.any(axis=1)
        step = np.zeros(len(gradient))
        try:
            with np.errstate(all="ignore"):
                step[moving] = scout(
                    B[moving][:, moving], gradient[moving], moving_rows[matters], offsets[matters]
                )
        except (RuntimeError, ValueError, IndexError):  # it ran out of steps, or B is not definite
            return None
        if not (rows @ step - offsets).min() >= -tolerances.INSIDE:
            return None
        self._y = self._y + step[size:]
        return step[:size]

    @cached_property
    def _inequalities(self) -> tuple[Array, Array]:
        """Dense ``rows @ (x, y) >= limits``, with rows of unit size. An equality is two of them."""
        A = self._A.toarray()
        equalities = self._cones.zero
        rows = np.vstack([-A, A[:equalities]])
        limits = np.append(-self._b, self._b[:equalities])
        units = np.append(np.ones(A.shape[1] - len(self._y)), self._y_units)
        sizes = np.abs(rows * units).max(axis=1)
        sizes = np.where(sizes > 0, sizes, np.abs(limits).clip(min=tolerances.TINY))
        return rows / sizes[:, None], limits / sizes

    def _program(self, origin: Array, units: Array, model: QuadraticModel) -> ConeProgram:
        """Return the QP in ``u``, where ``(x, y) = origin + units * u``, with rows of unit size."""
        A = self._A
        rows = A.indices
        count = len(self._b)
        products = A.data * origin[self._column_of_entry]
        slack = self._b - np.bincount(rows, products, count)
        rounding = 2 * EPS * (np.abs(self._b) + np.bincount(rows, np.abs(products), count))
        slack[np.abs(slack) <= rounding] = 0.0

        entries = A.data * units[self._column_of_entry]
        divisors = np.abs(slack)
        np.maximum.at(divisors, rows, np.abs(entries))
        divisors[divisors == 0] = 1.0
        scaled_A = sparse.csc_array((entries / divisors[rows], rows, A.indptr), shape=A.shape)
        c = np.append(model.slope, np.zeros(len(self._y)))
        return ConeProgram(_hessian(model, len(c)), c, scaled_A, slack / divisors, self._cones)


def _hessian(model: QuadraticModel, order: int) -> Any:
    """Return ``root'root`` as the first block of a sparse matrix of this order."""
    size = len(model.slope)
    if model.root.ndim == 2:
        entries: Array = np.ravel(model.root.T @ model.root)
        rows = np.tile(np.arange(size), size)
    else:
        entries = model.root**2
        rows = np.arange(size)
    per_column = len(entries) // size
    column_starts = per_column * np.arange(order + 1).clip(max=size)
    return sparse.csc_array((entries, rows, column_starts), shape=(order, order))
