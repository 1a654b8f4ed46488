"""Least squares on a subspace of a model's coefficients."""

from functools import cached_property
from typing import Any

import numpy as np

from cvxcube.core import checks, tolerances
from cvxcube.core.arrays import Array, null_space
from cvxcube.core.errors import InputError
from cvxcube.design.models.base import Model
from cvxcube.design.models.layout import Layout
from cvxcube.design.models.records import Subspace
from cvxcube.design.models.regression import Regression


class Submodel:
    """Least squares within a `Subspace`, whose basis is built only when it is needed."""

    def __init__(self, model: Model, terms: Any, basis: Any, degree: Any) -> None:
        if basis is None:
            self.subspace = model.subspace(terms, degree)
        elif terms is not None or degree is not None:
            raise InputError("give basis alone, or terms and degree")
        else:
            self.subspace = Subspace(_orthonormal(model, basis).copy)
        self.model, self.kept = model, self.subspace.kept
        whole = self.kept is not None and self.subspace.eigenspaces is None
        self.full = whole and bool(np.all(self.kept))

    @cached_property
    def basis(self) -> Array:
        return self.subspace.build()

    @cached_property
    def design(self) -> Array:
        return self.model.image(self.basis)

    def regress(self, z: Array) -> Regression:
        """Fit scores on the basis."""
        length = None if self.subspace.own_units else float(np.sqrt(self.model.precision_range[1]))
        return Regression(self.design, z, length)

    @cached_property
    def regression(self) -> Regression:
        model = self.model
        if self.full and self.subspace.own_units and np.array_equal(self.basis, np.eye(model.size)):
            return model.regression
        return self.regress(model.scores()[:, 0])

    @property
    def null(self) -> Array:
        """The directions of ``gamma`` that the data do not see."""
        return null_space(np.linalg.qr(self.regression.root.T)[0].T, 0.5)

    def variance_factor(self, contrast: Array) -> float | None:
        """Return the variance of ``contrast @ coef`` over ``sigma2``; None if not estimable."""
        model, size = self.model, np.linalg.norm(contrast)
        if isinstance(model, Layout) and self.full:
            seen = contrast[model.cell_index]
            estimable = (
                np.abs(contrast[model.empty.ravel()]).max(initial=0.0) <= tolerances.RANK * size
            )
            return float(seen**2 @ (1 / model.cells.weights)) if estimable else None
        inner = contrast @ self.basis
        if not self.regression.estimable(inner, tolerances.RANK * float(size)):
            return None
        return float(np.sum((inner @ self.regression.inverse) ** 2))


def _orthonormal(model: Model, basis: Any) -> Array:
    columns = checks.numbers(basis, "basis", labels=model.labels)
    if columns.shape[:-1] not in (model.shape, (model.size,)):
        raise InputError(
            f"basis must have a row for each of the {model.size} coefficients, and a column for "
            f"each vector; its shape is {columns.shape}"
        )
    columns = columns.reshape(model.size, -1)
    if not columns.any():
        raise InputError("basis has no nonzero vector")
    lengths = np.linalg.norm(columns, axis=0)
    left, values, _ = np.linalg.svd(columns / np.where(lengths, lengths, 1.0), full_matrices=False)
    return np.asarray(left[:, values > tolerances.RANK / 10 * values[0]])
