"""The result of fitting one response."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cvxcube.bases.points import CubePoint
from cvxcube.bases.termvalues import ByEigenspace, ByTerm, Shrinkage
from cvxcube.core.arrays import frozen
from cvxcube.core.errors import InputError
from cvxcube.criteria.base import Criterion
from cvxcube.criteria.estimated_risk import EstimatedRisk, total_risk
from cvxcube.criteria.true_risk import TrueRisk
from cvxcube.report.fits import risk_notes, term_records, term_summary, variance_note
from cvxcube.report.pictured import NO_PATH, Pictured
from cvxcube.report.text import Summary
from cvxcube.results.fitted import Fitted
from cvxcube.smoothers.choose import smoother_for
from cvxcube.smoothers.estimate import condition_number
from cvxcube.variance.variance import Variance, as_variance


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Fitted):
    """A fit of one response. An attribute that this fit cannot have raises `InputError`.

    Attributes
    ----------
    optimality : {"global", "local", "fixed"}
        What is proved of the optimum; ``"fixed"`` for a ``d`` that was given.
    solver : str

    Examples
    --------
    >>> import cvxcube as cc
    >>> layout = cc.Layout.from_array([1.0, 2.0, 6.0], ["group"])
    >>> fit = cc.Hypercube(layout, sigma2=1.0).solve()
    >>> fit.means.round(3), round(fit.shrinkage["group"], 3), fit.optimality
    (array([1.286, 2.143, 5.571]), 0.857, 'global')
    """

    _given: Variance | None = None
    _true_risk: float | None = None  # an oracle's
    _linear: bool = True  # constraints on the coefficients make a fit nonlinear in the data

    @cached_property
    def variance(self) -> Variance:
        """The error variance behind `risk`, with its degrees of freedom and its method."""
        return self.model.usable_variance(self._given)

    @property
    def sigma2(self) -> float:
        """The value of `variance`."""
        return float(self.variance)

    @property
    def risk(self) -> float:
        """The estimated risk per observed cell; least squares scores `sigma2`.

        It can be negative, and smaller is better. An oracle's is its true risk.
        """
        if self._true_risk is not None:
            return self._true_risk
        rank = self.model.rank
        return float(total_risk(self.record.rss, self.edf, rank, self.sigma2)) / rank

    @cached_property
    def nonnegative_risk(self) -> float:
        """`risk`, with its estimate of squared bias raised to zero where it is negative."""
        return max(self.risk, self.sigma2 * self._noise_kept / self.model.rank)

    @property
    def _noise_kept(self) -> float:
        """``tr(S^2)``: the variance of the fit, in units of the errors'."""
        if not self._linear:
            raise InputError("a constrained fit is not linear, so its variance has no formula")
        return smoother_for(self.model, self.point).squared_trace(self.point)

    @property
    def point(self) -> CubePoint:
        if self.record.point is None:
            raise InputError("this submodel is not made of whole terms, so it has no d")
        return self.record.point

    @cached_property
    def d(self) -> ByEigenspace:
        """The point of the hypercube, by term: ``d["a"]``, ``d["a", "b"]``, ``d[()]``."""
        return ByEigenspace(self.point.space, frozen(self.point.d))

    @cached_property
    def shrinkage(self) -> ByEigenspace:
        """The factor that would multiply each component in a balanced design; indexed like `d`."""
        point = self.point
        return Shrinkage(point.space, frozen(point.shrinkage), point.penalties)

    @cached_property
    def penalty(self) -> ByTerm:
        """The weight ``nu`` of each term, for which `PLS` gives this fit."""
        weights = self.point.term_weights
        if np.isnan(weights).any():
            raise InputError("this d does not follow from one penalty weight per term; read d")
        return ByTerm(self.point.space.terms, weights.tolist())

    @property
    def orders(self) -> dict[str, int]:
        """The difference order of each ordinal factor."""
        return {} if self.record.point is None else self.point.space.orders

    @property
    def parameters(self) -> Any:
        """Where on a `Curve` the optimum lies, as an array."""
        if self.point.parameters is None:
            raise InputError("only an optimum on a Curve has parameters")
        return frozen(self.point.parameters)

    @cached_property
    def condition(self) -> float:
        """The condition number of the hypercube matrix ``V X'X V + I - V^2``."""
        return condition_number(self.model, self.point)

    def loss(self, truth: Any) -> float:
        """Return the squared error per observed cell, given the true means or coefficients."""
        return self.record.loss(truth)

    def true_risk(self, truth: Any, sigma2: float | Variance) -> float:
        """Return the expected loss of the estimator that holds this ``d`` fixed."""
        if not self._linear:
            raise InputError("a constrained fit is not linear, so its true risk has no formula")
        variance = float(self.model.usable_variance(as_variance(sigma2)))
        risk = TrueRisk(self.model, self.point.space, truth, variance)
        return risk(self.point) * risk.unit

    def summary(self) -> Summary:
        """Return a row per term, the risk beside that of least squares, and the variance."""
        label = "estimated risk" if self._true_risk is None else "true risk"
        try:
            notes = risk_notes(label, self.risk, self.sigma2) | variance_note(self.variance)
        except InputError as error:
            notes = {label: f"none: {error}"}
        notes |= self._closing_notes(self.orders)
        return term_summary([self._title, repr(self.model)], self.term_records(), notes)

    def term_records(self) -> dict[str, dict[str, Any]]:
        return term_records(self.record)

    def _pictured(self) -> Pictured:
        return Pictured(self.record, lambda: self.d, lambda: self.shrinkage, self._path)

    def _path(self) -> tuple[Criterion, CubePoint]:
        if not self._linear or self.record.point is None:
            raise InputError(NO_PATH)
        point = CubePoint(self.point.space, nu=np.array(list(self.penalty.values())))
        return EstimatedRisk(smoother_for(self.model, point), self.sigma2), point
