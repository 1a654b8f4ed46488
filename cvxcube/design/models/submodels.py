"""Least squares on a subspace of a model's coefficients."""

from functools import cached_property
from typing import Any

import numpy as np

from cvxcube.core import checks, tolerances
from cvxcube.core.arrays import Array, Mask, null_space
from cvxcube.core.errors import InputError
from cvxcube.design.base.design import Design, Subspace
from cvxcube.design.base.regression import Regression
from cvxcube.design.base.statistics import Statistics
from cvxcube.design.grids.statistics import GridStatistics
from cvxcube.design.matrices.statistics import MatrixStatistics

_DEPENDENT = 1e-13  # a user's unit vectors are dependent if a singular value is relatively less


class Submodel:
    """Least squares within a `Subspace`, whose basis is built only when it is needed."""

    def __init__(self, statistics: Statistics, terms: Any, basis: Any, degree: Any) -> None:
        if isinstance(basis, Subspace):
            self.subspace = basis
        elif basis is None:
            self.subspace = statistics.design.subspace(terms, degree)
        elif terms is not None or degree is not None:
            raise InputError("give basis alone, or terms and degree")
        else:
            self.subspace = Subspace(_orthonormal(statistics.design, basis).copy)
        self.statistics = statistics
        self.kept = self.subspace.kept
        of_whole_terms = self.kept is not None and self.subspace.eigenspaces is None
        self.full = of_whole_terms and bool(np.all(self.kept))

    @cached_property
    def basis(self) -> Array:
        """Orthonormal columns: the coefficients are ``basis @ gamma``."""
        return self.subspace.build()

    @cached_property
    def matrix(self) -> Array:
        """The map from ``gamma`` to the scores."""
        return self.statistics.image(self.basis)

    def regress(self, z: Array) -> Regression:
        """Fit scores on the basis."""
        if self.subspace.own_units:
            return Regression(self.matrix, z)
        return Regression(self.matrix, z, float(np.sqrt(self.statistics.precision_range[1])))

    @cached_property
    def regression(self) -> Regression:
        statistics = self.statistics
        if isinstance(statistics, MatrixStatistics) and self.full:
            in_order = np.array_equal(self.basis, np.eye(statistics.size))
            if in_order:
                return statistics.regression  # it has the rows, and so keeps more digits
        return self.regress(statistics.scores()[:, 0])

    @property
    def null(self) -> Array:
        """The directions of ``gamma`` that the data do not see."""
        seen = np.linalg.qr(self.regression.root.T)[0]
        return null_space(seen.T, 0.5)  # its singular values are 0 or 1

    def whitened(self, contrasts: Array) -> tuple[Array, Mask]:
        """Return ``A`` for which ``contrasts @ coef`` has the covariance ``sigma2 A A'``.

        Also mark the contrasts that are estimable; the other rows of ``A`` mean nothing.
        """
        rounding = tolerances.RANK * np.linalg.norm(contrasts, axis=1)
        grid = self.statistics
        if isinstance(grid, GridStatistics) and self.full:
            on_empty = np.abs(contrasts[:, grid.empty.ravel()]).max(axis=1, initial=0.0)
            return contrasts[:, grid.cell_index] / np.sqrt(grid.cells.weights), on_empty <= rounding
        in_basis = contrasts @ self.basis
        return in_basis @ self.regression.inverse, self.regression.estimable(in_basis, rounding)


def _orthonormal(design: Design, basis: Any) -> Array:
    columns = checks.numbers(basis, "basis", labels=design.labels)
    if columns.shape[:-1] not in (design.shape, (design.size,)):
        raise InputError(
            f"basis must have a row for each of the {design.size} coefficients, and a column for "
            f"each vector; its shape is {columns.shape}"
        )
    columns = columns.reshape(design.size, -1)
    if not columns.any():
        raise InputError("basis has no nonzero vector")
    lengths = np.linalg.norm(columns, axis=0)
    left, values, _ = np.linalg.svd(columns / np.where(lengths, lengths, 1.0), full_matrices=False)
    return np.asarray(left[:, values > _DEPENDENT * values[0]])
