"""Minimise a criterion over one piece, by convex programs."""

from contextlib import suppress
from functools import partial

import numpy as np

from cvxcube.core.arrays import Array
from cvxcube.core.errors import InfeasibleError, SolverError
from cvxcube.design.bases.points import CubePoint
from cvxcube.objective.criteria.base import Objective
from cvxcube.objective.sets.pieces import Finite, Plain, Region
from cvxcube.optimize.conic import balanced, curved, regions, sequential
from cvxcube.optimize.conic.fitting import FitProblem
from cvxcube.optimize.conic.gateway import Gateway
from cvxcube.optimize.search import ranking
from cvxcube.optimize.search.base import Minimum, Parametrisation
from cvxcube.optimize.search.choose import parametrise
from cvxcube.optimize.search.region import RegionParametrisation

_WORTHWHILE_SHORTENING = 10  # a step is taken again only if it would be this many times shorter


def minimise(
    piece: Plain, criterion: Objective, gateway: Gateway, start: CubePoint | None = None
) -> Minimum:
    """Minimise over a piece. A local search runs from ``start``, or else from the usual starts."""
    if isinstance(piece, Finite):
        if piece.is_lattice and criterion.separable:
            return Minimum(piece.point(balanced.best_submodel(piece, criterion, gateway)), np.inf)
        return Minimum(_best_member(piece, criterion, gateway), np.inf)
    if not isinstance(piece, Region) and piece.within.conditions:
        return Minimum.of(curved.minimise(piece, criterion, gateway, start), piece, criterion)
    domain = parametrise(piece, criterion, gateway.clock)
    if isinstance(domain, RegionParametrisation) and criterion.quadratic and not domain.region.on_d:
        found = _convex_minimum(domain, gateway)
        return Minimum(_verified(domain, found.x, gateway), found.lower)
    return Minimum.of(_local_minimum(domain, gateway, start), piece, criterion)


def _local_minimum(domain: Parametrisation, gateway: Gateway, start: CubePoint | None) -> CubePoint:
    steps = sequential.Steps(domain, gateway)
    x = sequential.search(domain, gateway, steps, start)
    if steps.polyhedron is None:
        return _verified(domain, x, gateway)
    with suppress(SolverError):
        return _verified(domain, x, gateway)
    # A polyhedron is kept only to the scale of the cube, and a stated bound can be far finer.
    steps = sequential.Steps(domain, gateway, as_stated=True)
    return _verified(domain, sequential.search(domain, gateway, steps, start), gateway)


def _verified(domain: Parametrisation, x: Array, gateway: Gateway) -> CubePoint:
    """Return the ``d`` at a solver's point, once it is known to meet the users' constraints."""
    snapped = domain.finish(x)
    if domain.region is None or not domain.region.conditions:
        return snapped
    membership = regions.Membership(domain.region, gateway)
    if membership.holds(snapped):
        return snapped
    unsnapped = domain.point(domain.inside(x))  # a bound that it grazes may lie outside the set
    if membership.holds(unsnapped):
        return unsnapped
    raise SolverError(
        f"{gateway.solver} did not converge: its d breaks a constraint by "
        f"{membership.violation(unsnapped):.1e} of its size; try another solver"
    )


def _convex_minimum(domain: RegionParametrisation, gateway: Gateway) -> balanced.Bounded:
    """Solve a balanced problem that is convex in the shrinkage."""
    if not domain.region.conditions and domain.criterion.cost is None:
        return balanced.shrinkage_step(domain, domain.low, 1.0, gateway)
    x = sequential.Steps(domain, gateway, as_stated=True).project(domain.balanced_optima()[0])
    found = balanced.Bounded(x, -np.inf)
    # A long step is only relatively accurate, so step again from its end while that pays.
    last_length = np.inf
    while True:
        length = _newton_length(domain, found.x)
        if length > last_length / _WORTHWHILE_SHORTENING:
            return found
        found = balanced.shrinkage_step(domain, found.x, length, gateway)
        last_length = length


def _newton_length(domain: Parametrisation, x: Array) -> float:
    """Return the longest entry of Newton's step in units of its curvature, or at least one."""
    gradient = domain.value_and_gradient(x)[1]
    lengths = np.abs(gradient / domain.root_curvature(x))
    return float(lengths.max(where=domain.low < domain.high, initial=1.0))


def _best_member(piece: Finite, criterion: Objective, gateway: Gateway) -> CubePoint:
    """Fit each member by a QP, and rank them by the criterion."""
    smoother = criterion.smoother
    space = piece.space
    members = piece.members[admitted(piece, gateway)]
    if not len(members):
        raise InfeasibleError("no member of the finite set satisfies the constraints")
    problem = FitProblem(smoother.statistics.matrix(space) / np.sqrt(space.n0), gateway)
    values = np.empty(len(members))
    for k, member in enumerate(members):
        solution = smoother.at(piece.point(member))
        if not smoother.noise:  # an oracle's sum of squares is an expectation, not a fit's
            problem.checked(solution.z, *solution.point.component_shrinkage(), solution.rss)
        # The QP only confirms the fit. The value is the exact one, so that ties are seen as ties.
        values[k] = criterion.value(solution, solution.point)
        gateway.clock.report(values[k], partial(piece.point, member))
    return piece.point(members[ranking.ranked(space, values, members)[0]])


def admitted(piece: Finite, gateway: Gateway) -> list[int]:
    """Return the numbers of the members that satisfy the users' conditions."""
    if not piece.within.conditions:
        return list(range(len(piece.members)))
    membership = regions.Membership(piece.within, gateway)
    return [k for k, point in enumerate(piece.cube_points()) if membership.holds(point)]
