"""Sequential convex programming: minimise a convex model of the risk over the set, and repeat."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError
from cvxcube.design.bases.points import CubePoint
from cvxcube.optimize.conic import regions
from cvxcube.optimize.conic.gateway import Gateway
from cvxcube.optimize.search.base import Parametrisation
from cvxcube.optimize.search.region import RegionParametrisation
from cvxcube.optimize.search.starts import best_minimum

Posed = Callable[[Any], Any]  # from a step to a cvxpy expression
_COMPILED_ONCE = 60  # with more parameters, a full matrix of them is quicker to compile afresh


class Subproblem:
    """Minimise ``g'u + u'Bu / 2`` over steps that keep ``x`` in a convex part of the unit box."""

    def __init__(self, size: int, within: Callable[[Any], list[Any]], gateway: Gateway) -> None:
        self._gateway, self._step = gateway, cp.Variable(size)
        self._origin, self._width, self._slope = (cp.Parameter(size) for _ in range(3))
        self._constraints = within(self._origin + cp.multiply(self._width, self._step))
        self._problems: dict[int, tuple[cp.Parameter, cp.Problem, bool]] = {}

    def _problem(self, shape: tuple[int, ...]) -> tuple[cp.Parameter, cp.Problem, bool]:
        """Return the problem for a full or a diagonal root of ``B``, and whether it is DPP."""
        if len(shape) not in self._problems:
            root, step = cp.Parameter(shape), self._step
            bend = cp.sum_squares(root @ step if len(shape) == 2 else cp.multiply(root, step))
            problem = cp.Problem(cp.Minimize(self._slope @ step + bend / 2), self._constraints)
            once = (len(shape) == 1 or shape[0] <= _COMPILED_ONCE) and problem.is_dpp()
            self._problems[len(shape)] = root, problem, once
        return self._problems[len(shape)]

    def step(
        self, x: Array, gradient: Array, B: Array, moving: Any = True, cost: Posed | None = None
    ) -> Array:
        """Return the step, in which only the ``moving`` entries take part; ``cost`` is added."""
        scale = np.sqrt(B.diagonal() if B.ndim == 2 else B)
        size = max(float(np.abs(gradient * moving / scale).max()), 1.0)
        width = np.minimum(size / scale, 1.0) * moving  # no step leaves the unit box
        root, problem, once = self._problem(B.shape)
        lengths = np.where(moving, width * scale / size, 1.0)
        if B.ndim == 2:
            correlation = np.where(np.outer(width, width) > 0, B / np.outer(scale, scale), 0.0)
            np.fill_diagonal(correlation, 1.0)
            values, vectors = np.linalg.eigh(correlation)
            lengths = (
                np.sqrt(values.clip(min=tolerances.WELL_CONDITIONED))[:, None] * vectors.T * lengths
            )
        self._origin.value, self._width.value, root.value = x, width, lengths
        self._slope.value = gradient * width / size**2
        if cost is not None:
            added = cost(cp.multiply(width, self._step)) / size**2
            problem, once = (
                cp.Problem(problem.objective + cp.Minimize(added), self._constraints),
                False,
            )
        self._gateway.solve(problem, regions.ON_D, repeated=once)
        return np.asarray(width * self._step.value)


class Steps:
    """The convex steps within a piece."""

    def __init__(self, domain: Parametrisation, gateway: Gateway) -> None:
        def within(x: Any) -> list[Any]:
            region = domain.region
            edges = np.empty((0, 2), np.intp) if region is None else region.edges
            low = domain.low * (
                domain.low > tolerances.INSIDE
            )  # no solver resolves less; steps are clipped
            cone = regions.isotonic_cone(x, edges, low, domain.high)
            return cone if region is None else cone + regions.conditions_at(region, x)

        self._gateway = gateway
        self._domain, self._subproblem = domain, Subproblem(len(domain.low), within, gateway)

    def __call__(self, x: Array, gradient: Array, B: Array, *, charged: bool = True) -> Array:
        domain, subproblem = self._domain, self._subproblem
        if domain.constrained:
            rows, offsets = domain.linearised(x)
            limits = offsets + rows @ x
            limits *= np.abs(limits) > tolerances.INSIDE  # no solver resolves less
            subproblem = Subproblem(len(x), lambda y: [rows @ y >= limits], self._gateway)
        cost = self._cost(x) if charged else None
        step = subproblem.step(x, gradient, B, domain.low < domain.high, cost)
        return np.asarray((x + step).clip(domain.low, domain.high) - x)

    def _cost(self, x: Array) -> Posed | None:
        """The cost is exact in the shrinkage, which is linear in the step."""
        domain, cost = self._domain, self._domain.criterion.cost
        if cost is None or not isinstance(domain, RegionParametrisation):
            return None
        c, slope = domain.tangent(x)
        return lambda step: cost.posed(c + cp.multiply(slope, step)) / domain.criterion.unit

    def project(self, x: Array) -> Array:
        """Return a point of the set near ``x``, moving least where the risk is steepest."""
        if self._domain.region is None:
            return x
        curvature, criterion = self._domain.curvature(x), self._domain.criterion
        B = np.minimum(curvature / curvature.min(), 1e3)
        x = x + self(x, np.zeros(len(x)), B, charged=False)
        if criterion.charge(self._domain.point(x).shrinkage) == np.inf:
            x = x + self(x, np.zeros(len(x)), curvature)
        stuck = np.argwhere(self._domain.room(x) < tolerances.GRAZING)
        return np.asarray(np.mean([x, *(self._freed(x, *each) for each in stuck)], axis=0))

    def _freed(self, x: Array, end: int, entry: int) -> Array:
        """Move an entry off an end at which the criterion is infinite."""
        domain, push = self._domain, (np.arange(len(x)) == entry) * (end - 0.5)
        moved = x + self(x, push, np.ones(len(x)), charged=False)
        if domain.room(moved)[end, entry] < tolerances.VERIFIED:
            raise InputError(
                f"the constraints hold d at {1 - end} for {domain.space.labels[entry]}, where the "
                f"criterion {domain.criterion.name!r} is infinite; fix it with Bounds instead"
            )
        return moved


def search(domain: Parametrisation, gateway: Gateway, given: CubePoint | None) -> Array:
    """Return the best local minimum found from the shared starts."""
    steps = Steps(domain, gateway)
    accuracy = (gateway.tol or tolerances.CONIC_SEARCH) * domain.smoother.statistics.rank
    accuracy = max(accuracy, domain.smoother.resolution)
    return best_minimum(
        domain, given, lambda x, known: domain.descend(steps.project(x), steps, accuracy, known)
    )
