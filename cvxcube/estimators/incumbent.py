"""The best member of a piece that a search has met, in case its time runs out."""

from collections import deque
from collections.abc import Callable

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.errors import SolverError
from cvxcube.design.bases.points import CubePoint
from cvxcube.estimators.membership import meets_conditions
from cvxcube.objective.sets.pieces import Piece
from cvxcube.objective.sets.properties import rules_of

_KEPT = 5  # of the latest improvements, should the last fail its verification


class Incumbent:
    """It listens to what a search reports to its clock.

    A reported point keeps the bounds and orders of its piece. It may break the piece's rules,
    which branch and bound sets aside, so those are checked at once. The users' conditions may take
    a solver to check, and wait until the point is needed.
    """

    def __init__(self, piece: Piece) -> None:
        self._piece = piece
        self._least = np.inf
        self._improvements: deque[CubePoint] = deque(maxlen=_KEPT)

    def offer(self, value: float, make_point: Callable[[], CubePoint]) -> None:
        if not value < self._least:
            return
        point = make_point()
        if all(rule.breach(point.d).amount <= tolerances.INSIDE for rule in rules_of(self._piece)):
            self._least = value
            self._improvements.append(point)

    def verified(self) -> CubePoint | None:
        """Return the best point that is seen to lie in the piece, if there is one."""
        for point in reversed(self._improvements):
            try:
                if meets_conditions(self._piece, point):
                    return point
            except SolverError:  # neither in nor out, so not verified
                continue
        return None
