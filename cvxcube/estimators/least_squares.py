"""Least squares, for the full model or a submodel."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cvxcube.core import limits
from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError
from cvxcube.core.forecast import Forecast
from cvxcube.design.bases.points import CubePoint
from cvxcube.design.models.arguments import one_response
from cvxcube.design.models.base import Model
from cvxcube.design.models.layout import Layout
from cvxcube.design.models.submodels import Submodel
from cvxcube.design.variance.variance import Variance, optional_variance
from cvxcube.objective.smoothers.choose import forecast, smoother_for
from cvxcube.objective.smoothers.estimate import Estimate
from cvxcube.objective.smoothers.fill import fill_unidentified
from cvxcube.optimize.problem import CONIC, Problem, Route
from cvxcube.results.least_squares_fit import LeastSquaresFit


@dataclass(frozen=True, eq=False)
class LeastSquares(Problem[LeastSquaresFit]):
    """Minimise ``|y - X beta|^2``, for a design of any rank, over all ``beta`` or a submodel.

    Where the data leave the answer open, a `LinearModel` gets the coefficients of least norm,
    and a layout's empty cells get the smallest interactions.

    Parameters
    ----------
    model : Layout, FormulaModel or LinearModel
    terms : list, optional
        The terms to keep; a layout keeps its grand mean too. For a `LinearModel` these are its
        blocks or, if it has none, its columns.
    degree : int or dict, optional
        Keep only polynomials up to this degree in the ordinal factors, or ``{factor: degree}``.
    basis : array_like, optional
        Columns that span the coefficients of the submodel, in place of ``terms`` and ``degree``.
    sigma2 : float or Variance, optional
        The error variance for the risk, tests and intervals.

    Examples
    --------
    >>> import cvxcube as cc
    >>> layout = cc.Layout.from_frame(cc.rat_litter(), "weight", ["mother", "litter"])
    >>> additive = cc.LeastSquares(layout, terms=["mother", "litter"]).solve()
    >>> round(additive.risk, 1), round(additive.f_test().p_value, 3)
    (44.7, 0.12)
    """

    model: Model
    _: KW_ONLY
    terms: Any = None
    degree: Any = None
    basis: Any = None
    sigma2: float | Variance | None = None

    def __post_init__(self) -> None:
        one_response(self.model, "LeastSquares")
        optional_variance(self.sigma2)
        _ = self.submodel

    def to_cvxpy(self) -> Any:
        """Return the QP as a `cvxpy.Problem`, with the coefficients in ``var_dict["coef"]``."""
        from cvxcube.optimize.conic.fitting import least_squares_problem

        if (refusal := self._refusals()["clarabel"]) is not None:
            raise InputError(refusal)
        return least_squares_problem(self.submodel)

    @cached_property
    def submodel(self) -> Submodel:
        return Submodel(self.model, self.terms, self.basis, self.degree)

    @property
    def _order(self) -> int:
        return self.model.dense_order

    @property
    def _preparation(self) -> Forecast:
        return self.model.preparation

    def _forecast(self, solver: str) -> Forecast:
        kept, model = self.submodel.kept, self.model
        if isinstance(model, Layout) and kept is not None:
            return forecast(
                smoother_for(model, CubePoint.of_submodel(model.nominal.spaces[0], kept)), 1
            )
        return Forecast()

    def _refusals(self) -> dict[str, str | None]:
        conic = None
        if self.model.size > limits.CONIC_ORDER:
            conic = (
                f"a dense QP in {self.model.size:,} coefficients is over the limit of "
                f"{limits.CONIC_ORDER:,}; use solver='direct'"
            )
        return {"direct": None, **dict.fromkeys(CONIC, conic)}

    def _solve(self, route: Route) -> LeastSquaresFit:
        model, submodel = self.model, self.submodel
        estimate = self._estimate(model)
        if route.solver != "direct":
            from cvxcube.optimize.conic.fitting import FitProblem

            centre = model.centre * self._keeps_mean * model.constant
            z, ones = model.scores(centred=self._keeps_mean)[:, 0], np.ones(submodel.basis.shape[1])
            gamma = FitProblem(submodel.design, route.gateway).checked(
                z, ones, 0 * ones, estimate.rss
            )
            # The QP settles the fitted values; the coefficients follow by the usual rule.
            fitted = submodel.design @ gamma
            coef = self._estimate(model.with_scores(fitted)).coef + centre
            estimate = replace(estimate, coef=coef, rss=float(np.sum((z - fitted) ** 2)))
        model.warn_of_gaps(mean_shrunk=False)
        title = "Least-squares fit" + " of a submodel" * (
            submodel.kept is None or not submodel.kept.all()
        )
        given = optional_variance(self.sigma2)
        return LeastSquaresFit("global", route.solver, title, estimate, given, submodel=submodel)

    @property
    def _keeps_mean(self) -> bool:
        return self.submodel.subspace.holds_constant

    def _estimate(self, model: Model) -> Estimate:
        submodel, kept = self.submodel, self.submodel.kept
        if isinstance(model, Layout) and kept is not None:
            estimate = Estimate.at(model, CubePoint.of_submodel(model.nominal.spaces[0], kept))
            if submodel.full:  # exactly, where a smoother only nears its limit
                coef = np.where(model.empty, estimate.coef, model.means)
                return replace(estimate, coef=coef, rss=0.0, edf=float(model.rank))
            squares, df = model.lack_of_fit(~kept)
            return replace(estimate, rss=float(squares[0, 0]), edf=float(model.rank - df))
        z = model.scores(centred=self._keeps_mean)[:, 0]
        own = model is self.model and not self._keeps_mean
        regression = submodel.regression if own else submodel.regress(z)
        coef = (submodel.basis @ self._filled(regression.coef)).reshape(model.shape)
        coef = coef + model.centre * self._keeps_mean * model.constant
        point = None if kept is None else CubePoint.of_submodel(model.spaces[0], kept)
        if (spanned := submodel.subspace.eigenspaces) is not None:
            point = CubePoint(model.spaces[0], np.where(spanned, 0.0, np.inf))
        rss = 0.0 if submodel.full else regression.rss
        return Estimate(model, coef, rss, float(regression.rank), None, point)

    def _filled(self, gamma: Array) -> Array:
        orders = self.submodel.subspace.column_orders
        if orders is None or self.submodel.regression.full:
            return gamma
        stages = [(orders == k, np.ones(len(orders))) for k in np.unique(orders)[::-1]]
        return fill_unidentified(gamma[:, None], self.submodel.null, stages)[:, 0]
