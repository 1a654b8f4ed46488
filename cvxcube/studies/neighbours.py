"""Where an answer lies in its set, and the points of the set around it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.progress import Clock
from cvxcube.design.bases.points import CubePoint
from cvxcube.estimators.hypercube import Hypercube
from cvxcube.objective.sets.pieces import NO_BREACH, Breach, Condition, Finite, Piece, Region
from cvxcube.objective.sets.properties import conditions_of, relaxed
from cvxcube.optimize.search.choose import parametrise
from cvxcube.optimize.search.membership import nearest

Distance = Callable[[CubePoint], Breach]


@dataclass(frozen=True, eq=False)
class Place:
    """The piece of the set that is nearest to an answer, and the answer in its parameters."""

    problem: Hypercube
    point: CubePoint
    piece: Piece
    breach: Breach
    to_conditions: Distance

    @classmethod
    def find(cls, problem: Hypercube, point: CubePoint) -> "Place":
        places = []
        for piece in problem.pieces:
            if piece.space is point.space:
                measure, (breach, own) = _conditions(piece), nearest(piece, point)
                places.append(cls(problem, own, piece, max(breach, measure(point)), measure))
        return min(places, key=lambda place: place.breach)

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
        piece, count = relaxed(self.piece), min(count, 64)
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
        breaches = (max(self.to_conditions(p), nearest(self.piece, p)[0]) for p in nearby)
        return (p for p, b in zip(nearby, breaches, strict=True) if b.amount < tolerances.INSIDE)


def _conditions(piece: Piece) -> Distance:
    def measure(condition: Condition, point: CubePoint) -> Breach:
        from cvxcube.optimize.conic.naming import on_terms
        from cvxcube.studies.violations import Subject, breach

        value = point.d if condition.on == "d" else point.shrinkage
        subject = Subject(condition.on, value, np.ones(len(value)))
        return breach(on_terms(condition.function, piece.space), subject)

    return lambda point: max((measure(c, point) for c in conditions_of(piece)), default=NO_BREACH)
