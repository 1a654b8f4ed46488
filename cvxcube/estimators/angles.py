"""The least value of a costly function of a few angles, from its values and gradients."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.interpolate import CubicHermiteSpline

from cvxcube.core.arrays import Array

_PERIOD = np.pi / 2  # a turn by this only swaps the two blocks of a correlated pair
_SETTLED = 1e-8  # a gain that is not worth another trial
_NEW_VALLEY = 1e-4  # a gain that shows that an earlier descent ended in the wrong place
_MOST_TRIALS = 40
_TRIALS_WHILE_FLAT = 8  # a variance may be zero in all but a narrow range of directions
_MOST_HALVINGS = 8

Function = Callable[[Array], tuple[float, Array]]


class _Trial(NamedTuple):
    angle: float
    value: float
    slope: float


def least_over_angles(function: Function, start: Array) -> Array:
    """Minimise a function with the period `_PERIOD` in each angle.

    Each angle is searched over its whole period in turn. Several then descend together.
    """
    angles = start.copy()
    least = np.inf
    while True:
        for k in range(len(angles)):
            best = _best_along(function, angles, k)
            angles[k] = best.angle
        if len(angles) == 1 or least - best.value < _NEW_VALLEY:
            break
        angles, least = _descended(function, angles, best.value)
    # The smallest equivalent turn leaves the first block of a pair nearest to the intercept.
    return (angles + _PERIOD / 2) % _PERIOD - _PERIOD / 2


def _best_along(function: Function, angles: Array, k: int) -> _Trial:
    """Try angle ``k`` wherever the piecewise cubic through the trials so far is least."""

    def trial(angle: float) -> _Trial:
        moved = angles.copy()
        moved[k] = angle
        value, gradient = function(moved)
        return _Trial(angle, value, gradient[k])

    trials = [trial(angles[k]), trial(angles[k] + _PERIOD / 2)]
    while len(trials) < _MOST_TRIALS and (angle := _next_angle(sorted(trials))) is not None:
        trials.append(trial(angle))
    return min(trials, key=lambda each: each.value)


def _next_angle(trials: list[_Trial]) -> float | None:
    around = [*trials, trials[0]._replace(angle=trials[0].angle + _PERIOD)]
    angles, values, slopes = np.array(around).T
    cubic = CubicHermiteSpline(angles, values - values.min(), slopes)
    stationary = cubic.derivative().roots(extrapolate=False)
    promising = stationary[cubic(stationary) < -_SETTLED]
    if len(promising):
        return float(min(promising, key=cubic))
    if np.ptp(values) < _SETTLED and len(trials) < _TRIALS_WHILE_FLAT:
        widest = np.argmax(np.diff(angles))
        return float(angles[widest] + angles[widest + 1]) / 2
    return None


def _descended(function: Function, angles: Array, value: float) -> tuple[Array, float]:
    def change(moved: Array) -> tuple[float, Array]:
        found, gradient = function(moved)
        return found - value, gradient  # so that the tolerance is in the function's own units

    options = {"ftol": _SETTLED, "maxls": _MOST_HALVINGS}
    end = optimize.minimize(change, angles, jac=True, method="L-BFGS-B", options=options)
    return (end.x, value + float(end.fun)) if end.fun < 0 else (angles, value)
