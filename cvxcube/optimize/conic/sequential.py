"""Sequential convex programming: minimise a convex model of the risk over the set, and repeat."""

from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError
from cvxcube.design.bases.points import CubePoint
from cvxcube.optimize.conic import regions
from cvxcube.optimize.conic.gateway import Gateway
from cvxcube.optimize.conic.polyhedron import Polyhedron
from cvxcube.optimize.conic.subproblem import Cost, QuadraticModel
from cvxcube.optimize.conic.subproblem import Subproblem as Subproblem
from cvxcube.optimize.search.base import Parametrisation
from cvxcube.optimize.search.descent import Known
from cvxcube.optimize.search.region import RegionParametrisation
from cvxcube.optimize.search.starts import best_minimum

_MOST_WEIGHT = 1e3  # in a projection, no entry counts more than this many times another


class Steps:
    """The convex steps within a piece.

    Under a user's linear constraints they are taken on a `Polyhedron`, which is quick. With
    ``as_stated``, or under any other constraints, each is verified against the stated ones.
    """

    def __init__(
        self, domain: Parametrisation, gateway: Gateway, *, as_stated: bool = False
    ) -> None:
        self._domain = domain
        self._gateway = gateway
        self._moving = domain.low < domain.high
        self.polyhedron = None if as_stated else self._as_polyhedron()

    def _as_polyhedron(self) -> Polyhedron | None:
        domain = self._domain
        if domain.region is None or not domain.region.conditions:
            return None
        if domain.criterion.cost is not None or self._gateway.solver != self._gateway.prover:
            return None  # a cost, or another solver, is reached only through cvxpy
        x = cp.Variable(len(domain.low))
        constraints = self._bounds_and_orders(x) + regions.conditions_on(domain.region, x)
        return Polyhedron.of(x, constraints, self._gateway)

    def _bounds_and_orders(self, x: Any) -> list[Any]:
        domain = self._domain
        edges = np.empty((0, 2), np.intp) if domain.region is None else domain.region.edges
        low = _resolvable(domain.low)  # steps are clipped to the true bound afterwards
        return regions.isotonic_cone(x, edges, low, domain.high)

    @cached_property
    def _subproblem(self) -> Subproblem:
        region = self._domain.region

        def within(x: Any) -> list[Any]:
            conditions = [] if region is None else regions.conditions_at(region, x)
            return self._bounds_and_orders(x) + conditions

        return Subproblem(len(self._domain.low), within, self._gateway)

    def solved(self, x: Array, gradient: Array, B: Array) -> Array:
        """Return the step ``s`` within the piece of least ``gradient's + s'Bs / 2`` and cost."""
        return self._solved(x, gradient, B, self._cost(x))

    def scouted(self, x: Array, gradient: Array, B: Array) -> Array:
        """Return the same by the gateway's scout, wherever that serves."""
        return self._scouted(x, gradient, B, self._cost(x))

    def _scouted(self, x: Array, gradient: Array, B: Array, cost: Cost | None = None) -> Array:
        if self.polyhedron is not None:
            step = self.polyhedron.scouted_step(x, gradient, B, self._moving)
            if step is not None:
                return self._clipped(x, step)
        return self._solved(x, gradient, B, cost)

    def _solved(self, x: Array, gradient: Array, B: Array, cost: Cost | None = None) -> Array:
        if self.polyhedron is not None:
            step = self.polyhedron.step(x, QuadraticModel.of(gradient, B, self._moving))
            if step is not None:
                return self._clipped(x, step)
        return self._clipped(x, self._subproblem_at(x).step(x, gradient, B, self._moving, cost))

    def _clipped(self, x: Array, step: Array) -> Array:
        return np.asarray((x + step).clip(self._domain.low, self._domain.high) - x)

    def _subproblem_at(self, x: Array) -> Subproblem:
        """The constraints on a curve are not convex, so each step keeps their tangents."""
        domain = self._domain
        if not domain.constrained:
            return self._subproblem
        rows, offsets = domain.linearised(x)
        limits = _resolvable(offsets + rows @ x)
        return Subproblem(len(x), lambda y: [rows @ y >= limits], self._gateway)

    def _cost(self, x: Array) -> Cost | None:
        """The cost is exact in the shrinkage, which is taken as linear in the step."""
        domain = self._domain
        cost = domain.criterion.cost
        if cost is None or not isinstance(domain, RegionParametrisation):
            return None
        shrinkage, slope = domain.tangent(x)
        return lambda step: cost.posed(shrinkage + cp.multiply(slope, step)) / domain.criterion.unit

    def project(self, x: Array) -> Array:
        """Return a point of the set near ``x``, at which the criterion is finite.

        It moves least where the risk is most curved.
        """
        domain = self._domain
        if domain.region is None:
            return x
        no_slope = np.zeros(len(x))
        curvature = domain.curvature(x)
        weights = np.minimum(curvature / curvature.min(), _MOST_WEIGHT)
        x = x + self._scouted(x, no_slope, weights)
        if domain.criterion.charge(domain.point(x).shrinkage) == np.inf:
            x = x + self.solved(x, no_slope, curvature)  # into the domain of the cost
        stuck = np.argwhere(domain.room(x) < tolerances.GRAZING)
        freed = [self._freed(x, end, entry) for end, entry in stuck]
        return np.asarray(np.mean([x, *freed], axis=0))

    def _freed(self, x: Array, end: int, entry: int) -> Array:
        """Move an entry off an ``end``, 0 or 1, at which the criterion is infinite."""
        domain = self._domain
        slope = np.zeros(len(x))
        slope[entry] = end - 0.5  # downhill is toward the middle
        moved = x + self._solved(x, slope, np.ones(len(x)))
        if domain.room(moved)[end, entry] < tolerances.VERIFIED:
            raise InputError(
                f"the constraints hold d at {1 - end} for {domain.space.labels[entry]}, where the "
                f"criterion {domain.criterion.name!r} is infinite; fix it with Bounds instead"
            )
        return moved


def _resolvable(limits: Array) -> Array:
    """Put at zero the limits that are nearer to it than any solver resolves."""
    return np.where(np.abs(limits) > tolerances.INSIDE, limits, 0.0)


def search(
    domain: Parametrisation, gateway: Gateway, steps: Steps, given: CubePoint | None
) -> Array:
    """Return the best local minimum found from ``given``, or else from the usual starts."""
    accuracy = (gateway.tol or tolerances.CONIC_SEARCH) * domain.smoother.statistics.rank
    accuracy = max(accuracy, domain.smoother.resolution)

    def descend(start: Array, known: Known) -> tuple[float, Array]:
        return domain.descend(steps.project(start), steps.scouted, accuracy, known)

    x = best_minimum(domain, given, descend)
    if steps.polyhedron is not None and gateway.scout is not None:
        # The solver confirms that the scout's point is a minimum, or goes on from it.
        _, x = domain.descend(x, steps.solved, accuracy, lambda value, at: False)
    return x
