"""A convex piece of a set of ``d``, as cvxpy constraints."""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from cvxcube.arrays import Array, Ints, Mask
from cvxcube.conic.conditions import stated
from cvxcube.conic.gateway import ClaimedInfeasible, Gateway
from cvxcube.errors import InfeasibleError
from cvxcube.models.termvalues import ByEigenspace
from cvxcube.risk.setting import Setting
from cvxcube.sets.pieces import Region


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


def conditions(region: Region, d: Any, shrinkage: Any) -> list[Any]:
    """Return the users' constraints on whichever of the two expressions they are stated on."""
    subjects = {"d": d, "shrinkage": shrinkage}
    return [
        constraint
        for each in region.conditions
        for constraint in stated(each.function, ByEigenspace(region.space, subjects[each.on]))
    ]


def conditions_at(region: Region, x: Any) -> list[Any]:
    """Return them at a chart's parameters, which are ``1 - d`` or ``1 - c`` as they require."""
    if not region.conditions:
        return []
    kept = cp.Variable(x.size, name=region.conditions[0].on)
    return [kept == 1 - x, *conditions(region, kept, kept)]


def contradiction() -> InfeasibleError:
    return InfeasibleError("the constraints on d contradict each other; relax one of them")


class Membership:
    """Measures how far a point is from satisfying a region's conditions."""

    def __init__(self, region: Region, gateway: Gateway) -> None:
        size = region.space.size
        self._gateway, self._target = gateway, cp.Parameter(2 * size)
        d, shrinkage = cp.Variable(size, name="d"), cp.Variable(size, name="shrinkage")
        gap = cp.norm_inf(cp.hstack([d, shrinkage]) - self._target)
        self._problem = cp.Problem(cp.Minimize(gap), conditions(region, d, shrinkage))
        self._repeated = self._problem.is_dpp()

    def distance(self, setting: Setting) -> float:
        """Return the largest change in any entry that would be needed."""
        self._target.value = np.concatenate([setting.d, setting.shrinkage])
        try:
            self._gateway.solve(self._problem, repeated=self._repeated)
        except ClaimedInfeasible:
            raise contradiction() from None
        return max(float(self._problem.value), 0.0)

    def holds(self, setting: Setting) -> bool:
        return self.distance(setting) <= self._gateway.accuracy
