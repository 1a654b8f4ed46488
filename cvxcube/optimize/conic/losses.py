"""A penalised loss in cvxpy: on exponential cones for a likelihood, or else as it is posed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from cvxcube.core import limits, tolerances
from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError
from cvxcube.design.base.row_loss import RowLoss
from cvxcube.design.base.rows import Rows
from cvxcube.design.bases.points import CubePoint
from cvxcube.design.formulas.statistics import FormulaStatistics
from cvxcube.objective.losses.working import outcomes_of, predictor, total_loss
from cvxcube.optimize.conic.gateway import Gateway
from cvxcube.optimize.conic.naming import readable
from cvxcube.optimize.conic.stated import Stated, called, require_evaluable

_FLOOR = 1e-3  # of the loss at the origin; the duality gap is judged against at least this


def require_convex(loss: RowLoss, y: Array) -> None:
    """Refuse a user's loss unless it gives each row a value that is convex in ``eta``."""
    eta = cp.Variable(len(y), name="eta")
    posed = called(lambda: loss.posed(cp, y, eta), [], "the loss function")
    if not isinstance(posed, cp.Expression) or [each.id for each in posed.variables()] != [eta.id]:
        raise InputError(
            "the loss function must return a cvxpy expression in eta, and in no other variable, "
            "such as cp.abs(y - eta)"
        )
    if posed.shape != (len(y),):
        raise InputError(
            f"the loss function must return a value for each of the {len(y):,} rows, but its "
            f"shape is {posed.shape}; do not add them up, and write a product with cp.multiply"
        )
    if not posed.is_convex():
        raise InputError(
            f"the loss is not convex by cvxpy's rules, since {readable(_at_fault(posed))} is "
            f"{'concave' if posed.is_concave() else 'neither convex nor concave'}; restate it with "
            "convex functions, such as cp.huber, cp.abs, cp.pos and cp.logistic"
        )
    require_evaluable(posed, "the loss")


def _at_fault(expression: Any) -> Any:
    """Return the innermost part whose curvature is unknown, or else the whole."""
    unknown = [part for part in expression.args if not part.is_dcp()]
    return _at_fault(unknown[0]) if unknown else expression


@dataclass(frozen=True, eq=False)
class PenalisedLoss:
    """``sum(weight * loss) + sum(t * component^2)``, under a user's ``constraints``."""

    loss: RowLoss
    rows: Rows
    point: CubePoint
    constraints: Callable[[Any], Any] | None = None

    @cached_property
    def _finite_penalties(self) -> Array:
        penalties = self.point.component_penalties
        return penalties[np.isfinite(penalties)]

    @cached_property
    def _basis(self) -> Any:
        """The coefficients of each component that an infinite penalty does not drop."""
        size = len(self.point.component_penalties)
        every = self.point.space.backward(np.eye(size)).reshape(size, size)
        return sparse.csc_array(every[:, np.isfinite(self.point.component_penalties)])

    def _design(self) -> Any:
        """Return each distinct row of the design."""
        X = self.rows.X
        size = len(self.point.component_penalties)
        what = "the number of distinct rows times the number of coefficients"
        limits.require(X.count * size, limits.DENSE_ENTRIES, what, "use a built-in loss")
        return sparse.vstack([sparse.csr_array(X.dense(at)) for at in X.slices(size)], format="csr")

    def _objective(self, at_distinct_rows: Any, components: Any) -> Any:
        y, weights = outcomes_of(self.rows)
        eta = at_distinct_rows[self.rows.X.repeats] + self.rows.offset
        roots = np.sqrt(self._finite_penalties)
        objective = weights @ self.loss.posed(cp, y, eta)
        if not roots.any():
            return objective
        return objective + cp.sum_squares(cp.multiply(roots, components)[roots > 0])

    def _stated(self, coef: cp.Variable) -> list[Any]:
        return Stated(self.constraints, coef).constraints if self.constraints else []

    def plain(self) -> cp.Problem:
        """Return the problem in the users' own units."""
        coef = cp.Variable(len(self.point.component_penalties), name="coef")
        components = cp.Variable(self._basis.shape[1])
        objective = self._objective(self._design() @ coef, components)
        link = coef == self._basis @ components
        return cp.Problem(cp.Minimize(objective), [link, *self._stated(coef)])

    def solve(self, origin: Array, statistics: FormulaStatistics, gateway: Gateway) -> Array:
        """Return the coefficients, verified.

        They are posed as steps from an ``origin``, each of which would cost about the mean loss if
        the loss were that of some working ``statistics``.
        """
        basis = self._basis
        X = self._design()
        size = abs(total_loss(self.loss, outcomes_of(self.rows), predictor(self.rows, origin)))
        size /= statistics.n
        if not tolerances.NEGLIGIBLE < size < np.inf:
            size = 1.0
        units = np.sqrt(size / (statistics.n0 + self._finite_penalties))
        eta_unit = np.sqrt(size * statistics.n / (statistics.n0 * statistics.design.column_scale))

        step = cp.Variable(basis.shape[1])
        shift = cp.Variable(X.shape[0])
        moves = basis @ sparse.diags_array(units)
        links = [shift == (X @ moves / eta_unit) @ step]
        start = {}
        if self.constraints is not None:
            coef = cp.Variable(len(origin), name="coef")
            links += [coef == origin + moves @ step, *self._stated(coef)]
            start[coef.id] = origin
        components = basis.T @ origin + cp.multiply(units, step)
        objective = self._objective(X @ origin + eta_unit * shift, components) / size
        problem = cp.Problem(cp.Minimize(objective), links)
        what = "the constraints and any infinite penalties"
        gateway.solve(problem, what, floor=_FLOOR * statistics.n, start=start)
        return np.asarray(origin + moves @ step.value)
