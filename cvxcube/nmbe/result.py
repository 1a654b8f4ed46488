"""The result of estimating ``beta'H beta + h sigma^2``."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cvxcube.core import checks
from cvxcube.core.arrays import Array, frozen
from cvxcube.core.errors import InputError
from cvxcube.design.models.base import Model
from cvxcube.design.variance.variance import Variance, as_variance
from cvxcube.nmbe.forms import Estimand, Quadratic
from cvxcube.nmbe.summary import quadratic_summary
from cvxcube.results.fitted import Displayed
from cvxcube.results.report.fits import optimum_note
from cvxcube.results.report.text import Summary


@dataclass(frozen=True, eq=False, repr=False)
class QuadraticFit(Displayed):
    """The estimator ``b'Cb + c s^2``, where ``b`` and ``s^2`` come from least squares.

    It is what `NMBE` and `BayesQuadratic` return.

    Attributes
    ----------
    objective : float
        The discrepancy, or the Bayes risk, that was minimised.
    solver : str
        The solver that found it.
    method : str
        How the solver went about it.
    optimality : {"global", "fixed"}
        The problem is convex; ``"fixed"`` marks an estimator that was given.

    Examples
    --------
    >>> import cvxcube as cc
    >>> found = cc.NMBE(cc.LinearModel([[1], [1]], [1.0, 3.0]), [[1]]).solve()
    >>> found.C.round(6), found.c, round(found.estimate, 6)
    (array([[0.8]]), 0.0, 3.2)
    """

    objective: float
    solver: str
    method: str
    optimality: str
    estimand: Estimand
    _estimator: Quadratic
    _model: Model
    _title: str
    _metric: Array | None = None  # D, where it is not the identity

    @cached_property
    def C(self) -> Array:
        """The positive semidefinite matrix."""
        return frozen(self._estimator.C)

    @property
    def c(self) -> float:
        """The nonnegative multiple of the variance estimate."""
        return self._estimator.c

    @property
    def sigma2(self) -> float:
        """The estimate of the variance: the one given, or else that of least squares."""
        return self.estimand.sample.variance

    @property
    def estimate(self) -> float:
        """The estimator's value on the data; it is never negative."""
        return self._estimator.estimate(self.estimand.sample)

    @property
    def naive(self) -> float:
        """``b'Hb + h s^2``, which is biased upward."""
        return self.estimand.naive

    @property
    def unbiased(self) -> float:
        """``b'Hb + (h - tr(HB)) s^2``, which can be negative."""
        return self.estimand.unbiased

    def bias(self, beta: Any, sigma2: float | Variance) -> float:
        """Return the exact bias at given parameters.

        Parameters
        ----------
        beta : array_like
            The true coefficients; for a layout, its grid of means.
        sigma2 : float or Variance
            The true variance.

        Returns
        -------
        float
            ``beta'(C - H) beta + sigma2 (tr(CB) + c - h)``, with ``B = (X'X)^-1``.

        Examples
        --------
        >>> import cvxcube as cc
        >>> found = cc.NMBE(cc.LinearModel([[1], [1]], [1.0, 3.0]), [[1]]).solve()
        >>> round(found.bias([1.0], 1.0), 6)
        0.2
        """
        bias, _ = self._bias_and_variance(beta, sigma2)
        return bias

    def mse(self, beta: Any, sigma2: float | Variance) -> float:
        """Return the exact mean squared error at given parameters, under normal errors.

        Parameters
        ----------
        beta, sigma2
            As for `bias`.

        Returns
        -------
        float
            The squared bias plus the variance.

        Examples
        --------
        >>> import cvxcube as cc
        >>> found = cc.NMBE(cc.LinearModel([[1], [1]], [1.0, 3.0]), [[1]]).solve()
        >>> round(found.mse([1.0], 1.0), 6)
        1.64
        """
        bias, variance = self._bias_and_variance(beta, sigma2)
        return bias**2 + variance

    def summary(self) -> Summary:
        """Show the estimate beside the naive and the unbiased one.

        Returns
        -------
        Summary
            Text, whose ``table`` holds the three values.

        Examples
        --------
        >>> import cvxcube as cc
        >>> found = cc.NMBE(cc.LinearModel([[1], [1]], [1.0, 3.0]), [[1]]).solve()
        >>> found.summary().table["value"].round(6).to_dict()
        {'estimate': 3.2, 'naive': 4.0, 'unbiased': 3.0}
        """
        heading = [f"{self._title} of beta'H beta + h sigma^2", repr(self._model)]
        route = self.solver
        if self.method != self.solver:
            route += f" ({self.method})"
        optimum = optimum_note(self.optimality, route)
        return quadratic_summary(
            heading, self.estimand, self._estimator, self._metric, self.objective, optimum
        )

    def _bias_and_variance(self, beta: Any, sigma2: float | Variance) -> tuple[float, float]:
        design = self._model.design
        beta = checks.numbers(beta, "beta", labels=design.labels)
        if beta.shape not in (design.shape, (design.size,)):
            raise InputError(f"beta must have shape {design.shape}, not {beta.shape}")
        variances = np.array([float(as_variance(sigma2, positive=False))])
        [bias], [variance] = self.estimand.errors(self._estimator, beta.reshape(1, -1), variances)
        return float(bias), float(variance)
