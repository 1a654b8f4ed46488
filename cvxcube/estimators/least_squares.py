"""Least squares, for the full model or a submodel."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cvxcube import limits
from cvxcube.arrays import Array
from cvxcube.errors import InputError
from cvxcube.estimators.inference import LeastSquaresFit
from cvxcube.estimators.problem import CONIC, Problem, Route, given_variance, warn_of_gaps
from cvxcube.models.lack_of_fit import lack_of_fit
from cvxcube.models.layout import Layout
from cvxcube.models.linear import Model, one_response
from cvxcube.models.submodels import Submodel
from cvxcube.models.variance import Variance
from cvxcube.risk.choose import dense_order
from cvxcube.risk.estimate import Estimate
from cvxcube.risk.fill import settle
from cvxcube.risk.setting import Setting


@dataclass(frozen=True, eq=False)
class LeastSquares(Problem[LeastSquaresFit]):
    """Minimise ``|y - X beta|^2``, for a design of any rank, over all ``beta`` or a submodel.

    Where the data leave the answer open, a `LinearModel` gets the coefficients of least norm,
    and a layout's empty cells get the smallest interactions.

    Parameters
    ----------
    model : Layout or LinearModel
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
        given_variance(self.sigma2)
        _ = self._submodel

    def to_cvxpy(self) -> Any:
        """Return the QP as a `cvxpy.Problem`, with the coefficients in ``var_dict["coef"]``."""
        from cvxcube.conic.fitting import least_squares_problem

        if (refusal := self._refusals()["clarabel"]) is not None:
            raise InputError(refusal)
        return least_squares_problem(self._submodel)

    @cached_property
    def _submodel(self) -> Submodel:
        return Submodel(self.model, self.terms, self.basis, self.degree)

    @property
    def _order(self) -> int:
        return dense_order(self.model)

    def _refusals(self) -> dict[str, str | None]:
        conic = None
        if self.model.size > limits.CONIC_ORDER:
            conic = (
                f"a dense QP in {self.model.size:,} coefficients is over the limit of "
                f"{limits.CONIC_ORDER:,}; use solver='direct'"
            )
        return {"direct": None, **dict.fromkeys(CONIC, conic)}

    def _solve(self, route: Route) -> LeastSquaresFit:
        model, submodel = self.model, self._submodel
        estimate = self._estimate(model)
        if route.solver != "direct":
            from cvxcube.conic.fitting import FitProblem

            centre = model.cells.centre[0] if self._keeps_mean else 0.0  # type: ignore[union-attr]
            z, ones = model.scores(centred=self._keeps_mean)[:, 0], np.ones(submodel.basis.shape[1])
            gamma = FitProblem(submodel.design, route.gateway).checked(
                z, ones, 0 * ones, estimate.rss
            )
            # The QP settles the fitted values; the coefficients follow by the usual rule.
            fitted = submodel.design @ gamma
            coef = self._estimate(model.with_scores(fitted)).coef + centre
            estimate = replace(estimate, coef=coef, rss=float(np.sum((z - fitted) ** 2)))
        warn_of_gaps(model, mean_shrunk=False)
        title = "Least-squares fit" + " of a submodel" * (not submodel.full)
        given = given_variance(self.sigma2)
        return LeastSquaresFit("global", route.solver, title, estimate, given, _submodel=submodel)

    @property
    def _keeps_mean(self) -> bool:
        return isinstance(self.model, Layout) and self.basis is None

    def _estimate(self, model: Model) -> Estimate:
        submodel, kept = self._submodel, self._submodel.kept
        if isinstance(model, Layout) and kept is not None:
            estimate = Estimate.at(model, Setting.of_submodel(model.nominal.spaces[0], kept))
            if submodel.full:  # exactly, where a smoother only nears its limit
                coef = np.where(model.empty, estimate.coef, model.means)
                return replace(estimate, coef=coef, rss=0.0, edf=float(model.rank))
            squares, df = lack_of_fit(model, ~kept)
            return replace(estimate, rss=float(squares[0, 0]), edf=float(model.rank - df))
        z = model.scores(centred=self._keeps_mean)[:, 0]
        own = model is self.model and not self._keeps_mean
        regression = submodel.regression if own else submodel.regress(z)
        coef = (submodel.basis @ self._settled(regression.coef)).reshape(model.shape)
        if isinstance(model, Layout) and self._keeps_mean:
            coef = coef + model.cells.centre[0]
        setting = None if kept is None else Setting.of_submodel(model.spaces[0], kept)
        rss = 0.0 if submodel.full else regression.rss
        return Estimate(model, coef, rss, float(regression.rank), None, setting)

    def _settled(self, gamma: Array) -> Array:
        orders = self._submodel.column_orders
        if orders is None or self._submodel.regression.full:
            return gamma
        stages = [(orders == k, np.ones(len(orders))) for k in np.unique(orders)[::-1]]
        return settle(gamma[:, None], self._submodel.null, stages)[:, 0]
