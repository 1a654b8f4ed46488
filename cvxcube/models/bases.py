"""Orthonormal bases of one axis, ordered by eigenspace."""

from functools import cached_property

import numpy as np

from cvxcube import limits
from cvxcube.arrays import EPS, Array, Ints, along, null_space, tie_groups
from cvxcube.errors import warn
from cvxcube.models.annihilators import (
    PseudoInverse,
    difference_matrix,
    equally_spaced,
    polynomials,
)
from cvxcube.models.axes import Axis

Spectrum = tuple[Array, Array, Ints]  # vectors; then eigenvalue and rank of each eigenspace


class Basis:
    """Columns of ``matrix`` span the eigenspaces in turn, ``ranks[k]`` of them for the k-th."""

    def __init__(self, spectrum: Spectrum) -> None:
        self.spectrum = spectrum

    @property
    def matrix(self) -> Array:
        return self.spectrum[0]

    @property
    def eigenvalues(self) -> Array:
        return self.spectrum[1]

    @property
    def ranks(self) -> Ints:
        return self.spectrum[2]

    def forward(self, array: Array, axis: int) -> Array:
        """Return coordinates in this basis, along one axis."""
        return along(lambda columns: self.matrix.T @ columns, array, axis)

    def backward(self, array: Array, axis: int) -> Array:
        """Undo ``forward``."""
        return along(lambda columns: self.matrix @ columns, array, axis)

    def rows(self, levels: Ints) -> Array:
        """Return some rows of the matrix."""
        return self.matrix[levels]


class FlatBasis(Basis):
    """The constant, then all contrasts as one eigenspace.

    The basis is the reflection that swaps the first unit vector with the constant, so it
    applies in linear time and is never stored.
    """

    def __init__(self, size: int) -> None:
        self._mirror = np.full(size, -(size**-0.5))
        self._mirror[0] += 1
        self._mirror *= np.sqrt(2) / np.linalg.norm(self._mirror)

    @property
    def matrix(self) -> Array:
        return self.rows(np.arange(len(self._mirror)))

    @property
    def eigenvalues(self) -> Array:
        return np.array([0.0, 1.0])

    @property
    def ranks(self) -> Ints:
        return np.array([1, len(self._mirror) - 1])

    def forward(self, array: Array, axis: int) -> Array:
        moved = array.swapaxes(axis, -1)
        reflected: Array = moved - (moved @ self._mirror)[..., None] * self._mirror
        return reflected.swapaxes(axis, -1)

    backward = forward

    def rows(self, levels: Ints) -> Array:
        rows = -np.outer(self._mirror[levels], self._mirror)
        rows[np.arange(len(levels)), levels] += 1
        return rows


class OrdinalBasis(Basis):
    """The polynomials that an annihilator kills, then its singular vectors; built on demand."""

    def __init__(self, axis: Axis, order: int | None) -> None:
        self.axis, self.order = axis, order

    @cached_property
    def spectrum(self) -> Spectrum:  # type: ignore[override]
        axis = self.axis
        assert axis.positions is not None
        limits.require(
            axis.size,
            limits.EIGENBASIS_LEVELS,
            f"this needs the eigenbasis of {axis.name!r}, whose number of levels",
            "round or bin it (alone, under Penalty or PLS, it is fitted without an eigenbasis)",
        )
        if self.order is None:
            assert axis.annihilator is not None
            return _own_spectrum(axis.annihilator, axis.positions)
        annihilator = difference_matrix(axis.positions, self.order).toarray()
        _, singular, rows = np.linalg.svd(annihilator, full_matrices=False)
        resolved = 100 * EPS * singular[0]
        if singular[-1] < 1e-7 * singular[0] and not equally_spaced(axis.positions):
            exact, vectors = _smooth_end(axis.positions, self.order, singular[0])
            if (np.linalg.norm(annihilator @ vectors, axis=0) < 1.01 * exact + 1e-4).all():
                singular[::-1][: len(exact)], rows[::-1][: len(exact)] = exact, vectors.T
                resolved *= 100 * EPS
        if singular[-1] < resolved:
            warn_rounding(axis.name, self.order)
        columns = np.hstack([polynomials(axis.positions, self.order), rows[::-1].T])
        values = np.maximum(singular[::-1], resolved / 100) ** 2
        eigenvalues = np.concatenate([np.zeros(self.order), values])
        return _orthonormal(columns), eigenvalues, np.ones(axis.size, dtype=np.intp)


