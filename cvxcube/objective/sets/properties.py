"""What can be asked of a piece of any kind."""

from dataclasses import replace
from typing import Any

import numpy as np

from cvxcube.design.bases.points import CubePoint
from cvxcube.objective.sets.pieces import (
    Choice,
    Condition,
    CurveImage,
    Finite,
    Piece,
    Plain,
    Region,
    WeightBox,
)


def relaxed(piece: Piece) -> Plain:
    """Return a piece without its rules."""
    return piece.base if isinstance(piece, Choice) else piece


def listed(piece: Piece) -> Finite | None:
    """Return a piece as a list of members, if it is finite."""
    base = relaxed(piece)
    if not isinstance(base, Finite):
        return None
    return replace(base, rules=piece.rules) if isinstance(piece, Choice) else base


def conditions_of(piece: Piece) -> tuple[Condition, ...]:
    """Return the cvxpy constraints that a piece involves."""
    base = relaxed(piece)
    region = base.within if isinstance(base, Finite) else base
    return region.conditions if isinstance(region, Region) else ()


def solved_globally(piece: Piece, quadratic: bool) -> bool:
    """Whether the minimum found over a piece is proved to be its least."""
    piece = relaxed(piece)
    if isinstance(piece, Finite):
        return True
    if isinstance(piece, Region):
        return (quadratic and not piece.on_d) or bool(np.equal(*piece.bounds).all())
    return bool((piece.low >= piece.high).all())


def is_single(piece: Piece) -> bool:
    """Whether a piece plainly has one member."""
    base = relaxed(piece)
    if isinstance(base, Finite) and base.points is not None:
        return len(np.unique(base.members, axis=0)) == 1
    if isinstance(base, Finite):
        return np.array_equal(*base.lattice[:2])
    return solved_globally(base, quadratic=False)


def most_shrunk(piece: Plain) -> CubePoint:
    """Return the ``d`` that is 1 where every member's is, and 0 elsewhere."""
    if isinstance(piece, WeightBox):
        return CubePoint(
            piece.space, nu=np.where(piece.high > 0, np.inf, 0.0), grouped=piece.groups
        )
    whole: Any
    if isinstance(piece, Region):
        whole = piece.bounds[0] == 1
    elif isinstance(piece, CurveImage):
        draws = np.random.default_rng(0).uniform(piece.low, piece.high, (5, len(piece.low)))
        whole = ~np.any([piece.function(at) for at in (piece.low, piece.high, *draws)], axis=0)
    elif piece.points is None:
        whole = piece.lattice[0][piece.space.term_of]
    else:
        whole = ~piece.members.any(axis=0)
    return CubePoint(piece.space, np.where(whole, 0.0, np.inf))
