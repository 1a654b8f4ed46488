"""The choice among the routes to a minimum-biased estimator, and what an SDP may cost."""

from collections.abc import Callable
from typing import Any, NamedTuple

from cvxcube.core import limits, tolerances
from cvxcube.core.errors import InputError
from cvxcube.core.forecast import Forecast
from cvxcube.core.progress import Clock
from cvxcube.nmbe import closed_form
from cvxcube.nmbe.discrepancy import Reduction
from cvxcube.nmbe.forms import Estimand, Quadratic, semidefinite_root
from cvxcube.optimize.problem import CONIC, Route

DIRECT = ("direct", "explicit", *closed_form.SEARCHES)  # the solvers that need no SDP
_FASTER_BY_CLARABEL = 30  # up to this order; its steps cost order^6, and those of SCS order^3


class Solution(NamedTuple):
    estimator: Quadratic
    objective: float
    method: str


def minimum_biased(
    estimand: Estimand, reduce: Callable[[], Reduction], route: Route | None = None
) -> Solution:
    """Solve without constraints, by default directly. ``reduce`` is called only if needed."""
    if estimand.excess <= 0:
        return Solution(Quadratic.of(estimand.H, -estimand.excess), 0.0, "unbiased")
    reduction = reduce()
    problem = reduction.reduce(estimand.H, estimand.h)
    if problem.excess <= 0:  # all that D measures of H can be estimated without bias
        estimator = reduction.restore(semidefinite_root(problem.H), abs(problem.excess))
        return Solution(estimator, 0.0, "explicit")
    route = route or Route("direct", None, Clock())
    method = route.solver
    if method == "direct":
        method = "explicit" if closed_form.commutes(problem) else "newton"
    if method in DIRECT:
        factor = closed_form.minimise(problem, method, route.tol, route.clock)
    else:
        from cvxcube.nmbe import sdp

        # The root search gives the SDP its units, and nothing else.
        rough = closed_form.minimise(problem, "newton", tolerances.ROUGH, route.clock)
        factor = sdp.minimise(problem, problem.objective(rough, 0.0), route.gateway)
        method = "SDP"
    return Solution(reduction.restore(factor, 0.0), problem.objective(factor, 0.0), method)


def check_constraints(constraints: Any) -> None:
    if constraints is not None and not callable(constraints):
        raise InputError("constraints must be a function, as in lambda C, c: [c <= 1]")


def sdp_refusals(order: int, limit: int, instead: str) -> dict[str, str | None]:
    """List the solvers of an SDP, faster first, and refuse one whose memory does not allow it."""
    refusals: dict[str, str | None] = {}
    for name in CONIC if order <= _FASTER_BY_CLARABEL else reversed(CONIC):
        most = min(limits.SDP_ORDER[name], limit)
        refusal = f"an SDP of order {order:,} is over the limit of {most:,} for {name}; {instead}"
        refusals[name] = refusal if order > most else None
    return refusals


def sdp_forecast(order: int, solver: str) -> Forecast:
    if solver == "scs":
        instead = "without constraints, solver='direct' is quicker"
        return Forecast(30.0 * order**3, 300, instead=instead)
    return Forecast(order**6 / 3, 15, memory=15.0 * order**4, instead="solver='scs' is quicker")