def _smooth_end(positions: Array, order: int, largest: float) -> tuple[Array, Array]:
    """Return the small singular values and their vectors; in the pseudoinverse they are large."""
    matrix = PseudoInverse(positions, order)(np.eye(len(positions) - order))
    vectors, inverse, _ = np.linalg.svd(matrix, full_matrices=False)
    smooth = inverse > np.sqrt(inverse[0] / largest)
    return 1 / inverse[smooth], vectors[:, smooth]


def warn_rounding(name: str, order: int) -> None:
    """Say that the smoothest penalised components cannot be resolved in double precision."""
    warn(
        f"differences of order {order} over the levels of {name!r} are near rounding error for "
        "the smoothest components, so heavy penalties are inexact; lower the order or bin levels"
    )


def root_spectrum(root: Array) -> Spectrum:
    """Return the eigenspaces of ``root.T @ root``, from the SVD of ``root``."""
    size = root.shape[1]
    _, singular, rows = np.linalg.svd(root, full_matrices=len(root) < size)
    noise = max(root.shape) * EPS * singular[0]
    values = np.zeros(size)
    values[: len(singular)] = np.where(singular > noise, singular, 0.0)
    groups = tie_groups(values[::-1], noise / 2)
    return _grouped(rows[::-1].T, values[::-1] ** 2, groups)


def matrix_spectrum(matrix: Array) -> Spectrum:
    """Return the eigenspaces of a semidefinite matrix; eigenvalues lost in rounding are zero."""
    diagonal = np.diag(matrix)
    if np.count_nonzero(matrix) == np.count_nonzero(diagonal):  # exact, however graded
        order = np.argsort(diagonal, kind="stable")
        values, vectors, noise = diagonal[order], np.eye(len(matrix))[:, order], 0.0
    else:
        values, vectors = np.linalg.eigh(matrix)
        noise = max(4 * np.sqrt(len(matrix)) * EPS * values[-1], -2 * values[0])
    values = np.where(values > noise, values, 0.0)
    return _grouped(vectors, values, tie_groups(values, noise / 2))


def _grouped(vectors: Array, values: Array, groups: Ints) -> Spectrum:
    ranks = np.bincount(groups)
    return vectors, np.bincount(groups, values) / ranks, ranks


def _own_spectrum(annihilator: Array, positions: Array) -> Spectrum:
    """Order a user's null space as the constant, further polynomials, then all the rest."""
    vectors, values, ranks = root_spectrum(annihilator - annihilator.mean(axis=1, keepdims=True))
    null = vectors[:, : ranks[0]]
    powers = polynomials(positions, ranks[0])
    outside = np.linalg.norm(powers - null @ (null.T @ powers), axis=0) > 1e-5
    killed = max(int(np.argmax(np.append(outside, True))), 1)
    rest = null @ null_space(powers[:, :killed].T @ null, 0.5)
    null_ranks = [1] * killed + [rest.shape[1]] * bool(rest.shape[1])
    return (
        _orthonormal(np.hstack([powers[:, :killed], rest, vectors[:, ranks[0] :]])),
        np.concatenate([np.zeros(len(null_ranks)), values[1:]]),
        np.concatenate([null_ranks, ranks[1:]]).astype(np.intp),
    )


def _orthonormal(columns: Array) -> Array:
    """Re-orthogonalise in order, which leaves the leading exact polynomials as they are."""
    q, r = np.linalg.qr(columns)
    return np.asarray(q * np.where(np.diag(r) < 0, -1.0, 1.0))
