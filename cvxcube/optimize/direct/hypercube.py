"""Minimise a criterion over one piece, without a conic solver."""

from functools import partial

import numpy as np

from cvxcube.core.arrays import Mask
from cvxcube.core.errors import InfeasibleError
from cvxcube.core.progress import Clock
from cvxcube.design.bases.points import CubePoint
from cvxcube.objective.criteria.base import Objective
from cvxcube.objective.sets.pieces import CurveImage, Finite, Plain, Region
from cvxcube.optimize.direct import isotonic, newton
from cvxcube.optimize.direct.cuts import best_closures
from cvxcube.optimize.direct.search import search
from cvxcube.optimize.search import ranking
from cvxcube.optimize.search.base import Minimum
from cvxcube.optimize.search.choose import parametrise
from cvxcube.optimize.search.weights import WeightParametrisation


def minimise(
    piece: Plain,
    criterion: Objective,
    tol: float | None,
    clock: Clock,
    start: CubePoint | None = None,
) -> Minimum:
    """A local search runs from ``start``, or else from the usual starts."""
    point = _minimiser(piece, criterion, tol, clock, start)
    return Minimum.of(point, piece, criterion)


def _minimiser(
    piece: Plain, criterion: Objective, tol: float | None, clock: Clock, start: CubePoint | None
) -> CubePoint:
    if isinstance(piece, Finite):
        if criterion.separable and piece.is_lattice:
            return piece.point(_best_submodel(piece, criterion))
        return _best_member(piece, criterion, clock)
    box = newton.applies(piece, criterion)
    if box is not None and (box.low < box.high).any():
        return newton.minimise(WeightParametrisation(box, criterion, clock), tol, start)
    domain = parametrise(piece, criterion, clock)
    if isinstance(piece, Region) and criterion.quadratic:
        rank = piece.space.rank.astype(float)
        x = isotonic.minimise(criterion.energy, rank, domain.low, domain.high, piece, clock)
        return domain.point(x)
    if (domain.low == domain.high).all() and not isinstance(piece, CurveImage):
        return domain.point(domain.low)
    return domain.finish(search(domain, tol, start))


def _best_member(piece: Finite, criterion: Objective, clock: Clock) -> CubePoint:
    if not len(piece.members):
        raise InfeasibleError("no member of the finite set satisfies the constraints")
    values = np.empty(len(piece.members))
    for k, member in enumerate(piece.members):
        clock.tick()
        values[k], _ = piece.evaluate(member, criterion)
        clock.report(values[k], partial(piece.point, member))
    best = ranking.ranked(piece.space, values, piece.members)[0]
    return piece.point(piece.members[best])


def _best_submodel(piece: Finite, criterion: Objective) -> Mask:
    """Keep each term that pays (Hypercube estimators, (6.17)), with the terms that it needs."""
    lattice = piece.lattice
    gains = ranking.term_gains(piece.space, criterion.energy)
    kept = lattice.required.copy()
    optional = np.flatnonzero(lattice.allowed & ~lattice.required)
    if len(optional):
        needs = lattice.pairs[:, ::-1]
        one_block = np.zeros_like(optional)
        kept[optional] = best_closures(needs, len(gains), optional, one_block, gains[optional])
    return ranking.plainest(piece, kept, gains)
