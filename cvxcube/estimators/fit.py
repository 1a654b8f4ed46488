"""The result of fitting one response."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cvxcube.arrays import frozen
from cvxcube.errors import InputError
from cvxcube.estimators.fitted import Fitted
from cvxcube.estimators.problem import usable_variance
from cvxcube.models.termvalues import ByEigenspace, ByTerm, Shrinkage
from cvxcube.models.variance import Variance, true_variance
from cvxcube.report import fits
from cvxcube.report.text import Summary
from cvxcube.risk import estimate
from cvxcube.risk.setting import Setting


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
        return usable_variance(self.model, self._given)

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
        return (self._estimate.rss + (2 * self.edf - rank) * self.sigma2) / rank

    @cached_property
    def nonnegative_risk(self) -> float:
        """`risk`, with its estimate of squared bias raised to zero where it is negative."""
        return max(self.risk, self.sigma2 * self._noise_kept / self.model.rank)

    @property
    def _noise_kept(self) -> float:
        """``tr(S^2)``: the variance of the fit, in units of the errors'."""
        if not self._linear:
            raise InputError("a constrained fit is not linear, so its variance has no formula")
        return estimate.smoother_for(self.model, self._setting).squared_trace(self._setting)

    @property
    def _setting(self) -> Setting:
        if self._estimate.setting is None:
            raise InputError("this submodel is not made of whole terms, so it has no d")
        return self._estimate.setting

    @cached_property
    def d(self) -> ByEigenspace:
        """The point of the hypercube, by term: ``d["a"]``, ``d["a", "b"]``, ``d[()]``."""
        return ByEigenspace(self._setting.space, frozen(self._setting.d))

    @cached_property
    def shrinkage(self) -> ByEigenspace:
        """The factor that would multiply each component in a balanced design; indexed like `d`."""
        setting = self._setting
        return Shrinkage(setting.space, frozen(setting.shrinkage), setting.penalties)

    @cached_property
    def penalty(self) -> ByTerm:
        """The weight ``nu`` of each term, for which `PLS` gives this fit."""
        weights = self._setting.term_weights
        if np.isnan(weights).any():
            raise InputError("this d does not follow from one penalty weight per term; read d")
        return ByTerm(self._setting.space.terms, weights.tolist())

    @property
    def orders(self) -> dict[str, int]:
        """The difference order of each ordinal factor."""
        return {} if self._estimate.setting is None else self._setting.space.orders

    @property
    def parameters(self) -> Any:
        """Where on a `Curve` the optimum lies, as an array."""
        if self._setting.parameters is None:
            raise InputError("only an optimum on a Curve has parameters")
        return frozen(self._setting.parameters)

    @cached_property
    def condition(self) -> float:
        """The condition number of the hypercube matrix ``V X'X V + I - V^2``."""
        return estimate.condition(self.model, self._setting)

    def loss(self, truth: Any) -> float:
        """Return the squared error per observed cell, given the true means or coefficients."""
        return self._estimate.loss(truth)

    def true_risk(self, truth: Any, sigma2: float | Variance) -> float:
        """Return the expected loss of the estimator that holds this ``d`` fixed."""
        if not self._linear:
            raise InputError("a constrained fit is not linear, so its true risk has no formula")
        return estimate.true_risk(self.model, self._setting, truth, true_variance(sigma2))

    def summary(self) -> Summary:
        """Return a row per term, the risk beside that of least squares, and the variance."""
        return fits.summary(self)
