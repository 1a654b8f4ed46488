"""A loss under a given penalty: its minimum by either route, and the working model there."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array
from cvxcube.core.errors import warn
from cvxcube.design.base.row_loss import RowLoss
from cvxcube.design.base.statistics import Statistics
from cvxcube.design.bases.points import CubePoint
from cvxcube.design.formulas.statistics import FormulaStatistics
from cvxcube.design.models.base import Model
from cvxcube.estimators.losses.working_fit import Working
from cvxcube.objective.losses.data import Iterate, LossData, loss_data
from cvxcube.objective.losses.quantile import Quantile
from cvxcube.objective.losses.working import total_loss
from cvxcube.objective.smoothers.choose import smoother_for
from cvxcube.objective.smoothers.estimate import Estimate
from cvxcube.optimize.direct import pinball
from cvxcube.optimize.direct.reweighting import Reweighted
from cvxcube.optimize.direct.shapes import nearest_shaped
from cvxcube.optimize.problem import Route
from cvxcube.optimize.search.shapes import inverse_at

_MOST_ROUNDS = 100  # of fitting, and estimating a loss's own parameter, in turn
_ROUNDS_OF_STREAM = 2  # each takes passes, and a sample gives that parameter only roughly
_SETTLED = 1e-8  # the relative change in that parameter at which the rounds end
_FLOOR = 1e-3  # of the loss about a constant; a fit's loss counts as at least this
_RUNAWAY = 0.1  # a step in eta that is this long, though it gains nothing, has no end

Constraints = Callable[[Any], Any]


@dataclass(frozen=True, eq=False)
class Settled:
    """The minimum under a penalty. ``estimate`` has its coefficients, on the ``working`` model."""

    working: Working
    estimate: Estimate
    solver: str


@dataclass(frozen=True, eq=False)
class Penalised:
    """The problem of least ``sum(weight * loss) + coef' W coef``, for the ``W`` of a point.

    ``constraints`` are a user's, as in `PLS`.
    """

    model: Model
    point: CubePoint
    route: Route
    constraints: Constraints | None = None

    @cached_property
    def data(self) -> LossData:
        return loss_data(self.model)

    def allowed(self, at: Iterate) -> Iterate:
        """Drop from a start whatever has an infinite penalty."""
        space = self.point.space
        components = space.forward(at.coef)
        dropped = np.isinf(self.point.component_penalties)
        if not components[dropped].any():
            return at
        return self.data.at(space.backward(np.where(dropped, 0.0, components)))

    # The direct route.

    def _least_squares(self, statistics: Statistics) -> Array:
        return smoother_for(statistics, self.point).at(self.point).coefficients()

    def _shaped_least_squares(self, statistics: Statistics) -> Array:
        free = self._least_squares(statistics)
        inverse = inverse_at(statistics, self.point)
        return nearest_shaped(self.model.design.shapes, free, inverse).coef

    def reweighted(self, loss: RowLoss, *, shaped: bool = False) -> Reweighted:
        data = self.data
        of_constant = total_loss(loss, data.outcomes, data.constant_fit(loss).eta)
        floor = _FLOOR * abs(of_constant) + tolerances.NEGLIGIBLE
        solve = self._shaped_least_squares if shaped else self._least_squares
        return Reweighted(loss, data, solve, self.point.penalty_of, floor, self.route.clock)

    def minimum(self, loss: RowLoss, start: Iterate, *, rough: bool = False) -> Iterate:
        """Minimise by the direct route if the loss has one. The constraints play no part."""
        if not has_direct_route(loss):
            return self._by_cvxpy(loss, None, replace(self.route, solver="direct"))
        return _directly(self.reweighted(loss), self.allowed(start), rough=rough)

    # The cvxpy route.

    def _posed(self, loss: RowLoss, constraints: Constraints | None) -> Any:
        from cvxcube.optimize.conic.losses import PenalisedLoss

        return PenalisedLoss(loss, self.model.require_rows(), self.point, constraints)

    def _by_cvxpy(self, loss: RowLoss, constraints: Constraints | None, route: Route) -> Iterate:
        statistics = self.model.statistics
        assert isinstance(statistics, FormulaStatistics)
        origin = self.allowed(self.data.constant_fit(loss)).coef
        return self.data.at(self._posed(loss, constraints).solve(origin, statistics, route.gateway))

    def to_cvxpy(self) -> Any:
        """Return the problem, with the loss's own parameter as the free fit estimates it."""
        working, _ = self.free_minimum(Working.at_start(self.model), _MOST_ROUNDS)
        return self._posed(working.loss, self.constraints).plain()

    # The fit, by the route that was asked for.

    def refitted(self, loss: RowLoss, at: Iterate, edf: float) -> RowLoss:
        """Return a loss with its own parameter estimated from a fit."""
        unpenalised = np.count_nonzero(self.point.component_penalties == 0)
        return loss.refitted(self.data.outcomes, at.eta, edf, max(edf - unpenalised, 0.0))

    def free_minimum(self, start: Working, rounds: int) -> tuple[Working, Estimate]:
        """Minimise, and estimate the loss's own parameter, in turn until that settles."""
        loss = start.loss
        at = start.at
        edf = start.edf
        for _ in range(rounds if self.data.is_whole else _ROUNDS_OF_STREAM):
            at = self.minimum(loss, at)
            working = Working.of(self.data, loss, at, edf)
            estimate = Estimate.at(working.model.statistics, self.point)
            assert estimate.edf is not None
            edf = estimate.edf
            refitted = self.refitted(loss, at, edf)
            if abs(np.log(refitted.parameter / loss.parameter)) <= _SETTLED:
                break
            loss = refitted
        final = working.with_edf(edf)
        if final.model is not working.model:
            estimate = Estimate.at(final.model.statistics, self.point)
        return final, estimate

    def settle(self, start: Working | None = None, rounds: int = _MOST_ROUNDS) -> Settled:
        """A loss's own parameter, and the working model, come from the fit without constraints."""
        working, estimate = self.free_minimum(start or Working.at_start(self.model), rounds)
        solver = self.route.solver
        borrowed = "direct" if has_direct_route(working.loss) else "clarabel"
        if self.constraints is not None or solver != borrowed:
            working = replace(
                working, at=self._by_cvxpy(working.loss, self.constraints, self.route)
            )
        estimate = replace(estimate, coef=working.at.coef)
        if self.constraints is not None:
            return Settled(working, replace(estimate, edf=None, term_edf=None), solver)
        self._warn_of_runaway(working)
        return Settled(working, estimate, solver)

    def shaped_minimum(self, loss: RowLoss, start: Array) -> Array:
        """Return the coefficients under the model's shapes, from a start that has those."""
        if self.route.solver == "direct":
            return _directly(self.reweighted(loss, shaped=True), self.data.at(start)).coef
        from cvxcube.optimize.conic.shapes import with_shapes

        shapes = self.model.design.shapes
        found = self._by_cvxpy(loss, partial(with_shapes, shapes, None), self.route)
        inverse = inverse_at(self.model.statistics, self.point)
        return nearest_shaped(shapes, found.coef, inverse).coef  # takes off the solver's slack

    def _warn_of_runaway(self, working: Working) -> None:
        """The loss has no minimum if some fits can go on to 0 or 1 at no cost."""
        loss = working.loss
        weights = working.linearised.derivatives.curvature
        if not loss.unit_variance or weights.min() > tolerances.GRAZING:
            return
        target, _ = self.reweighted(loss).full_step(working.at)
        if np.abs(target.eta - working.at.eta).max() > _RUNAWAY:
            ends = "0 or 1" if loss.link.name == "logit" else "0"
            warn(
                f"the data are separated: some rows are fitted as exactly {ends}, so some effects "
                "are infinite, and their estimates and intervals mean nothing. cvxcube.fit gives "
                "finite ones, by its default criterion"
            )


def has_direct_route(loss: RowLoss) -> bool:
    return loss.smooth or isinstance(loss, Quantile)


def _directly(problem: Reweighted, start: Iterate, *, rough: bool = False) -> Iterate:
    """Minimise by the method that suits the loss. Only a kinked one gains by being ``rough``."""
    if isinstance(problem.loss, Quantile):
        accuracy = pinball.ROUGH if rough else pinball.EXACT
        return pinball.minimise(problem, problem.loss.level, start, accuracy)
    return problem.minimise(start)
