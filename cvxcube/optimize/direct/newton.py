"""Newton's method in the logarithms of penalty weights, for a likelihood."""

from typing import NamedTuple

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import EPS, Array
from cvxcube.design.bases.coordinates import penalty_of_d
from cvxcube.design.bases.groups import Groups
from cvxcube.design.bases.points import CubePoint
from cvxcube.objective.criteria.base import Criterion
from cvxcube.objective.sets.pieces import Piece, Region, WeightBox
from cvxcube.objective.smoothers.base import Solution
from cvxcube.optimize.search.descent import unconverged
from cvxcube.optimize.search.weights import WeightParametrisation

_LONGEST = 4.0  # step in any log(nu)
_BEYOND = 12.0  # how far log(nu) may pass the weight at which its group is all but dropped


def applies(piece: Piece, criterion: Criterion) -> WeightBox | None:
    """Return a piece as a box of weights, if it is one and the Hessian is known."""
    if not (criterion.likelihood and criterion.smoother.has_hessian) or criterion.cost is not None:
        return None
    if isinstance(piece, Region) and piece.space.flat and not piece.orderings:
        at = [int(piece.space.positions(term)) for term in piece.space.terms]
        high, low = (penalty_of_d(d[at]) for d in piece.bounds)
        return WeightBox(Groups(piece.space), low, high)
    return piece if isinstance(piece, WeightBox) else None


def minimise(domain: WeightParametrisation, tol: float | None) -> CubePoint:
    """Descend from the starts that look best: fewer, the more an evaluation costs."""
    problem, cost = _InLogs(domain), domain.smoother.cost
    found = [problem.evaluate(start) for start in problem.starts(2 if cost > 1e9 else 3)]
    found.sort(key=lambda each: each.value)
    ends = [problem.descend(start, tol) for start in found[: 3 if cost < 3e6 else 1]]
    best = min(ends, key=lambda each: each.value).solution.point
    x = domain.locate(best)
    if not domain.criterion.bounded or x.max() <= 1 - tolerances.GRAZING:
        return best
    return domain.finish(np.where(x > 1 - tolerances.GRAZING, domain.high, x))


class _Iterate(NamedTuple):
    logs: Array
    value: float
    solution: Solution


class _InLogs:
    def __init__(self, domain: WeightParametrisation) -> None:
        self.domain, self.criterion, self.moving = (
            domain,
            domain.criterion,
            domain.low < domain.high,
        )
        self._lowest, most = (domain.point(end).nu for end in (domain.low, domain.high))
        assert self._lowest is not None and most is not None
        self.low = np.log(self._lowest[self.moving])
        dropped = np.log(domain.bends[1][self.moving]) + _BEYOND * (
            1 + (not self.criterion.bounded)
        )
        self.high = np.minimum(np.log(most[self.moving]), np.maximum(dropped, self.low))

    def starts(self, count: int) -> list[Array]:
        """Return the balanced optimum, and weights that give effects of about the errors' size."""
        domain, statistics = self.domain, self.domain.smoother.statistics
        eigenvalues = domain.groups.eigenvalues
        sizes = statistics.mean_squares(domain.space) / np.where(
            eigenvalues > 0, eigenvalues, np.inf
        )
        unit = np.log(domain.groups.sum(sizes).clip(min=tolerances.TINY))[self.moving]
        balanced = domain.point(domain.balanced_optima()[0].clip(EPS, 1 - EPS)).nu
        assert balanced is not None
        near = np.minimum(np.log(balanced[self.moving]), unit + 3)
        return [each.clip(self.low, self.high) for each in (near, unit + 2, unit - 4)[:count]]

    def evaluate(self, logs: Array) -> _Iterate:
        self.domain.clock.tick()
        nu = np.array(self._lowest)
        nu[self.moving] = np.exp(logs)
        solution = self.domain.smoother.at(
            CubePoint(self.domain.space, nu=nu, grouped=self.domain.groups)
        )
        return _Iterate(logs, self.criterion.value(solution, solution.point), solution)

    def descend(self, at: _Iterate, tol: float | None) -> _Iterate:
        """Negative curvature is reflected, and a step that gains nothing is halved."""
        accuracy = max(
            tolerances.INSIDE, (tol or tolerances.ROUNDING) * self.domain.smoother.statistics.n
        )
        for _ in range(200):
            gradient = self.criterion.log_weight_gradient(at.solution)[self.moving]
            free = np.where(gradient > 0, at.logs > self.low, at.logs < self.high)
            chosen = np.flatnonzero(self.moving)[free]
            hessian = self.criterion.log_weight_hessian(at.solution)[np.ix_(chosen, chosen)]
            hessian += np.diag(np.abs(gradient[free]) / _LONGEST / 4)  # it fades near the minimum
            values, vectors = np.linalg.eigh(hessian)
            step = np.zeros(len(free))
            step[free] = -vectors @ (
                gradient[free] @ vectors / np.abs(values).clip(min=tolerances.RANK)
            )
            if -gradient @ step < accuracy:
                return at
            clipped = step.clip(-_LONGEST, _LONGEST)
            step = clipped if gradient @ clipped < 0 else step * _LONGEST / np.abs(step).max()
            trials = (
                self.evaluate((at.logs + step / 2**k).clip(self.low, self.high)) for k in range(12)
            )
            if (better := next((each for each in trials if each.value < at.value), None)) is None:
                return at
            at = better
        raise unconverged()
