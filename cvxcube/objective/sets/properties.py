"""What can be asked of a piece of any kind."""

from dataclasses import replace

import numpy as np

from cvxcube.core.arrays import Mask
from cvxcube.design.bases.points import CubePoint
from cvxcube.objective.sets.pieces import (
    Choice,
    Condition,
    CurveImage,
    Finite,
    Piece,
    Plain,
    Region,
    Rule,
    WeightBox,
)

_CURVE_DRAWS = 5  # points inside its box at which a Curve is read, besides its two corners


def relaxed(piece: Piece) -> Plain:
    """Return a piece without its rules."""
    return piece.base if isinstance(piece, Choice) else piece


def rules_of(piece: Piece) -> tuple[Rule, ...]:
    return piece.rules if isinstance(piece, Choice) else ()


def listed(piece: Piece) -> Finite | None:
    """Return a piece as a list of members, if it is finite."""
    base = relaxed(piece)
    if not isinstance(base, Finite):
        return None
    return replace(base, rules=piece.rules) if isinstance(piece, Choice) else base


def conditions_of(piece: Piece) -> tuple[Condition, ...]:
    """Return the cvxpy constraints that a piece involves."""
    base = relaxed(piece)
    region = base if isinstance(base, Region) else base.within
    return region.conditions


def solved_globally(piece: Piece, quadratic: bool) -> bool:
    """Whether the minimum found over a piece is proved to be its least.

    ``quadratic`` says that the criterion is a convex quadratic in the shrinkage.
    """
    base = relaxed(piece)
    if isinstance(base, Finite):
        return True
    if isinstance(base, Region) and quadratic and not base.on_d:
        return True
    return is_single(base)


def is_single(piece: Piece) -> bool:
    """Whether a piece plainly has one member."""
    base = relaxed(piece)
    if isinstance(base, Region):
        return np.array_equal(*base.bounds)
    if not isinstance(base, Finite):
        return bool((base.low >= base.high).all())
    if base.points is None:
        return np.array_equal(base.lattice.required, base.lattice.allowed)
    return len(np.unique(base.members, axis=0)) == 1


def most_shrunk(piece: Plain) -> CubePoint:
    """Return the ``d`` that is 1 where every member's is, and 0 elsewhere."""
    if isinstance(piece, WeightBox):
        nu = np.where(piece.high > 0, np.inf, 0.0)
        return CubePoint(piece.space, nu=nu, grouped=piece.groups)
    return CubePoint(piece.space, np.where(_never_shrunk(piece), 0.0, np.inf))


def _never_shrunk(piece: Region | Finite | CurveImage) -> Mask:
    """Mark the eigenspaces on which every member has ``d = 1``."""
    if isinstance(piece, Region):
        low, _ = piece.bounds
        return np.asarray(low == 1)
    if isinstance(piece, CurveImage):
        shape = (_CURVE_DRAWS, len(piece.low))
        draws = np.random.default_rng(0).uniform(piece.low, piece.high, shape)
        penalties = [piece.function(at) for at in (piece.low, piece.high, *draws)]
        return np.asarray(~np.any(penalties, axis=0))
    if piece.points is None:
        return piece.lattice.required[piece.space.term_of]
    return np.asarray(~piece.members.any(axis=0))
