"""Newton's method in the logarithms of penalty weights, for a likelihood."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from cvxcube.core import tolerances
from cvxcube.core.arrays import EPS, Array
from cvxcube.design.bases.coordinates import penalty_of_d
from cvxcube.design.bases.groups import Groups
from cvxcube.design.bases.points import CubePoint
from cvxcube.objective.criteria.base import Objective
from cvxcube.objective.sets.pieces import Piece, Region, WeightBox
from cvxcube.objective.smoothers.base import Solution
from cvxcube.optimize.search import sizes
from cvxcube.optimize.search.descent import unconverged
from cvxcube.optimize.search.weights import WeightParametrisation

_MOST_STEPS = 200
_HALVINGS = 12  # of a step that gains nothing
_LONGEST = 4.0  # step in any log(nu)
_FLAT_STEP = 16.0  # the step in log(nu) before that limit, where there is no curvature
_LEAST_GAIN = 1e-9  # a step that promises less is never taken
_BEYOND = 12.0  # how far log(nu) may pass the weight at which its group is all but dropped
# Starts, in log(nu), from the weight that gives effects of the errors' size.
_MOST_SHRUNK_START = 3.0
_SHRUNK_START = 2.0
_FREE_START = -4.0


def applies(piece: Piece, criterion: Objective) -> WeightBox | None:
    """Return a piece as a plain box of weights, if it is one and the Hessian is known."""
    if not (criterion.likelihood and criterion.smoother.has_hessian) or criterion.cost is not None:
        return None
    if isinstance(piece, WeightBox):
        return piece if piece.orders is None else None
    if not isinstance(piece, Region) or not piece.space.flat or piece.orderings:
        return None
    space = piece.space
    by_term = [int(space.positions(term)) for term in space.terms]
    least_d, most_d = piece.bounds
    low = penalty_of_d(most_d[by_term])
    high = penalty_of_d(least_d[by_term])
    return WeightBox(Groups(space), low, high, Region(space))


def minimise(
    domain: WeightParametrisation, tol: float | None, given: CubePoint | None = None
) -> CubePoint:
    """Descend from ``given``, or else from the starts that look best.

    Then drop each group whose weight has run away.
    """
    problem = _InLogs(domain)
    starts = [] if given is None else [problem.logs_of(given)]
    if not starts or (starts[0] == problem.high).any():  # a dropped group has no slope to follow
        starts += problem.starts()
    best_first = sorted(map(problem.evaluate, starts), key=lambda start: start.value)
    promising = best_first[: sizes.newton_descents(domain.smoother)]
    ends = [problem.descend(start, tol) for start in promising]
    best = min(ends, key=lambda end: end.value).solution.point
    x = domain.locate(best)
    runaway = x > 1 - tolerances.GRAZING
    if not domain.criterion.bounded or not runaway.any():
        return best
    return domain.finish(np.where(runaway, domain.high, x))


class _Iterate(NamedTuple):
    logs: Array
    value: float
    solution: Solution


class _InLogs:
    """The criterion as a function of ``log(nu)``, for the weights that move."""

    def __init__(self, domain: WeightParametrisation) -> None:
        self.domain = domain
        self.criterion = domain.criterion
        self.moving = domain.moving
        self._least_weights = domain.weights(domain.low)
        self.low = np.log(self._least_weights[self.moving])
        # A criterion that is infinite at d = 0 may have its minimum farther out.
        beyond = _BEYOND if self.criterion.bounded else 2 * _BEYOND
        dropped = np.log(domain.dropping_weight[self.moving]) + beyond
        highest = np.log(domain.weights(domain.high)[self.moving])
        self.high = np.minimum(highest, np.maximum(dropped, self.low))

    def starts(self) -> list[Array]:
        """Return the balanced optimum, a start with much shrinkage, and one with little."""
        domain = self.domain
        eigenvalues = domain.groups.eigenvalues
        mean_squares = domain.smoother.statistics.mean_squares(domain.space)
        # The mean square of a group's effects, a priori, is sigma2 / nu times this.
        prior_size = domain.groups.sum(
            mean_squares / np.where(eigenvalues > 0, eigenvalues, np.inf)
        )
        like_errors = np.log(prior_size.clip(min=tolerances.TINY))[self.moving]
        if sizes.has_many_weights(domain.smoother, len(like_errors)):
            return [(like_errors + _MOST_SHRUNK_START).clip(self.low, self.high)]
        balanced = domain.weights(domain.balanced_optima()[0].clip(EPS, 1 - EPS))
        starts = [
            np.minimum(np.log(balanced[self.moving]), like_errors + _MOST_SHRUNK_START),
            like_errors + _SHRUNK_START,
            like_errors + _FREE_START,
        ]
        weighed = starts[: sizes.newton_starts(domain.smoother)]
        return [start.clip(self.low, self.high) for start in weighed]

    def logs_of(self, point: CubePoint) -> Array:
        """Return the start that is nearest to a point, which may be held in any form."""
        groups = self.domain.groups
        penalised = groups.eigenvalues > 0
        weights = np.zeros(groups.count)
        weights[groups.of[penalised]] = point.penalties[penalised] / groups.eigenvalues[penalised]
        logs: Array = np.log(weights[self.moving].clip(min=tolerances.TINY))
        return logs.clip(self.low, self.high)

    def evaluate(self, logs: Array) -> _Iterate:
        domain = self.domain
        domain.clock.tick()
        nu = self._least_weights.copy()
        nu[self.moving] = np.exp(logs)
        point = CubePoint(domain.space, nu=nu, grouped=domain.groups)
        solution = domain.smoother.at(point)
        value = self.criterion.value(solution, point)
        domain.clock.report(value, lambda: point)
        return _Iterate(logs, value, solution)

    def descend(self, at: _Iterate, tol: float | None) -> _Iterate:
        rows = self.domain.smoother.statistics.n
        accuracy = max(_LEAST_GAIN, (tol or tolerances.ROUNDING) * rows)
        for _ in range(_MOST_STEPS):
            gradient = self.criterion.log_weight_gradient(at.solution)[self.moving]
            step = self._newton_step(at, gradient)
            if -gradient @ step < accuracy:
                return at
            better = self._first_gain(at, _shortened(step, gradient))
            if better is None:
                return at
            at = better
        raise unconverged()

    def _newton_step(self, at: _Iterate, gradient: Array) -> Array:
        """Return ``-|H|^-1 gradient`` in the weights that no bound holds.

        ``|H|`` is the Hessian with its negative eigenvalues reflected.
        """
        free = np.where(gradient > 0, at.logs > self.low, at.logs < self.high)
        groups = np.flatnonzero(self.moving)[free]
        hessian = self.criterion.log_weight_hessian(at.solution)[np.ix_(groups, groups)]
        hessian += np.diag(np.abs(gradient[free]) / _FLAT_STEP)  # it fades near the minimum
        step = np.zeros(len(free))
        step[free] = -_over_absolute(hessian, gradient[free])
        return step

    def _first_gain(self, at: _Iterate, step: Array) -> _Iterate | None:
        """Halve a step until it lowers the criterion."""
        for halvings in range(_HALVINGS):
            trial = self.evaluate((at.logs + step / 2**halvings).clip(self.low, self.high))
            if trial.value < at.value:
                return trial
        return None


def _over_absolute(hessian: Array, gradient: Array) -> Array:
    """Return ``|H|^-1 gradient``. A definite ``H`` needs no eigenvectors."""
    root, failed = lapack.dpotrf(hessian)
    if len(root) and not failed and root.diagonal().min() ** 2 > tolerances.RANK:
        return np.asarray(lapack.dpotrs(root, gradient)[0])
    values, vectors = np.linalg.eigh(hessian)
    curvatures = np.abs(values).clip(min=tolerances.RANK)
    return np.asarray(vectors @ (gradient @ vectors / curvatures))


def _shortened(step: Array, gradient: Array) -> Array:
    """Limit each entry by itself; or, if the step would then lead uphill, all in proportion."""
    clipped = step.clip(-_LONGEST, _LONGEST)
    if gradient @ clipped < 0:
        return clipped
    return np.asarray(step * _LONGEST / np.abs(step).max())
