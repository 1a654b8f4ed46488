"""Nonnegative minimum-biased estimation."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import lapack

from cvxcube.core import checks, limits, tolerances
from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError, warn
from cvxcube.core.forecast import Forecast
from cvxcube.design.models.base import Model
from cvxcube.design.variance.variance import Variance
from cvxcube.nmbe import closed_form, routes
from cvxcube.nmbe.columns import column_spreads
from cvxcube.nmbe.coordinates import Coordinates, orthonormal
from cvxcube.nmbe.discrepancy import Reduced, Reduction
from cvxcube.nmbe.estimability import read_estimator, require_estimable
from cvxcube.nmbe.forms import Estimand, Quadratic, read_form, semidefinite_root
from cvxcube.nmbe.result import QuadraticFit
from cvxcube.nmbe.routes import Solution, minimum_biased
from cvxcube.optimize.problem import Problem, Route

_LEANING = 0.1  # of an estimate; more of it from what H ignores is warned of


@dataclass(frozen=True, eq=False)
class NMBE(Problem[QuadraticFit]):
    """Estimate ``beta'H beta + h sigma^2`` by the nonnegative quadratic form of least bias.

    The estimator is ``b'Cb + c s^2``, where ``b`` and ``s^2`` come from least squares. With
    ``B = (X'X)^-1``, it minimises ``tr[((H - C) D)^2] + weight (tr(CB) + c - h)^2`` over
    ``C >= 0`` and ``c >= 0`` (Grządziel, On nonnegative minimum biased estimation in the linear
    regression models, (15)-(16)). `solve` returns a `QuadraticFit`.

    Parameters
    ----------
    model : LinearModel, Layout or FormulaModel
        Of any rank at which the form is estimable. A layout's ``beta`` is its cell means, in
        C order.
    H : array_like
        Positive semidefinite, with a row and a column for each coefficient.
    h : float
        The nonnegative multiple of the variance in the estimand.
    D : array_like, optional
        Positive semidefinite; the default is the identity. Where a singular ``D`` leaves ``C``
        open, the answer is ``H`` if that is unbiased, and otherwise has least ``tr(CB)``.
    weight : float
        How much the bias from ``sigma^2`` counts against that from ``beta``.
    constraints : callable, optional
        Takes the cvxpy ``C`` and ``c``, and returns convex constraints.
    sigma2 : float or Variance, optional
        An outside estimate of the variance, in place of the residual mean square.
    invariant : bool
        Keep ``C`` within the range of ``H``. The estimate then ignores all that the estimand
        ignores, such as the origin of the response.
    standardize : bool
        Measure the discrepancy with each column of ``X`` at unit spread, so that units drop out.

    Examples
    --------
    >>> import cvxcube as cc
    >>> X = [[1, 0], [1, 1], [1, 2], [1, 3]]
    >>> found = cc.NMBE(cc.LinearModel(X, [0.4, -0.6, 0.7, -0.1]), [[1, 0], [0, 1]]).solve()
    >>> round(found.naive, 4), round(found.unbiased, 4), round(found.estimate, 4)
    (0.0173, -0.4228, 0.0102)
    """

    model: Model
    H: Any
    h: float = 0
    _: KW_ONLY
    D: Any = None
    weight: float = 1
    constraints: Callable[[Any, Any], Any] | None = None
    sigma2: float | Variance | None = None
    invariant: bool = False
    standardize: bool = False

    def __post_init__(self) -> None:
        checks.flag(self.invariant, "invariant")
        checks.flag(self.standardize, "standardize")
        estimand = self.estimand
        require_estimable(self.model.statistics, estimand.sample, estimand.H, "H")
        _ = self._given_D  # reading it checks it
        checks.scalar(self.weight, "weight", positive=True)
        routes.check_constraints(self.constraints)
        if self.constraints is not None and not self.coordinates.T.size:
            raise InputError("H is zero, so an invariant C is zero, and cannot be constrained")

    def at(self, C: Any, c: float = 0) -> QuadraticFit:
        """Evaluate an estimator ``b'Cb + c s^2`` of your own.

        Parameters
        ----------
        C : array_like
            Positive semidefinite.
        c : float
            Nonnegative.

        Returns
        -------
        QuadraticFit
            Its ``objective`` is the discrepancy that `solve` minimises.

        Examples
        --------
        >>> import cvxcube as cc
        >>> problem = cc.NMBE(cc.LinearModel([[1], [1]], [1.0, 3.0]), [[1]])
        >>> naive = problem.at([[1]])
        >>> round(naive.estimate, 6), round(naive.objective, 6)
        (4.0, 0.25)
        """
        estimator = read_estimator(self.model.statistics, self.estimand.sample, C, c)
        solution = Solution(estimator, self._discrepancy(estimator), "direct")
        return self._fit(solution, "Estimate", "direct", "fixed")

    def to_cvxpy(self) -> Any:
        """Return the SDP as the paper writes it.

        It is not rescaled, so on a badly scaled design `solve` is the more accurate.

        Returns
        -------
        cvxpy.Problem
            With ``var_dict["C"]`` and ``var_dict["c"]``.

        Examples
        --------
        >>> import cvxcube as cc
        >>> sdp = cc.NMBE(cc.LinearModel([[1], [1]], [1.0, 3.0]), [[1]]).to_cvxpy()
        >>> round(float(sdp.solve("CLARABEL")), 4), sdp.var_dict["C"].value.round(3)
        (0.2, array([[0.8]]))
        """
        from cvxcube.nmbe.sdp import plain_problem

        return plain_problem(
            self.estimand, self.metric, self.weight, self.constraints, self.coordinates
        )

    def solvers(self) -> list[str]:
        """List the solvers that apply.

        Returns
        -------
        list of str
            Their names, best first.

        Examples
        --------
        >>> import cvxcube as cc
        >>> cc.NMBE(cc.LinearModel([[1], [1]], [1.0, 3.0]), [[1]]).solvers()[:3]
        ['direct', 'explicit', 'newton']
        """
        return [name for name in super().solvers() if name != "explicit" or self._commutes]

    @cached_property
    def estimand(self) -> Estimand:
        return Estimand.read(self.model, self.H, self.h, self.sigma2, "NMBE")

    @cached_property
    def coordinates(self) -> Coordinates:
        scale = column_spreads(self.model) if self.standardize else None
        return Coordinates.of(self.estimand, invariant=self.invariant, scale=scale)

    @cached_property
    def metric(self) -> Array | None:
        """``D`` in the user's units; None is the identity."""
        if not self.standardize:
            return self._given_D
        scale = self.coordinates.scale
        if self._given_D is None:
            return np.diag(scale**-2.0)
        return self._given_D / np.outer(scale, scale)

    @cached_property
    def _given_D(self) -> Array | None:
        return None if self.D is None else read_form(self.D, "D", self.model.design)

    @cached_property
    def _posed(self) -> Estimand:
        """The estimand in the `coordinates`, where it has full rank."""
        return self.coordinates.estimand(self.estimand)

    @cached_property
    def _reduction(self) -> Reduction:
        D = None if self._given_D is None else self.coordinates.within(self._given_D)
        return Reduction(self._posed.sample, D, self.weight)

    @cached_property
    def _reduced(self) -> Reduced:
        return self._reduction.reduce(self._posed.H, self._posed.h)

    @property
    def _commutes(self) -> bool:
        return closed_form.commutes(self._reduced)

    @property
    def _order(self) -> int:
        return self.model.design.size

    def _forecast(self, solver: str) -> Forecast:
        order = len(self._posed.H)
        if solver in routes.DIRECT:
            return Forecast(8.0 * order**3, 10, memory=100.0 * order**2, instead="see effect_sizes")
        return routes.sdp_forecast(order, solver)

    def _refusals(self) -> dict[str, str | None]:
        if self.constraints is None:
            refusal = None
            limit = limits.QUADRATIC_ORDER
            instead = "use solver='direct', which needs no SDP"
        else:
            refusal = "constraints on C and c need solver='clarabel' or 'scs'"
            limit = limits.CONSTRAINED_SDP_ORDER
            instead = "use fewer columns"
        conic = routes.sdp_refusals(len(self._posed.H), limit, instead)
        return dict.fromkeys(routes.DIRECT, refusal) | conic

    def _solve(self, route: Route) -> QuadraticFit:
        if route.solver == "explicit" and self._posed.excess > 0 and not self._commutes:
            raise InputError(
                "the solver 'explicit' needs H to commute with X'X; use solver='direct'"
            )
        if self.constraints is None:
            solution = minimum_biased(self._posed, lambda: self._reduction, route)
        else:
            solution = self._constrained(self.constraints, route)
        if not self.invariant:
            _warn_of_leaning(self._posed, solution.estimator)
        solution = solution._replace(estimator=self.coordinates.estimator(solution.estimator))
        return self._fit(solution, "Nonnegative minimum-biased estimate", route.solver, "global")

    def _constrained(self, constraints: Callable[[Any, Any], Any], route: Route) -> Solution:
        from cvxcube.nmbe import sdp, sdp_constraints

        stated = sdp_constraints.stated_in(self.coordinates, constraints)
        direct = Route("direct", None, route.clock)
        free = minimum_biased(self._posed, lambda: self._reduction, direct)
        if free.method == "unbiased" and sdp_constraints.plainly_holds(stated, free.estimator):
            return free
        estimator, objective = sdp.constrained(
            self._posed, self._reduction, stated, free.objective, route.gateway
        )
        return Solution(estimator, objective, "SDP")

    def _discrepancy(self, estimator: Quadratic) -> float:
        """Return ``tr[((H - C) D)^2] + weight (tr(CB) + c - h)^2``."""
        estimand = self.estimand
        gap = estimand.H - estimator.C
        if self.metric is not None:
            gap = gap @ self.metric
        bias = estimand.sample.noise(estimator.C) + estimator.c - estimand.h
        return float(np.sum(gap * gap.T) + self.weight * bias**2)

    def _fit(self, solution: Solution, title: str, solver: str, optimality: str) -> QuadraticFit:
        return QuadraticFit(
            objective=solution.objective,
            solver=solver,
            method=solution.method,
            optimality=optimality,
            estimand=self.estimand,
            _estimator=solution.estimator,
            _model=self.model,
            _title=title,
            _metric=self.metric,
        )


def _warn_of_leaning(estimand: Estimand, estimator: Quadratic) -> None:
    """Compare the estimate with what it would be were ``b`` zero wherever ``H`` ignores it."""
    H = estimand.H
    sample = estimand.sample
    _, singular = lapack.dpotrf(H - tolerances.GRAM_RANK * np.diag(H.diagonal()))
    if not singular:
        return
    range_of_H = orthonormal(semidefinite_root(H))
    estimate = estimator.estimate(sample)
    without = estimator.value(range_of_H @ (sample.coef @ range_of_H), sample.variance)
    rounding = tolerances.GIVEN * sample.noise(H) * sample.variance
    if abs(estimate - without) > _LEANING * without + rounding:
        warn(
            f"the estimate {estimate:.4g} leans on a part of beta that H ignores, such as the "
            f"origin of the response: without that part it is {without:.4g}; use invariant=True"
        )
