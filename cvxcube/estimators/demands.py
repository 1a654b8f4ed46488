"""What the search of a piece will ask of a smoother, and how often."""

from cvxcube.design.bases.points import CubePoint
from cvxcube.objective.criteria.base import Objective
from cvxcube.objective.sets.pieces import (
    Choice,
    CurveImage,
    Finite,
    Piece,
    Plain,
    Region,
    WeightBox,
)
from cvxcube.objective.sets.properties import listed, most_shrunk, relaxed, solved_globally
from cvxcube.objective.smoothers.base import Needs

_NEWTON_EVALUATIONS = 12
_BRANCHES = 10  # that are typically searched, for a piece with rules


def evaluations(piece: Piece, criterion: Objective) -> float:
    """Guess how many values of the criterion a search takes. Only a forecast uses this."""
    finite = listed(piece)
    if finite is not None:
        by_threshold = criterion.separable and finite.points is None
        return 1.0 if by_threshold else len(finite.members)
    base = relaxed(piece)
    if isinstance(base, Finite) or solved_globally(base, criterion.quadratic):
        return 1.0
    parameters = piece.space.size if isinstance(base, Region) else len(base.low)
    count: float = _NEWTON_EVALUATIONS
    if not (criterion.likelihood and criterion.smoother.has_hessian):
        # A quasi-Newton method takes a few steps for each parameter, and fewer as they grow many.
        count = min(6 + 3 * parameters, 25 + 2 * parameters**0.5)
    return count * _BRANCHES if isinstance(piece, Choice) else count


def needs(piece: Plain, kind: type[Objective]) -> Needs:
    """Say which points a smoother must handle, and whether it must give a determinant."""
    by_weights = False
    most_penalised = None
    if isinstance(piece, WeightBox) and not piece.high[0]:  # the grand mean is unshrunk
        by_weights = piece.groups.by_term
        most_penalised = CubePoint(piece.space, nu=piece.high, grouped=piece.groups)
    free_terms = True
    if kind.likelihood and not by_weights and not isinstance(piece, Finite | CurveImage):
        # A likelihood keeps a search off d = 1, except where the piece holds it there.
        free_terms = not most_shrunk(piece).penalties[1:].all()
    return Needs(by_weights, kind.likelihood, free_terms, most=most_penalised)
