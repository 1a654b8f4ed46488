"""Where an answer lies in its set, and the points of the set around it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from cvxcube.estimators.hypercube import Hypercube
from cvxcube.models.termvalues import ByEigenspace
from cvxcube.progress import Clock
from cvxcube.risk.setting import Setting
from cvxcube.sets.charts import chart
from cvxcube.sets.pieces import Condition, Family, Finite, Piece, Region, Weights, conditions_of

Distance = Callable[[Setting], float]


@dataclass(frozen=True, eq=False)
class Place:
    """The piece of the set that is nearest to an answer."""

    problem: Hypercube
    setting: Setting
    piece: Piece
    violation: float
    to_conditions: Distance

    @classmethod
    def find(cls, problem: Hypercube, setting: Setting) -> "Place":
        places = []
        for piece in problem._pieces:
            if piece.space is setting.space:
                measure = _conditions(piece)
                violation = max(_violation(piece, setting), measure(setting))
                places.append(cls(problem, setting, piece, violation, measure))
        return min(places, key=lambda place: place.violation)

    @property
    def unique(self) -> bool:
        """Whether the risk is strictly convex on the piece, by a margin that a solver resolves."""
        piece = self.piece
        if not (isinstance(piece, Region) and self.problem.model.balanced and not piece.on_d):
            return False
        moving = np.less(*piece.bounds)
        return bool((self.problem._risk(piece).energy[moving] > 1e-9).all())

    def neighbours(self, count: int) -> Iterator[Setting]:
        """Yield other members of a finite piece, or small steps within any other."""
        piece, count = self.piece, min(count, 64)
        rng = np.random.default_rng(0)
        if isinstance(piece, Finite):
            few = piece.points is not None or len(piece.space.terms) <= 16
            nearby = list(map(piece.setting, rng.permutation(piece.members)[:count])) if few else []
        else:
            view = chart(piece, self.problem._risk(piece), Clock())
            x = view.locate(self.setting)
            moving = rng.permutation(np.flatnonzero(view.low < view.high))[: count // 2]
            steps = [sign * 1e-3 * (np.arange(len(x)) == k) for k in moving for sign in (-1, 1)]
            nearby = [view.setting(view.inside(x + step)) for step in steps]
        return (setting for setting in nearby if self.to_conditions(setting) < 1e-9)


def _conditions(piece: Piece) -> Distance:
    def measure(condition: Condition, setting: Setting) -> float:
        from cvxcube.studies.violations import Subject, violation

        value = setting.d if condition.on == "d" else setting.shrinkage
        return violation(
            lambda x: condition.function(ByEigenspace(piece.space, x)),
            Subject(value, np.ones(len(value))),
        )

    return lambda setting: max((measure(c, setting) for c in conditions_of(piece)), default=0.0)


def _violation(piece: Piece, setting: Setting) -> float:
    """Measure how far an answer is from a piece, the users' conditions aside."""
    if isinstance(piece, Weights):
        if setting.nu is None:
            return np.inf
        inside = (piece.low <= setting.nu * (1 + 1e-8)) & (setting.nu <= piece.high * (1 + 1e-8))
        return 0.0 if inside.all() else np.inf
    d = setting.d
    if isinstance(piece, Family):
        at = setting.parameters
        if at is None or at.shape != piece.low.shape:
            return np.inf
        return float(np.abs(piece.function(at.clip(piece.low, piece.high)) - d).max())
    if isinstance(piece, Region):
        return piece.violation(d)
    points = piece.points
    if points is None:
        points = np.array([piece.nearest_submodel(d)])
    return max(float(np.abs(points - d).max(axis=1).min()), piece.within.violation(d))
