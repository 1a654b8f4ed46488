"""Least squares on a subspace of a model's coefficients."""

from collections.abc import Mapping
from functools import cached_property, reduce
from math import prod
from typing import Any

import numpy as np

from cvxcube import checks, limits
from cvxcube.arrays import Array, Ints, Mask, null_space
from cvxcube.errors import InputError
from cvxcube.models.annihilators import polynomials
from cvxcube.models.bases import FlatBasis
from cvxcube.models.eigenspaces import BlockEigenspaces
from cvxcube.models.layout import Layout
from cvxcube.models.linear import LinearModel, Model
from cvxcube.models.regression import Regression


class Submodel:
    """The coefficients ``basis @ gamma``, for an orthonormal ``basis`` that is built on demand.

    ``kept`` marks the terms where the submodel is made of whole terms, and is otherwise None.
    """

    def __init__(self, model: Model, terms: Any, basis: Any, degree: Any) -> None:
        self.model = model
        self._terms = np.ones(len(model.terms), dtype=bool)
        self._degrees = _degrees(model, degree)
        whole = basis is None and not self._degrees
        if basis is not None:
            if terms is not None or degree is not None:
                raise InputError("give basis alone, or terms and degree")
            self.basis = _orthonormal(model, basis)
        elif terms is not None:
            if isinstance(model, LinearModel) and not _has_blocks(model):
                columns = sorted(set(model.column_numbers(terms, "terms")))
                self.basis, whole = np.eye(model.size)[:, columns], False
            else:
                self._terms = np.array([not term for term in model.terms])
                self._terms[model.terms.numbers(terms)] = True
        self.kept: Mask | None = self._terms if whole else None
        self.full = whole and bool(self._terms.all())

    @cached_property
    def basis(self) -> Array:
        model = self.model
        if isinstance(model, Layout):
            return np.hstack([reduce(np.kron, factors) for factors in self._factors])
        space = model.spaces[0]
        if self.full:
            return np.eye(model.size)
        return np.asarray(space.bases[0].matrix[:, self._terms[space.term_of][space.owner]])

    @cached_property
    def _factors(self) -> list[list[Array]]:
        """For each kept term of a layout, the columns that each factor contributes."""
        layout = self.model
        assert isinstance(layout, Layout)
        terms = [term for term, keep in zip(layout.terms, self._terms, strict=True) if keep]
        widths = {axis.name: self._degrees.get(axis.name, axis.size - 1) for axis in layout.axes}
        columns = sum(prod(widths[name] for name in term) for term in terms)
        what = "the number of entries in the basis of this submodel"
        limits.require(layout.size * columns, limits.DENSE_ENTRIES, what, "keep fewer terms")
        contrasts = {}
        for axis in layout.axes:
            if axis.name in self._degrees and axis.positions is not None:
                contrasts[axis.name] = polynomials(axis.positions, widths[axis.name] + 1)[:, 1:]
            elif any(axis.name in term for term in terms):
                contrasts[axis.name] = FlatBasis(axis.size).matrix[:, 1:]
        constants = {axis.name: np.full((axis.size, 1), axis.size**-0.5) for axis in layout.axes}
        return [[(contrasts if f in term else constants)[f] for f in constants] for term in terms]

    @property
    def column_orders(self) -> Ints | None:
        """The order of the term behind each column of a layout's own basis."""
        if "_factors" not in vars(self):
            return None
        orders = self.model.spaces[0].term_orders[self._terms]
        return np.repeat(orders, [prod(f.shape[1] for f in factors) for factors in self._factors])

    @cached_property
    def design(self) -> Array:
        return self.model.image(self.basis)

    def regress(self, z: Array) -> Regression:
        """Fit scores on the basis."""
        own_units = isinstance(self.model, LinearModel) and np.isin(self.basis, (0, 1)).all()
        length = None if own_units else float(np.sqrt(self.model.information[1]))
        return Regression(self.design, z, length)

    @cached_property
    def regression(self) -> Regression:
        model = self.model
        if isinstance(model, LinearModel) and self.full:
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
            seen = contrast[model.cells.index]
            estimable = np.abs(contrast[model.empty.ravel()]).max(initial=0.0) <= 1e-12 * size
            return float(seen**2 @ (1 / model.cells.weights)) if estimable else None
        inner = contrast @ self.basis
        if not self.regression.estimable(inner, 1e-12 * float(size)):
            return None
        return float(np.sum((inner @ self.regression.inverse) ** 2))


def _has_blocks(model: LinearModel) -> bool:
    """Whether the terms of a linear model are named blocks; otherwise its columns serve."""
    return isinstance(model.spaces[0], BlockEigenspaces) and len(model.terms) > 1


def _degrees(model: Model, degree: Any) -> dict[str, int]:
    if degree is None:
        return {}
    axes = {a.name: a for a in model.axes if a.ordinal} if isinstance(model, Layout) else {}
    if not axes:
        raise InputError("degree needs a Layout with an ordinal factor")
    degrees = dict(degree) if isinstance(degree, Mapping) else dict.fromkeys(axes, degree)
    for name, value in degrees.items():
        if name not in axes:
            raise checks.unknown("ordinal factor", name, axes)
        if checks.whole(value, f"the degree in {name!r}", 0) >= axes[name].size:
            raise InputError(f"the degree in {name!r} must be below its {axes[name].size} levels")
    return degrees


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
    return np.asarray(left[:, values > 1e-13 * values[0]])
