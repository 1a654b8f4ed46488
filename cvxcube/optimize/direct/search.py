"""Local searches over a piece, from several starts."""

from functools import partial
from typing import Any

import numpy as np
from scipy import optimize

from cvxcube.core import tolerances
from cvxcube.core.arrays import EPS, Array
from cvxcube.design.bases.points import CubePoint
from cvxcube.optimize.direct import isotonic
from cvxcube.optimize.direct.polyhedra import inequalities, least_on_polyhedron
from cvxcube.optimize.search.base import Parametrisation
from cvxcube.optimize.search.curve import CurveParametrisation
from cvxcube.optimize.search.descent import FULL_MODEL, Known, backtrack, unconverged
from cvxcube.optimize.search.starts import Point, best_minimum

_STEPS = 5000
_LONGEST = 1e6  # spectral step, in units of the guessed curvature


def search(domain: Parametrisation, tol: float | None, given: CubePoint | None) -> Array:
    """Return the best local minimum found. ``tol`` is on the risk, relative to the variance."""
    accuracy = (tol or tolerances.DIRECT_SEARCH) * domain.smoother.statistics.rank
    accuracy, method = max(accuracy, domain.smoother.resolution), _in_box
    if not domain.smoother.has_gradient:
        method = _on_line
    elif isinstance(domain, CurveParametrisation) and domain.constrained:
        method = _on_curve
    elif domain.region is not None and len(domain.region.edges):
        method = _in_small_cone if len(domain.low) <= FULL_MODEL else _in_cone
    return best_minimum(domain, given, lambda x, known: method(domain, x, accuracy, known))


class _Scaled:
    """The criterion in coordinates of about unit curvature, with its origin at ``x``."""

    def __init__(self, domain: Parametrisation, x: Array) -> None:
        self.domain, self.origin, self.scale = domain, x, domain.root_curvature(x)
        self.low, self.high = ((end - x) * self.scale for end in (domain.low, domain.high))

    def point(self, u: Array) -> Array:
        x = (self.origin + u / self.scale).clip(self.domain.low, self.domain.high)
        return np.where(
            u <= self.low, self.domain.low, np.where(u >= self.high, self.domain.high, x)
        )

    def value_and_gradient(self, u: Array) -> tuple[float, Array]:
        value, gradient = self.domain.value_and_gradient(self.point(u))
        return value, np.where(self.low < self.high, gradient / self.scale, 0.0)


def _stop_if_known(scaled: _Scaled, known: Known, intermediate_result: Any) -> None:
    if known(intermediate_result.fun, scaled.point(intermediate_result.x)):
        raise StopIteration


def _in_box(domain: Parametrisation, x: Array, accuracy: float, known: Known) -> Point:
    """L-BFGS-B, restarted with fresh scaling if it stalls away from a stationary point."""
    best = np.inf
    for _ in range(20):
        scaled = _Scaled(domain, x)

        result = optimize.minimize(
            scaled.value_and_gradient,
            np.zeros(len(x)),
            jac=True,
            method="L-BFGS-B",
            bounds=optimize.Bounds(scaled.low, scaled.high + tolerances.TINY),
            callback=partial(_stop_if_known, scaled, known),
            options={
                "ftol": 4 * EPS,
                "gtol": accuracy**0.5,
                "maxiter": 500,
                "maxls": 12,
                "maxcor": 20,
            },
        )
        x, value = scaled.point(result.x), float(result.fun)
        scale = domain.root_curvature(x)
        step = (x - result.jac * scaled.scale / scale**2).clip(domain.low, domain.high) - x
        stalled = value > best - 1e3 * accuracy
        if np.abs(step * scale).max() ** 2 < 1e4 * accuracy or stalled or known(value, x):
            return value, x
        best = value
    raise unconverged()


def _project(domain: Parametrisation, target: Array, metric: Array) -> Array:
    assert domain.region is not None
    return isotonic.minimise(
        metric, metric * target, domain.low, domain.high, domain.region, domain.clock
    )


def _in_small_cone(domain: Parametrisation, x: Array, accuracy: float, known: Known) -> Point:
    """A quasi-Newton method, whose steps minimise its model of the risk over the cone."""
    assert domain.region is not None
    free = np.flatnonzero(domain.low < domain.high)
    rows, offsets = inequalities(domain.region.edges, domain.low, domain.high, free)

    def step(x: Array, gradient: Array, B: Array) -> Array:
        moved, room = x.copy(), offsets - rows @ x[free]
        moved[free] += least_on_polyhedron(B[np.ix_(free, free)], gradient[free], rows, room)
        return domain.inside(moved) - x

    return domain.descend(_project(domain, x, domain.curvature(x)), step, 10 * accuracy, known)


