"""The nonnegative quadratic estimator of least Bayes risk, as a semidefinite program."""

from typing import Any

import cvxpy as cp
import numpy as np

from cvxcube.core.arrays import Array
from cvxcube.nmbe.coordinates import Coordinates
from cvxcube.nmbe.forms import Estimand, Quadratic
from cvxcube.nmbe.prior import Prior
from cvxcube.nmbe.sdp import confined, projected_root, variables
from cvxcube.optimize.conic.fitting import ROUNDING_FLOOR
from cvxcube.optimize.conic.gateway import Gateway
from cvxcube.optimize.conic.internals import Point
from cvxcube.optimize.conic.violations import Probes


def _terms(prior: Prior, theta: Array, target: Array, G: Any, c: Any, T: Array) -> Any:
    """Return the weighted biases for ``T G T``, where ``theta`` has covariance ``sigma2 I``."""
    rows, columns = np.triu_indices(len(T))
    scaled = theta * T
    products = scaled[:, rows] * scaled[:, columns] * np.where(rows == columns, 1.0, 2.0)
    products[:, rows == columns] += prior.sigma2[:, None] * T**2
    table = np.sqrt(prior.weights)[:, None] * np.column_stack([products, prior.sigma2, target])
    if len(table) > table.shape[1]:  # only the Gram matrix of the draws matters
        table = np.asarray(np.linalg.qr(table, mode="r"))
    return table[:, :-2] @ G[rows, columns] + table[:, -2] * c - table[:, -1]


def plain_problem(estimand: Estimand, prior: Prior, at: Coordinates) -> cp.Problem:
    """Return the problem in ``C`` and ``c``; its value is the Bayes risk."""
    sample, target = estimand.sample, estimand.value(prior.betas, prior.sigma2)
    C, c = variables(len(sample.coef))
    G, theta = sample.inverse.T @ C @ sample.inverse, prior.betas @ sample.root.T
    spread = np.linalg.qr(np.sqrt(prior.weights * prior.sigma2)[:, None] * theta, mode="r")
    fourth = prior.weights @ prior.sigma2**2
    variance = 2 * fourth * (cp.sum_squares(G) + cp.square(c) * (1 / sample.df))
    bias = _terms(prior, theta, target, G, c, np.ones(len(sample.root)))
    return cp.Problem(
        cp.Minimize(cp.sum_squares(bias) + variance + 4 * cp.sum_squares(spread @ G)),
        confined(C, at),
    )


def minimise(estimand: Estimand, prior: Prior, scale: float, gateway: Gateway) -> Quadratic:
    """Solve in coordinates where the variance is a weighted sum of squares of the entries.

    ``scale`` is the root of some estimator's Bayes risk.
    """
    sample, target = estimand.sample, estimand.value(prior.betas, prior.sigma2)
    theta = prior.betas @ sample.root.T
    weighted = np.sqrt(prior.weights * prior.sigma2)[:, None] * theta
    _, singular, rotation = np.linalg.svd(weighted, full_matrices=len(theta) < theta.shape[1])
    signal = np.pad(singular**2, (0, len(rotation) - len(singular)))
    fourth = float(prior.weights @ prior.sigma2**2)
    cost = 2 * fourth + 2 * np.add.outer(signal, signal)
    T, c_unit = cost.diagonal() ** -0.25, fourth**-0.5
    K, c = cp.Variable(cost.shape, symmetric=True), cp.Variable()
    bias = _terms(prior, theta @ rotation.T, target / scale, K, c_unit * c, T)
    variance = cp.sum(cp.multiply(cost * np.outer(T, T) ** 2, cp.square(K)))
    objective = cp.sum_squares(bias) + variance + 2 * cp.square(c) * (1 / sample.df)

    def estimator(point: Point) -> Quadratic:
        factor = sample.root.T @ rotation.T @ (T[:, None] * projected_root(point[K.id]))
        return Quadratic(np.sqrt(scale) * factor, scale * c_unit * max(float(point[c.id]), 0.0))

    def reading(probes: Probes) -> tuple[float, float]:
        return prior.risk(estimand, estimator(probes.point)) / scale**2, 0.0

    gateway.solve(
        cp.Problem(cp.Minimize(objective), [K >> 0, c >= 0]), floor=ROUNDING_FLOOR, reading=reading
    )
    return estimator({K.id: K.value, c.id: c.value})
