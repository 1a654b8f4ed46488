"""Minimise the estimated risk over one piece, without a conic solver."""

import numpy as np

from cvxcube.arrays import Mask
from cvxcube.direct import isotonic
from cvxcube.direct.cuts import best_closures
from cvxcube.direct.search import search
from cvxcube.progress import Clock
from cvxcube.risk.setting import Setting
from cvxcube.risk.smoother import Risk
from cvxcube.sets import ranking
from cvxcube.sets.charts import chart
from cvxcube.sets.pieces import Finite, Piece, Region


def minimise(piece: Piece, risk: Risk, tol: float | None, clock: Clock) -> Setting:
    balanced = risk.smoother.model.balanced
    if isinstance(piece, Finite):
        if balanced and piece.points is None:
            return piece.setting(_best_submodel(piece, risk))
        return _best_member(piece, risk, clock)
    view = chart(piece, risk, clock)
    if isinstance(piece, Region) and balanced:
        rank = piece.space.rank.astype(float)
        return view.setting(isotonic.minimise(risk.energy, rank, view.low, view.high, piece, clock))
    if (view.low == view.high).all():
        return view.setting(view.low)
    return view.finish(search(view, tol))


def _best_member(piece: Finite, risk: Risk, clock: Clock) -> Setting:
    values = np.empty(len(piece.members))
    for k, member in enumerate(piece.members):
        clock.tick()
        values[k] = risk.smoother.total(*piece.measure(member, risk.smoother), risk.sigma2)
    return piece.setting(piece.members[ranking.ranked(piece.space, values, piece.members)[0]])


def _best_submodel(piece: Finite, risk: Risk) -> Mask:
    """Keep each term that pays (Hypercube estimators, (6.17)), with the terms that it needs."""
    must, may, pairs = piece.lattice
    gains = ranking.term_gains(piece.space, risk.energy)
    kept, nodes = must.copy(), np.flatnonzero(may & ~must)
    if len(nodes):
        kept[nodes] = best_closures(pairs[:, ::-1], len(gains), nodes, 0 * nodes, gains[nodes])
    return ranking.plainest(piece, kept, gains)
