"""The nonnegative quadratic estimator of least Bayes risk, as a semidefinite program.

With ``X'X = R'R``, the estimate of ``theta = R beta`` has covariance ``sigma2 I``. In those
coordinates ``C = R'GR``, and at one draw of the prior the estimator has

    bias = theta'G theta + sigma2 (tr G + c) - gamma,
    variance = 2 sigma2^2 (|G|^2 + c^2 / df) + 4 sigma2 |G theta|^2,

where ``gamma`` is the estimand, and ``df`` the degrees of freedom of the variance estimate.
"""

from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from cvxcube.core.arrays import Array
from cvxcube.nmbe.coordinates import Coordinates
from cvxcube.nmbe.forms import Estimand, Quadratic
from cvxcube.nmbe.prior import Prior
from cvxcube.nmbe.sdp_constraints import (
    Answer,
    Attempt,
    ConstrainedSDP,
    Constraints,
    ScaledSDP,
    congruent,
    first_verified,
    has_matrix_inequality,
    plain_variables,
    point_of,
    projected_root,
    rotated,
)
from cvxcube.optimize.conic.fitting import ROUNDING_FLOOR
from cvxcube.optimize.conic.gateway import Gateway
from cvxcube.optimize.conic.internals import Point
from cvxcube.optimize.conic.stated import Stated
from cvxcube.optimize.conic.violations import Probes


def plain_problem(
    estimand: Estimand, prior: Prior, constraints: Constraints | None, at: Coordinates
) -> cp.Problem:
    """Return the problem in ``C`` and ``c``; its value is the Bayes risk."""
    sample = estimand.sample
    C, c, required = plain_variables(at, constraints)
    G = sample.inverse.T @ C @ sample.inverse
    theta = prior.betas @ sample.root.T
    gamma = estimand.value(prior.betas, prior.sigma2)
    biases = _weighted_biases(prior, theta, gamma, G, c, np.ones(len(sample.root)))
    signal_root = np.linalg.qr(_weighted_draws(prior, theta), mode="r")
    variance = 2 * prior.mean_sigma4 * (cp.sum_squares(G) + cp.square(c) * (1 / sample.df))
    variance += 4 * cp.sum_squares(signal_root @ G)
    return cp.Problem(cp.Minimize(cp.sum_squares(biases) + variance), required)


def minimise(estimand: Estimand, prior: Prior, rough_risk: float, gateway: Gateway) -> Quadratic:
    """Return the minimiser. ``rough_risk`` is some estimator's Bayes risk, which sets the units."""
    risk = _ScaledRisk(estimand, prior, np.sqrt(rough_risk))
    K = cp.Variable(risk.axes.shape, symmetric=True)

    def reading(probes: Probes) -> tuple[float, float]:
        _, objective = risk.answer(K, risk.axes, probes.point)
        return objective, 0.0

    problem = cp.Problem(cp.Minimize(risk.objective(K)), [K >> 0, risk.c_step >= 0])
    gateway.solve(problem, floor=ROUNDING_FLOOR, reading=reading)
    estimator, _ = risk.answer(K, risk.axes, point_of(problem))
    return estimator


def constrained(
    estimand: Estimand, prior: Prior, stated: Stated, free_risk: float, gateway: Gateway
) -> Quadratic:
    """Return the minimiser under a user's constraints. ``free_risk`` is the least without them."""

    def solve(reach: float, *, rotate: bool, turned: bool = False) -> Answer:
        sdp = _ScaledRisk(estimand, prior, reach).for_constraints(rotate=rotate)
        estimator, objective = ConstrainedSDP(sdp, stated, turned=turned).solve(gateway)
        return estimator, objective * reach**2

    in_users_axes = partial(solve, rotate=False)
    attempts: list[Attempt] = [rotated(partial(solve, rotate=True), in_users_axes), in_users_axes]
    if has_matrix_inequality(stated):
        attempts.insert(0, rotated(partial(solve, rotate=True, turned=True), in_users_axes))
    # Where the estimand is zero at every draw, only the noise gives a unit.
    reach = float(np.sqrt(free_risk or prior.mean_sigma4))
    estimator, _ = first_verified(attempts, reach)
    return estimator


