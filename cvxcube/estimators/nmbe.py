"""Nonnegative minimum-biased estimation."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

from cvxcube.core import checks, limits, tolerances
from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError
from cvxcube.direct import nmbe as direct
from cvxcube.estimators.problem import CONIC, Problem, Route
from cvxcube.models.base import Model
from cvxcube.quadratic.discrepancy import Reduced, Reduction
from cvxcube.quadratic.forms import Estimand, Quadratic
from cvxcube.results.quadratic_fit import QuadraticFit

Answer = tuple[Quadratic, float, str]  # the estimator, its objective, and the method
FASTER_BY_CLARABEL = 30  # up to this order; its steps cost order^6, and those of SCS order^3


@dataclass(frozen=True, eq=False)
class NMBE(Problem[QuadraticFit]):
    """Estimate ``beta'H beta + h sigma^2`` by the nonnegative quadratic form of least bias.

    With ``B = (X'X)^-1``, minimise ``tr[((H - C) D)^2] + weight (tr(CB) + c - h)^2`` over
    ``C >= 0`` and ``c >= 0`` (Grządziel, On nonnegative minimum biased estimation in the linear
    regression models, (15)-(16)).

    Parameters
    ----------
    model : LinearModel or Layout
        Of full rank, with ``n > p``. A layout's ``beta`` is its cell means, in C order.
    H : array_like
        Positive semidefinite.
    h : float
    D : array_like, optional
        Positive semidefinite; the default is the identity. Where a singular ``D`` leaves ``C``
        open, the answer is ``H`` if that is unbiased, and otherwise has least ``tr(CB)``.
    weight : float
    constraints : callable, optional
        Takes the cvxpy ``C`` and ``c``, and returns convex constraints.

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

    def __post_init__(self) -> None:
        _ = self.estimand, self.checked_D, checks.scalar(self.weight, "weight", positive=True)
        if self.constraints is not None and not callable(self.constraints):
            raise InputError("constraints must be a function, as in lambda C, c: [c <= 1]")

    def to_cvxpy(self) -> Any:
        """Return the SDP as the paper writes it, with ``var_dict["C"]`` and ``var_dict["c"]``.

        It is not rescaled, so on a badly scaled design `solve` is the more accurate.
        """
        from cvxcube.conic.nmbe import plain_problem

        return plain_problem(self.estimand, self.checked_D, self.weight, self.constraints)

    @cached_property
    def estimand(self) -> Estimand:
        return Estimand.read(self.model, self.H, self.h, "NMBE")

    @cached_property
    def checked_D(self) -> Array | None:
        model = self.model
        return (
            None if self.D is None else checks.semidefinite(self.D, "D", model.size, model.labels)
        )

    @cached_property
    def _reduction(self) -> Reduction:
        return Reduction(self.estimand.sample, self.checked_D, self.weight)

    @cached_property
    def _reduced(self) -> Reduced:
        return self._reduction.reduce(self.estimand.H, self.estimand.h)

    @property
    def _order(self) -> int:
        return self.model.size

    def solvers(self) -> list[str]:
        """Return the names of the solvers that apply, best first."""
        return [name for name in super().solvers() if name != "explicit" or self._commutes]

    @property
    def _commutes(self) -> bool:
        return direct.commutes(self._reduced)

    def _refusals(self) -> dict[str, str | None]:
        names, constrained = ["direct", "explicit", *direct.SEARCHES], self.constraints is not None
        refusal = "constraints on C and c need solver='clarabel' or 'scs'" if constrained else None
        instead = "use fewer columns" if constrained else "use solver='direct', which needs no SDP"
        most = limits.CONSTRAINED_SDP_ORDER if constrained else limits.QUADRATIC_ORDER
        return dict.fromkeys(names, refusal) | sdp_refusals(self.model.size, most, instead)

    def _solve(self, route: Route) -> QuadraticFit:
        estimand = self.estimand
        if route.solver == "explicit" and estimand.excess > 0 and not self._commutes:
            raise InputError(
                "the solver 'explicit' needs H to commute with X'X; use solver='direct'"
            )
        if self.constraints is not None:
            answer = self._constrained(self.constraints, route)
        else:
            answer = minimum_biased(estimand, lambda: self._reduction, route)
        estimator, objective, method = answer
        title = "Nonnegative minimum-biased estimate"
        return QuadraticFit(objective, route.solver, method, title, estimand, estimator)

    def _constrained(self, constraints: Callable[[Any, Any], Any], route: Route) -> Answer:
        from cvxcube.conic import nmbe as conic

        estimand, gateway = self.estimand, route.gateway
        free = minimum_biased(estimand, lambda: self._reduction, Route("direct", None, route.clock))
        if free[2] == "unbiased" and conic.holds(constraints, free[0].C, free[0].c):
            return free
        return *conic.constrained(estimand, self._reduction, constraints, free[1], gateway), "SDP"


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
        from cvxcube.conic import nmbe as conic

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
