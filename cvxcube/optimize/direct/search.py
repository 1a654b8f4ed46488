"""Local searches over a piece, with a method of descent for each kind of constraint."""

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize

from cvxcube.core import tolerances
from cvxcube.core.arrays import EPS, Array
from cvxcube.design.bases.points import CubePoint
from cvxcube.optimize.direct import isotonic, parabolas
from cvxcube.optimize.direct.polyhedra import inequalities, least_on_polyhedron
from cvxcube.optimize.search.base import Parametrisation
from cvxcube.optimize.search.descent import FULL_MODEL, MOST_STEPS, Known, backtrack, unconverged
from cvxcube.optimize.search.starts import best_minimum

# From a start and an accuracy to the value and the place of a local minimum.
Method = Callable[[Parametrisation, Array, float, Known], tuple[float, Array]]

_LBFGS_OPTIONS = {"ftol": 4 * EPS, "maxiter": 500, "maxls": 12, "maxcor": 20}
_LBFGS_RUNS = 20
_LONGEST = 1e6  # spectral step, in units of the guessed curvature
_GROWTH = 10  # of a spectral step, where the criterion does not bend upward
_MEMORY = 10  # a spectral step need only beat the worst of this many values
# A method stops at a gain of this many times the accuracy of the search.
_CONSTRAINED_STOP = 10  # promised by a step within constraints
_STALLED_STOP = 1e3  # made by a whole run of L-BFGS-B
_STATIONARY_STOP = 1e4  # promised by a diagonal Newton step, after such a run
_LINE_STOP = 1e5  # seen in values alone

_SKETCHED_STEP = 0.2  # of a stride: a sketch places a minimum about this well


def search(domain: Parametrisation, tol: float | None, given: CubePoint | None) -> Array:
    """Return the best local minimum found. ``tol`` is on the risk, relative to the variance."""
    asked = (tol or tolerances.DIRECT_SEARCH) * domain.smoother.statistics.rank
    accuracy = max(asked, domain.smoother.resolution)
    method = _method(domain)
    return best_minimum(domain, given, lambda x, known: method(domain, x, accuracy, known))


def _method(domain: Parametrisation) -> Method:
    if not domain.smoother.has_gradient:
        return _on_line
    if domain.constrained:
        return _along_tangents
    if domain.region is None or not len(domain.region.edges):
        return _in_box
    return _in_small_cone if len(domain.low) <= FULL_MODEL else _in_cone


class _Scaled:
    """The criterion in coordinates ``u`` of about unit curvature, with their origin at ``x``."""

    def __init__(self, domain: Parametrisation, x: Array) -> None:
        self.domain = domain
        self.origin = x
        self.met_infinity = False
        self.scale = domain.root_curvature(x)
        self.low = (domain.low - x) * self.scale
        self.high = (domain.high - x) * self.scale

    def point(self, u: Array) -> Array:
        """Map back to the parameters, and exactly so on a bound."""
        domain = self.domain
        x = (self.origin + u / self.scale).clip(domain.low, domain.high)
        x = np.where(u >= self.high, domain.high, x)
        return np.where(u <= self.low, domain.low, x)

    def value_and_gradient(self, u: Array) -> tuple[float, Array]:
        value, gradient = self.domain.value_and_gradient(self.point(u))
        self.met_infinity |= value == np.inf
        return value, np.where(self.low < self.high, gradient / self.scale, 0.0)


def _stop_if_known(scaled: _Scaled, known: Known, intermediate_result: Any) -> None:
    if known(intermediate_result.fun, scaled.point(intermediate_result.x)):
        raise StopIteration


def _in_box(
    domain: Parametrisation, x: Array, accuracy: float, known: Known
) -> tuple[float, Array]:
    """L-BFGS-B, restarted with fresh scaling if it stops away from a stationary point."""
    previous = np.inf
    for _ in range(_LBFGS_RUNS):
        scaled = _Scaled(domain, x)
        result = optimize.minimize(
            scaled.value_and_gradient,
            np.zeros(len(x)),
            jac=True,
            method="L-BFGS-B",
            bounds=optimize.Bounds(scaled.low, scaled.high + tolerances.TINY),
            callback=partial(_stop_if_known, scaled, known),
            options={**_LBFGS_OPTIONS, "gtol": accuracy**0.5},
        )
        x = scaled.point(result.x)
        value = float(result.fun)
        gradient = result.jac * scaled.scale
        root_curvature = domain.root_curvature(x)
        newton_step = (x - gradient / root_curvature**2).clip(domain.low, domain.high) - x
        promise = np.abs(newton_step * root_curvature).max() ** 2
        stationary = promise < _STATIONARY_STOP * accuracy
        stalled = value > previous - _STALLED_STOP * accuracy
        if stationary or known(value, x):
            return value, x
        if stalled and scaled.met_infinity and value < np.inf:
            return _by_backtracking(domain, x, accuracy, known)
        if stalled:
            return value, x
        previous = value
    raise unconverged()