def _on_curve(domain: Parametrisation, x: Array, accuracy: float, known: Known) -> Point:
    """The same, over the tangents of a curve's constraints."""
    assert isinstance(domain, CurveParametrisation)

    def step(x: Array, gradient: Array, B: Array) -> Array:
        found = least_on_polyhedron(B, gradient, *domain.linearised(x))
        return np.asarray((x + found).clip(domain.low, domain.high) - x)

    return domain.descend(x, step, 10 * accuracy, known)


def _in_cone(domain: Parametrisation, x: Array, accuracy: float, known: Known) -> Point:
    """Spectral projected gradient, with exact isotonic projections."""
    metric = domain.curvature(x)
    x = _project(domain, x, metric)
    value, gradient = domain.value_and_gradient(x)
    length, recent = 1.0, [value]
    for _ in range(_STEPS):
        direction = _project(domain, x - length * gradient / metric, metric) - x
        promise = -float(gradient @ direction)
        if promise < 10 * accuracy * min(length, 1.0) or known(value, x):
            return value, x
        found = backtrack(domain.value_and_gradient, x, direction, max(recent), gradient)
        if found is None:
            return value, x
        step, (x, new_value, new_gradient) = found.x - x, found
        metric = domain.curvature(x)
        bend = float(step @ (new_gradient - gradient))
        length = (
            float(np.clip(step**2 @ metric / bend, 1 / _LONGEST, _LONGEST))
            if bend > 0
            else 10 * length
        )
        value, gradient, recent = new_value, new_gradient, [*recent[-9:], new_value]
        if len(recent) == 10 and np.ptp(recent) < 10 * accuracy:
            return value, x
    raise unconverged()


def _on_line(domain: Parametrisation, x: Array, accuracy: float, known: Known) -> Point:
    """Minimise in the last parameter from values alone, by safeguarded parabolas."""
    low, high = domain.low[-1], domain.high[-1]
    width = (high - low) / domain.scan_points

    def value(at: float) -> float:
        return domain.value(np.append(x[:-1], at))

    points = {
        at: value(at) for at in np.clip(x[-1] + np.array([0, 0.5]) * width, low, high).tolist()
    }
    for _ in range(_STEPS):
        at = _next_point(points, low, high, width / 2, 1e5 * accuracy)
        if at is None:
            best = min(points, key=points.__getitem__)
            return points[best], np.append(x[:-1], best)
        points[at] = value(at)
    raise unconverged()


def _next_point(
    points: dict[float, float], low: float, high: float, stride: float, accuracy: float
) -> float | None:
    """Step outward until a minimum is bracketed, then to the vertex of a parabola."""
    xs = sorted(points)
    k = min(range(len(xs)), key=lambda i: points[xs[i]])
    best = xs[k]
    if k in (0, len(xs) - 1):
        reach = max(stride, xs[-1] - xs[0])
        if k == 0 and best > low:
            return max(best - reach, low)
        if k == len(xs) - 1 and best < high:
            return min(best + reach, high)
        inner = xs[1 if k == 0 else -2]  # the least value so far is on a bound
        settled = abs(inner - best) < tolerances.ROUNDING or points[inner] - points[best] < accuracy
        return None if settled else best + (inner - best) / 30
    left, right = xs[k - 1], xs[k + 1]
    if (
        right - left < tolerances.ROUNDING * best
        or max(points[left], points[right]) - points[best] < accuracy
    ):
        return None
    # The three lowest points model the minimum best, so long as the bracket contains its vertex.
    for trio in (sorted(points, key=points.__getitem__)[:3], (best, left, right)):
        slopes = [(points[at] - points[best]) / (at - best) for at in trio[1:]]
        curvature = (slopes[1] - slopes[0]) / (trio[2] - trio[1])
        if curvature > 0:
            vertex = (best + trio[1]) / 2 - slopes[0] / (2 * curvature)
            if left < vertex < right:
                close = max(abs(at - best) for at in trio) < stride / 2 or len(points) > 4
                if curvature * (vertex - best) ** 2 >= accuracy:
                    return vertex
                if close:
                    return None
    return best + 0.2 * (left - best if best - left > right - best else right - best)
