"""The papers' formulas in plain dense form. They share no code with the smoothers."""

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.bases.groups import Blocks
from cvxcube.design.models.base import Model
from cvxcube.nmbe.columns import observed_design
from cvxcube.nmbe.forms import Sample
from cvxcube.objective.criteria.posterior import DECAY, LINE

BLUR = 1e-7  # of the uncentred data; against a tolerance of 1e-4 it allows for their rounding
ORDER = 1_500  # the most coefficients for which they are used


class Dense:
    """A model as ``z = X beta + e``, with one row of ``X`` per observed direction."""

    def __init__(self, model: Model) -> None:
        self.model, self.X, self.z = (
            model,
            model.statistics.image(np.eye(model.design.size)),
            model.statistics.scores(),
        )
        self.centred = model.statistics.scores(centred=True)

    def hat(self, basis: Array, penalties: Array, X: Array | None = None) -> Array:
        """Return ``X V (V X'X V + I - V^2)^+ V X'``, for ``V`` diagonal in an orthonormal basis."""
        with np.errstate(divide="ignore", over="ignore"):
            v, w = (1 + penalties) ** -0.5, (1 + 1 / penalties) ** -0.5
        design = (self.X if X is None else X) @ basis
        stacked = np.vstack([design * v, np.diag(w)])
        typical = np.linalg.norm(design, axis=0)
        typical = np.where(typical > tolerances.ROUNDING * typical.max(), typical, typical.max())
        left, values, _ = np.linalg.svd(stacked / np.hypot(typical * v, w), full_matrices=False)
        top = left[: len(design), values > tolerances.RANK * values[0]]
        return np.asarray(top @ top.T)

    def smoother(self, space: Eigenspaces, penalties: Array) -> Array:
        return self.hat(space.rows(np.arange(self.model.design.size)), penalties[space.owner])

    def residuals(self, hat: Array) -> Array:
        """Return ``z - hat @ z``. A constant that passes through is left out, to keep digits."""
        z = self.z[:, 0]
        constant = self.X @ np.broadcast_to(self.model.design.constant, self.model.design.size)
        if np.abs(constant - hat @ constant).max() < tolerances.ROUNDING * np.abs(constant).max():
            z = self.centred[:, 0]
        return z - hat @ z

    def risk(self, hat: Array, sigma2: float) -> float:
        """Beran, Hypercube estimators, (4.4)."""
        residuals, rank = self.residuals(hat), self.model.rank
        return float(residuals @ residuals + sigma2 * (2 * np.trace(hat) - rank)) / rank

    def gcv(self, hat: Array) -> float:
        (within, df), residuals = self.model.statistics.within, self.residuals(hat)
        n = df + self.model.rank
        return float(n * (within[0, 0] + residuals @ residuals) / (n - np.trace(hat)) ** 2)

    def reml(self, space: Eigenspaces, penalties: Array, fixed: int, sigma2: float | None) -> float:
        """Minus twice the log density of the contrasts of ``z`` that the unpenalised part
        leaves."""
        X, t = self.X @ space.rows(np.arange(self.model.design.size)), penalties[space.owner]
        left, values, _ = np.linalg.svd(X[:, t == 0] * np.sqrt(self.model.design.column_scale))
        values = values[values > tolerances.RANK * values.max(initial=0.0)]
        contrasts = left[:, len(values) :].T
        z = contrasts @ (self.centred if space.has_mean and not t[0] else self.z)[:, 0]
        vectors, singular, _ = np.linalg.svd(contrasts @ X[:, t > 0] / np.sqrt(t[t > 0]))
        variances = 1 + np.pad(singular, (0, len(z) - len(singular))) ** 2
        within, df = self.model.statistics.within
        squares, m = (
            within[0, 0] + np.sum((z @ vectors) ** 2 / variances),
            df + self.model.rank - fixed,
        )
        sigma2 = sigma2 or squares / m
        determinant = np.log(variances).sum() + 2 * np.log(values).sum()
        return float(m * np.log(2 * np.pi * sigma2) + squares / sigma2 + determinant)

    def prior(self, space: Eigenspaces, penalties: Array) -> float:
        """Minus twice the log of a half-Cauchy density of each block's ``log(tau)``, over its
        peak."""
        blocks, sizes, total = Blocks(space), self.model.statistics.mean_squares(space), 0.0
        for k, (order, lines) in enumerate(zip(blocks.orders, blocks.lines, strict=True)):
            t, s = penalties[blocks.of == k], DECAY ** max(order - 1, 0) * LINE**lines
            if t.all() and (tau := np.sqrt(np.sum(sizes[blocks.of == k] / t))):
                total -= 2 * np.log(2 * (tau / s) / (1 + (tau / s) ** 2))
        return total

    def penalized(self, coef: Array, space: Eigenspaces, penalties: Array) -> float:
        """Return ``|z - X beta|^2 + beta'W beta``; a component lost in rounding counts as zero."""
        basis, beta = space.rows(np.arange(self.model.design.size)), coef.ravel()
        components = basis.T @ beta
        real = np.abs(components) > tolerances.RANK * (np.abs(basis.T) @ np.abs(beta))
        penalty = penalties[space.owner][real] @ components[real] ** 2
        return float(np.sum((self.z[:, 0] - self.X @ beta) ** 2) + penalty)

    def misfit(self, coef: Array, fitted: Array) -> float:
        """Return how far some coefficients are from giving these fitted scores, relatively."""
        apart = self.X @ coef.reshape(self.model.design.size, -1) - fitted.reshape(self.z.shape)
        size = np.linalg.norm(self.centred, axis=0) + BLUR * np.linalg.norm(self.z, axis=0)
        return float((np.linalg.norm(apart, axis=0) / size.clip(min=tolerances.TINY)).max())


