"""The nonnegative quadratic estimator of least Bayes risk."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

from cvxcube.core import limits
from cvxcube.core.errors import SolverError
from cvxcube.core.forecast import Forecast
from cvxcube.design.models.base import Model
from cvxcube.design.variance.variance import Variance
from cvxcube.nmbe import routes
from cvxcube.nmbe.coordinates import Coordinates
from cvxcube.nmbe.estimability import read_estimator, require_estimable
from cvxcube.nmbe.forms import Estimand, Quadratic
from cvxcube.nmbe.prior import Prior
from cvxcube.nmbe.result import QuadraticFit
from cvxcube.optimize.problem import Problem, Route

_WORSE = 100  # times the solver's accuracy: a risk that is higher by this share is surely higher


@dataclass(frozen=True, eq=False)
class BayesQuadratic(Problem[QuadraticFit]):
    """Estimate ``beta'H beta + h sigma^2`` by the nonnegative quadratic form of least Bayes risk.

    The estimator is ``b'Cb + c s^2``, as for `NMBE`. Its Bayes risk is its mean squared error under
    normal errors, averaged over the prior. `solve` returns a `QuadraticFit`.

    Parameters
    ----------
    model, H, h
        As for `NMBE`.
    prior : tuple or list
        ``(betas, sigma2s)`` or ``(betas, sigma2s, weights)``, with a row of ``betas`` per draw;
        or a list of draws ``(beta, sigma2)`` or ``(beta, sigma2, weight)``.
    sigma2 : float or Variance, optional
        An outside estimate of the variance, in place of the residual mean square.
    constraints : callable, optional
        Takes the cvxpy ``C`` and ``c``, and returns convex constraints.

    Examples
    --------
    >>> import cvxcube as cc
    >>> model = cc.LinearModel([[1, 0], [1, 1], [1, 2], [1, 3]], [0.4, -0.6, 0.7, -0.1])
    >>> H, prior = [[1, 0], [0, 1]], [([0.0, 0.0], 1.0), ([1.0, 0.5], 1.0)]
    >>> round(cc.BayesQuadratic(model, H, 0, prior).solve().objective, 3)
    0.162
    >>> diagonal = cc.BayesQuadratic(model, H, 0, prior, constraints=lambda C, c: [C[0, 1] == 0])
    >>> round(diagonal.solve().objective, 3)
    0.35
    """

    model: Model
    H: Any
    h: float
    prior: Any
    _: KW_ONLY
    sigma2: float | Variance | None = None
    constraints: Callable[[Any, Any], Any] | None = None

    def __post_init__(self) -> None:
        estimand = self.estimand
        require_estimable(self.model.statistics, estimand.sample, estimand.H, "H")
        _ = self.draws  # reading them checks them
        routes.check_constraints(self.constraints)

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
            Its ``objective`` is its Bayes risk.

        Examples
        --------
        >>> import cvxcube as cc
        >>> model = cc.LinearModel([[1], [1]], [1.0, 3.0])
        >>> problem = cc.BayesQuadratic(model, [[1]], 0, [([1.0], 1.0)])
        >>> round(problem.at([[1]]).objective, 6)
        2.75
        """
        estimator = read_estimator(self.model.statistics, self.estimand.sample, C, c)
        return self._fit(estimator, "Estimate", "direct", "direct", "fixed")

    def to_cvxpy(self) -> Any:
        """Return the SDP, unscaled. Its value is the Bayes risk.

        Returns
        -------
        cvxpy.Problem
            With ``var_dict["C"]`` and ``var_dict["c"]``.

        Examples
        --------
        >>> import cvxcube as cc
        >>> model = cc.LinearModel([[1], [1]], [1.0, 3.0])
        >>> problem = cc.BayesQuadratic(model, [[1]], 0, [([1.0], 1.0)])
        >>> round(float(problem.to_cvxpy().solve("CLARABEL")), 4)
        0.4167
        """
        from cvxcube.nmbe.bayes_sdp import plain_problem

        return plain_problem(self.estimand, self.draws, self.constraints, self.coordinates)

    @cached_property
    def estimand(self) -> Estimand:
        return Estimand.read(self.model, self.H, self.h, self.sigma2, "BayesQuadratic")

    @cached_property
    def coordinates(self) -> Coordinates:
        return Coordinates.of(self.estimand)

    @cached_property
    def draws(self) -> Prior:
        return Prior.read(self.prior, self._order)

    @property
    def _order(self) -> int:
        return self.model.design.size

    def _forecast(self, solver: str) -> Forecast:
        return routes.sdp_forecast(self._order, solver)

    def _refusals(self) -> dict[str, str | None]:
        conic = routes.sdp_refusals(self._order, limits.CONSTRAINED_SDP_ORDER, "use NMBE")
        if len(self.draws.weights) * self._order**2 > limits.DENSE_ENTRIES:
            conic = dict.fromkeys(conic, "the prior has too many draws for this order; thin it")
        return conic | {"direct": "the Bayes estimator has no closed form; use 'clarabel' or 'scs'"}

    def _solve(self, route: Route) -> QuadraticFit:
        estimand = self.coordinates.estimand(self.estimand)
        prior = self.draws.of(self.coordinates.T)
        estimator = _unconstrained(estimand, prior, route)
        if self.constraints is not None:
            from cvxcube.nmbe import bayes_sdp, sdp_constraints

            stated = sdp_constraints.stated_in(self.coordinates, self.constraints)
            if not sdp_constraints.plainly_holds(stated, estimator):
                free_risk = prior.risk(estimand, estimator)
                estimator = bayes_sdp.constrained(estimand, prior, stated, free_risk, route.gateway)
        title = "Nonnegative quadratic estimate of least Bayes risk"
        estimator = self.coordinates.estimator(estimator)
        return self._fit(estimator, title, route.solver, "SDP", "global")

    def _fit(
        self, estimator: Quadratic, title: str, solver: str, method: str, optimality: str
    ) -> QuadraticFit:
        return QuadraticFit(
            objective=self.draws.risk(self.estimand, estimator),
            solver=solver,
            method=method,
            optimality=optimality,
            estimand=self.estimand,
            _estimator=estimator,
            _model=self.model,
            _title=title,
        )


def _unconstrained(estimand: Estimand, prior: Prior, route: Route) -> Quadratic:
    """Solve in the units of the better of two rivals, which the answer must then beat."""
    from cvxcube.nmbe.bayes_sdp import minimise

    zero = Quadratic.of(0 * estimand.H, 0.0)
    naive = Quadratic.of(estimand.H, estimand.h)
    rival_risk = min(prior.risk(estimand, zero), prior.risk(estimand, naive))
    if not rival_risk:  # the estimand is zero at every draw
        return zero
    estimator = minimise(estimand, prior, rival_risk, route.gateway)
    if prior.risk(estimand, estimator) > rival_risk * (1 + _WORSE * route.gateway.accuracy):
        raise SolverError(
            f"{route.solver} did not converge: its answer is worse than the naive estimator; "
            "try another solver"
        )
    return estimator
