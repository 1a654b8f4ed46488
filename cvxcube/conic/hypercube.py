"""Minimise the estimated risk over one piece, by convex programs."""

import numpy as np

from cvxcube.arrays import Array
from cvxcube.conic import balanced, regions, sequential
from cvxcube.conic.fitting import FitProblem
from cvxcube.conic.gateway import Gateway
from cvxcube.errors import InfeasibleError, SolverError
from cvxcube.risk.setting import Setting
from cvxcube.risk.smoother import Risk
from cvxcube.sets import ranking
from cvxcube.sets.charts import RegionChart, chart
from cvxcube.sets.pieces import Finite, Piece


def minimise(piece: Piece, risk: Risk, gateway: Gateway) -> Setting:
    model = risk.smoother.model
    if isinstance(piece, Finite):
        if piece.is_lattice and model.balanced:
            return piece.setting(balanced.best_submodel(piece, risk, gateway))
        return _best_member(piece, risk, gateway)
    view = chart(piece, risk, gateway.clock)
    if isinstance(view, RegionChart) and model.balanced and not view.region.on_d:
        x = _quadratic(view, gateway)
    else:
        x = sequential.search(view, gateway)
    setting = view.finish(x)
    if view.region is None or not view.region.conditions:
        return setting
    membership = regions.Membership(view.region, gateway)
    for each in (setting, view.setting(view.inside(x))):  # a bound that it grazes may lie outside
        if membership.holds(each):
            return each
    raise SolverError(
        f"{gateway.solver} did not converge: its d breaks a constraint by "
        f"{membership.violation(each):.1e} of its size; try another solver"
    )


def _quadratic(view: RegionChart, gateway: Gateway) -> Array:
    if not view.region.conditions:
        return balanced.shrinkage_step(view, view.low, 1.0, gateway)
    x = sequential.Steps(view, gateway).project(view.guesses()[0])
    # A long step is only relatively accurate, so step again from its end while that pays.
    size = np.inf
    while True:
        gradient = view.slope(x)[1] * (view.low < view.high)
        reach = max(float(np.abs(gradient / view.scale(x)).max()), 1.0)
        if reach > size / 10:
            return x
        x, size = balanced.shrinkage_step(view, x, reach, gateway), reach


def _best_member(piece: Finite, risk: Risk, gateway: Gateway) -> Setting:
    """Fit each member by a QP, and rank them by risk."""
    smoother, space = risk.smoother, piece.space
    members = piece.members[admitted(piece, gateway)]
    if not len(members):
        raise InfeasibleError("no member of the finite set satisfies the constraints")
    problem = FitProblem(smoother.model.design(space) / np.sqrt(space.n0), gateway)
    values = np.empty(len(members))
    for k, member in enumerate(members):
        setting = piece.setting(member)
        rss, edf = smoother.measure(setting)
        c, rest = (share[space.owner] for share in smoother.shares(setting))
        if not smoother.noise:  # an oracle's sum of squares is an expectation, not a fit's
            problem.checked(smoother.data(setting)[0], c, rest, rss)
        values[k] = smoother.total(rss, edf, risk.sigma2)  # exact, so that ties are seen as ties
    return piece.setting(members[ranking.ranked(space, values, members)[0]])


def admitted(piece: Finite, gateway: Gateway) -> list[int]:
    """Return the numbers of the members that satisfy the users' conditions."""
    if not piece.within.conditions:
        return list(range(len(piece.members)))
    membership = regions.Membership(piece.within, gateway)
    return [k for k, setting in enumerate(piece.settings()) if membership.holds(setting)]
