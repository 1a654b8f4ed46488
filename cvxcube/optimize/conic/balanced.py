"""Balanced designs, where the risk is a convex function of the shrinkage ``c``.

Up to a constant and a factor it is ``sum(energy (1 - c)^2 + 2 rank c)`` over the eigenspaces, where
``energy`` is an eigenspace's sum of squares over the error variance (Beran, ASP fits, (3.8)).
"""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array, Mask
from cvxcube.core.errors import SolverError
from cvxcube.design.bases.coordinates import penalty_of_d, shrinkage_pair
from cvxcube.objective.criteria.base import Objective
from cvxcube.objective.criteria.estimated_risk import total_risk
from cvxcube.objective.sets.pieces import Finite, Region, monotone_envelope
from cvxcube.optimize.conic import regions
from cvxcube.optimize.conic.gateway import Gateway
from cvxcube.optimize.search import ranking
from cvxcube.optimize.search.region import RegionParametrisation

_LEVEL_DIGITS = 6  # entries of an LP's answer that agree to this many decimals are on one level
_ROUNDING_ALLOWANCE = 10  # how many of the solver's errors rounding to a vertex may lose


class Bounded(NamedTuple):
    """A minimiser ``x = 1 - c``, and a proved lower bound on the criterion."""

    x: Array
    lower: float


def shrinkage_step(
    domain: RegionParametrisation, origin: Array, size: float, gateway: Gateway
) -> Bounded:
    """Minimise ``sum(energy x^2 - 2 rank x)`` and any cost, for ``x = 1 - c`` in a region.

    The variable is the step from ``origin``, in units that change the risk by ``size`` squared.
    """
    criterion = domain.criterion
    energy = criterion.energy
    rank = domain.space.rank
    moving = domain.low < domain.high
    units = np.where(moving, np.minimum(size / np.sqrt(energy + rank), 1.0), 0.0)
    step = cp.Variable(len(units))
    x = origin + cp.multiply(units, step)

    curvature = np.where(moving, energy * (units / size) ** 2, 1.0)
    slope = 2 * (energy * origin - rank) * units / size**2
    change = curvature @ cp.square(step) + slope @ step
    if criterion.cost is not None:
        change += criterion.cost.posed(1 - x) / (criterion.unit * size**2)
    constraints = regions.isotonic_cone(x, domain.region.edges, domain.low, domain.high)
    constraints += regions.conditions_at(domain.region, x)
    found = gateway.solve(cp.Problem(cp.Minimize(change), constraints), regions.ON_D)

    at_origin = criterion.of(criterion.smoother.at(domain.point(origin)))
    lower = at_origin + size**2 * (found.objective - found.gap)
    return Bounded(np.asarray(x.value).clip(domain.low, domain.high), lower)


def shrinkage_problem(region: Region, criterion: Objective) -> cp.Problem:
    """Return the same QP in plain form; its value is the estimated risk, with any cost."""
    space = region.space
    c = cp.Variable(space.size, name="shrinkage")
    objective = _estimated_risk(criterion, criterion.energy @ cp.square(1 - c), space.rank @ c)
    if criterion.cost is not None:
        objective += criterion.cost.posed(c)
    least, most = (shrinkage_pair(penalty_of_d(d), space.n0)[0] for d in region.bounds)
    constraints = [c >= least, c <= most, *regions.conditions(region, c, c)]
    if len(region.edges):
        constraints.append(c[region.edges[:, 0]] >= c[region.edges[:, 1]])
    return cp.Problem(cp.Minimize(objective), constraints)


def submodel_problem(piece: Finite, criterion: Objective) -> cp.Problem:
    """Return the LP whose vertices are the submodels; its value is the estimated risk."""
    space = piece.space
    kept = cp.Variable(len(space.terms), name="kept")
    lost_energy = space.by_term(criterion.energy) @ (1 - kept)
    risk = _estimated_risk(criterion, lost_energy, space.term_ranks @ kept)
    return cp.Problem(cp.Minimize(risk), _submodel_constraints(piece, kept))


def _estimated_risk(criterion: Objective, lost_energy: Any, edf: Any) -> Any:
    """Return the risk in the user's units, from the energy that shrinking takes out of the fit."""
    statistics = criterion.smoother.statistics
    scaled_rss = lost_energy + statistics.unreachable / criterion.sigma2
    return criterion.unit * total_risk(scaled_rss, edf, statistics.rank)


def _submodel_constraints(piece: Finite, kept: Any) -> list[Any]:
    must, may, pairs = piece.lattice
    return regions.isotonic_cone(kept, pairs[:, ::-1], must.astype(float), may.astype(float))


def best_submodel(piece: Finite, criterion: Objective, gateway: Gateway) -> Mask:
    """Solve that LP, and return the plainest of its best vertices."""
    gains = ranking.term_gains(piece.space, criterion.energy)
    capped = _capped(gains)
    kept = cp.Variable(len(gains))
    gateway.solve(cp.Problem(cp.Minimize(-capped @ kept), _submodel_constraints(piece, kept)))
    best = _best_vertex(kept.value, capped, gateway)

    must, _, pairs = piece.lattice
    wanted = must | (best & (gains != 0))
    needed = monotone_envelope(wanted.astype(float), pairs[:, ::-1]) > 0
    return ranking.plainest(piece, needed, gains)


def _capped(gains: Array) -> Array:
    """Return gains of at most unit size that make the same submodel best.

    A gain above all losses together is decisive however large it is, and so is such a loss.
    """
    decisive = 2 * min(gains.clip(min=0).sum(), -gains.clip(max=0).sum())
    if not decisive:
        return np.sign(gains)
    return np.asarray(gains.clip(-decisive, decisive) / decisive)


def _best_vertex(optimum: Array, gains: Array, gateway: Gateway) -> Mask:
    """A tie leaves values between 0 and 1, but every level set of an optimum is a best vertex."""
    levels = np.unique(np.append(optimum.round(_LEVEL_DIGITS).clip(0, 1), 1.0))
    highest_first = levels[levels > 0][::-1]
    vertices: list[Mask] = [optimum > level - 10.0**-_LEVEL_DIGITS for level in highest_first]
    values = np.array([gains @ vertex for vertex in vertices])
    if values.max() < gains @ optimum - _ROUNDING_ALLOWANCE * gateway.accuracy:
        raise SolverError(f"{gateway.solver} did not converge to a submodel; try solver='direct'")
    return vertices[int(np.argmax(values >= values.max() - tolerances.TIE))]
