"""The papers' formulas in plain dense form. They share no code with the smoothers."""

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.models.base import Model
from cvxcube.nmbe.columns import observed_design
from cvxcube.nmbe.forms import Sample
from cvxcube.objective.criteria.dense import DenseFits

# The share of the uncentred data that is added to their spread. Against a tolerance of 1e-4 it
# allows for their rounding.
BLUR = 1e-7
ORDER = 1_500  # the most coefficients for which the dense formulas are used


class Dense(DenseFits):
    """The dense fits of a model, with what a cross-check asks of an answer's coefficients."""

    def __init__(self, model: Model) -> None:
        super().__init__(model.statistics)
        self.model = model

    def fitted(self, hat: Array) -> Array:
        """Return the scores as a hat matrix fits them."""
        return self.z[:, 0] - self.residuals(hat)

    def penalized(self, coef: Array, space: Eigenspaces, penalties: Array) -> float:
        """Return ``|z - X beta|^2 + beta'W beta``, where ``W`` has the eigenvalues ``penalties``.

        A component of ``beta`` that is lost in rounding counts as zero.
        """
        basis = self.eigenbasis(space)
        beta = coef.ravel()
        components = basis.T @ beta
        rounding = tolerances.RANK * (np.abs(basis.T) @ np.abs(beta))
        nonzero = np.abs(components) > rounding
        penalty = penalties[space.owner][nonzero] @ components[nonzero] ** 2
        residuals = self.z[:, 0] - self.X @ beta
        return float(residuals @ residuals + penalty)

    def misfit(self, coef: Array, fitted: Array) -> float:
        """Return how far some coefficients are from giving these fitted scores, relatively."""
        apart = self.X @ coef.reshape(self.model.design.size, -1) - fitted.reshape(self.z.shape)
        return float(np.max(np.linalg.norm(apart, axis=0) / spread(self.model)))


def dense_if_small(model: Model, responses: int = 1) -> Dense | None:
    """Return a model's dense formulas, or None if it has too many coefficients for them."""
    return Dense(model) if model.design.size * responses <= ORDER else None


def spread(model: Model) -> Array:
    """Return the length of each response's centred scores, with an allowance for rounding."""
    centred = np.linalg.norm(model.statistics.scores(centred=True), axis=0)
    uncentred = np.linalg.norm(model.statistics.scores(), axis=0)
    return np.asarray(centred + BLUR * uncentred).clip(min=tolerances.TINY)


def coefficient_spreads(model: Model) -> Array:
    """Return the change in each coefficient that moves the fit by the spread of the data."""
    statistics = model.statistics
    centred = np.linalg.norm(statistics.scores(centred=True))
    uncentred = np.linalg.norm(statistics.scores())
    length = float(centred or uncentred or 1.0)
    if statistics.spaces[0].has_mean:
        length /= np.sqrt(model.rank)  # a table's cells share it
    return np.asarray(length / statistics.column_lengths()).reshape(model.design.shape)


def affine_fit(
    dense: Dense,
    space: Eigenspaces,
    weights: list[tuple[Array, Array]],
    ridge: float,
    covariance: Array,
) -> tuple[float, Array]:
    """Return the estimated risk, (3.7) of Beran's Multivariate regression, and the fitted scores.

    That is ``(|S|^2 + |z - Sz|^2 - |I - S|^2) / rank``. Here ``z`` stacks the scores of all the
    responses, whitened by the ``covariance``, and ``S`` is their hat matrix. ``weights`` holds the
    eigenvalues and the eigenvectors of each term's penalty matrix.
    """
    responses = len(covariance)
    columns = []
    penalties = []
    for component, owner in zip(dense.eigenbasis(space).T, space.owner, strict=True):
        nu, directions = weights[space.term_of[owner]]
        eigenvalue = space.eigenvalues[owner]
        penalty = nu * eigenvalue if eigenvalue else np.zeros(responses)  # nu may be infinite
        columns.append(np.kron(component[:, None], directions))
        penalties.append(penalty + ridge)
    X = np.kron(dense.X, np.eye(responses))
    S = dense.hat(np.hstack(columns), np.concatenate(penalties), X)

    values, vectors = np.linalg.eigh(covariance)
    root = (vectors * np.sqrt(values)) @ vectors.T
    shrinks_mean = penalties[0].any()
    scores = dense.z if shrinks_mean else dense.centred
    z = np.linalg.solve(root, scores.T).T.ravel()

    complement = np.eye(len(S)) - S
    residuals = complement @ z
    risk = (np.sum(S**2) + residuals @ residuals - np.sum(complement**2)) / len(scores)
    return float(risk), dense.z - residuals.reshape(scores.shape) @ root


def covariance(model: Model, sample: Sample) -> Array:
    """Return ``(X'X)^-1``, or a generalised inverse, for the columns that least squares uses."""
    rows, weights = observed_design(model)
    used = sample.root.any(axis=0)
    X = np.where(used, np.sqrt(weights)[:, None] * rows, 0.0)

    # Columns in units of their own are brought to one length, so that none is lost to rounding.
    lengths = np.linalg.norm(X, axis=0) if model.design.own_units else np.ones(X.shape[1])
    lengths = np.where(lengths > 0, lengths, 1.0)
    _, values, right = np.linalg.svd(X / lengths, full_matrices=False)

    rank = len(sample.root)
    inverse_root = right[:rank].T / values[:rank] / lengths[:, None]
    return np.asarray(inverse_root @ inverse_root.T)
