"""Affinely weighted penalized least squares, for several responses."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

from cvxcube.core import checks
from cvxcube.core.errors import InputError
from cvxcube.core.forecast import Forecast
from cvxcube.design.models.layout import Layout
from cvxcube.multiresponse import direct
from cvxcube.multiresponse.arguments import read_weights
from cvxcube.multiresponse.result import AffineFit
from cvxcube.multiresponse.risk import AffineRisk
from cvxcube.multiresponse.smoother import TermWeights
from cvxcube.multiresponse.whitening import Whitening
from cvxcube.objective.criteria.estimated_risk import total_risk
from cvxcube.objective.smoothers.estimate import Estimate
from cvxcube.optimize.problem import CONIC, Problem, Route


@dataclass(frozen=True, eq=False)
class AffinePLS(Problem[AffineFit]):
    """Fit several responses with one semidefinite weight matrix per term, chosen by risk.

    This is the estimator of Beran, Multivariate regression through affinely weighted penalized
    least squares. Weights act on the responses times ``covariance ** -0.5``. `solve` returns an
    `AffineFit`.

    Parameters
    ----------
    layout : Layout
        With a list of responses.
    covariance : array_like or Variance, optional
        The errors' covariance. The default is ``layout.variance()``.
    shrink_mean : bool
        Let the grand mean be shrunk too.
    ridge : float
        Add this multiple of the identity to the penalty, as in the paper's (7.5).
    constraints : callable, optional
        Takes ``{term: shrinkage matrix}`` for the nominal terms, and returns convex constraints.
        Each matrix is a cvxpy expression, whose value will be the fit's ``shrinkage[term]``.

    Examples
    --------
    >>> import cvxcube as cc
    >>> means = [[1.0, 2.1], [2.0, 3.9], [4.0, 8.2], [9.0, 17.8]]
    >>> layout = cc.Layout.from_array(means, ["group"])
    >>> identity = [[1, 0], [0, 1]]
    >>> fit = cc.AffinePLS(layout, covariance=identity).solve()
    >>> fit.means.shape, fit.penalty["group"].eigenvalues.round(3)
    ((4, 2), array([0.016,   inf]))

    Each response is shrunk by itself if the matrix must be diagonal:

    >>> def diagonal(A):
    ...     return [A["group"][0, 1] == 0]
    >>> apart = cc.AffinePLS(layout, covariance=identity, constraints=diagonal)
    >>> apart.solve().shrinkage["group"].diagonal().round(3)
    array([0.921, 0.98 ])
    """

    layout: Layout
    _: KW_ONLY
    covariance: Any = None
    shrink_mean: bool = False
    ridge: float = 0
    constraints: Callable[[Any], Any] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.layout, Layout):
            raise InputError("AffinePLS needs a Layout; build one with a list of responses")
        checks.scalar(self.ridge, "ridge")
        if self.constraints is not None and not callable(self.constraints):
            raise InputError("constraints must be a function, as in lambda A: [A['a'][0, 1] == 0]")
        _ = self._whitening  # reading it checks the covariance

    def at(self, weights: Mapping[Any, Any]) -> AffineFit:
        """Fit at given weights, whatever the constraints.

        Parameters
        ----------
        weights : dict
            ``{term: weight}``; a term left out is unpenalised. A weight is a matrix, a number for
            that multiple of the identity, or another fit's ``penalty[term]``. A number, or an entry
            of a diagonal matrix, may be ``inf``.

        Returns
        -------
        AffineFit

        Examples
        --------
        >>> import cvxcube as cc
        >>> layout = cc.Layout.from_array([[1.0, 2.0], [3.0, 6.0]], ["group"])
        >>> cc.AffinePLS(layout, covariance=[[1, 0], [0, 1]]).at({"group": 1}).means.round(6)
        array([[1.5, 3. ],
               [2.5, 5. ]])
        """
        given = read_weights(weights, self.layout.design.terms, len(self.layout.responses))
        turned = self._whitening.from_user(given)
        risk = min(self._risks, key=lambda risk: risk(turned))
        return self._fit(risk, turned, "fixed", "direct")

    def to_cvxpy(self) -> Any:
        """Return the SDP of a balanced nominal layout, whose value is the estimated risk.

        Returns
        -------
        cvxpy.Problem
            ``var_dict`` has each term's shrinkage matrix under the term's name.

        Examples
        --------
        >>> import cvxcube as cc
        >>> layout = cc.Layout.from_array([[1.0, 2.0], [3.0, 6.0]], ["group"])
        >>> sdp = cc.AffinePLS(layout, covariance=[[1, 0], [0, 1]]).to_cvxpy()
        >>> round(float(sdp.solve("CLARABEL")), 4), sdp.var_dict["group"].shape
        (0.95, (2, 2))
        """
        from cvxcube.multiresponse.constraints import ShrinkageConstraints

        if not self._convex:
            raise InputError("only a balanced nominal layout gives a convex problem; use solve()")
        whitened = self._whitening.without_rotation().apply(self.layout.statistics)
        risk = AffineRisk(whitened, whitened.spaces[0], self.ridge)
        constraints = self.constraints or (lambda matrices: [])
        return ShrinkageConstraints(risk, self.shrink_mean, constraints).plain_problem()

    @cached_property
    def _whitening(self) -> Whitening:
        whitening = Whitening.of(self.layout.statistics, self.covariance)
        # Constraints are sparse and exact only in the axes in which they are stated.
        return whitening if self.constraints is None else whitening.without_rotation()

    @cached_property
    def _risks(self) -> list[AffineRisk]:
        """One for each choice of the ordinal factors' difference orders."""
        whitened = self._whitening.apply(self.layout.statistics)
        risks = [AffineRisk(whitened, space, float(self.ridge)) for space in whitened.spaces]
        if not whitened.balanced:
            whitened.effort.require_dense(max(risk.order for risk in risks))
        return risks

    @property
    def _convex(self) -> bool:
        return self.layout.balanced and self.layout.statistics.spaces[0].flat

    @property
    def _order(self) -> int:
        if self.layout.balanced:
            return self.layout.statistics.effort.dense_order
        return self._risks[0].order

    def _forecast(self, solver: str) -> Forecast:
        if self.layout.balanced:
            return Forecast()
        risk = self._risks[0]
        steps = len(self._risks) * (20 + 3 * risk.width**2)
        instead = "fit the responses one at a time with Hypercube"
        return Forecast(risk.cost, steps, memory=70.0 * risk.order**2, instead=instead)

    def _refusals(self) -> dict[str, str | None]:
        refusals: dict[str, str | None] = dict.fromkeys(["direct", *CONIC])
        if self.constraints is not None:
            refusals["direct"] = "constraints on the shrinkage need solver='clarabel' or 'scs'"
        return refusals

    def _solve(self, route: Route) -> AffineFit:
        found = {risk: self._best_weights(risk, route) for risk in self._risks}
        best = min(found, key=lambda risk: risk(found[risk]))
        return self._fit(best, found[best], "global" if self._convex else "local", route.solver)

    def _best_weights(self, risk: AffineRisk, route: Route) -> TermWeights:
        if route.solver == "direct":
            return direct.minimise(risk, self.shrink_mean, route.tol, route.clock)
        from cvxcube.multiresponse import conic
        from cvxcube.multiresponse.constraints import ShrinkageConstraints

        if self.constraints is not None:
            constraints = ShrinkageConstraints(risk, self.shrink_mean, self.constraints)
            return constraints.minimise(route.gateway)
        if self._convex:
            return conic.minimise_convex(risk, self.shrink_mean, route.gateway)
        return conic.minimise(risk, self.shrink_mean, route.gateway)

    def _fit(
        self, risk: AffineRisk, weights: TermWeights, optimality: str, solver: str
    ) -> AffineFit:
        layout = self.layout
        layout.warn_of_gaps(mean_shrunk=bool(weights[0].eigenvalues.any()))
        whitened_means, term_edf = risk.fit(weights)
        edf = float(term_edf.sum())
        rss = risk(weights) - total_risk(0.0, edf, layout.rank * risk.width)
        means = whitened_means @ self._whitening.backward
        return AffineFit(
            model=layout,
            optimality=optimality,
            solver=solver,
            _title="Affine PLS fit",
            record=Estimate(layout.statistics, means, rss, edf, term_edf, smoother=risk.method),
            variance=self._whitening.variance,
            _space=risk.space,
            _weights=self._whitening.to_user(weights),
            _ridge=risk.ridge,
        )
