"""Where an answer lies in its set, and the points of the set around it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from cvxcube.bases.points import CubePoint
from cvxcube.bases.termvalues import ByEigenspace
from cvxcube.core import tolerances
from cvxcube.core.progress import Clock
from cvxcube.estimators.hypercube import Hypercube
from cvxcube.search.choose import parametrise
from cvxcube.sets.pieces import (
    Condition,
    CurveImage,
    Finite,
    Piece,
    Region,
    WeightBox,
    conditions_of,
)

Distance = Callable[[CubePoint], float]


@dataclass(frozen=True, eq=False)
class Place:
    """The piece of the set that is nearest to an answer."""

    problem: Hypercube
    point: CubePoint
    piece: Piece
    violation: float
    to_conditions: Distance

    @classmethod
    def find(cls, problem: Hypercube, point: CubePoint) -> "Place":
        places = []
        for piece in problem.pieces:
            if piece.space is point.space:
                measure = _conditions(piece)
                violation = max(_violation(piece, point), measure(point))
                places.append(cls(problem, point, piece, violation, measure))
        return min(places, key=lambda place: place.violation)

    @property
    def unique(self) -> bool:
        """Whether the risk is strictly convex on the piece, by a margin that a solver resolves."""
        piece = self.piece
        criterion = self.problem.criterion_on(piece)
        if not (isinstance(piece, Region) and criterion.quadratic and not piece.on_d):
            return False
        return bool((criterion.energy[np.less(*piece.bounds)] > tolerances.INSIDE).all())

    def neighbours(self, count: int) -> Iterator[CubePoint]:
        """Yield other members of a finite piece, or small steps within any other."""
        piece, count = self.piece, min(count, 64)
        rng = np.random.default_rng(0)
        if isinstance(piece, Finite):
            few = piece.points is not None or len(piece.space.terms) <= 16
            nearby = list(map(piece.point, rng.permutation(piece.members)[:count])) if few else []
        else:
            domain = parametrise(piece, self.problem.criterion_on(piece), Clock())
            x = domain.locate(self.point)
            moving = rng.permutation(np.flatnonzero(domain.low < domain.high))[: count // 2]
            steps = [
                sign * tolerances.ROUGH * (np.arange(len(x)) == k)
                for k in moving
                for sign in (-1, 1)
            ]
            nearby = [domain.point(domain.inside(x + step)) for step in steps]
        return (point for point in nearby if self.to_conditions(point) < tolerances.INSIDE)


def _conditions(piece: Piece) -> Distance:
    def measure(condition: Condition, point: CubePoint) -> float:
        from cvxcube.studies.violations import Subject, violation

        value = point.d if condition.on == "d" else point.shrinkage
        return violation(
            lambda x: condition.function(ByEigenspace(piece.space, x)),
            Subject(value, np.ones(len(value))),
        )

    return lambda point: max((measure(c, point) for c in conditions_of(piece)), default=0.0)


def _violation(piece: Piece, point: CubePoint) -> float:
    """Measure how far an answer is from a piece, the users' conditions aside."""
    if isinstance(piece, WeightBox):
        if point.nu is None or not point.groups.same(piece.groups):
            return np.inf
        inside = (piece.low <= point.nu * (1 + 10 * tolerances.INSIDE)) & (
            point.nu <= piece.high * (1 + 10 * tolerances.INSIDE)
        )
        return 0.0 if inside.all() else np.inf
    d = point.d
    if isinstance(piece, CurveImage):
        at = point.parameters
        if at is None or at.shape != piece.low.shape:
            return np.inf
        return float(np.abs(piece.function(at.clip(piece.low, piece.high)) - d).max())
    if isinstance(piece, Region):
        return piece.violation(d)
    points = piece.points
    if points is None:
        points = np.array([piece.nearest_submodel(d)])
    return max(float(np.abs(points - d).max(axis=1).min()), piece.within.violation(d))
