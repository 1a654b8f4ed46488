"""A descent under constraints. Each route brings its own way to solve the convex step."""

from collections import deque
from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar

import numpy as np

from cvxcube.core.arrays import Array
from cvxcube.core.errors import SolverError

FULL_MODEL = 200  # the most parameters for which the model of the curvature is a full matrix
MOST_STEPS = 5000
_SUFFICIENT = 1e-4  # the share of the promised gain that a step must deliver
_FRACTIONS = 0.3 ** np.arange(15)  # of a step, in the order in which they are tried
_POWELL = 0.2  # an update keeps at least this share of the modelled curvature along a step
_STALL_STEPS = 20  # a descent has stalled if over this many steps ...
_STALL_GAIN = 1e3  # ... it gains less than this many times its accuracy
_SUDDEN_LOG_CHANGE = 1.5  # of a guessed curvature: more than updates can follow
_LEAST_STRETCH = 1e-4  # of a diagonal model of the curvature, from its guess
_MOST_STRETCH = 1e3
_SNAP_COST = 1e-11  # the share of a criterion that a move onto a bound may add to it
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
    cost_change: float = 0.0,
) -> Iterate | None:
    """Shorten a step until it gains a share of what its slope promises (Armijo's rule).

    ``cost_change`` is the change over the whole step in a convex part that the gradient leaves
    out. None means that no decrease is left above the function's rounding.
    """
    promise = max(-float(np.vdot(gradient, direction)) - cost_change, 0.0)
    for fraction in _FRACTIONS:
        moved = x + fraction * direction
        found = Iterate(moved, *function(moved))
        if found.value <= value - _SUFFICIENT * fraction * promise and found.value < value:
            return found
    return None


def bfgs_update(B: Array, step: Array, change: Array) -> Array:
    """Make ``B @ step`` the ``change`` in the gradient, damped so that ``B`` stays definite.

    The update is ``B + yy'/(s'y) - Bss'B/(s'Bs)``, for the step ``s`` and the change ``y``.
    """
    predicted = B @ step
    modelled_curvature = float(step @ predicted)
    seen_curvature = float(step @ change)
    if not modelled_curvature > 0:
        return B
    if seen_curvature < _POWELL * modelled_curvature:
        share = (1 - _POWELL) * modelled_curvature / (modelled_curvature - seen_curvature)
        change = share * change + (1 - share) * predicted
        seen_curvature = _POWELL * modelled_curvature
    gained = np.outer(change, change / seen_curvature)
    lost = np.outer(predicted, predicted / modelled_curvature)
    return B + gained - lost


class _CurvatureModel:
    """``B``, which stands for the Hessian: a full matrix, or a diagonal for many parameters."""

    def __init__(self, guess: Callable[[Array], Array], x: Array) -> None:
        self._guess = guess
        self._last_guess = guess(x)
        self.B = np.diag(self._last_guess) if len(x) <= FULL_MODEL else self._last_guess
        self.fresh = True

    def update(self, x: Array, step: Array, change: Array) -> None:
        """Learn from the ``change`` in the gradient over the ``step`` that led to ``x``."""
        self.fresh = False
        guess = self._guess(x)
        if self.B.ndim == 1:
            stretch = step @ change / (step**2 @ guess)
            self.B = guess * np.clip(stretch, _LEAST_STRETCH, _MOST_STRETCH)
            return
        # Near an end at which a criterion is infinite, its curvature outruns the updates.
        growth = guess / self._last_guess
        growth = np.where(np.abs(np.log(growth)) > _SUDDEN_LOG_CHANGE, growth, 1.0)
        self.B = bfgs_update(self.B, step, change) * np.sqrt(np.outer(growth, growth))
        self._last_guess = self._last_guess * growth


def descend(
    function: Function,
    x: Array,
    curvature: Callable[[Array], Array],
    step: Step,
    accuracy: float,
    known: Known = lambda value, x: False,
    cost_change: Callable[[Array, Array], float] = lambda x, step: 0.0,
    restored: Callable[[Array], Array] = lambda x: x,
) -> tuple[float, Array]:
    """Run a quasi-Newton method from a point of the set; return a minimum's value and place.

    ``curvature`` guesses the diagonal of the Hessian. The descent ends when not even a fresh
    guess promises a gain of ``accuracy``. ``cost_change`` is as for `backtrack`. Where steps may
    leave the set, ``function`` is evaluated at ``restored(x)``.
    """

    def advance(at: Iterate, model: _CurvatureModel) -> Iterate | None:
        try:
            direction = step(at.x, at.gradient, model.B)
        except SolverError:
            if model.fresh:
                raise
            return None  # updates can leave a model too ill-conditioned to minimise
        added_cost = cost_change(at.x, direction)
        promise = -at.gradient @ direction - added_cost
        if not promise > accuracy:
            return None
        found = backtrack(function, at.x, direction, at.value, at.gradient, added_cost)
        return None if found is None else found._replace(x=restored(found.x))

    current = Iterate(x, *function(x))
    model = _CurvatureModel(curvature, x)
    recent = deque([current.value], maxlen=_STALL_STEPS)
    for _ in range(MOST_STEPS):
        found = advance(current, model)
        if found is None:
            if model.fresh:
                return current.value, current.x
            model = _CurvatureModel(curvature, current.x)
            continue
        recent.append(found.value)
        stalled = len(recent) == _STALL_STEPS and np.ptp(recent) < _STALL_GAIN * accuracy
        if stalled or known(found.value, found.x):
            return found.value, found.x
        model.update(found.x, found.x - current.x, found.gradient - current.gradient)
        current = found
    raise unconverged()


def unconverged() -> SolverError:
    return SolverError("the search did not converge; loosen tol, or try another solver")


def snapped(
    x: _X, moves: Iterable[Callable[[_X], _X | None]], value: Callable[[_X], float], size: float
) -> _X:
    """Take each move onto a bound that costs no more than rounding does.

    A move returns None where it changes nothing. ``value`` is a sum of ``size`` terms.
    """
    current = None  # not evaluated until a move needs it
    for move in moves:
        moved = move(x)
        if moved is None:
            continue
        if current is None:
            current = value(x)
        after = value(moved)
        if after <= current + _SNAP_COST * (size + abs(current)):
            x = moved
            current = after
    return x