class _ScaledRisk:
    """The Bayes risk over ``reach^2``, for ``C = axes @ K @ axes'`` and ``c = c_unit * c_step``.

    The axes are the eigenvectors of the prior mean of ``sigma2 theta theta'``, whose eigenvalues
    are the ``signal``. Along them the variance is a sum of the ``G_ij^2``, with the weights
    ``2 E(sigma2^2) + 2 (signal_i + signal_j)``. Their lengths make the diagonal weights 1.
    """

    def __init__(self, estimand: Estimand, prior: Prior, reach: float) -> None:
        self._estimand = estimand
        self._prior = prior
        self._reach = reach
        root = estimand.sample.root
        theta = prior.betas @ root.T
        draws, order = theta.shape
        weighted = _weighted_draws(prior, theta)
        _, singular, rows = np.linalg.svd(weighted, full_matrices=draws < order)
        signal = np.pad(singular**2, (0, order - len(singular)))
        self._theta = theta @ rows.T
        self._weights = 2 * prior.mean_sigma4 + 2 * np.add.outer(signal, signal)
        self._lengths = self._weights.diagonal() ** -0.25
        self.axes = np.sqrt(reach) * root.T @ rows.T * self._lengths
        self.c_step = cp.Variable()
        self._c_unit = reach / np.sqrt(prior.mean_sigma4)

    def objective(self, K: Any) -> Any:
        prior = self._prior
        lengths = self._lengths
        gamma = self._estimand.value(prior.betas, prior.sigma2) / self._reach
        c = self._c_unit / self._reach * self.c_step
        biases = _weighted_biases(prior, self._theta, gamma, K, c, lengths)
        variance = cp.sum(
            cp.multiply(self._weights * np.outer(lengths, lengths) ** 2, cp.square(K))
        )
        variance += 2 * cp.square(self.c_step) * (1 / self._estimand.sample.df)
        return cp.sum_squares(biases) + variance

    def answer(self, K: cp.Variable, axes: Array, point: Point) -> Answer:
        """Read ``C = axes @ K @ axes'`` and ``c``, at the nearest point of the cone."""
        factor = axes @ projected_root(point[K.id])
        estimator = Quadratic(factor, self._c_unit * max(float(point[self.c_step.id]), 0.0))
        return estimator, self._prior.risk(self._estimand, estimator) / self._reach**2

    def for_constraints(self, *, rotate: bool) -> ScaledSDP:
        """Express ``C`` and ``c``. Unless ``rotate``, the variable is ``C`` itself, rescaled."""
        K = cp.Variable(self.axes.shape, symmetric=True)
        row_lengths = np.linalg.norm(self.axes, axis=1)
        C_units = np.outer(row_lengths, row_lengths)
        if rotate:
            axes = self.axes
            C, links = congruent(axes, K)
            objective = self.objective(K)
        else:
            axes = np.diag(row_lengths)
            C = cp.multiply(C_units, K)
            rotated_K, links = congruent(np.linalg.solve(self.axes, axes), K)
            objective = self.objective(rotated_K)
        return ScaledSDP(
            objective=objective,
            floor=ROUNDING_FLOOR,
            required=[K >> 0, self.c_step >= 0, *links],
            C=C,
            c=self._c_unit * self.c_step,
            K=K,
            axes=axes,
            C_units=C_units,
            c_unit=self._c_unit,
            c_size=self._c_unit,
            answer=partial(self.answer, K, axes),
        )


def _weighted_draws(prior: Prior, theta: Array) -> Array:
    """Return a matrix whose cross-product is the prior mean of ``sigma2 theta theta'``."""
    return np.asarray(np.sqrt(prior.weights * prior.sigma2)[:, None] * theta)


def _weighted_biases(
    prior: Prior, theta: Array, gamma: Array, K: Any, c: Any, lengths: Array
) -> Any:
    """Return a vector whose sum of squares is the prior mean of the squared bias.

    The bias is that of ``G = outer(lengths, lengths) * K``, and is linear in ``K`` and ``c``.
    """
    rows, columns = np.triu_indices(len(lengths))
    on_diagonal = rows == columns
    scaled = theta * lengths
    in_K = scaled[:, rows] * scaled[:, columns] * np.where(on_diagonal, 1.0, 2.0)
    in_K[:, on_diagonal] += prior.sigma2[:, None] * lengths**2
    table = np.sqrt(prior.weights)[:, None] * np.column_stack([in_K, prior.sigma2, gamma])
    if len(table) > table.shape[1]:  # only the cross-products of the columns matter
        table = np.asarray(np.linalg.qr(table, mode="r"))
    return table[:, :-2] @ K[rows, columns] + table[:, -2] * c - table[:, -1]
