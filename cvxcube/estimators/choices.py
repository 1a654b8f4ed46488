"""Branch and bound over the rules of a set, such as a cap on the number of terms.

A piece without its rules bounds all its branches. That is a proof where its minimum is global, and
a guide where it is local.
"""

from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count
from typing import NamedTuple

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array
from cvxcube.core.errors import InfeasibleError
from cvxcube.core.progress import Clock
from cvxcube.design.bases.coordinates import shrinkage_pair
from cvxcube.design.bases.points import CubePoint
from cvxcube.objective.criteria.base import Objective
from cvxcube.objective.criteria.estimated_risk import total_risk
from cvxcube.objective.sets.intersection import branches
from cvxcube.objective.sets.pieces import Choice, Finite, Plain, Region, WeightBox
from cvxcube.objective.sets.properties import solved_globally
from cvxcube.optimize.direct import hypercube as direct
from cvxcube.optimize.search.base import Minimum

Minimise = Callable[[Plain, CubePoint | None], Minimum]  # over a piece without rules, from a start


class _Waiting(NamedTuple):
    """A branch, with its parent's minimum as a start. ``number`` breaks ties between bounds."""

    bound: float
    number: int
    branch: Choice
    start: CubePoint | None


class _Member(NamedTuple):
    """The minimum of a branch, where it keeps all the rules."""

    branch: Choice
    point: CubePoint
    value: float


def minimise(choice: Choice, criterion: Objective, plain: Minimise, clock: Clock) -> Minimum:
    """Take the branch of lowest bound, and split it if its minimum breaks a rule."""
    separable_bound = _separable_bound(choice.base, criterion, clock)
    exact = solved_globally(choice, criterion.quadratic)
    numbers = count(1)
    waiting = [_Waiting(-np.inf, 0, choice, None)]
    best = None
    cutoff = np.inf  # a branch must promise less than this
    lower = np.inf  # over the branches that are closed
    while waiting and waiting[0].bound < cutoff:
        _, _, branch, start = heappop(waiting)
        try:
            point, proved = plain(branch.base, start)
        except InfeasibleError:
            continue
        value = criterion(point)
        parts = split(branch, point, criterion)
        if parts is None:
            lower = min(lower, proved, value)
            if value < cutoff:
                best = _Member(branch, point, value)
                cutoff = value - tolerances.TIE * (criterion.smoother.statistics.rank + abs(value))
                _report(best, clock)
            continue
        bound = value
        prior = criterion.added(point)
        if prior is not None:  # a term that is dropped no longer pays it
            bound -= prior[0]
        if exact:
            bound = min(bound, proved)
        for part in parts:
            part_bound = max(bound, separable_bound(part))
            heappush(waiting, _Waiting(part_bound, next(numbers), part, point))
    if best is None:
        raise InfeasibleError("no branch has a member")
    if exact:
        return Minimum(best.point, min(lower, waiting[0].bound) if waiting else lower)
    if best.branch is choice:
        return Minimum(best.point, -np.inf)
    return Minimum(_searched_afresh(best, criterion, plain), -np.inf)


def split(choice: Choice, point: CubePoint, criterion: Objective) -> list[Choice] | None:
    """Return the branches of a rule that a point breaks; None if it breaks none."""
    return branches(choice, point.d, _term_worth(criterion, point))


def _report(member: _Member, clock: Clock) -> None:
    clock.report(member.value, lambda: member.point)


def _searched_afresh(best: _Member, criterion: Objective, plain: Minimise) -> CubePoint:
    """The best branch had one start only, so search it from the usual ones too."""
    other = plain(best.branch.base, None).point
    if criterion(other) < best.value and split(best.branch, other, criterion) is None:
        return other
    return best.point


def _term_worth(criterion: Objective, point: CubePoint) -> Array:
    """Return what dropping each term would add to the risk, were the design balanced."""
    balanced = criterion.smoother.approximation
    c, rest = shrinkage_pair(point.penalties, balanced.n)
    if_dropped = criterion.energy
    as_it_is = total_risk(criterion.energy * rest**2, balanced.rank * c, 0)
    return point.space.by_term(if_dropped - as_it_is)


def _separable_bound(base: Plain, criterion: Objective, clock: Clock) -> Callable[[Choice], float]:
    """Where the criterion is a sum over terms, so is a bound that ignores all that links them."""
    if not criterion.separable:
        return lambda choice: -np.inf
    with clock.reporting_to(None):  # these points may lie outside the set
        point = direct.minimise(_unlinked(base), criterion, None, clock).point
    value = criterion(point)
    gains = _term_worth(criterion, point).clip(min=0)
    return lambda choice: value + max(rule.least_cost(gains) for rule in choice.rules)


def _unlinked(base: Plain) -> Plain:
    """Return a larger piece, in which no constraint involves two terms."""
    cube = Region(base.space)
    if isinstance(base, WeightBox):
        untied = base.groups.count == len(base.groups.names)
        return WeightBox(base.groups, base.low, base.high, cube) if untied else cube
    region = base if isinstance(base, Region) else base.within
    term_of = base.space.term_of
    within_terms = tuple(each for each in region.orderings if not np.ptp(term_of[each.positions]))
    unlinked = Region(region.space, region.low, region.high, within_terms)
    return Finite(unlinked) if isinstance(base, Finite) else unlinked
