"""Penalized least squares at a given penalty, with or without constraints."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from cvxcube.core import checks, tolerances
from cvxcube.core.errors import InputError, SolverError
from cvxcube.core.forecast import Forecast
from cvxcube.core.progress import Clock
from cvxcube.design.bases.groups import Blocks, Groups
from cvxcube.design.bases.points import CubePoint
from cvxcube.design.bases.termvalues import ByTerm
from cvxcube.design.models.arguments import one_response, penalty_space
from cvxcube.design.models.base import Model
from cvxcube.design.variance.variance import Variance, optional_variance
from cvxcube.estimators.losses.fits import loss_fit, refuse_variance, with_loss_refusal
from cvxcube.estimators.losses.penalised import Penalised
from cvxcube.estimators.shaped import held_to_shapes
from cvxcube.objective.smoothers.choose import forecast, smoother_for
from cvxcube.objective.smoothers.estimate import Estimate
from cvxcube.objective.smoothers.sparse_roots import qp_refusal
from cvxcube.optimize.problem import CONIC, Problem, Route
from cvxcube.results.fit import Fit

# A QP's fitted values may be this many times the solver's accuracy from those of a factorisation.
_ALLOWANCE = 100


@dataclass(frozen=True, eq=False)
class PLS(Problem[Fit]):
    """Penalized least squares: minimise ``|y - X beta|^2 + beta'W beta`` for a given ``W``.

    It is solved in hypercube form, which is accurate for any penalty up to infinity. `solve`
    returns a `Fit`.

    Parameters
    ----------
    model : Layout, FormulaModel or LinearModel
        The design ``X`` and the response ``y``.
    penalty : float, dict or array_like
        One weight ``nu`` for every term but a layout's grand mean; or ``{term: nu}``, where a
        term left out is unpenalised; or the matrix ``W`` itself. A weight may be ``inf``,
        and the keys may be those of `BlockPenalty`'s blocks, as in a fit's own ``penalty``.
    constraints : callable, optional
        Takes the cvxpy coefficients, shaped like the grid, and returns convex constraints.
        An infinite bound leaves its entry free.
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
        refuse_variance(self.model, self.sigma2)
        if self.constraints is not None and not callable(self.constraints):
            raise InputError("constraints must be a function, as in lambda m: [m >= 0]")
        _ = self._points  # a bad penalty is refused at once

    def to_cvxpy(self) -> Any:
        """Return the QP as a cvxpy problem, to extend or to solve by hand.

        Returns
        -------
        cvxpy.Problem
            Its coefficients are ``var_dict["coef"]``. It is neither rescaled nor verified.

        Examples
        --------
        >>> import cvxcube as cc
        >>> layout = cc.Layout.from_array([1.0, 3.0, 2.0, 4.0], [cc.Ordinal("dose")])
        >>> problem = cc.PLS(layout, 0, constraints=lambda m: [m <= 3.5]).to_cvxpy()
        >>> _ = problem.solve("CLARABEL")
        >>> problem.var_dict["coef"].value.round(4)
        array([1. , 3. , 2. , 3.5])
        """
        from cvxcube.optimize.conic.penalized import plain_problem

        refusal = self._refusals()["clarabel"]
        if len(self._points) > 1:
            refusal = "it is a choice among difference orders; use a layout with a single one"
        if refusal is not None:
            raise InputError(f"there is no one cvxpy problem to return: {refusal}")
        if self.model.loss is not None:
            route = Route("direct", None, Clock())
            return Penalised(self.model, self._points[0], route, self._all_constraints).to_cvxpy()
        return plain_problem(self.model.statistics, self._points[0], self._all_constraints)

    @property
    def _all_constraints(self) -> Callable[[Any], Any] | None:
        """The user's constraints, with those of a formula's shapes."""
        shapes = self.model.design.shapes
        if not shapes:
            return self.constraints
        from cvxcube.optimize.conic.shapes import with_shapes

        return partial(with_shapes, shapes, self.constraints)

    @cached_property
    def _points(self) -> list[CubePoint]:
        """The penalty as a point of the cube, for each of the model's difference orders."""
        statistics = self.model.statistics
        penalty = self.penalty
        if isinstance(penalty, CubePoint):  # from another estimator
            return [penalty]
        if isinstance(penalty, Mapping):
            return self._points_of_named_weights(penalty)
        if np.ndim(penalty) or hasattr(penalty, "toarray"):
            return [CubePoint(penalty_space(statistics, penalty), nu=np.ones(1))]
        weight = checks.scalar(penalty, "the penalty", finite=False)
        nu = np.array([weight if term else 0.0 for term in self.model.design.terms])
        return [CubePoint(space, nu=nu, grouped=Groups(space)) for space in statistics.spaces]

    def _points_of_named_weights(self, weights: Mapping[Any, Any]) -> list[CubePoint]:
        """The keys name terms, or else blocks, whose names have brackets."""
        spaces = self.model.statistics.spaces
        terms = self.model.design.terms
        known_terms = ByTerm(terms, terms)
        by_block = any(key not in known_terms and "[" in str(key) for key in weights)
        grouping = Blocks if by_block else Groups
        names = Blocks(spaces[0]).names if by_block else terms
        nu = np.zeros(len(names))
        nu[names.numbers(weights)] = [
            checks.scalar(value, f"the penalty on {key!r}", finite=False)
            for key, value in weights.items()
        ]
        return [CubePoint(space, nu=nu, grouped=grouping(space)) for space in spaces]

    @property
    def _order(self) -> int:
        return self.model.statistics.effort.dense_order

    @property
    def _preparation(self) -> Forecast:
        return self.model.statistics.effort.preparation

    def _forecast(self, solver: str) -> Forecast:
        smoother = smoother_for(self.model.statistics, self._points[0])
        # A fit needs no gradient, so it takes about half an evaluation of a search.
        return forecast(smoother, len(self._points) / 2)

    def _refusals(self) -> dict[str, str | None]:
        refusals: dict[str, str | None] = {"direct": None}
        if self.constraints is not None:
            refusals["direct"] = "constraints need solver='clarabel' or 'scs'"
        too_large = [qp_refusal(self.model.statistics, point) for point in self._points]
        refusals |= dict.fromkeys(CONIC, next(filter(None, too_large), None))
        return with_loss_refusal(self.model, refusals)

    def _solve(self, route: Route) -> Fit:
        fits = [self._fit(point, route) for point in self._points]
        first = self._points[0]
        self.model.warn_of_gaps(first.space.has_mean and first.shrinks_mean)
        # The risk needs a variance, so it is read only where there is a choice to make.
        return fits[0] if len(fits) == 1 else min(fits, key=lambda fit: fit.risk)

    def _fit(self, point: CubePoint, route: Route) -> Fit:
        is_free = self.constraints is None
        title = "PLS fit" if is_free else "Constrained PLS fit"
        fit: Fit
        if self.model.loss is not None:
            constraints = None if is_free else self._all_constraints
            fit = loss_fit(
                Penalised(self.model, point, route, constraints).settle(), "global", title
            )
        else:
            record = self._estimate(point, route)
            given = optional_variance(self.sigma2)
            fit = Fit(self.model, "global", route.solver, title, record, given, _linear=is_free)
        return held_to_shapes(fit, route.solver, route.tol) if is_free else fit

    def _estimate(self, point: CubePoint, route: Route) -> Estimate:
        statistics = self.model.statistics
        if route.solver == "direct":
            return Estimate.at(statistics, point)
        from cvxcube.optimize.conic import penalized

        if self.constraints is not None:
            constraints = self._all_constraints
            assert constraints is not None
            return penalized.constrained(statistics, point, constraints, route.gateway)
        coef, rss = penalized.solve(statistics, point, route.gateway)
        exact = Estimate.at(statistics, point)  # a QP does not give the trace
        apart = np.linalg.norm(statistics.image((coef - exact.coef).reshape(-1, 1)))
        size = np.linalg.norm(statistics.scores(centred=not point.shrinks_mean))
        rounding = tolerances.ROUNDING * np.linalg.norm(statistics.scores())
        if apart > _ALLOWANCE * route.gateway.accuracy * size + rounding:
            raise SolverError(
                f"{route.solver} did not converge: its fit is {apart:.1e} from the one that a "
                "factorisation gives; try solver='direct'"
            )
        return replace(exact, coef=coef, rss=rss)
