"""A fit held to the shapes of its formula, at the penalty that the free fit chose."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Generic, TypeVar

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError
from cvxcube.core.forecast import Forecast
from cvxcube.design.bases.points import CubePoint
from cvxcube.objective.smoothers.choose import smoother_for
from cvxcube.objective.smoothers.estimate import Estimate
from cvxcube.optimize.direct.shapes import nearest_shaped
from cvxcube.optimize.problem import CONIC, Problem, Route
from cvxcube.optimize.search.shapes import Shaped, Solve, project_onto_shapes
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
        return dict.fromkeys(["direct", *CONIC])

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
        if shaped.increase:
            self._warn_if_contradicted()
        return replace(free, record=shaped_estimate(free.record, shaped), _linear=False)

    @cached_property
    def _inverse(self) -> Solve:
        """Multiplies by ``(X'X + W)^-1``. A faint ridge settles what the data leave open."""
        statistics = self.free.model.statistics
        point = self.free.record.point
        if point is None:
            raise InputError("a formula with a shape takes terms=, but not basis=")
        least = tolerances.INSIDE * point.space.n0
        if (point.penalties[1:] < least).any():
            point = CubePoint(point.space, point.penalties.clip(min=least))
        return smoother_for(statistics, point, solves=True).at(point).solve

    def _warn_if_contradicted(self) -> None:
        free = self.free
        try:
            sigma2 = free.sigma2
        except InputError:  # without a variance, nothing is clear
            return
        warn_of_contradictions(
            free.model.design.shapes, free.coef, lambda rows: sigma2 * self._inverse(rows)
        )


def shaped_estimate(free: Estimate, shaped: Shaped) -> Estimate:
    """Return the record of a shaped fit. Its ``edf`` is its divergence, as under `PLS`.

    With ``C = H^-1 - lost @ lost.T``, that is the trace of ``C X'X = C H - C W``.
    """
    point = free.point
    assert point is not None and free.edf is not None
    space = point.space
    penalties = point.penalties[space.owner]
    penalties = np.where(np.isfinite(penalties), penalties, 0.0)  # those coefficients are zero

    def penalty(coef: Array) -> float:
        return float(penalties @ coef**2)

    rss = free.rss + shaped.increase + penalty(free.coef) - penalty(shaped.coef)
    lost_edf = np.sum(shaped.lost * (shaped.pulls - penalties[:, None] * shaped.lost), axis=1)
    term_edf = free.term_edf
    if term_edf is not None:
        term_edf = term_edf - space.by_term(space.collect(lost_edf))
    return replace(
        free,
        coef=shaped.coef,
        rss=max(rss, 0.0),
        edf=free.edf - float(lost_edf.sum()),
        term_edf=term_edf,
        free=free,
        lost=shaped.lost,
    )
