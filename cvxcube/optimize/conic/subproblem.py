"""One step of a sequence of convex programs: a quadratic model, minimised over a convex set."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array, Mask
from cvxcube.core.errors import SolverError
from cvxcube.optimize.conic import regions
from cvxcube.optimize.conic.gateway import Gateway

Cost = Callable[[Any], Any]  # from a step to a convex cvxpy expression
_MOST_COMPILED_ONCE = 60  # with more variables, a full matrix of parameters is slower than none


@dataclass(frozen=True, eq=False)
class QuadraticModel:
    """``g's + s'Bs / 2`` for a step ``s = units * u``, over ``size``: ``slope'u + |root u|^2 / 2``.

    A vector ``B`` is a diagonal matrix, and its ``root`` is a vector too.
    """

    units: Array
    size: float
    slope: Array
    root: Array

    @classmethod
    def of(cls, gradient: Array, B: Array, moving: Mask | bool = True) -> "QuadraticModel":
        """Choose units that make the minimiser of about unit size. Only some entries move."""
        if not (np.isfinite(gradient).all() and np.isfinite(B).all()):
            raise SolverError("the search met a slope that is not finite; try another solver")
        diagonal = B.diagonal() if B.ndim == 2 else B
        if not (diagonal > 0).all():
            raise SolverError("the search lost its model of the curvature; try another solver")
        root_diagonal = np.sqrt(diagonal)
        newton_lengths = np.where(moving, np.abs(gradient) / root_diagonal, 0.0)
        length = max(float(newton_lengths.max()), 1.0)
        units = np.where(moving, np.minimum(length / root_diagonal, 1.0), 0.0)  # the box is 1 wide
        root = np.where(moving, units * root_diagonal / length, 1.0)
        if B.ndim == 2:
            both_move = np.outer(units, units) > 0
            correlation = np.where(both_move, B / np.outer(root_diagonal, root_diagonal), 0.0)
            np.fill_diagonal(correlation, 1.0)
            values, vectors = np.linalg.eigh(correlation)
            values = values.clip(min=tolerances.WELL_CONDITIONED)
            root = np.sqrt(values)[:, None] * vectors.T * root
        return cls(units, length**2, gradient * units / length**2, root)


class _Posed(NamedTuple):
    """A problem, with the parameter for its ``root``, and whether to compile it only once."""

    problem: cp.Problem
    root: cp.Parameter
    repeated: bool


class Subproblem:
    """Minimises ``g's + s'Bs / 2`` over steps ``s`` that keep ``x`` in a part of the unit box.

    ``within`` takes the cvxpy point ``x + s``, and returns the convex constraints on it.
    """

    def __init__(self, size: int, within: Callable[[Any], list[Any]], gateway: Gateway) -> None:
        self._gateway = gateway
        self._u = cp.Variable(size)
        self._origin = cp.Parameter(size)
        self._units = cp.Parameter(size)
        self._slope = cp.Parameter(size)
        self._step = cp.multiply(self._units, self._u)
        self._constraints = within(self._origin + self._step)
        self._by_shape: dict[tuple[int, ...], _Posed] = {}

    def _posed(self, shape: tuple[int, ...]) -> _Posed:
        """Return the problem for a full or a diagonal root of ``B``."""
        if shape not in self._by_shape:
            root = cp.Parameter(shape)
            is_full = len(shape) == 2
            image = root @ self._u if is_full else cp.multiply(root, self._u)
            objective = self._slope @ self._u + cp.sum_squares(image) / 2
            problem = cp.Problem(cp.Minimize(objective), self._constraints)
            too_large = is_full and shape[0] > _MOST_COMPILED_ONCE
            self._by_shape[shape] = _Posed(problem, root, not too_large and problem.is_dpp())
        return self._by_shape[shape]

    def step(
        self,
        x: Array,
        gradient: Array,
        B: Array,
        moving: Mask | bool = True,
        cost: Cost | None = None,
    ) -> Array:
        """Return the step, in which only the ``moving`` entries take part; ``cost`` is added."""
        model = QuadraticModel.of(gradient, B, moving)
        problem, root, repeated = self._posed(B.shape)
        self._origin.value = x
        self._units.value = model.units
        self._slope.value = model.slope
        root.value = model.root
        if cost is not None:
            scaled_cost = cost(cp.multiply(model.units, self._u)) / model.size
            problem = cp.Problem(problem.objective + cp.Minimize(scaled_cost), self._constraints)
            repeated = False
        self._gateway.solve(problem, regions.ON_D, repeated=repeated)
        return np.asarray(model.units * self._u.value)
