"""Affinely weighted penalized least squares, for several responses."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cvxcube.core import checks, tolerances
from cvxcube.core.arrays import EPS
from cvxcube.core.errors import InputError
from cvxcube.core.forecast import Forecast
from cvxcube.design.models.layout import Layout
from cvxcube.multiresponse import direct
from cvxcube.multiresponse.result import AffineFit
from cvxcube.multiresponse.risk import AffineRisk
from cvxcube.multiresponse.smoother import TermWeights, Weight
from cvxcube.multiresponse.whitening import Whitening
from cvxcube.objective.criteria.estimated_risk import total_risk
from cvxcube.objective.smoothers.estimate import Estimate
from cvxcube.optimize.problem import CONIC, Problem, Route


@dataclass(frozen=True, eq=False)
class AffinePLS(Problem[AffineFit]):
    """Fit several responses with one semidefinite weight matrix per term, chosen by risk.

    This is the estimator of Beran, Multivariate regression through affinely weighted penalized
    least squares. Weights act on the responses times ``covariance ** -0.5``.

    Parameters
    ----------
    layout : Layout
    covariance : array_like or Variance, optional
        The errors' covariance. The default is ``layout.variance()``.
    shrink_mean : bool
        Let the grand mean be shrunk too.
    ridge : float
        Add this multiple of the identity to the penalty, as in the paper's (7.5).

    Examples
    --------
    >>> import cvxcube as cc
    >>> means = [[1.0, 2.1], [2.0, 3.9], [4.0, 8.2], [9.0, 17.8]]
    >>> layout = cc.Layout.from_array(means, ["group"])
    >>> fit = cc.AffinePLS(layout, covariance=[[1, 0], [0, 1]]).solve()
    >>> fit.means.shape, fit.penalty["group"].eigenvalues.round(3)
    ((4, 2), array([0.016,   inf]))
    """

    layout: Layout
    _: KW_ONLY
    covariance: Any = None
    shrink_mean: bool = False
    ridge: float = 0

    def __post_init__(self) -> None:
        if not isinstance(self.layout, Layout):
            raise InputError("AffinePLS needs a Layout; build one with a list of responses")
        checks.scalar(self.ridge, "ridge")
        _ = self._whitening

    def at(self, weights: Mapping[Any, Any]) -> AffineFit:
        """Return the fit at given weights ``{term: weight}``; a term left out is unpenalised.

        A weight is a matrix, a number for that multiple of the identity, or another fit's
        ``penalty[term]``. A number, or an entry of a diagonal matrix, may be ``inf``.
        """
        if not isinstance(weights, Mapping):
            raise InputError("at takes a dict from terms to weight matrices")
        terms, width = self.layout.design.terms, len(self.layout.responses)
        given = dict(zip(terms.numbers(weights), weights.values(), strict=True))
        read = [_read_weight(given.get(k, 0.0), width, term) for k, term in enumerate(terms)]
        rotation = self._whitening.rotation
        turned = [Weight(values, rotation.T @ vectors) for values, vectors in read]
        risk = min(self._risks, key=lambda risk: risk(turned))
        return self._fit(risk, turned, "fixed", "direct")

    def to_cvxpy(self) -> Any:
        """Return the SDP of a balanced nominal layout, whose value is the estimated risk.

        ``var_dict`` has each term's shrinkage matrix under the term's name.
        """
        from cvxcube.multiresponse.conic import plain_problem

        if not self._convex:
            raise InputError("only a balanced nominal layout gives a convex problem; use solve()")
        whitened = self._whitening.apply(self.layout.statistics, rotate=False)
        return plain_problem(AffineRisk(whitened, whitened.spaces[0], self.ridge), self.shrink_mean)

    @cached_property
    def _whitening(self) -> Whitening:
        return Whitening.of(self.layout.statistics, self.covariance)

    @cached_property
    def _risks(self) -> list[AffineRisk]:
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
        return (
            self.layout.statistics.effort.dense_order
            if self.layout.balanced
            else self._risks[0].order
        )

    def _forecast(self, solver: str) -> Forecast:
        if self.layout.balanced:
            return Forecast()
        risk, instead = self._risks[0], "fit the responses one at a time with Hypercube"
        steps = len(self._risks) * (20 + 3 * risk.width**2)
        return Forecast(risk.cost, steps, memory=70.0 * risk.order**2, instead=instead)

    def _refusals(self) -> dict[str, str | None]:
        return dict.fromkeys(["direct", *CONIC])

    def _solve(self, route: Route) -> AffineFit:
        if route.solver != "direct" and self._convex:
            return self._fit(self._risks[0], self._by_sdp(route), "global", route.solver)
        found = [(risk, self._search(risk, route)) for risk in self._risks]
        risk, weights = min(found, key=lambda pair: pair[0](pair[1]))
        return self._fit(risk, weights, "global" if self._convex else "local", route.solver)

    def _search(self, risk: AffineRisk, route: Route) -> TermWeights:
        if route.solver == "direct":
            return direct.minimise(risk, self.shrink_mean, route.tol, route.clock)
        from cvxcube.multiresponse import conic

        return conic.minimise(risk, self.shrink_mean, route.gateway)

    def _by_sdp(self, route: Route) -> TermWeights:
        from cvxcube.multiresponse.conic import affine_shrinkage

        risk = self._risks[0]
        return [
            affine_shrinkage(risk, number, route.gateway)
            if term or self.shrink_mean
            else Weight(np.zeros(risk.width), np.eye(risk.width))
            for number, term in enumerate(self.layout.design.terms)
        ]

    def _fit(
        self, risk: AffineRisk, weights: TermWeights, optimality: str, solver: str
    ) -> AffineFit:
        grid, term_edf = risk.fit(weights)
        edf, size = float(term_edf.sum()), self.layout.rank * risk.width
        rss = risk(weights) - total_risk(0.0, edf, size)
        self.layout.warn_of_gaps(bool(weights[0].eigenvalues.any()))
        whitening = self._whitening
        estimate = Estimate(
            self.layout.statistics,
            grid @ whitening.backward,
            rss,
            edf,
            term_edf,
            smoother="balanced" if self.layout.balanced else ("dense", "split")[risk.splits],
        )
        turned = tuple(Weight(values, whitening.rotation @ vectors) for values, vectors in weights)
        shared = whitening.variance, risk.space, turned, risk.ridge
        return AffineFit(self.layout, optimality, solver, "Affine PLS fit", estimate, *shared)


def _read_weight(value: Any, width: int, term: tuple[str, ...]) -> Weight:
    name = f"the weight of {term!r}"
    if isinstance(value, Weight):
        values = checks.numbers(value.eigenvalues, name, finite=False)
        vectors = checks.numbers(value.eigenvectors, name)
        fits = values.shape == (width,) and vectors.shape == (width, width) and (values >= 0).all()
        if not (
            fits and np.allclose(vectors.T @ vectors, np.eye(width), rtol=0, atol=tolerances.GIVEN)
        ):
            raise InputError(f"{name} needs {width} eigenvalues >= 0, with orthonormal vectors")
        return Weight(values, vectors)
    matrix = checks.numbers(value, name, finite=False)
    if not matrix.ndim:
        return Weight(
            np.full(width, checks.scalar(float(matrix), name, finite=False)), np.eye(width)
        )
    square = matrix.shape == (width, width)
    if square and np.count_nonzero(matrix) == np.count_nonzero(matrix.diagonal() > 0):
        return Weight(matrix.diagonal().copy(), np.eye(width))
    values, vectors = np.linalg.eigh(checks.semidefinite(matrix, name, width))
    return Weight(np.where(values > 4 * EPS * width * values[-1], values, 0.0), vectors)
