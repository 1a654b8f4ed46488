"""The papers' formulas in plain dense form. They share no code with the smoothers."""

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.models.base import Model
from cvxcube.nmbe.columns import observed_design
from cvxcube.nmbe.forms import Sample
from cvxcube.objective.criteria.dense import DenseFits

BLUR = 1e-7  # of the uncentred data; against a tolerance of 1e-4 it allows for their rounding
ORDER = 1_500  # the most coefficients for which they are used


class Dense(DenseFits):
    """The dense fits of a model, with what a cross-check asks of an answer's coefficients."""

    def __init__(self, model: Model) -> None:
        super().__init__(model.statistics)
        self.model = model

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


def covariance(model: Model, sample: Sample) -> Array:
    """Return ``(X'X)^-1``, or a generalised inverse, for the columns that least squares uses."""
    rows, weights = observed_design(model)
    X = np.sqrt(weights)[:, None] * rows * sample.root.any(axis=0)
    lengths = np.linalg.norm(X, axis=0) if model.design.own_units else np.ones(X.shape[1])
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
