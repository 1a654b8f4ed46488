"""Minimise a criterion over one piece, by convex programs."""

from functools import partial

import numpy as np

from cvxcube.core.arrays import Array
from cvxcube.core.errors import InfeasibleError, SolverError
from cvxcube.design.bases.points import CubePoint
from cvxcube.objective.criteria.base import Criterion
from cvxcube.objective.sets.pieces import Finite, Plain, Region
from cvxcube.optimize.conic import balanced, curved, regions, sequential
from cvxcube.optimize.conic.fitting import FitProblem
from cvxcube.optimize.conic.gateway import Gateway
from cvxcube.optimize.search import ranking
from cvxcube.optimize.search.base import Minimum, Parametrisation
from cvxcube.optimize.search.choose import parametrise
from cvxcube.optimize.search.region import RegionParametrisation


def minimise(
    piece: Plain, criterion: Criterion, gateway: Gateway, start: CubePoint | None = None
) -> Minimum:
    """A local search runs from ``start``, or else from the usual starts."""
    if isinstance(piece, Finite):
        if piece.is_lattice and criterion.separable:
            return Minimum(piece.point(balanced.best_submodel(piece, criterion, gateway)), np.inf)
        return Minimum(_best_member(piece, criterion, gateway), np.inf)
    if not isinstance(piece, Region) and piece.within.conditions:
        return Minimum.of(curved.minimise(piece, criterion, gateway, start), piece, criterion)
    domain = parametrise(piece, criterion, gateway.clock)
    if isinstance(domain, RegionParametrisation) and criterion.quadratic and not domain.region.on_d:
        x, lower = _quadratic(domain, gateway)
        return Minimum(_finished(domain, x, gateway), lower)
    return Minimum.of(
        _finished(domain, sequential.search(domain, gateway, start), gateway), piece, criterion
    )


def _finished(domain: Parametrisation, x: Array, gateway: Gateway) -> CubePoint:
    point = domain.finish(x)
    if domain.region is None or not domain.region.conditions:
        return point
    membership = regions.Membership(domain.region, gateway)
    for each in (point, domain.point(domain.inside(x))):  # a bound that it grazes may lie outside
        if membership.holds(each):
            return each
    raise SolverError(
        f"{gateway.solver} did not converge: its d breaks a constraint by "
        f"{membership.violation(each):.1e} of its size; try another solver"
    )


def _quadratic(domain: RegionParametrisation, gateway: Gateway) -> tuple[Array, float]:
    if not domain.region.conditions and domain.criterion.cost is None:
        return balanced.shrinkage_step(domain, domain.low, 1.0, gateway)
    x = sequential.Steps(domain, gateway).project(domain.balanced_optima()[0])
    # A long step is only relatively accurate, so step again from its end while that pays.
    size, lower = np.inf, -np.inf
    while True:
        gradient = domain.value_and_gradient(x)[1] * (domain.low < domain.high)
        reach = max(float(np.abs(gradient / domain.root_curvature(x)).max()), 1.0)
        if reach > size / 10:
            return x, lower
        (x, lower), size = balanced.shrinkage_step(domain, x, reach, gateway), reach


def _best_member(piece: Finite, criterion: Criterion, gateway: Gateway) -> CubePoint:
    """Fit each member by a QP, and rank them by risk."""
    smoother, space = criterion.smoother, piece.space
    members = piece.members[admitted(piece, gateway)]
    if not len(members):
        raise InfeasibleError("no member of the finite set satisfies the constraints")
    problem = FitProblem(smoother.statistics.matrix(space) / np.sqrt(space.n0), gateway)
    values = np.empty(len(members))
    for k, member in enumerate(members):
        solution = smoother.at(piece.point(member))
        if not smoother.noise:  # an oracle's sum of squares is an expectation, not a fit's
            problem.checked(solution.data[0], *solution.point.component_shrinkage(), solution.rss)
        values[k] = criterion.value(
            solution, solution.point
        )  # exact, so that ties are seen as ties
        gateway.clock.report(values[k], partial(piece.point, member))
    return piece.point(members[ranking.ranked(space, values, members)[0]])


def admitted(piece: Finite, gateway: Gateway) -> list[int]:
    """Return the numbers of the members that satisfy the users' conditions."""
    if not piece.within.conditions:
        return list(range(len(piece.members)))
    membership = regions.Membership(piece.within, gateway)
    return [k for k, point in enumerate(piece.cube_points()) if membership.holds(point)]
