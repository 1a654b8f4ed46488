"""The choice of a penalty under a loss: a fixed point of the Laplace approximation.

Near a fit, that approximation is the criterion of the working model. So each round chooses the
penalty that is best for the working model, and then moves the fit toward the minimum under it.
The rounds end when neither changes.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cvxcube.core.errors import silenced
from cvxcube.design.bases.points import CubePoint
from cvxcube.design.models.base import Model
from cvxcube.design.variance.variance import Variance
from cvxcube.estimators.losses.penalised import Penalised, Settled
from cvxcube.estimators.losses.working_fit import Working
from cvxcube.estimators.pieces import Best, Outcome, search, search_piece
from cvxcube.estimators.set_problem import SetProblem
from cvxcube.objective.criteria.base import Objective
from cvxcube.objective.criteria.setting import squares_within
from cvxcube.objective.losses.data import loss_data
from cvxcube.objective.losses.family import Family
from cvxcube.objective.sets.base import as_set, no_member
from cvxcube.objective.sets.pieces import Finite, Region
from cvxcube.optimize.problem import Route
from cvxcube.results.fit import Minimised

ProblemOn = Callable[[Model, Variance], SetProblem]  # the same problem, on a working model

_MOST_ROUNDS = 40
_MOST_ROUNDS_OF_KINKED = 8  # its working model jumps as rows cross the kink, so it never settles
# The rounds end at a gain below these, in units where a degree of freedom costs about one.
_SETTLED = 1e-3
_SETTLED_OF_KINKED = 0.05
# A search may leave a gain that is so many times smaller than the last step's, up to a limit.
_SEARCH_MARGIN = 10
_MOST_GAIN_LEFT = 1.0
_FRESH_SEARCHES = 2  # the first rounds search from the usual starts; later ones from the last point


@dataclass(frozen=True, eq=False)
class Tuned:
    """A fit at the penalty that was chosen, and the value of the criterion there."""

    settled: Settled
    minimised: Minimised


def tune(model: Model, problem_on: ProblemOn, route: Route) -> Tuned:
    """Choose the penalty, and fit there. The choice is the same on either route."""
    working = _start(model, problem_on, route)
    is_smooth = working.loss.smooth
    points: list[CubePoint] = []
    enough = _SETTLED if is_smooth else _SETTLED_OF_KINKED
    promise = np.inf
    for number in range(_MOST_ROUNDS if is_smooth else _MOST_ROUNDS_OF_KINKED):
        problem = problem_on(working.model, working.variance)
        start = points[-1] if number >= _FRESH_SEARCHES else None
        # A working model that is about to change is not worth an exact search. But a fresh search
        # is exact, so that its starts leave no trace in the fit.
        gain_left = min(max(promise, enough) / _SEARCH_MARGIN, _MOST_GAIN_LEFT)
        rough = replace(route, tol=gain_left / model.n)
        outcome = _search(problem, route if start is None else rough, start)
        best = outcome.best
        gain = best.criterion(points[-1]) - best.value if points else np.inf
        points.append(best.point)
        moved, promise = _step(Penalised(model, best.point, route), working, best)
        settled = max(gain, gain_left, promise) < enough
        if settled or outcome.interrupted:
            return _tuned_at(model, best.point, moved, problem_on, route)
        working = moved
    # The last rounds may go back and forth between two members of a finite set.
    ends = [_tuned_at(model, point, working, problem_on, route) for point in points[-2:]]
    return min(ends, key=lambda end: end.minimised.value or 0.0)


def _start(model: Model, problem_on: ProblemOn, route: Route) -> Working:
    """Start from a constant; or, where a step takes a pass over a stream, from a sample's fit."""
    if model.sampled is model:
        return Working.at_start(model)
    with silenced():
        rough = tune(model.sampled, problem_on, route).settled.working
    return Working.of(loss_data(model), rough.loss, rough.at, rough.edf)


def _search(problem: SetProblem, route: Route, start: CubePoint | None) -> Outcome:
    pieces = problem.pieces
    if "direct" in problem.solvers():
        route = replace(route, solver="direct")
    if start is not None and len(pieces) == 1:
        found = search_piece(pieces[0], problem.criterion_on(pieces[0]), route, start)
        if found is not None:
            return Outcome(found.best, None, proved=False, interrupted=found.interrupted)
    outcome = search(pieces, problem.criterion_on, route)
    if outcome is None:
        raise no_member(as_set(problem.over), pieces)
    return outcome


def _step(penalised: Penalised, working: Working, best: Best) -> tuple[Working, float]:
    """Move toward the minimum under a penalty. Also say how far from settled the fit still was."""
    loss = working.loss
    edf = best.solution.trace
    if loss.smooth:
        target = penalised.data.at(best.solution.coefficients())
        at = penalised.reweighted(loss).toward(penalised.allowed(working.at), target)
    else:
        at = target = penalised.minimum(loss, working.at, rough=True)
    moved = working.model.statistics.squares(target.coef - working.at.coef)
    promise = moved / float(working.variance)
    refitted = penalised.refitted(loss, at, edf)
    change = edf * np.log(refitted.parameter / loss.parameter) ** 2
    return Working.of(penalised.data, refitted, at, edf), float(max(promise, change))


def _tuned_at(
    model: Model, point: CubePoint, start: Working, problem_on: ProblemOn, route: Route
) -> Tuned:
    return judged(Penalised(model, point, route).settle(start), problem_on)


def working_criterion(working: Working, point: CubePoint, problem_on: ProblemOn) -> Objective:
    """Return the criterion of a working model, on a smoother that suits a point."""
    problem = problem_on(working.model, working.variance)
    return problem.criterion_on(Finite(Region(point.space), point.penalties[None]))


def judged(settled: Settled, problem_on: ProblemOn) -> Tuned:
    """Evaluate the criterion at a fit.

    For a likelihood, the rows' normal density in the working model gives way to their own.
    """
    working = settled.working
    point = settled.estimate.point
    assert point is not None
    best = Best(point, working_criterion(working, point, problem_on))
    minimised = Outcome(best, None, proved=False).minimised()
    if isinstance(working.loss, Family):
        sigma2 = float(working.variance)
        squares = best.solution.rss + squares_within(working.model.statistics)
        normal = working.model.n * np.log(2 * np.pi * sigma2) + squares / sigma2
        own = -2 * working.data.total(working.loss.log_likelihood, working.at)
        minimised = minimised._replace(value=float(best.value - normal + own))
    return Tuned(settled, minimised)