def affine_fit(
    dense: Dense,
    space: Eigenspaces,
    weights: list[tuple[Array, Array]],
    ridge: float,
    covariance: Array,
) -> tuple[float, Array]:
    """Return (3.7) of Beran's Multivariate regression paper, and the fitted scores."""
    values, vectors = np.linalg.eigh(covariance)
    root = (vectors * np.sqrt(values)) @ vectors.T
    basis, columns, penalties = space.rows(np.arange(dense.model.design.size)), [], []
    for vector, owner in zip(basis.T, space.owner, strict=True):
        nu, directions = weights[space.term_of[owner]]
        columns.append(np.kron(vector[:, None], directions))
        eigenvalue = space.eigenvalues[owner]
        penalties.append((nu * eigenvalue if eigenvalue else np.zeros(len(nu))) + ridge)
    X = np.kron(dense.X, np.eye(len(root)))
    S = dense.hat(np.hstack(columns), np.concatenate(penalties), X)
    data = dense.z if penalties[0].any() else dense.centred
    z, rest = np.linalg.solve(root, data.T).T.ravel(), np.eye(len(S)) - S
    risk = (np.sum(S**2) + np.sum((rest @ z) ** 2) - np.sum(rest**2)) / len(dense.z)
    return float(risk), dense.z - (rest @ z).reshape(dense.z.shape) @ root


def covariance(sample: Sample) -> Array:
    """Return ``(X'X)^-1``, or a generalised inverse, for the columns that least squares uses."""
    rows, weights = observed_design(sample.model)
    X = np.sqrt(weights)[:, None] * rows * sample.root.any(axis=0)
    lengths = np.linalg.norm(X, axis=0) if sample.model.design.own_units else np.ones(X.shape[1])
    lengths = np.where(lengths > 0, lengths, 1.0)
    _, values, right = np.linalg.svd(X / lengths, full_matrices=False)
    inverse = (right.T / lengths[:, None])[:, : len(sample.root)] / values[: len(sample.root)]
    return np.asarray(inverse @ inverse.T)


def spreads(model: Model) -> Array:
    """Return the change in each coefficient that moves the fit by the spread of the data."""
    spread = (
        np.linalg.norm(model.statistics.scores(centred=True))
        or np.linalg.norm(model.statistics.scores())
        or 1.0
    )
    cells = np.sqrt(model.rank) if model.statistics.spaces[0].has_mean else 1.0
    return np.asarray(spread / cells / model.statistics.column_lengths()).reshape(
        model.design.shape
    )
