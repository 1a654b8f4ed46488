"""The members of a set, the users' own constraints included: test a point, or find one."""

from collections.abc import Sequence

from cvxcube.core.errors import InfeasibleError
from cvxcube.core.progress import Clock
from cvxcube.design.bases.points import CubePoint
from cvxcube.objective.criteria.base import Objective
from cvxcube.objective.sets.pieces import Choice, CurveImage, Finite, Piece, Region
from cvxcube.objective.sets.properties import conditions_of
from cvxcube.optimize.problem import Route
from cvxcube.optimize.search.choose import parametrise
from cvxcube.optimize.search.membership import nearest

MEMBER = 1e-6  # a d this near a set is in it


def contains(pieces: Sequence[Piece], point: CubePoint) -> bool:
    """Whether some piece has the point as a member."""
    for piece in pieces:
        if piece.space is not point.space:
            continue
        breach, _ = nearest(piece, point)
        if breach.amount <= MEMBER and meets_conditions(piece, point):
            return True
    return False


def meets_conditions(piece: Piece, point: CubePoint) -> bool:
    """Whether a point keeps the cvxpy constraints of a piece, if it has any."""
    conditions = conditions_of(piece)
    if not conditions:
        return True
    from cvxcube.optimize.conic.regions import Membership

    gateway = Route("direct", None, Clock()).gateway
    try:
        return Membership(Region(piece.space, conditions=conditions), gateway).holds(point)
    except InfeasibleError:
        return False


def any_member(piece: Piece, criterion: Objective, route: Route) -> CubePoint | None:
    """Return a sensible member that takes no search, if the piece has one."""
    if isinstance(piece, Choice | CurveImage):
        return None
    if isinstance(piece, Finite):
        point = piece.point(piece.lattice.allowed if piece.points is None else piece.members[0])
    else:
        domain = parametrise(piece, criterion, route.clock)
        x = domain.balanced_optima()[0]
        if isinstance(piece, Region) and piece.conditions:
            from cvxcube.optimize.conic.sequential import Steps

            x = Steps(domain, route.gateway).project(x)
        point = domain.point(domain.inside(x))
    return point if meets_conditions(piece, point) else None
