"""The columns of a model's design at its observations, and their spreads."""

from typing import Any

import numpy as np
from scipy import sparse

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array
from cvxcube.design.base.rows import MatrixRows
from cvxcube.design.models.base import Model
from cvxcube.design.models.layout import Layout


def observed_design(model: Model) -> tuple[Array, Array]:
    """Return the rows of the design on which a user's linear estimator acts, and their weights.

    For a layout these are its observed cells.
    """
    if isinstance(model, Layout):
        return model.cell_rows().dense(slice(None)), model.cells.weights
    observed = model.observations
    return observed.X.dense(slice(None))[observed.X.repeats], observed.weights


def column_spreads(model: Model) -> Array:
    """Return the standard deviation of each column of ``X``; for a constant one, its size."""
    rows = model.observations.X
    if isinstance(rows, MatrixRows) and sparse.issparse(rows.matrix):
        mean, variance = _sparse_moments(rows.matrix)
    else:
        X, weights = observed_design(model)
        mean = np.average(X, 0, weights)
        variance = np.average((X - mean) ** 2, 0, weights)
    spread = np.sqrt(variance)
    spread = np.where(spread > tolerances.RANK * np.abs(mean), spread, np.abs(mean))
    return np.where(spread > 0, spread, 1.0)


def _sparse_moments(X: Any) -> tuple[Array, Array]:
    """Return the mean and the variance of each column, from the entries that are stored."""
    n, size = X.shape
    mean = X.mean(axis=0)
    stored = np.bincount(X.indices, (X.data - mean[X.indices]) ** 2, size)
    zeros = n - np.bincount(X.indices, minlength=size)
    return mean, (stored + zeros * mean**2) / n
