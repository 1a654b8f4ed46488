"""A descent under constraints. Each route brings its own way to solve the convex step."""

from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array
from cvxcube.core.errors import SolverError

FULL_MODEL = 200  # the most parameters for which the model of the curvature is a full matrix
_STEPS = 5000
_SUFFICIENT = 1e-4  # the share of the promised gain that a step must deliver
_X = TypeVar("_X")

Function = Callable[[Array], tuple[float, Array]]  # a value, and its gradient
Known = Callable[[float, Array], bool]  # whether a search has all but reached an earlier minimum
# From x, g and B to the step u within the set of least g'u + u'Bu / 2. A vector B is diagonal.
Step = Callable[[Array, Array, Array], Array]


class Iterate(NamedTuple):
    x: Array
    value: float
    gradient: Array


def backtrack(
    function: Function,
    x: Array,
    direction: Array,
    value: float,
    gradient: Array,
    rise: float = 0.0,
) -> Iterate | None:
    """Shorten a step until it gains a share of what its slope promises (Armijo's rule).

    ``rise`` is the change over the whole step in a convex part that the gradient leaves out.
    None means that no decrease is left above the function's rounding.
    """
    promise = max(-float(np.vdot(gradient, direction)) - rise, 0.0)
    for fraction in 0.3 ** np.arange(15):
        moved = x + fraction * direction
        found = Iterate(moved, *function(moved))
        if found.value <= value - _SUFFICIENT * fraction * promise and found.value < value:
            return found
    return None


def bfgs_update(B: Array, step: Array, change: Array) -> Array:
    """Make ``B @ step`` the ``change`` in the gradient, damped so that ``B`` stays definite."""
    pushed = B @ step
    modelled, seen = float(step @ pushed), float(step @ change)
    if not modelled > 0:
        return B
    if seen < 0.2 * modelled:  # Powell's rule
        share = 0.8 * modelled / (modelled - seen)
        change, seen = share * change + (1 - share) * pushed, 0.2 * modelled
    return B + np.outer(change, change / seen) - np.outer(pushed, pushed / modelled)


def descend(
    function: Function,
    x: Array,
    curvature: Callable[[Array], Array],
    step: Step,
    accuracy: float,
    known: Known = lambda value, x: False,
    rise: Callable[[Array, Array], float] = lambda x, step: 0.0,
    restored: Callable[[Array], Array] = lambda x: x,
) -> tuple[float, Array]:
    """Run a quasi-Newton method from a point of the set; ``curvature`` guesses ``diag(B)``.

    It ends when not even a fresh model promises a gain of ``accuracy``. ``rise`` is as for
    `backtrack`. Where steps may leave the set, ``function`` is evaluated at ``restored(x)``.
    """

    def guess(x: Array) -> Array:
        return np.diag(curvature(x)) if len(x) <= FULL_MODEL else curvature(x)

    value, gradient = function(x)
    B, fresh, recent, guessed = guess(x), True, [value], curvature(x)
    for _ in range(_STEPS):
        try:
            direction, found = step(x, gradient, B), None
        except SolverError:  # updates can leave a model too ill-conditioned to minimise
            if fresh:
                raise
            direction, found = np.zeros(len(x)), None
        if -gradient @ direction - (risen := rise(x, direction)) > accuracy:
            found = backtrack(function, x, direction, value, gradient, risen)
        if found is None:
            if fresh:
                return value, x
            B, fresh, guessed = guess(x), True, curvature(x)
            continue
        found = found._replace(x=restored(found.x))
        moved, change = found.x - x, found.gradient - gradient
        (x, value, gradient), fresh, recent = found, False, [*recent[-19:], found.value]
        if known(value, x) or (len(recent) == 20 and np.ptp(recent) < 1e3 * accuracy):
            return value, x
        if B.ndim == 2:
            B, growth = bfgs_update(B, moved, change), curvature(x) / guessed
            # Near an end at which a criterion is infinite, its curvature outruns the updates.
            growth = np.where(np.abs(np.log(growth)) > 1.5, growth, 1.0)
            B, guessed = B * np.sqrt(np.outer(growth, growth)), guessed * growth
        else:  # stretch the guess to the curvature seen along the last step
            B = guess(x)
            B = B * np.clip(moved @ change / (moved**2 @ B), tolerances.ROUGH / 10, 1e3)
    raise unconverged()


def unconverged() -> SolverError:
    return SolverError("the search did not converge; loosen tol, or try another solver")


def snapped(
    x: _X, moves: Iterable[Callable[[_X], _X | None]], value: Callable[[_X], float], size: float
) -> _X:
    """Take each move onto a bound that costs no more than the rounding of a sum of ``size``
    terms."""
    least = None
    for move in moves:
        if (moved := move(x)) is not None:
            least = value(x) if least is None else least
            if (found := value(moved)) <= least + tolerances.TIE / 10 * (size + abs(least)):
                x, least = moved, found
    return x
