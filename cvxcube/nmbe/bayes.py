"""The nonnegative quadratic estimator of least Bayes risk."""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cvxcube.core import limits
from cvxcube.core.errors import SolverError
from cvxcube.core.forecast import Forecast
from cvxcube.design.models.base import Model
from cvxcube.design.variance.variance import Variance
from cvxcube.nmbe.coordinates import Coordinates
from cvxcube.nmbe.estimator import own_estimator, sdp_forecast, sdp_refusals
from cvxcube.nmbe.forms import Estimand, Quadratic
from cvxcube.nmbe.prior import Prior
from cvxcube.nmbe.result import QuadraticFit
from cvxcube.optimize.problem import Problem, Route


@dataclass(frozen=True, eq=False)
class BayesQuadratic(Problem[QuadraticFit]):
    """Estimate ``beta'H beta + h sigma^2`` by the nonnegative quadratic form of least Bayes risk.

    The Bayes risk is the mean squared error under normal errors, averaged over the prior.

    Parameters
    ----------
    model, H, h, sigma2
        As for `NMBE`.
    prior : tuple or list
        ``(betas, sigma2s)`` or ``(betas, sigma2s, weights)``, with a row of ``betas`` per draw;
        or a list of draws ``(beta, sigma2)`` or ``(beta, sigma2, weight)``.

    Examples
    --------
    >>> import cvxcube as cc
    >>> model = cc.LinearModel([[1, 0], [1, 1], [1, 2], [1, 3]], [0.4, -0.6, 0.7, -0.1])
    >>> prior = [([0.0, 0.0], 1.0), ([1.0, 0.5], 1.0)]
    >>> round(cc.BayesQuadratic(model, [[1, 0], [0, 1]], 0, prior).solve().objective, 3)
    0.162
    """

    model: Model
    H: Any
    h: float
    prior: Any
    _: KW_ONLY
    sigma2: float | Variance | None = None

    def __post_init__(self) -> None:
        _ = self.coordinates, self.draws

    def at(self, C: Any, c: float = 0) -> QuadraticFit:
        """Return your own estimator, as `NMBE.at` does; its objective is its Bayes risk."""
        found = own_estimator(self.estimand, C, c)
        risk = self.draws.risk(self.estimand, found)
        return QuadraticFit(risk, "direct", "direct", "Estimate", self.estimand, found, "fixed")

    def to_cvxpy(self) -> Any:
        """Return the SDP, unscaled, with ``var_dict["C"]`` and ``var_dict["c"]``."""
        from cvxcube.nmbe.bayes_sdp import plain_problem

        return plain_problem(self.estimand, self.draws, self.coordinates)

    @cached_property
    def estimand(self) -> Estimand:
        return Estimand.read(self.model, self.H, self.h, self.sigma2, "BayesQuadratic")

    @cached_property
    def coordinates(self) -> Coordinates:
        return Coordinates.of(self.estimand, invariant=False, standardize=False)

    @cached_property
    def draws(self) -> Prior:
        return Prior.read(self.prior, self.model.design.size)

    @property
    def _order(self) -> int:
        return self.model.design.size

    def _forecast(self, solver: str) -> Forecast:
        return sdp_forecast(self.model.design.size, solver)

    def _refusals(self) -> dict[str, str | None]:
        conic = sdp_refusals(self.model.design.size, limits.CONSTRAINED_SDP_ORDER, "use NMBE")
        if len(self.draws.weights) * self.model.design.size**2 > limits.DENSE_ENTRIES:
            conic = dict.fromkeys(conic, "the prior has too many draws for this order; thin it")
        return conic | {"direct": "the Bayes estimator has no closed form; use 'clarabel' or 'scs'"}

    def _solve(self, route: Route) -> QuadraticFit:
        from cvxcube.nmbe.bayes_sdp import minimise

        estimand = self.estimand
        rivals = [Quadratic.of(estimand.H * k, estimand.h * k) for k in (0.0, 1.0)]
        bound = min(self.draws.risk(estimand, rival) for rival in rivals)
        found = rivals[0]
        if bound > 0:
            at, scale = self.coordinates, float(np.sqrt(bound))
            found = at.estimator(
                minimise(at.estimand(estimand), self.draws.of(at.T), scale, route.gateway)
            )
        objective = self.draws.risk(estimand, found)
        if objective > bound * (1 + 100 * route.gateway.accuracy):
            raise SolverError(
                f"{route.solver} did not converge: its answer is worse than the naive estimator; "
                "try another solver"
            )
        title = "Nonnegative quadratic estimate of least Bayes risk"
        return QuadraticFit(objective, route.solver, "SDP", title, estimand, found)
