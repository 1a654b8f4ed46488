"""Sequential convex programming: minimise a convex model of the risk over the set, and repeat."""

import cvxpy as cp
import numpy as np

from cvxcube.arrays import Array, symmetric
from cvxcube.conic import regions
from cvxcube.conic.gateway import ClaimedInfeasible, Gateway
from cvxcube.errors import SolverError
from cvxcube.sets.charts import Chart, RegionChart
from cvxcube.sets.starts import starts

_STEPS = 2000
Point = tuple[float, Array]


class Subproblem:
    """Minimise ``g'u + |R u|^2 / 2`` over steps that stay in the set. It is compiled once.

    ``R`` is a full matrix for a Newton model, and otherwise the identity.
    """

    def __init__(self, chart: Chart, gateway: Gateway, newton: bool) -> None:
        self._chart, self._gateway = chart, gateway
        size, region = len(chart.low), chart.region
        self._origin, self._width, self._slope = (cp.Parameter(size) for _ in range(3))
        self._root = cp.Parameter((size, size)) if newton else None
        self._step = step = cp.Variable(size)
        x = self._origin + cp.multiply(self._width, step)
        edges = np.empty((0, 2), np.intp) if region is None else region.edges
        constraints = regions.isotonic_cone(x, edges, chart.low, chart.high)
        if region is not None:
            constraints += regions.conditions_at(region, x)
        bend = cp.sum_squares(step if self._root is None else self._root @ step)
        self._problem = cp.Problem(cp.Minimize(self._slope @ step + bend / 2), constraints)
        self._repeated = self._problem.is_dpp()

    def solve(self, x: Array, scale: Array, gradient: Array, root: Array | None = None) -> Array:
        """Return the model's minimiser. ``root`` is in the coordinates ``scale * x``."""
        chart = self._chart
        width = np.where(chart.low < chart.high, 1 / scale, 0.0)
        size = max(float(np.abs(gradient * width).max()), 1.0)
        self._origin.value, self._width.value = x, size * width
        self._slope.value = gradient * width / size
        if self._root is not None:
            self._root.value = np.eye(len(x)) if root is None else root
        self._gateway.solve(self._problem, repeated=self._repeated)
        return np.asarray(x + size * width * self._step.value).clip(chart.low, chart.high)

    def project(self, x: Array) -> Array:
        """Return a point of the set near ``x``, moving least where the risk is steepest."""
        if self._chart.region is None:
            return x
        scale = self._chart.scale(x)
        try:
            return self.solve(x, np.minimum(scale / scale.min(), 30.0), np.zeros(len(x)))
        except ClaimedInfeasible:
            raise regions.contradiction() from None


def search(chart: Chart, gateway: Gateway) -> Array:
    """Return the best local minimum found from the shared starts."""
    descent = _Descent(chart, gateway)
    for start in starts(chart):
        descent.run(start)
    if isinstance(chart, RegionChart) and chart.region.on_d:
        best = np.inf
        while descent.best[0] < best - 1e-6:
            best = descent.best[0]
            for start in _revivals(chart, descent.best[1]):
                descent.run(start)
    return descent.best[1]


def _revivals(chart: RegionChart, x: Array) -> list[Array]:
    """Restart entries that sit at ``d = 0`` only because the risk depends on ``d^2``."""
    slope = chart.smoother.slope(chart.setting(chart.differentiable(x)), chart.risk.sigma2)[1]
    stuck = np.flatnonzero((x > 0.99) & (chart.low < 0.99) & (slope < 0))
    groups = [stuck[[k]] for k in np.argsort(slope[stuck])[:6]] + [stuck] * (len(stuck) > 1)
    revived = np.minimum(chart.guesses()[0], 0.8).clip(chart.low, chart.high)
    return [np.where(np.isin(np.arange(len(x)), group), revived, x) for group in groups]


class _Descent:
    """Runs descents, and remembers the minima that they reach."""

    def __init__(self, chart: Chart, gateway: Gateway) -> None:
        self._chart, self._tol = chart, gateway.tol or 1e-11
        size = len(chart.low)
        self._newton = size <= 8 or (size <= 40 and size * chart.smoother.cost < 1e8)
        self._subproblem = Subproblem(chart, gateway, self._newton)
        self._found: list[Point] = []

    @property
    def best(self) -> Point:
        return min(self._found, key=lambda point: point[0])

    def run(self, start: Array) -> None:
        chart = self._chart
        x = self._subproblem.project(start)
        (value, gradient), length = chart.slope(x), 1.0
        for _ in range(_STEPS):
            if any(value >= f and np.abs(x - point).max() < 0.02 for f, point in self._found):
                return
            scale = chart.scale(x)
            root = self._curvature(x, scale, gradient) if self._newton else None
            direction = self._subproblem.solve(x, scale / np.sqrt(length), gradient, root) - x
            promise = -float(gradient @ direction)
            small = self._tol * (chart.smoother.model.rank + abs(value))
            for fraction in 0.3 ** np.arange(1 if promise < small else 15):
                new_value, new_gradient = chart.slope(x + fraction * direction)
                if new_value <= value - 1e-4 * fraction * max(promise, 0.0):
                    break
            else:  # no decrease is left above the solver's tolerance and the risk's rounding
                break
            step, gain = fraction * direction, value - new_value
            length = self._next_length(length, scale, root, step, new_gradient - gradient)
            x, value, gradient = x + step, new_value, new_gradient
            if gain < small * min(length, 1.0) and promise < 1e3 * small:
                break
        else:
            raise SolverError("the convex subproblems did not converge; loosen tol")
        self._found.append((value, x))

    @staticmethod
    def _next_length(
        length: float, scale: Array, root: Array | None, step: Array, change: Array
    ) -> float:
        """Stretch the model to the curvature seen along the last step."""
        modelled = np.sum((scale * step if root is None else root @ (scale * step)) ** 2)
        seen = float(step @ change)
        return float(np.clip(modelled / seen if seen > 0 else 10 * length, 1e-3, 1e4))

    def _curvature(self, x: Array, scale: Array, gradient: Array) -> Array:
        """Return a root of the Hessian, from differences, with its eigenvalues made positive."""
        chart = self._chart
        room = np.where(gradient > 0, x - chart.low, chart.high - x) * scale
        free = np.flatnonzero((room > 1e-6) & ((chart.high - chart.low) * scale > 1e-6))
        columns = np.zeros((len(free), len(free)))
        for row, k in enumerate(free):
            shift = min(1e-5 / scale[k], (chart.high[k] - chart.low[k]) / 4)
            shift *= 1 if x[k] + shift <= chart.high[k] else -1
            moved = x + shift * (np.arange(len(x)) == k)
            columns[row] = ((chart.slope(moved)[1] - gradient) / (shift * scale[k] * scale))[free]
        values, vectors = np.linalg.eigh(symmetric(columns))
        root = np.eye(len(x))
        root[np.ix_(free, free)] = np.sqrt(np.abs(values).clip(1e-4, 1e8))[:, None] * vectors.T
        return root
