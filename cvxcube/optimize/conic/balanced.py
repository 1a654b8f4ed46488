"""Balanced designs, where the risk is a convex function of the shrinkage."""

from typing import Any

import cvxpy as cp
import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array, Mask
from cvxcube.core.errors import SolverError
from cvxcube.design.bases.coordinates import penalty_of_d, shrinkage_pair
from cvxcube.objective.criteria.base import Criterion
from cvxcube.objective.criteria.estimated_risk import total_risk
from cvxcube.objective.sets.pieces import Finite, Region, monotone_envelope
from cvxcube.optimize.conic import regions
from cvxcube.optimize.conic.gateway import Gateway
from cvxcube.optimize.search import ranking
from cvxcube.optimize.search.region import RegionParametrisation


def shrinkage_step(
    domain: RegionParametrisation, origin: Array, size: float, gateway: Gateway
) -> tuple[Array, float]:
    """Minimise ``sum(energy x^2 - 2 rank x)`` for ``x = 1 - c``: ASP fits, (3.8).

    Return the minimiser, and the dual bound on the criterion.
    The variable is the step from ``origin``, in units that change the risk by ``size`` squared.
    """
    energy, rank = domain.criterion.energy, domain.space.rank
    moving = domain.low < domain.high
    width = np.minimum(size / np.sqrt(energy + rank), 1.0) * moving
    curvature = np.where(moving, energy * (width / size) ** 2, 1.0)
    step = cp.Variable(len(width))
    slope = 2 * (energy * origin - rank) * width / size**2
    objective, x = curvature @ cp.square(step) + slope @ step, origin + cp.multiply(width, step)
    constraints = regions.isotonic_cone(x, domain.region.edges, domain.low, domain.high)
    constraints += regions.conditions_at(domain.region, x)
    criterion, point = domain.criterion, domain.point(origin)
    if criterion.cost is not None:
        objective += criterion.cost.posed(1 - x) / (criterion.unit * size**2)
    found = gateway.solve(cp.Problem(cp.Minimize(objective), constraints), regions.ON_D)
    lower = criterion.of(criterion.smoother.at(point)) + size**2 * (found.objective - found.gap)
    return np.asarray(x.value).clip(domain.low, domain.high), lower


def shrinkage_problem(region: Region, criterion: Criterion) -> cp.Problem:
    """The same QP in plain form; its value is the estimated risk, with any cost."""
    space = region.space
    c = cp.Variable(space.size, name="shrinkage")
    high, low = (shrinkage_pair(penalty_of_d(d), space.n0)[1] for d in region.bounds)
    statistics = criterion.smoother.statistics
    total = total_risk(
        criterion.energy @ cp.square(1 - c) + statistics.unreachable / criterion.sigma2,
        space.rank @ c,
        statistics.rank,
    )
    constraints = [c >= 1 - high, c <= 1 - low, *regions.conditions(region, c, c)]
    if len(region.edges):
        constraints.append(c[region.edges[:, 0]] >= c[region.edges[:, 1]])
    cost = 0.0 if criterion.cost is None else criterion.cost.posed(c)
    return cp.Problem(cp.Minimize(criterion.unit * total + cost), constraints)


def _submodel_constraints(piece: Finite, kept: Any) -> list[Any]:
    must, may, pairs = piece.lattice
    return regions.isotonic_cone(kept, pairs[:, ::-1], 1.0 * must, 1.0 * may)


def submodel_problem(piece: Finite, criterion: Criterion) -> cp.Problem:
    """The LP whose vertices are the submodels; its value is the estimated risk."""
    space = piece.space
    kept = cp.Variable(len(space.terms), name="kept")
    statistics = criterion.smoother.statistics
    total = total_risk(
        space.by_term(criterion.energy) @ (1 - kept) + statistics.unreachable / criterion.sigma2,
        space.term_ranks @ kept,
        statistics.rank,
    )
    return cp.Problem(cp.Minimize(criterion.unit * total), _submodel_constraints(piece, kept))


def best_submodel(piece: Finite, criterion: Criterion, gateway: Gateway) -> Mask:
    """Solve that LP, and return the plainest of its best vertices."""
    gains = ranking.term_gains(piece.space, criterion.energy)
    # A gain above all losses together is decisive however large it is, and so is such a loss.
    decisive = 2 * min(gains.clip(min=0).sum(), -gains.clip(max=0).sum())
    capped = gains.clip(-decisive, decisive) / decisive if decisive else np.sign(gains)
    kept = cp.Variable(len(gains))
    gateway.solve(cp.Problem(cp.Minimize(-capped @ kept), _submodel_constraints(piece, kept)))
    # Every level set of an optimum is an optimal vertex; a tie leaves values between 0 and 1.
    levels = np.unique(np.append(kept.value.round(6).clip(0, 1), 1.0))
    vertices = [kept.value > level - 10 * tolerances.VERIFIED for level in levels[levels > 0][::-1]]
    values = np.array([capped @ vertex for vertex in vertices])
    if values.max() < capped @ kept.value - 10 * gateway.accuracy:
        raise SolverError(f"{gateway.solver} did not converge to a submodel; try solver='direct'")
    best: Mask = vertices[int(np.argmax(values >= values.max() - tolerances.TIE))]
    must, _, pairs = piece.lattice
    needed = monotone_envelope(1.0 * (must | (best & (gains != 0))), pairs[:, ::-1]) > 0
    return ranking.plainest(piece, needed, gains)
