"""Branch and bound over the rules of a set, such as a cap on the number of terms.

A piece without its rules bounds all its branches. That is a proof where its minimum is global, and
a guide where it is local.
"""

from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array
from cvxcube.core.errors import InfeasibleError
from cvxcube.core.progress import Clock
from cvxcube.design.bases.coordinates import shrinkage_pair
from cvxcube.design.bases.points import CubePoint
from cvxcube.objective.criteria.base import Criterion
from cvxcube.objective.criteria.estimated_risk import total_risk
from cvxcube.objective.sets.intersection import branches
from cvxcube.objective.sets.pieces import Choice, Finite, Plain, Region, WeightBox
from cvxcube.objective.sets.properties import solved_globally
from cvxcube.optimize.direct import hypercube as direct
from cvxcube.optimize.search.base import Minimum

Minimise = Callable[[Plain, CubePoint | None], Minimum]


def minimise(choice: Choice, criterion: Criterion, plain: Minimise, clock: Clock) -> Minimum:
    """Take the branch of lowest bound, and split it if its minimum breaks a rule."""
    floor, rank = (
        _separable_bound(choice.base, criterion, clock),
        criterion.smoother.statistics.rank,
    )
    numbers, exact = count(1), solved_globally(choice, criterion.quadratic)
    waiting: list[tuple[float, int, Choice, CubePoint | None]] = [(-np.inf, 0, choice, None)]
    best, cutoff, lower = None, np.inf, np.inf
    while waiting and waiting[0][0] < cutoff:
        _, _, node, start = heappop(waiting)
        try:
            point, bound = plain(node.base, start)
        except InfeasibleError:
            continue
        value = criterion(point)
        parts = branches(node, point.d, term_worth(criterion, point))
        if parts is None and value < cutoff:
            best, cutoff = (node, point, value), value - tolerances.TIE * (rank + abs(value))
        if parts is None:
            lower = min(lower, bound, value)
        elif added := criterion.added(point):  # a term that is dropped no longer pays its prior
            value -= added[0]
        for part in parts or ():
            least = max(min(value, bound) if exact else value, floor(part))
            heappush(waiting, (least, next(numbers), part, point))
    if best is None:
        raise InfeasibleError("no branch has a member")
    node, point, value = best
    if exact:
        return Minimum(point, min([lower, *(each[0] for each in waiting[:1])]))
    if node is not choice:  # it had one start only
        other = plain(node.base, None).point
        if (
            criterion(other) < value
            and branches(node, other.d, term_worth(criterion, other)) is None
        ):
            point = other
    return Minimum(point, -np.inf)


def term_worth(criterion: Criterion, point: CubePoint) -> Array:
    """Return what dropping each term would add to the risk, were the design balanced."""
    approximation, energy = criterion.smoother.approximation, criterion.energy
    c, rest = shrinkage_pair(point.penalties, approximation.n)
    return point.space.by_term(energy - total_risk(energy * rest**2, approximation.rank * c, 0))


def _separable_bound(base: Plain, criterion: Criterion, clock: Clock) -> Callable[[Choice], float]:
    """Where the criterion is a sum over terms, so is a bound that ignores all that links them."""
    if not criterion.separable:
        return lambda choice: -np.inf
    point = direct.minimise(_unlinked(base), criterion, None, clock).point
    value, gains = criterion(point), term_worth(criterion, point).clip(min=0)
    return lambda choice: value + max(rule.loss(gains) for rule in choice.rules)


def _unlinked(base: Plain) -> Plain:
    if isinstance(base, WeightBox):
        untied = base.groups.count == len(base.groups.names)
        return base if untied else Region(base.space)
    region, of = base if isinstance(base, Region) else base.within, base.space.term_of
    within_terms = tuple(each for each in region.orderings if not np.ptp(of[each.positions]))
    region = Region(region.space, region.low, region.high, within_terms)
    return Finite(region) if isinstance(base, Finite) else region
