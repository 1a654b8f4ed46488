"""A fit held to the shapes of its formula, at the penalty that the free fit chose."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Generic, TypeVar

import numpy as np

from cvxcube.core.errors import InputError
from cvxcube.core.forecast import Forecast
from cvxcube.design.bases.points import CubePoint
from cvxcube.estimators.losses.fits import with_loss_refusal
from cvxcube.estimators.losses.penalised import Penalised
from cvxcube.objective.smoothers.estimate import Estimate
from cvxcube.optimize.direct.shapes import nearest_shaped
from cvxcube.optimize.problem import CONIC, Problem, Route
from cvxcube.optimize.search.shapes import Shaped, Solve, inverse_at, project_onto_shapes
from cvxcube.results.conclusions.contradictions import warn_of_contradictions
from cvxcube.results.fit import Fit

AnyFit = TypeVar("AnyFit", bound=Fit)


def held_to_shapes(free: AnyFit, solver: str = "auto", tol: float | None = None) -> AnyFit:
    """Return a fit under the shapes that its formula states, or the same fit if there are none."""
    if not free.model.design.shapes:
        return free
    return _ShapedFit(free).solve(solver, tol=tol)


@dataclass(frozen=True, eq=False)
class _ShapedFit(Problem[AnyFit], Generic[AnyFit]):
    """Minimise the penalised sum of squares of a ``free`` fit, over the shaped coefficients."""

    free: AnyFit

    def _refusals(self) -> dict[str, str | None]:
        return with_loss_refusal(self.free.model, dict.fromkeys(["direct", *CONIC]))

    @property
    def _order(self) -> int:
        return self.free.model.statistics.effort.dense_order

    def _forecast(self, solver: str) -> Forecast:
        return Forecast()

    def _solve(self, route: Route) -> AnyFit:
        free = self.free
        shapes = free.model.design.shapes
        if route.solver == "direct":
            shaped = nearest_shaped(shapes, free.coef, self._inverse)
        else:
            from cvxcube.optimize.conic.shapes import onto_cone

            project = partial(onto_cone, route.gateway)
            shaped = project_onto_shapes(shapes, free.coef, self._inverse, project)
        record = _shaped_estimate(free.record, shaped)
        loss = free.model.loss
        if shaped.increase:
            self._warn_if_contradicted()
            if loss is not None:  # so that was only the first step of Newton's method
                penalised = Penalised(free.model, self._point, route)
                record = replace(record, coef=penalised.shaped_minimum(loss, shaped.coef))
        return replace(free, record=record, _linear=False)

    @property
    def _point(self) -> CubePoint:
        if self.free.record.point is None:
            raise InputError("a formula with a shape takes terms=, but not basis=")
        return self.free.record.point

    @cached_property
    def _inverse(self) -> Solve:
        return inverse_at(self.free.model.statistics, self._point)

    def _warn_if_contradicted(self) -> None:
        free = self.free
        try:
            sigma2 = free.sigma2
        except InputError:  # without a variance, nothing is clear
            return
        warn_of_contradictions(
            free.model.design.shapes, free.coef, lambda rows: sigma2 * self._inverse(rows)
        )


def _shaped_estimate(free: Estimate, shaped: Shaped) -> Estimate:
    """Return the record of a shaped fit. Its ``edf`` is its divergence, as under `PLS`.

    With ``C = H^-1 - lost @ lost.T``, that is the trace of ``C X'X = C H - C W``.
    """
    point = free.point
    assert point is not None and free.edf is not None
    space = point.space
    penalties = point.component_penalties
    penalties = np.where(np.isfinite(penalties), penalties, 0.0)  # those coefficients are zero

    objective = free.rss + point.penalty_of(free.coef) + shaped.increase
    lost_edf = np.sum(shaped.lost * (shaped.pulls - penalties[:, None] * shaped.lost), axis=1)
    term_edf = free.term_edf
    if term_edf is not None:
        term_edf = term_edf - space.by_term(space.collect(lost_edf))
    return replace(
        free,
        coef=shaped.coef,
        rss=max(objective - point.penalty_of(shaped.coef), 0.0),
        objective=objective,
        edf=free.edf - float(lost_edf.sum()),
        term_edf=term_edf,
        free=free,
        lost=shaped.lost,
    )
