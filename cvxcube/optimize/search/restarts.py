"""Further starts, made from the best minimum so far, that a descent could not reach from it."""

from collections.abc import Sequence

import numpy as np

from cvxcube.core.arrays import Array, Ints
from cvxcube.optimize.search import sizes
from cvxcube.optimize.search.base import Parametrisation
from cvxcube.optimize.search.region import RegionParametrisation

_AT_ZERO = 0.99  # a parameter above this stands for d = 0
_OFF_ZERO = 0.8  # it is restarted at or below this
_LIFTED_ALONE = 6  # the most entries that each get a restart of their own
_UNEQUAL_PRECISIONS = 100  # a ratio beyond which terms are as good as aliased
_DROPPED = 0.05  # a parameter within this share of its range from the top is dropped
_RESTORED = 0.3  # and comes back at or below this share of its range
_MOST_PARAMETERS = 32  # among which terms are exchanged
_EVALUATED = 150  # the most exchanges that are evaluated
_DESCENDED = 3  # the most of each kind that become starts


def off_zero(domain: Parametrisation, x: Array) -> list[Array]:
    """Lift entries that sit at ``d = 0`` only because the risk, which depends on ``d^2``, is flat.

    They are those at which the criterion falls as the shrinkage factor grows.
    """
    if not (isinstance(domain, RegionParametrisation) and domain.region.on_d):
        return []
    _, slope = domain.criterion.value_and_gradient(domain.point(domain.differentiable(x)))
    stuck = np.flatnonzero((x > _AT_ZERO) & (domain.low < _AT_ZERO) & (slope < 0))
    steepest = np.argsort(slope[stuck])[:_LIFTED_ALONE]
    choices = [stuck[[k]] for k in steepest]
    if len(stuck) > 1:
        choices.append(stuck)
    lifted = np.minimum(domain.balanced_optima()[0], _OFF_ZERO).clip(domain.low, domain.high)
    return [_with_entries(x, entries, lifted) for entries in choices]


def exchanges(domain: Parametrisation, x: Array) -> list[Array]:
    """Drop one entry, or bring one back, or both at once; return the most promising.

    Where terms stand in for each other, each choice among them is a local minimum of its own.
    """
    if not _terms_compete(domain):
        return []
    moving = np.flatnonzero(domain.moving).tolist()
    width = domain.high - domain.low
    dropped = x > domain.high - _DROPPED * width
    restored = np.minimum(domain.balanced_optima()[0], domain.low + _RESTORED * width)
    flipped = np.where(dropped, restored, domain.high)
    singles = [[k] for k in moving]
    pairs = [[j, k] for j in moving for k in moving if dropped[j] and not dropped[k]]
    starts = []
    for moves in (singles, pairs[: _EVALUATED - len(singles)]):
        trials = [domain.inside(_with_entries(x, entries, flipped)) for entries in moves]
        starts += sorted(filter(domain.holds, trials), key=domain.value)[:_DESCENDED]
    return starts


def _terms_compete(domain: Parametrisation) -> bool:
    """They do where the data can hardly tell them apart, or where constraints tie their weights."""
    parameters = int(np.count_nonzero(domain.moving))
    if domain.scanned or not domain.criterion.bounded:
        return False
    if not 1 < parameters <= _MOST_PARAMETERS:
        return False
    if domain.constrained:
        return True
    if not sizes.exchanges_terms(domain.smoother):
        return False
    statistics = domain.smoother.statistics
    if not statistics.complete:
        return True
    lowest, highest = statistics.precisions(domain.space)
    return bool(np.max(highest / lowest) > _UNEQUAL_PRECISIONS)


def _with_entries(x: Array, entries: Sequence[int] | Ints, source: Array) -> Array:
    """Return a copy of ``x`` that takes some entries from ``source``."""
    changed = x.copy()
    changed[entries] = source[entries]
    return changed
