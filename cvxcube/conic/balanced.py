"""Balanced designs, where the risk is a convex function of the shrinkage."""

from typing import Any

import cvxpy as cp
import numpy as np

from cvxcube.arrays import Array, Mask
from cvxcube.conic import regions
from cvxcube.conic.gateway import Gateway
from cvxcube.errors import SolverError
from cvxcube.risk.setting import penalty_of_d, shares
from cvxcube.risk.smoother import Risk
from cvxcube.sets import ranking
from cvxcube.sets.charts import RegionChart
from cvxcube.sets.pieces import Finite, Region, lift


def shrinkage_step(chart: RegionChart, origin: Array, size: float, gateway: Gateway) -> Array:
    """Minimise ``sum(energy x^2 - 2 rank x)`` for ``x = 1 - c``: ASP fits, (3.8).

    The variable is the step from ``origin``, in units that change the risk by ``size`` squared.
    """
    energy, rank = chart.risk.energy, chart.space.rank
    moving = chart.low < chart.high
    width = np.minimum(size / np.sqrt(energy + rank), 1.0) * moving
    curvature = np.where(moving, energy * (width / size) ** 2, 1.0)
    step = cp.Variable(len(width))
    slope = 2 * (energy * origin - rank) * width / size**2
    objective, x = curvature @ cp.square(step) + slope @ step, origin + cp.multiply(width, step)
    constraints = regions.isotonic_cone(x, chart.region.edges, chart.low, chart.high)
    constraints += regions.conditions_at(chart.region, x)
    gateway.solve(cp.Problem(cp.Minimize(objective), constraints), regions.ON_D)
    return np.asarray(x.value).clip(chart.low, chart.high)


def shrinkage_problem(region: Region, risk: Risk) -> cp.Problem:
    """The same QP in plain form; its value is the estimated risk."""
    space = region.space
    c = cp.Variable(space.size, name="shrinkage")
    high, low = (shares(penalty_of_d(d), space.n0)[1] for d in region.bounds)
    total = risk.energy @ cp.square(1 - c) + 2 * space.rank @ c - space.rank.sum()
    constraints = [c >= 1 - high, c <= 1 - low, *regions.conditions(region, c, c)]
    if len(region.edges):
        constraints.append(c[region.edges[:, 0]] >= c[region.edges[:, 1]])
    return cp.Problem(cp.Minimize(risk.unit * total), constraints)


def _submodel_constraints(piece: Finite, kept: Any) -> list[Any]:
    must, may, pairs = piece.lattice
    return regions.isotonic_cone(kept, pairs[:, ::-1], 1.0 * must, 1.0 * may)


def submodel_problem(piece: Finite, risk: Risk) -> cp.Problem:
    """The LP whose vertices are the submodels; its value is the estimated risk."""
    space = piece.space
    kept = cp.Variable(len(space.terms), name="kept")
    total = space.by_term(risk.energy) @ (1 - kept) + space.term_ranks @ (2 * kept - 1)
    return cp.Problem(cp.Minimize(risk.unit * total), _submodel_constraints(piece, kept))


def best_submodel(piece: Finite, risk: Risk, gateway: Gateway) -> Mask:
    """Solve that LP, and return the plainest of its best vertices."""
    gains = ranking.term_gains(piece.space, risk.energy)
    # A gain above all losses together is decisive however large it is, and so is such a loss.
    decisive = 2 * min(gains.clip(min=0).sum(), -gains.clip(max=0).sum())
    capped = gains.clip(-decisive, decisive) / decisive if decisive else np.sign(gains)
    kept = cp.Variable(len(gains))
    gateway.solve(cp.Problem(cp.Minimize(-capped @ kept), _submodel_constraints(piece, kept)))
    # Every level set of an optimum is an optimal vertex; a tie leaves values between 0 and 1.
    levels = np.unique(np.append(kept.value.round(6).clip(0, 1), 1.0))
    vertices = [kept.value > level - 1e-6 for level in levels[levels > 0][::-1]]
    values = np.array([capped @ vertex for vertex in vertices])
    if values.max() < capped @ kept.value - 10 * gateway.accuracy:
        raise SolverError(f"{gateway.solver} did not converge to a submodel; try solver='direct'")
    best: Mask = vertices[int(np.argmax(values >= values.max() - 1e-12))]
    must, _, pairs = piece.lattice
    needed = lift(1.0 * (must | (best & (gains != 0))), pairs[:, ::-1]) > 0
    return ranking.plainest(piece, needed, gains)
