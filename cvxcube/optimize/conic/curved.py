"""A user's convex constraints on a piece that is curved: penalty weights, or a Curve.

``d`` is not linear in such a piece's parameters, so the constraints are not convex in them. Each
step keeps the constraints along the tangent of ``d``. Further such steps then bring it back into
the set, as in Newton's method, before the criterion is evaluated.
"""

from typing import Any

import cvxpy as cp
import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array
from cvxcube.core.errors import InfeasibleError, SolverError
from cvxcube.design.bases.points import CubePoint
from cvxcube.design.bases.termvalues import On
from cvxcube.objective.criteria.base import Objective
from cvxcube.objective.sets.pieces import CurveImage, Region, WeightBox
from cvxcube.optimize.conic import regions
from cvxcube.optimize.conic.gateway import Gateway
from cvxcube.optimize.conic.internals import evaluate
from cvxcube.optimize.conic.violations import Probes
from cvxcube.optimize.search.base import Parametrisation, differences
from cvxcube.optimize.search.choose import parametrise
from cvxcube.optimize.search.descent import Known
from cvxcube.optimize.search.scan import lowest_points
from cvxcube.optimize.search.starts import SAME_MINIMUM, best_minimum, usual_starts

_ACCURACY = 1e-10  # of a descent, for each score: what restoring a point leaves uncertain
_RESTORED = 1e-9  # a constraint that is broken by less than this share of its size is left alone
_ADMITTED = 5e-7  # the most, where a solver gets no nearer
_RESTORING_STEPS = 15
_FIRST_RADIUS = 0.3  # the longest restoring step in any parameter
_LEAST_STEP = 1e-12  # a restoring step that is shorter is the last
_MOST_WEIGHT = 1e3  # in restoring, no parameter counts more than this many times another
_SLACK_PRICE = 1e3  # of leaving the tangent, against a step of the same effect
_LEAST_SLACK_UNIT = 1e-4  # for an entry of d that no parameter moves
_LEAST_EIGENVALUE = 1e-6  # of a model's curvature, once its diagonal is 1
_SCAN = 100  # values for each parameter of a Curve
_DESCENTS = 5  # from the lowest of the restored starts


def minimise(
    piece: WeightBox | CurveImage, criterion: Objective, gateway: Gateway, start: CubePoint | None
) -> CubePoint:
    """Return the best local minimum found. Every point that is evaluated has been verified."""
    domain = _Conditioned(piece, criterion, gateway)
    asked = (gateway.tol or _ACCURACY) * criterion.smoother.statistics.rank
    accuracy = max(asked, criterion.smoother.resolution)

    def descend(x: Array, known: Known) -> tuple[float, Array]:
        return domain.descend(x, domain.step, accuracy, known)

    point = domain.finish(best_minimum(domain, start, descend))
    if not domain.membership.holds(point):
        raise SolverError(
            f"{gateway.solver} did not converge to a d in the set; try another solver"
        )
    return point


class _Conditioned(Parametrisation):
    """The parameters of a curved piece, with the users' conditions among its constraints."""

    constrained = True

    def __init__(self, piece: WeightBox | CurveImage, criterion: Objective, gateway: Gateway):
        super().__init__(criterion, gateway.clock)
        self._free = parametrise(piece, criterion, gateway.clock)  # it ignores the conditions
        self.low, self.high = self._free.low, self._free.high
        self.membership = regions.Membership(piece.within, gateway)
        self._tangent_step = _TangentStep(self._free, piece.within, gateway)
        self._restorations: dict[bytes, Array] = {}
        self._violations: dict[bytes, float] = {}
        self.scanned = self._free.scanned

    def point(self, x: Array) -> CubePoint:
        return self._free.point(x)

    def locate(self, point: CubePoint) -> Array:
        return self._free.locate(point)

    def plain_value_and_gradient(self, x: Array) -> tuple[float, Array]:
        return self._free.plain_value_and_gradient(x)

    def root_curvature(self, x: Array) -> Array:
        return self._free.root_curvature(x)

    def balanced_optima(self) -> list[Array]:
        return self._free.balanced_optima()

    def step(self, x: Array, gradient: Array, B: Array) -> Array:
        return self._tangent_step(x, gradient, B, radius=1.0)

    def _violation(self, x: Array) -> float:
        key = x.tobytes()
        if key not in self._violations:
            self.clock.tick()
            self._violations[key] = self.membership.violation(self.point(x))
        return self._violations[key]

    def holds(self, x: Array) -> bool:
        return self._free.holds(x) and self._violation(x) <= _ADMITTED

    def restored(self, x: Array) -> Array:
        x = x.clip(self.low, self.high)
        key = x.tobytes()
        if key not in self._restorations:
            found = self._restore(x)
            self._restorations[key] = self._restorations[found.tobytes()] = found
        return self._restorations[key]

    def _restore(self, x: Array) -> Array:
        """Take the shortest steps that keep the tangents, within a radius that halves on a turn."""
        x = self._free.restored(x)
        radius = _FIRST_RADIUS
        last_step: Array = np.zeros(len(x))
        for _ in range(_RESTORING_STEPS):
            if self._violation(x) <= _RESTORED:
                break
            curvature = self.curvature(x)
            weights = np.minimum(curvature / curvature.min(), _MOST_WEIGHT)
            try:
                step = self._tangent_step(x, np.zeros(len(x)), weights / weights.max(), radius)
            except SolverError:
                if self.clock.expired:
                    raise
                break  # the point stays outside the set, and is not used
            moved = self._free.restored(x + step)
            if self.holds(x) and self._violation(moved) > self._violation(x) / 2:
                break  # what is left is the solver's own error
            x = moved
            length = float(np.abs(step).max())
            if length < _LEAST_STEP:
                break
            if step @ last_step < 0:
                radius = length / 2
            last_step = step
        return x

    def own_starts(self) -> list[Array]:
        """Restore the starts of the piece without conditions, and its corners; keep the lowest."""
        candidates = [*usual_starts(self._free), self.low, self.high, (self.low + self.high) / 2]
        if self._free.scanned:  # where a Curve jumps or is flat, no tangent leads into the set
            budget = _SCAN * max(int(np.count_nonzero(self.moving)), 1)
            candidates += lowest_points(self.value, self.moving, budget)
        members = [x for x in map(self.restored, candidates) if self.holds(x)]
        if not members:
            raise InfeasibleError("no parameters were found at which the constraints hold")
        starts: list[Array] = []
        for x in sorted(members, key=self.value):
            if all(np.abs(x - start).max() > SAME_MINIMUM for start in starts):
                starts.append(x)
        return starts[:_DESCENTS]


