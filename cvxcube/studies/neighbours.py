"""Where an answer lies in its set, and the points of the set around it."""

from dataclasses import dataclass

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.progress import Clock
from cvxcube.design.bases.points import CubePoint
from cvxcube.estimators.hypercube import Hypercube
from cvxcube.objective.sets.pieces import (
    NO_BREACH,
    Breach,
    CurveImage,
    Finite,
    Piece,
    Region,
    WeightBox,
)
from cvxcube.objective.sets.properties import conditions_of, relaxed
from cvxcube.optimize.search.choose import parametrise
from cvxcube.optimize.search.membership import nearest

_MOST_NEIGHBOURS = 64
# A dense fit of p coefficients takes about (p + _OVERHEAD)^3 operations, and the fits at all the
# neighbours of an answer may take this many.
_OPERATIONS = 2e9
_OVERHEAD = 100
_MOST_TERMS = 16  # with more, there are too many submodels to list
_STEP = 1e-3  # to a neighbour, in a parameter that ranges over [0, 1]


@dataclass(frozen=True, eq=False)
class Place:
    """The piece of the set that is nearest to an answer, and the answer in its parameters."""

    problem: Hypercube
    point: CubePoint
    piece: Piece
    breach: Breach

    @classmethod
    def find(cls, problem: Hypercube, point: CubePoint) -> "Place":
        places = []
        for piece in problem.pieces:
            if piece.space is not point.space:
                continue
            breach, member = nearest(piece, point)
            breach = max(breach, _breach_of_conditions(piece, point))
            places.append(cls(problem, member, piece, breach))
        return min(places, key=lambda place: place.breach)

    @property
    def unique(self) -> bool:
        """Whether the set is one convex piece, on which the risk is strictly convex.

        The curvature in an eigenspace is its energy, which must be enough for a solver to resolve.
        """
        piece = self.piece
        if len(self.problem.pieces) > 1 or not isinstance(piece, Region) or piece.on_d:
            return False
        criterion = self.problem.criterion_on(piece)
        if not criterion.quadratic:
            return False
        low, high = piece.bounds
        return bool(np.all(criterion.energy[low < high] > tolerances.INSIDE))

    def neighbours(self) -> list[CubePoint]:
        """Return other members of a finite piece, or small steps within any other."""
        size = self.problem.model.design.size
        count = min(int(_OPERATIONS / (size + _OVERHEAD) ** 3), _MOST_NEIGHBOURS)
        rng = np.random.default_rng(0)
        piece = relaxed(self.piece)
        if isinstance(piece, Finite):
            nearby = _some_members(piece, count, rng)
        else:
            nearby = self._steps(piece, count, rng)
        return [point for point in nearby if self._holds(point)]

    def _steps(
        self, piece: Region | WeightBox | CurveImage, count: int, rng: np.random.Generator
    ) -> list[CubePoint]:
        """Step down and up in each of some parameters."""
        domain = parametrise(piece, self.problem.criterion_on(piece), Clock())
        x = domain.locate(self.point)
        chosen = rng.permutation(np.flatnonzero(domain.moving))[: count // 2]
        points = []
        for parameter in chosen:
            for step in (-_STEP, _STEP):
                moved = x.copy()
                moved[parameter] += step
                points.append(domain.point(domain.inside(moved)))
        return points

    def _holds(self, point: CubePoint) -> bool:
        breach, _ = nearest(self.piece, point)
        breach = max(breach, _breach_of_conditions(self.piece, point))
        return breach.amount < tolerances.INSIDE


def _some_members(piece: Finite, count: int, rng: np.random.Generator) -> list[CubePoint]:
    if piece.points is None and len(piece.space.terms) > _MOST_TERMS:
        return []
    return [piece.point(member) for member in rng.permutation(piece.members)[:count]]


def _breach_of_conditions(piece: Piece, point: CubePoint) -> Breach:
    """Measure how far a point breaks the user's own cvxpy constraints on a piece."""
    conditions = conditions_of(piece)
    if not conditions:
        return NO_BREACH
    from cvxcube.optimize.conic.naming import on_terms
    from cvxcube.studies.violations import Subject, breach

    breaches = []
    for condition in conditions:
        value = point.d if condition.on == "d" else point.shrinkage
        subject = Subject(condition.on, value, np.ones(len(value)))
        breaches.append(breach(on_terms(condition.function, piece.space), subject))
    return max(breaches)
