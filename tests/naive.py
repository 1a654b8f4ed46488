"""The papers' formulas, as dense and literal as possible, with nothing from cvxcube in them."""

from functools import reduce
from itertools import combinations, product
from math import comb

import numpy as np


def annihilator(levels, order):
    """Rows of local polynomial contrasts, at the length of plain differences."""
    x = np.asarray(levels, dtype=float)
    A = np.zeros((len(x) - order, len(x)))
    for i, row in enumerate(A):
        window = x[i : i + order + 1]
        powers = np.vander((window - window.mean()) / np.ptp(window), increasing=True)
        row[i : i + order + 1] = np.linalg.qr(powers)[0][:, -1] * comb(2 * order, order) ** 0.5
    return A


def axis_projections(levels, order):
    """The eigenprojections of one factor; `order` is None for a nominal one."""
    p = len(levels)
    if order is None:
        return [np.ones((p, p)) / p, np.eye(p) - 1 / p]
    x = np.asarray(levels, dtype=float)
    powers = np.linalg.qr(np.vander((x - x.mean()) / np.ptp(x), order, increasing=True))[0]
    rest = np.linalg.svd(annihilator(x, order), full_matrices=False)[2][::-1]
    return [np.outer(v, v) for v in [*powers.T, *rest]]


class Naive:
    """A layout as y = X m + e, with X the full incidence matrix."""

    def __init__(self, frame, response, orders, weights=None):
        self.orders = orders
        self.levels = {name: sorted(set(frame[name])) for name in orders}
        cells = list(product(*self.levels.values()))
        rows = list(zip(*(frame[name] for name in orders), strict=True))
        root = np.sqrt(frame[weights].to_numpy()) if weights else np.ones(len(frame))
        self.X = root[:, None] * np.array([[row == cell for cell in cells] for row in rows])
        self.y = (root * frame[response].to_numpy().T).T
        self.rank = np.linalg.matrix_rank(self.X)
        self.full = self.X @ np.linalg.pinv(self.X)
        self.terms = [t for k in range(len(orders) + 1) for t in combinations(orders, k)]

    def V(self, d):
        axes = [axis_projections(self.levels[name], r) for name, r in self.orders.items()]
        parts = zip(np.asarray(d), product(*axes), strict=True)
        return sum(value * reduce(np.kron, factors) for value, factors in parts)

    def Q(self, term):
        """The penalty matrix of a term."""
        parts = []
        for name, order in self.orders.items():
            p = len(self.levels[name])
            A = np.eye(p) - 1 / p if order is None else annihilator(self.levels[name], order)
            parts.append(A.T @ A if name in term else np.ones((p, p)) / p)
        return reduce(np.kron, parts)

    def W(self, penalty):
        return sum(nu * self.Q(term) for term, nu in penalty.items())

    def risk(self, hat, sigma2):
        return risk(self.X, self.y, hat, sigma2)

    def risk_at(self, d, sigma2):
        return self.risk(hypercube_hat(self.X, self.V(d)), sigma2)

    def affine(self, weights, covariance, ridge=0.0):
        """(3.7) and the fitted means, for finite weights."""
        values, vectors = np.linalg.eigh(covariance)
        root = vectors * np.sqrt(values) @ vectors.T
        width, p = len(root), self.X.shape[1]
        y = (self.y @ np.linalg.inv(root)).T.ravel()
        C = np.kron(np.eye(width), self.X)
        Q = sum(np.kron(N, self.Q(term)) for term, N in weights.items()) + ridge * np.eye(width * p)
        operator = np.linalg.pinv(C.T @ C + Q, rcond=1e-15) @ C.T
        U = np.linalg.svd(C, full_matrices=False)[0][:, : width * self.rank]
        S, z = U.T @ C @ operator @ U, U.T @ y
        rest = np.eye(len(z)) - S
        value = np.trace(S @ S + rest @ rest @ (np.outer(z, z) - np.eye(len(z)))) / self.rank
        return value, (operator @ y).reshape(width, p).T @ root


def hypercube_hat(X, V):
    """Hypercube estimators, (1.3)."""
    inner = V @ X.T @ X @ V + np.eye(len(V)) - V @ V
    return X @ V @ np.linalg.pinv(inner, rcond=1e-12) @ V @ X.T


def pls_hat(X, W):
    """Hypercube estimators, (1.4)."""
    return X @ np.linalg.pinv(X.T @ X + W, rcond=1e-13) @ X.T


def risk(X, y, hat, sigma2):
    """Hypercube estimators, (4.4)."""
    rank = np.linalg.matrix_rank(X)
    U = np.linalg.svd(X, full_matrices=False)[0][:, :rank]
    S, z = U.T @ hat @ U, U.T @ y
    return (np.sum((z - S @ z) ** 2) + (2 * np.trace(S) - rank) * sigma2) / rank
