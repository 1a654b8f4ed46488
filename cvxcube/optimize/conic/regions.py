"""A convex piece of a set of ``d``, as cvxpy constraints."""

from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from cvxcube.core.arrays import Array, Ints
from cvxcube.design.bases.points import CubePoint
from cvxcube.objective.sets.pieces import Region
from cvxcube.optimize.conic.gateway import Gateway
from cvxcube.optimize.conic.naming import on_terms
from cvxcube.optimize.conic.stated import Stated
from cvxcube.optimize.conic.violations import Probes

ON_D = "the constraints on d"  # what an error calls them

_ALLOWANCE = 10  # a member may break a constraint by this many times what a solver's answer may
_LEAST_SQUARED_DISTANCE = 1e-8  # a smaller one is found only as accurately as this one


def isotonic_cone(x: Any, edges: Ints, low: Array, high: Array) -> list[Any]:
    """Return ``low <= x <= high``, and ``x[u] <= x[v]`` for each edge ``(u, v)``.

    Bounds that the edges imply are left out.
    """
    u, v = edges[edges[:, 0] < edges[:, 1]].T  # these have no cycles, so some bound remains
    needs_low = np.ones(x.size, dtype=bool)
    needs_low[v[low[u] >= low[v]]] = False
    needs_high = np.ones(x.size, dtype=bool)
    needs_high[u[high[v] <= high[u]]] = False
    constraints = [x[needs_low] >= low[needs_low], x[needs_high] <= high[needs_high]]
    if len(edges):
        rows = np.repeat(np.arange(len(edges)), 2)
        entries = np.tile([-1.0, 1.0], len(edges))
        differences = sparse.csr_array((entries, (rows, edges.ravel())), shape=(len(edges), x.size))
        constraints.append(differences @ x >= 0)
    return constraints


def stated(region: Region, d: cp.Variable, shrinkage: cp.Variable) -> list[Stated]:
    """Return the users' constraints, each on whichever of the two it is stated on."""
    found = []
    for condition in region.conditions:
        subject = d if condition.on == "d" else shrinkage
        found.append(Stated(on_terms(condition.function, region.space), subject, on_d=True))
    return found


def conditions(region: Region, d: cp.Variable, shrinkage: cp.Variable) -> list[Any]:
    """Return the same as one list of cvxpy constraints."""
    return [one for each in stated(region, d, shrinkage) for one in each.constraints]


def conditions_at(region: Region, x: Any) -> list[Any]:
    """Return them at a search's parameters, which are ``1 - d`` or ``1 - c`` as they require."""
    if not region.conditions:
        return []
    subject = cp.Variable(x.size, name=region.conditions[0].on)
    return [subject == 1 - x, *conditions(region, subject, subject)]


def conditions_on(region: Region, x: cp.Variable) -> list[Any]:
    """Return the same with ``1 - x`` written into them, which adds no variable to a program."""
    subject = cp.Variable(x.size, name=region.conditions[0].on)
    return [one for each in stated(region, subject, subject) for one in each.posed(1 - x)]


class Membership:
    """Tests points against a region's conditions, as the user stated them."""

    def __init__(self, region: Region, gateway: Gateway) -> None:
        size = region.space.size
        self._gateway = gateway
        self._d = cp.Variable(size, name="d")
        self._shrinkage = cp.Variable(size, name="shrinkage")
        self._target = cp.Parameter(2 * size)
        self._stated = stated(region, self._d, self._shrinkage)

    def violation(self, point: CubePoint) -> float:
        """Return the relative violation; with variables of the user's own, the distance."""
        if any(each.auxiliary for each in self._stated):
            return self._distance(point)
        ones = np.ones(point.space.size)  # the units in the cube
        worst = 0.0
        for each in self._stated:
            value = point.d if each.subjects[0] is self._d else point.shrinkage
            worst = max(worst, each.violation([value], [ones], [ones], Probes({}, {}, {})))
        return worst

    def holds(self, point: CubePoint) -> bool:
        return self.violation(point) <= _ALLOWANCE * self._gateway.feasibility

    @cached_property
    def _projection(self) -> cp.Problem:
        """The problem of the point nearest to the target that meets the constraints."""
        squared_distance = cp.sum_squares(cp.hstack([self._d, self._shrinkage]) - self._target)
        constraints = [one for each in self._stated for one in each.constraints]
        return cp.Problem(cp.Minimize(squared_distance), constraints)

    def _distance(self, point: CubePoint) -> float:
        self._target.value = np.concatenate([point.d, point.shrinkage])
        problem = self._projection
        found = self._gateway.solve(
            problem, ON_D, floor=_LEAST_SQUARED_DISTANCE, repeated=problem.is_dpp()
        )
        return float(np.sqrt(found.objective))
