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
from cvxcube.nmbe import closed_form as direct
from cvxcube.nmbe.coordinates import Coordinates, orthonormal, require_estimable
from cvxcube.nmbe.discrepancy import Reduced, Reduction
from cvxcube.nmbe.forms import Estimand, Quadratic, semidefinite_root
from cvxcube.nmbe.result import QuadraticFit
from cvxcube.optimize.problem import CONIC, Problem, Route

Answer = tuple[Quadratic, float, str]  # the estimator, its objective, and the method
_LEANING = 0.1  # of an estimate; more of it from what H ignores is warned of
FASTER_BY_CLARABEL = 30  # up to this order; its steps cost order^6, and those of SCS order^3


@dataclass(frozen=True, eq=False)
class NMBE(Problem[QuadraticFit]):
    """Estimate ``beta'H beta + h sigma^2`` by the nonnegative quadratic form of least bias.

    With ``B = (X'X)^-1``, minimise ``tr[((H - C) D)^2] + weight (tr(CB) + c - h)^2`` over
    ``C >= 0`` and ``c >= 0`` (Grządziel, On nonnegative minimum biased estimation in the linear
    regression models, (15)-(16)).

    Parameters
    ----------
    model : LinearModel, Layout or FormulaModel
        Of any rank at which the form is estimable. A layout's ``beta`` is its cell means, in
        C order.
    H : array_like
        Positive semidefinite.
    h : float
    D : array_like, optional
        Positive semidefinite; the default is the identity. Where a singular ``D`` leaves ``C``
        open, the answer is ``H`` if that is unbiased, and otherwise has least ``tr(CB)``.
    weight : float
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
        _ = self.coordinates, self.checked_D, checks.scalar(self.weight, "weight", positive=True)
        if self.constraints is not None and not callable(self.constraints):
            raise InputError("constraints must be a function, as in lambda C, c: [c <= 1]")
        if self.constraints is not None and not self.coordinates.T.size:
            raise InputError("H is zero, so an invariant C is zero, and cannot be constrained")

    def at(self, C: Any, c: float = 0) -> QuadraticFit:
        """Return your own estimator ``b'Cb + c s^2``, for ``C >= 0`` and ``c >= 0``."""
        estimator = own_estimator(self.estimand, C, c)
        objective = self.discrepancy(estimator.C, estimator.c)
        return self._fit((estimator, objective, "direct"), "direct", "Estimate", "fixed")

    def to_cvxpy(self) -> Any:
        """Return the SDP as the paper writes it, with ``var_dict["C"]`` and ``var_dict["c"]``.

        It is not rescaled, so on a badly scaled design `solve` is the more accurate.
        """
        from cvxcube.nmbe.sdp import plain_problem

        at = self.coordinates
        return plain_problem(self.estimand, self.metric, self.weight, self.constraints, at)

    def discrepancy(self, C: Array, c: float) -> float:
        estimand, D = self.estimand, self.metric
        gap = estimand.H - C if D is None else (estimand.H - C) @ D
        bias = estimand.sample.trace(C) + c - estimand.h
        return float(np.sum(gap * gap.T) + self.weight * bias**2)

    @cached_property
    def estimand(self) -> Estimand:
        return Estimand.read(self.model, self.H, self.h, self.sigma2, "NMBE")

    @cached_property
    def coordinates(self) -> Coordinates:
        flags = {
            name: checks.flag(getattr(self, name), name) for name in ("invariant", "standardize")
        }
        return Coordinates.of(self.estimand, **flags)

    @cached_property
    def _posed(self) -> Estimand:
        return self.coordinates.estimand(self.estimand)

    @cached_property
    def metric(self) -> Array | None:
        """``D`` in the user's units; None is the identity."""
        scale, D = self.coordinates.scale, self.checked_D
        if not self.standardize:
            return D
        return np.diag(scale**-2.0) if D is None else D / np.outer(scale, scale)

    @cached_property
    def checked_D(self) -> Array | None:
        model = self.model
        return (
            None
            if self.D is None
            else checks.semidefinite(self.D, "D", model.design.size, model.design.labels)
        )

    @cached_property
    def _reduction(self) -> Reduction:
        D = None if self.checked_D is None else self.coordinates.within(self.checked_D)
        return Reduction(self._posed.sample, D, self.weight)

    @cached_property
    def _reduced(self) -> Reduced:
        return self._reduction.reduce(self._posed.H, self._posed.h)

    @property
    def _order(self) -> int:
        return self.model.design.size

    def solvers(self) -> list[str]:
        """Return the names of the solvers that apply, best first."""
        return [name for name in super().solvers() if name != "explicit" or self._commutes]

    @property
    def _commutes(self) -> bool:
        return direct.commutes(self._reduced)

    def _forecast(self, solver: str) -> Forecast:
        order = len(self._posed.H)
        if solver in ("direct", "explicit", *direct.SEARCHES):
            return Forecast(8.0 * order**3, 10, memory=100.0 * order**2, instead="see effect_sizes")
        return sdp_forecast(order, solver)

    def _refusals(self) -> dict[str, str | None]:
        names, constrained = ["direct", "explicit", *direct.SEARCHES], self.constraints is not None
        refusal = "constraints on C and c need solver='clarabel' or 'scs'" if constrained else None
        instead = "use fewer columns" if constrained else "use solver='direct', which needs no SDP"
        most = limits.CONSTRAINED_SDP_ORDER if constrained else limits.QUADRATIC_ORDER
        return dict.fromkeys(names, refusal) | sdp_refusals(len(self._posed.H), most, instead)

    def _solve(self, route: Route) -> QuadraticFit:
        estimand = self._posed
        if route.solver == "explicit" and estimand.excess > 0 and not self._commutes:
            raise InputError(
                "the solver 'explicit' needs H to commute with X'X; use solver='direct'"
            )
        if self.constraints is not None:
            answer = self._constrained(self.constraints, route)
        else:
            answer = minimum_biased(estimand, lambda: self._reduction, route)
        estimator = self.coordinates.estimator(answer[0])
        if not self.invariant:
            self._warn_of_leaning(answer[0])
        title = "Nonnegative minimum-biased estimate"
        return self._fit((estimator, *answer[1:]), route.solver, title, "global")

    def _fit(self, answer: Answer, solver: str, title: str, optimality: str) -> QuadraticFit:
        estimator, objective, method = answer
        shared = title, self.estimand, estimator, optimality, self.metric
        return QuadraticFit(objective, solver, method, *shared)

    def _warn_of_leaning(self, found: Quadratic) -> None:
        """Compare the estimate with what it would be were ``b`` zero wherever ``H`` ignores it."""
        H, sample = self._posed.H, self._posed.sample
        if not lapack.dpotrf(H - tolerances.GRAM_RANK * np.diag(H.diagonal()))[1]:  # H sees all
            return
        seen = orthonormal(semidefinite_root(H))
        whole, part = (
            found.value(b, sample.variance) for b in (sample.coef, seen @ (sample.coef @ seen))
        )
        if (
            abs(whole - part)
            > _LEANING * part + tolerances.GIVEN * sample.trace(H) * sample.variance
        ):
            warn(
                f"the estimate {whole:.4g} leans on a part of beta that H ignores, such as the "
                f"origin of the response: without that part it is {part:.4g}; use invariant=True"
            )

    def _constrained(self, constraints: Callable[[Any, Any], Any], route: Route) -> Answer:
        from cvxcube.nmbe import sdp as conic

        estimand, gateway = self._posed, route.gateway
        constraints = conic.restated(constraints, self.coordinates)
        free = minimum_biased(estimand, lambda: self._reduction, Route("direct", None, route.clock))
        if free[2] == "unbiased" and conic.holds(constraints, free[0].C, free[0].c):
            return free
        return *conic.constrained(estimand, self._reduction, constraints, free[1], gateway), "SDP"