class _TangentStep:
    """Minimise ``g's + s'Bs / 2`` over steps ``s`` whose tangent ``d + J s`` meets the conditions.

    The tangent may be left, at a high price. So there is always a step, and from far outside the
    set it leads toward it.
    """

    def __init__(self, domain: Parametrisation, region: Region, gateway: Gateway) -> None:
        count = len(domain.low)
        self._domain = domain
        self._gateway = gateway
        self._step = cp.Variable(count)  # in units that make the model about 1
        self._slope = cp.Parameter(count)
        self._root = cp.Parameter((count, count))
        self._longest = cp.Parameter(count)
        subjects = {on: cp.Variable(region.space.size, name=on) for on in ("d", "shrinkage")}
        stated_on = dict.fromkeys(condition.on for condition in region.conditions)
        self._tangents = [_Tangent(on, subjects[on], self._step) for on in stated_on]
        self._constraints = [
            cp.abs(self._step) <= self._longest,
            *(tangent.constraint for tangent in self._tangents),
            *regions.conditions(region, subjects["d"], subjects["shrinkage"]),
        ]
        model = self._slope @ self._step + cp.sum_squares(self._root @ self._step) / 2
        slack = sum(cp.norm1(tangent.slack) for tangent in self._tangents)
        self._objective = cp.Minimize(model + _SLACK_PRICE * slack)
        self._problems: dict[int, tuple[cp.Problem, cp.Parameter, cp.Parameter, bool]] = {}

    def _problem(self, count: int) -> tuple[cp.Problem, cp.Parameter, cp.Parameter, bool]:
        """Return the problem with this many rows of the piece's own, and whether it is DPP."""
        if count not in self._problems:
            rows = cp.Parameter((count, self._step.size))
            offsets = cp.Parameter(count)
            constraints = [rows @ self._step >= offsets, *self._constraints]
            problem = cp.Problem(self._objective, constraints)
            self._problems[count] = problem, rows, offsets, problem.is_dpp()
        return self._problems[count]

    def _reading(self, probes: Probes) -> tuple[float, float]:
        """Judge a step by its objective alone. It is its restored end that must be in the set."""
        return float(evaluate(self._objective.expr, probes.point)), 0.0

    def __call__(self, x: Array, gradient: Array, B: Array, radius: float) -> Array:
        domain = self._domain
        if not domain.moving.any():
            return np.zeros(len(x))
        B = B if B.ndim == 2 else np.diag(B)
        scale = np.sqrt(B.diagonal())
        size = float(np.abs(gradient / scale).max(initial=1.0))  # of Newton's step, or at least 1
        unit = np.minimum(size / scale, 1.0)  # no step leaves the unit box
        values, vectors = np.linalg.eigh(B / np.outer(scale, scale))
        root = np.sqrt(values.clip(min=_LEAST_EIGENVALUE))[:, None] * vectors.T
        self._root.value = root * unit * scale / size
        self._slope.value = gradient * unit / size**2
        self._longest.value = radius / unit
        for tangent in self._tangents:
            tangent.place(domain, x, unit)

        rows, offsets = domain.linearised(x)
        lengths = np.abs(rows * unit).sum(axis=1)
        problem, posed_rows, posed_offsets, compiled_once = self._problem(len(rows))
        posed_rows.value = rows * unit / lengths[:, None]
        posed_offsets.value = np.where(np.abs(offsets) > tolerances.INSIDE, offsets / lengths, 0.0)
        self._gateway.solve(problem, regions.ON_D, reading=self._reading, repeated=compiled_once)
        return np.asarray((x + unit * self._step.value).clip(domain.low, domain.high) - x)


class _Tangent:
    """``subject = centre + J step + slack``, where the subject is ``d`` or the shrinkage."""

    def __init__(self, on: On, subject: cp.Variable, step: cp.Variable) -> None:
        self._on = on
        self._centre = cp.Parameter(subject.size)
        self._jacobian = cp.Parameter((subject.size, step.size))
        self._slack_unit = cp.Parameter(subject.size)
        self.slack = cp.Variable(subject.size)
        tangent = self._centre + self._jacobian @ step
        self.constraint: Any = subject == tangent + cp.multiply(self._slack_unit, self.slack)

    def place(self, domain: Parametrisation, x: Array, unit: Array) -> None:
        """Set it at ``x``, for steps of this unit."""

        def subject(x: Array) -> Array:
            point = domain.point(x)
            return point.d if self._on == "d" else point.shrinkage

        jacobian = differences(subject, x).T * np.where(domain.moving, unit, 0.0)
        self._centre.value = subject(x)
        self._jacobian.value = jacobian
        # One unit of slack moves an entry about as far as one unit of step can.
        self._slack_unit.value = np.abs(jacobian).sum(axis=1).clip(_LEAST_SLACK_UNIT, 1.0)
