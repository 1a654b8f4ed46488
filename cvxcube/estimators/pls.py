"""Penalized least squares at a given penalty, with or without constraints."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cvxcube.core import checks, tolerances
from cvxcube.core.errors import InputError, SolverError
from cvxcube.core.forecast import Forecast
from cvxcube.design.bases.groups import Blocks, Groups
from cvxcube.design.bases.points import CubePoint
from cvxcube.design.bases.termvalues import ByTerm
from cvxcube.design.models.arguments import one_response, penalty_space
from cvxcube.design.models.base import Model
from cvxcube.design.variance.variance import Variance, optional_variance
from cvxcube.objective.smoothers.choose import forecast, smoother_for
from cvxcube.objective.smoothers.estimate import Estimate
from cvxcube.objective.smoothers.sparse_roots import qp_refusal
from cvxcube.optimize.problem import CONIC, Problem, Route
from cvxcube.results.fit import Fit


@dataclass(frozen=True, eq=False)
class PLS(Problem[Fit]):
    """Minimise ``|y - X beta|^2 + beta'W beta``, in hypercube form, for any penalty up to infinity.

    Parameters
    ----------
    model : Layout, FormulaModel or LinearModel
    penalty : float, dict or array_like
        One weight ``nu`` for every term but a layout's grand mean; or ``{term: nu}``, where a
        term left out is unpenalised; or the matrix ``W`` itself. A weight may be ``inf``,
        and the keys may be those of `BlockPenalty`'s blocks, as in a fit's own ``penalty``.
    constraints : callable, optional
        Takes the cvxpy coefficients, shaped like the grid, and returns convex constraints.
    sigma2 : float or Variance, optional
        The error variance, which only the risk needs.

    Examples
    --------
    >>> import cvxcube as cc, cvxpy as cp
    >>> layout = cc.Layout.from_array([1.0, 3.0, 2.0, 4.0], [cc.Ordinal("dose")])
    >>> cc.PLS(layout, float("inf")).solve().means.round(6)
    array([1.3, 2.1, 2.9, 3.7])
    >>> rising = cc.PLS(layout, 0, constraints=lambda m: [cp.diff(m) >= 0]).solve()
    >>> rising.means.round(6), round(rising.edf, 6)
    (array([1. , 2.5, 2.5, 4. ]), 3.0)
    """

    model: Model
    penalty: Any
    _: KW_ONLY
    constraints: Callable[[Any], Any] | None = None
    sigma2: float | Variance | None = None

    def __post_init__(self) -> None:
        one_response(self.model, "PLS")
        optional_variance(self.sigma2)
        if self.constraints is not None and not callable(self.constraints):
            raise InputError("constraints must be a function, as in lambda m: [m >= 0]")
        _ = self._points

    def to_cvxpy(self) -> Any:
        """Return the QP as a `cvxpy.Problem`, with the coefficients in ``var_dict["coef"]``."""
        from cvxcube.optimize.conic.penalized import plain_problem

        refusal = self._refusals()["clarabel"]
        if len(self._points) > 1:
            refusal = "it is a choice among difference orders; use a layout with a single one"
        if refusal is not None:
            raise InputError(f"there is no one cvxpy problem to return: {refusal}")
        return plain_problem(self.model.statistics, self._points[0], self.constraints)

    @cached_property
    def _points(self) -> list[CubePoint]:
        terms, penalty = self.model.design.terms, self.penalty
        grouping: type[Groups] = Groups
        if isinstance(penalty, Mapping):
            known = ByTerm(terms, terms)
            if any(key not in known and "[" in str(key) for key in penalty):
                grouping, terms = Blocks, Blocks(self.model.statistics.spaces[0]).names
            nu = np.zeros(len(terms))
            nu[terms.numbers(penalty)] = [
                checks.scalar(value, f"the penalty on {key!r}", finite=False)
                for key, value in penalty.items()
            ]
        elif np.ndim(penalty) or hasattr(penalty, "toarray"):
            return [CubePoint(penalty_space(self.model.statistics, penalty), nu=np.ones(1))]
        else:
            weight = checks.scalar(penalty, "the penalty", finite=False)
            nu = np.array([weight if term else 0.0 for term in terms])
        return [
            CubePoint(space, nu=nu, grouped=grouping(space))
            for space in self.model.statistics.spaces
        ]

    @property
    def _order(self) -> int:
        return self.model.statistics.effort.dense_order

    @property
    def _preparation(self) -> Forecast:
        return self.model.statistics.effort.preparation

    def _forecast(self, solver: str) -> Forecast:
        return forecast(smoother_for(self.model.statistics, self._points[0]), len(self._points) / 2)

    def _refusals(self) -> dict[str, str | None]:
        sizes = [qp_refusal(self.model.statistics, point) for point in self._points]
        conic = next(filter(None, sizes), None)
        direct = self.constraints and "constraints need solver='clarabel' or 'scs'"
        return {"direct": direct or None, **dict.fromkeys(CONIC, conic)}

    def _solve(self, route: Route) -> Fit:
        title = "Constrained PLS fit" if self.constraints else "PLS fit"
        given, linear = optional_variance(self.sigma2), self.constraints is None
        fits = [
            Fit(
                self.model,
                "global",
                route.solver,
                title,
                self._estimate(point, route),
                given,
                None,
                linear,
            )
            for point in self._points
        ]
        self.model.warn_of_gaps(self._points[0].space.has_mean and self._points[0].shrinks_mean)
        return fits[0] if len(fits) == 1 else min(fits, key=lambda fit: fit.risk)

    def _estimate(self, point: CubePoint, route: Route) -> Estimate:
        if route.solver == "direct":
            return Estimate.at(self.model.statistics, point)
        from cvxcube.optimize.conic import penalized

        if self.constraints is not None:
            return penalized.constrained(
                self.model.statistics, point, self.constraints, route.gateway
            )
        coef, rss = penalized.solve(self.model.statistics, point, route.gateway)
        exact = Estimate.at(self.model.statistics, point)  # a QP does not give the trace
        scores = self.model.statistics.scores(centred=not point.shrinks_mean)
        apart = np.linalg.norm(self.model.statistics.image((coef - exact.coef).reshape(-1, 1)))
        rounding = tolerances.ROUNDING * np.linalg.norm(self.model.statistics.scores())
        if apart > 100 * route.gateway.accuracy * np.linalg.norm(scores) + rounding:
            raise SolverError(
                f"{route.solver} did not converge: its fit is {apart:.1e} from the one that a "
                "factorisation gives; try solver='direct'"
            )
        return replace(exact, coef=coef, rss=rss)
