"""How widely a search looks, by the size and the structure of its problem.

Local minima come from terms that rest on few coefficients and can stand in for each other. With
many coefficients a criterion is a long sum, and the balanced approximation leads to its minimum.
So a small model gets many starts, and a large one only those of that approximation. A balanced
design counts as small, since its terms do not interact at all.
"""

from cvxcube.objective.smoothers.base import Smoother

_STARTS = {75: 8, 600: 4, 1000: 2}  # up to this many coefficients, this many starts
_BALANCED_STARTS = {20_000: 8, 10_000_000: 4}  # the same, by the number of eigenspaces
_MANY_PARAMETERS = 100  # among so many, a random start is far from every minimum ...
_DRAWN_WITH_MANY = 350  # ... and is drawn only up to this many coefficients
_EXCHANGED = 160  # the most coefficients for which terms are exchanged
_SCANNED = 300  # the most coefficients for which a single parameter is scanned ...
_SCANNED_LEVELS = 15_000  # ... or this many, on one factor or a balanced design
_SCANNED_CURVE = 200
_NEWTON_DESCENTS = 125  # the most coefficients for which Newton's method runs from every start
_NEWTON_STARTS = 875  # and for which it also weighs a start with little shrinkage
_FEW_WEIGHTS = 8  # with more, it starts from shrunk terms alone, and lets the data free them


def coefficients(smoother: Smoother) -> int:
    """Count what is fitted: the columns, or for a layout of several factors its observed cells."""
    crossed = len(smoother.space.bases) > 1
    return smoother.statistics.rank if crossed else smoother.statistics.size


def starts(smoother: Smoother, parameters: int) -> int:
    """Return how many starts to make up with random draws; 0 for no draws."""
    if smoother.statistics.balanced:
        return _look_up(_BALANCED_STARTS, smoother.space.most_eigenspaces)
    if parameters >= _MANY_PARAMETERS and coefficients(smoother) > _DRAWN_WITH_MANY:
        return 0
    return _look_up(_STARTS, coefficients(smoother))


def _look_up(table: dict[int, int], size: int) -> int:
    return next((count for limit, count in table.items() if size <= limit), 0)


def exchanges_terms(smoother: Smoother) -> bool:
    """Whether to try terms in each other's place."""
    return coefficients(smoother) <= _EXCHANGED


def scans_line(smoother: Smoother) -> bool:
    """Whether the criterion itself is scanned along a single parameter."""
    one_factor = smoother.space.has_mean and len(smoother.space.terms) <= 2
    simple = one_factor or smoother.statistics.balanced
    return coefficients(smoother) <= (_SCANNED_LEVELS if simple else _SCANNED)


def scans_curve(smoother: Smoother) -> bool:
    """Whether the criterion itself is scanned over the box of a user's curve."""
    return smoother.statistics.balanced or coefficients(smoother) <= _SCANNED_CURVE


def has_many_weights(smoother: Smoother, parameters: int) -> bool:
    """Whether the balanced optimum would cost Newton's method more than it saves."""
    return parameters > _FEW_WEIGHTS and coefficients(smoother) > _NEWTON_DESCENTS


def newton_starts(smoother: Smoother) -> int:
    """Return how many of its three starts Newton's method weighs."""
    return 3 if coefficients(smoother) <= _NEWTON_STARTS else 2


def newton_descents(smoother: Smoother) -> int:
    """Return from how many of the best of those it descends."""
    return 3 if coefficients(smoother) <= _NEWTON_DESCENTS else 1
