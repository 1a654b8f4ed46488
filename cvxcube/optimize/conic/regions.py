"""A convex piece of a set of ``d``, as cvxpy constraints."""

from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array, Ints, Mask
from cvxcube.design.bases.points import CubePoint
from cvxcube.objective.sets.pieces import Condition, Region
from cvxcube.optimize.conic.gateway import Gateway
from cvxcube.optimize.conic.naming import on_terms
from cvxcube.optimize.conic.stated import Stated
from cvxcube.optimize.conic.violations import Probes

ON_D = "the constraints on d"


def isotonic_cone(x: Any, edges: Ints, low: Array, high: Array) -> list[Any]:
    """``low <= x <= high``, and ``x`` rises along the edges. Implied bounds are left out."""
    u, v = edges[edges[:, 0] < edges[:, 1]].T  # these have no cycles, so some bound remains
    floors, ceilings = (
        _all_but(v[low[u] >= low[v]], x.size),
        _all_but(u[high[v] <= high[u]], x.size),
    )
    constraints = [x[floors] >= low[floors], x[ceilings] <= high[ceilings]]
    if len(edges):
        rows = np.repeat(np.arange(len(edges)), 2)
        entries = np.tile([-1.0, 1.0], len(edges))
        rises = sparse.csr_array((entries, (rows, edges.ravel())), shape=(len(edges), x.size))
        constraints.append(rises @ x >= 0)
    return constraints


def _all_but(positions: Ints, size: int) -> Mask:
    return np.asarray(np.bincount(positions, minlength=size) == 0)


def stated(region: Region, d: cp.Variable, shrinkage: cp.Variable) -> list[Stated]:
    """Return the users' constraints, each on whichever of the two it is stated on."""

    def on(condition: Condition) -> Stated:
        subject = d if condition.on == "d" else shrinkage
        return Stated(on_terms(condition.function, region.space), subject, on_d=True)

    return list(map(on, region.conditions))


def conditions(region: Region, d: cp.Variable, shrinkage: cp.Variable) -> list[Any]:
    return [one for each in stated(region, d, shrinkage) for one in each.constraints]


def conditions_at(region: Region, x: Any) -> list[Any]:
    """Return them at a search's parameters, which are ``1 - d`` or ``1 - c`` as they require."""
    if not region.conditions:
        return []
    kept = cp.Variable(x.size, name=region.conditions[0].on)
    return [kept == 1 - x, *conditions(region, kept, kept)]


class Membership:
    """Tests points against a region's conditions, as the user stated them."""

    def __init__(self, region: Region, gateway: Gateway) -> None:
        self._gateway, size = gateway, region.space.size
        self._d, self._c = cp.Variable(size, name="d"), cp.Variable(size, name="shrinkage")
        self._stated, self._target = stated(region, self._d, self._c), cp.Parameter(2 * size)

    def violation(self, point: CubePoint) -> float:
        """Return the relative violation; with variables of the user's own, the distance."""
        if any(each.auxiliary for each in self._stated):
            return self._distance(point)
        ones, found = [np.ones(point.space.size)], 0.0
        for each in self._stated:
            value = point.d if each.subjects[0] is self._d else point.shrinkage
            found = max(found, each.violation([value], ones, ones, Probes({}, {}, {})))
        return found

    def holds(self, point: CubePoint) -> bool:
        return self.violation(point) <= 10 * self._gateway.feasibility

    @cached_property
    def _nearest(self) -> cp.Problem:
        gap = cp.sum_squares(cp.hstack([self._d, self._c]) - self._target)
        return cp.Problem(cp.Minimize(gap), [c for s in self._stated for c in s.constraints])

    def _distance(self, point: CubePoint) -> float:
        self._target.value = np.concatenate([point.d, point.shrinkage])
        repeated = self._nearest.is_dpp()
        found = self._gateway.solve(
            self._nearest, ON_D, floor=tolerances.VERIFIED / 10, repeated=repeated
        )
        return float(np.sqrt(found.objective))