def _by_backtracking(
    domain: Parametrisation, x: Array, accuracy: float, known: Known
) -> tuple[float, Array]:
    """Descend in a box by steps that shorten at an infinite value, where L-BFGS-B gives up."""

    def step(x: Array, gradient: Array, B: Array) -> Array:
        curvature = B.diagonal() if B.ndim == 2 else B
        return np.asarray((x - gradient / curvature).clip(domain.low, domain.high) - x)

    return domain.descend(x, step, _STALLED_STOP * accuracy, known)


def _project(domain: Parametrisation, target: Array, metric: Array) -> Array:
    """Return the point within the orders of least ``sum(metric (x - target)^2)``."""
    assert domain.region is not None
    return isotonic.minimise(
        metric, metric * target, domain.low, domain.high, domain.region, domain.clock
    )


def _in_small_cone(
    domain: Parametrisation, x: Array, accuracy: float, known: Known
) -> tuple[float, Array]:
    """A quasi-Newton method, whose steps minimise its model of the risk over the cone."""
    assert domain.region is not None
    free = np.flatnonzero(domain.moving)
    rows, offsets = inequalities(domain.region.edges, domain.low, domain.high, free)

    def step(x: Array, gradient: Array, B: Array) -> Array:
        on_step = offsets - rows @ x[free]
        moved = x.copy()
        moved[free] += least_on_polyhedron(B[np.ix_(free, free)], gradient[free], rows, on_step)
        return domain.inside(moved) - x

    start = _project(domain, x, domain.curvature(x))
    return domain.descend(start, step, _CONSTRAINED_STOP * accuracy, known)


def _along_tangents(
    domain: Parametrisation, x: Array, accuracy: float, known: Known
) -> tuple[float, Array]:
    """The same, over the tangents of constraints that are not convex."""

    def step(x: Array, gradient: Array, B: Array) -> Array:
        full = B if B.ndim == 2 else np.diag(B)
        found = least_on_polyhedron(full, gradient, *domain.linearised(x))
        return np.asarray((x + found).clip(domain.low, domain.high) - x)

    return domain.descend(x, step, _CONSTRAINED_STOP * accuracy, known)


def _in_cone(
    domain: Parametrisation, x: Array, accuracy: float, known: Known
) -> tuple[float, Array]:
    """Spectral projected gradient, with exact isotonic projections.

    The length of a step is ``s'Ms / s'y``, for the last step ``s``, the change ``y`` in the
    gradient over it, and the guessed curvature ``M``.
    """
    least_gain = _CONSTRAINED_STOP * accuracy
    metric = domain.curvature(x)
    x = _project(domain, x, metric)
    value, gradient = domain.value_and_gradient(x)
    length = 1.0
    recent = deque([value], maxlen=_MEMORY)
    for _ in range(MOST_STEPS):
        direction = _project(domain, x - length * gradient / metric, metric) - x
        promise = -float(gradient @ direction)
        if promise < least_gain * min(length, 1.0) or known(value, x):
            return value, x
        found = backtrack(domain.value_and_gradient, x, direction, max(recent), gradient)
        if found is None:
            return value, x
        step = found.x - x
        seen_curvature = float(step @ (found.gradient - gradient))
        x, value, gradient = found
        metric = domain.curvature(x)
        if seen_curvature > 0:
            length = float(np.clip(step**2 @ metric / seen_curvature, 1 / _LONGEST, _LONGEST))
        else:
            length *= _GROWTH
        recent.append(value)
        if len(recent) == _MEMORY and np.ptp(recent) < least_gain:
            return value, x
    raise unconverged()


def _on_line(
    domain: Parametrisation, x: Array, accuracy: float, known: Known
) -> tuple[float, Array]:
    """Minimise in the last parameter, which is the only one that moves, from values alone."""
    low, high = domain.low[-1], domain.high[-1]
    stride = (high - low) / domain.scan_points / 2

    def value(last: float) -> float:
        return domain.value(np.append(x[:-1], last))

    first_step = _SKETCHED_STEP * stride if domain.smoother.has_sketch else stride
    line = parabolas.Line(low, high, stride, _LINE_STOP * accuracy, first_step)
    least, last = line.minimum(value, x[-1])
    return least, np.append(x[:-1], last)