def own_estimator(estimand: Estimand, C: Any, c: Any) -> Quadratic:
    """Check a user's ``C`` and ``c``."""
    model = estimand.sample.model
    matrix = checks.semidefinite(C, "C", model.design.size, model.design.labels)
    require_estimable(estimand.sample, matrix, "C")
    return Quadratic.of(matrix, checks.scalar(c, "c"))


def minimum_biased(estimand: Estimand, reduce: Callable[[], Reduction], route: Route) -> Answer:
    """Solve without constraints. The reduction is costly, so it is made only if needed."""
    if estimand.excess <= 0:
        return Quadratic.of(estimand.H, -estimand.excess), 0.0, "unbiased"
    reduction = reduce()
    problem = reduction.reduce(estimand.H, estimand.h)
    if problem.excess <= 0:  # all that D sees of H can be estimated without bias
        return (
            reduction.restore(Quadratic.of(problem.H, 0.0).factor, -problem.excess),
            0.0,
            "explicit",
        )
    method = route.solver
    if method == "direct":
        method = "explicit" if direct.commutes(problem) else "newton"
    if method == "explicit" or method in direct.SEARCHES:
        factor = direct.minimise(problem, method, route.tol, route.clock)
    else:
        from cvxcube.nmbe import sdp as conic

        # The root search gives the SDP its units, and nothing else.
        scale = problem.objective(
            direct.minimise(problem, "newton", tolerances.ROUGH, route.clock), 0.0
        )
        factor, method = conic.minimise(problem, scale, route.gateway), "SDP"
    return reduction.restore(factor, 0.0), problem.objective(factor, 0.0), method


def sdp_refusals(order: int, most: int, instead: str) -> dict[str, str | None]:
    """List the solvers of an SDP, faster first, and refuse one whose memory does not allow it."""
    ranked = CONIC if order <= FASTER_BY_CLARABEL else CONIC[::-1]
    bounds = {name: min(limits.SDP_ORDER[name], most) for name in ranked}
    return {
        name: f"an SDP of order {order:,} is over the limit of {bound:,} for {name}; {instead}"
        if order > bound
        else None
        for name, bound in bounds.items()
    }


def sdp_forecast(order: int, solver: str) -> Forecast:
    if solver == "scs":
        return Forecast(
            30.0 * order**3, 300, instead="without constraints, solver='direct' is quicker"
        )
    return Forecast(order**6 / 3, 15, memory=15.0 * order**4, instead="solver='scs' is quicker")
