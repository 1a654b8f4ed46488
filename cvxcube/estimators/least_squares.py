"""Least squares, for the full model or a submodel."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from cvxcube.core import limits
from cvxcube.core.arrays import Array, Mask
from cvxcube.core.errors import InputError
from cvxcube.core.forecast import Forecast
from cvxcube.design.base.statistics import Statistics
from cvxcube.design.bases.points import CubePoint
from cvxcube.design.grids.statistics import GridStatistics
from cvxcube.design.models.arguments import one_response
from cvxcube.design.models.base import Model
from cvxcube.design.models.submodels import Submodel
from cvxcube.design.variance.variance import Variance, optional_variance
from cvxcube.estimators.formula_model import TermModel
from cvxcube.estimators.glm.least_squares import unshrunk_fit
from cvxcube.estimators.losses.fits import refuse_variance, with_loss_refusal
from cvxcube.estimators.mixed_least_squares import Penalized
from cvxcube.estimators.pls import PLS
from cvxcube.estimators.shaped import held_to_shapes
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

    In a formula, a number enters by its line alone. Random terms are always kept, and take their
    variances from REML. That is the fit of lme4's ``lmer``. Under another loss it is that of R's
    ``glm``, or of ``glmer``.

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
        refuse_variance(self.model, self.sigma2)
        if self.basis is not None:
            self.model.require_squared_loss("basis=", "use terms=")
            if self._mixed_model is not None:
                raise InputError("a model with random terms takes terms=, but not basis=")
        _ = self.submodel

    def to_cvxpy(self) -> Any:
        """Write the fit as a quadratic program.

        Returns
        -------
        cvxpy.Problem
            Its value is the lack of fit, and its coefficients are ``var_dict["coef"]``.

        Examples
        --------
        >>> import cvxcube as cc
        >>> problem = cc.LeastSquares(cc.LinearModel([[1.0], [1.0]], [1.0, 3.0])).to_cvxpy()
        >>> _ = problem.solve()
        >>> problem.var_dict["coef"].value.round(6)
        array([2.])
        """
        from cvxcube.optimize.conic.fitting import least_squares_problem

        if (refusal := self._refusals()["clarabel"]) is not None:
            raise InputError(refusal)
        model = self.model
        if model.loss is not None or model.design.shapes or self._mixed_model is not None:
            fit = self.solve()
            return PLS(fit.model, fit.point).to_cvxpy()
        return least_squares_problem(self.submodel)

    @cached_property
    def submodel(self) -> Submodel:
        return Submodel(self.model.statistics, self.terms, self.basis, self.degree)

    @property
    def _mixed_model(self) -> TermModel | None:
        """The model, if it has random terms."""
        model = self.model
        return model if isinstance(model, TermModel) and model.has_groups else None

    def _as_penalized(self, model: TermModel) -> Penalized:
        assert self.submodel.kept is not None
        return Penalized.of(model, self.submodel.kept, optional_variance(self.sigma2))

    @property
    def _order(self) -> int:
        return self.model.statistics.effort.dense_order

    @property
    def _preparation(self) -> Forecast:
        return self.model.statistics.effort.preparation

    def _forecast(self, solver: str) -> Forecast:
        grid = self.model.statistics
        if isinstance(grid, GridStatistics) and self.submodel.kept is not None:
            point = CubePoint.of_submodel(grid.nominal_space, self.submodel.kept)
            return forecast(smoother_for(grid, point), 1)
        return Forecast()

    def _refusals(self) -> dict[str, str | None]:
        size = self.model.design.size
        conic = None
        if size > limits.CONIC_ORDER:
            conic = (
                f"a dense QP in {size:,} coefficients is over the limit of "
                f"{limits.CONIC_ORDER:,}; use solver='direct'"
            )
        return with_loss_refusal(self.model, {"direct": None, **dict.fromkeys(CONIC, conic)})

    def _solve(self, route: Route) -> LeastSquaresFit:
        submodel = self.submodel
        if self.model.loss is not None:
            assert submodel.kept is not None
            fit = unshrunk_fit(cast(TermModel, self.model), submodel.kept, route)
            return held_to_shapes(fit, route.solver, route.tol)
        if self._mixed_model is not None:
            mixed = self._as_penalized(self._mixed_model).solve(submodel, route)
            return replace(mixed, _linear=not self.model.design.shapes)  # PLS has held those
        return held_to_shapes(self._plain_fit(route), route.solver, route.tol)

    def _plain_fit(self, route: Route) -> LeastSquaresFit:
        submodel = self.submodel
        estimate = self._estimate(self.model.statistics)
        if route.solver != "direct":
            estimate = self._by_cvxpy(estimate, route)
        self.model.warn_of_gaps(mean_shrunk=False)
        every_term = submodel.kept is not None and submodel.kept.all()
        title = "Least-squares fit" if every_term else "Least-squares fit of a submodel"
        given = optional_variance(self.sigma2)
        return LeastSquaresFit(
            self.model, "global", route.solver, title, estimate, given, submodel=submodel
        )

    def _by_cvxpy(self, exact: Estimate, route: Route) -> Estimate:
        """The QP settles the fitted values, and the coefficients follow by the usual rule."""
        from cvxcube.optimize.conic.fitting import FitProblem

        statistics = self.model.statistics
        matrix = self.submodel.matrix
        z = statistics.scores(centred=self._keeps_mean)[:, 0]
        width = matrix.shape[1]
        problem = FitProblem(matrix, route.gateway)
        fitted = matrix @ problem.checked(z, np.ones(width), np.zeros(width), exact.rss)
        coef = self._estimate(statistics.with_scores(fitted)).coef + self._level(statistics)
        return replace(exact, coef=coef, rss=float(np.sum((z - fitted) ** 2)))

    @property
    def _keeps_mean(self) -> bool:
        return self.submodel.subspace.holds_constant

    def _level(self, statistics: Statistics) -> Array | float:
        """Return the coefficients of the centre, which is set aside where the mean is fitted."""
        return statistics.centre * statistics.design.constant if self._keeps_mean else 0.0

    def _estimate(self, statistics: Statistics) -> Estimate:
        submodel = self.submodel
        if isinstance(statistics, GridStatistics) and submodel.kept is not None:
            return self._of_whole_terms(statistics, submodel.kept)
        if statistics is submodel.statistics and not self._keeps_mean:
            regression = submodel.regression
        else:
            regression = submodel.regress(statistics.scores(centred=self._keeps_mean)[:, 0])
        coef = submodel.basis @ self._filled(regression.coef)
        coef = coef.reshape(statistics.design.shape) + self._level(statistics)
        rss = 0.0 if submodel.full else regression.rss
        return Estimate(statistics, coef, rss, float(regression.rank), None, self._point())

    def _of_whole_terms(self, grid: GridStatistics, kept: Mask) -> Estimate:
        """A smoother fits a layout's terms without forming their basis."""
        estimate = Estimate.at(grid, CubePoint.of_submodel(grid.nominal_space, kept))
        if self.submodel.full:  # exactly, where a smoother only nears its limit
            coef = np.where(grid.empty, estimate.coef, grid.on_grid(grid.least_squares()))
            return replace(estimate, coef=coef, rss=0.0, edf=float(grid.rank))
        squares, df = grid.lack_of_fit(~kept)
        return replace(estimate, rss=float(squares[0, 0]), edf=float(grid.rank - df))

    def _point(self) -> CubePoint | None:
        """Return the corner of the hypercube that is this submodel, if there is one."""
        subspace = self.submodel.subspace
        if subspace.kept is None:
            return None
        space = self.model.statistics.spaces[0]
        if subspace.eigenspaces is None:
            return CubePoint.of_submodel(space, subspace.kept)
        return CubePoint(space, np.where(subspace.eigenspaces, 0.0, np.inf))

    def _filled(self, gamma: Array) -> Array:
        """Where the data leave ``gamma`` open, make the terms of highest order smallest."""
        orders = self.submodel.subspace.column_orders
        if orders is None or self.submodel.regression.full:
            return gamma
        stages = [(orders == k, np.ones(len(orders))) for k in np.unique(orders)[::-1]]
        return fill_unidentified(gamma[:, None], self.submodel.null, stages)[:, 0]
