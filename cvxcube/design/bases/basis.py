"""Orthonormal bases of one axis, ordered by eigenspace."""

import numpy as np
from scipy import sparse

from cvxcube.core import tolerances
from cvxcube.core.arrays import EPS, Array, Ints, along, null_space, tie_groups

Spectrum = tuple[Array, Array, Ints]  # vectors; then eigenvalue and rank of each eigenspace


class Basis:
    """Columns of ``matrix`` span the eigenspaces in turn, ``ranks[k]`` of them for the k-th."""

    flat = False  # its contrasts are one eigenspace
    cost = 0.0  # of finding it, if that is still to be done
    order: int | None = None  # of the differences that it penalises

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

    @property
    def most_eigenspaces(self) -> int:
        return len(self.ranks)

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

    flat = True

    def __init__(self, size: int) -> None:
        self.mirror = np.full(size, -(size**-0.5))
        self.mirror[0] += 1
        self.mirror *= np.sqrt(2) / np.linalg.norm(self.mirror)

    @property
    def matrix(self) -> Array:
        return self.rows(np.arange(len(self.mirror)))

    @property
    def eigenvalues(self) -> Array:
        return np.array([0.0, 1.0])

    @property
    def ranks(self) -> Ints:
        return np.array([1, len(self.mirror) - 1])

    def forward(self, array: Array, axis: int) -> Array:
        moved = array.swapaxes(axis, -1)
        reflected: Array = moved - (moved @ self.mirror)[..., None] * self.mirror
        return reflected.swapaxes(axis, -1)

    backward = forward

    def rows(self, levels: Ints) -> Array:
        rows = -np.outer(self.mirror[levels], self.mirror)
        rows[np.arange(len(levels)), levels] += 1
        return rows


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


def contrast_basis(contrasts: Array) -> Basis:
    """Return the constant, whatever else some contrasts ignore, and their singular vectors."""
    vectors, values, ranks = root_spectrum(contrasts)
    null, constant = vectors[:, : ranks[0]], np.full((len(vectors), 1), len(vectors) ** -0.5)
    ignored = null @ null_space(constant.T @ null, 0.5)
    first = [1, ranks[0] - 1] if ranks[0] > 1 else [1]
    columns = np.hstack([constant, ignored, vectors[:, ranks[0] :]])
    return Basis(
        (columns, np.append(np.zeros(len(first)), values[1:]), np.append(first, ranks[1:]))
    )


class WithinBasis:
    """Orthonormal contrasts within each group of levels: a `FlatBasis` for each, less its
    constant."""

    def __init__(self, group: Ints) -> None:
        first, sizes = np.diff(group, prepend=-1) > 0, np.bincount(group)
        mirror = first - sizes[group] ** -0.5
        mirror *= np.sqrt(2 / np.bincount(group, mirror**2).clip(min=tolerances.TINY))[group]
        self._mirrors = sparse.csr_array((mirror, (np.arange(len(group)), group)))
        self._kept, self.size = ~first, int(np.count_nonzero(~first))

    def _reflected(self, columns: Array) -> Array:
        return np.asarray(columns - self._mirrors @ (self._mirrors.T @ columns))

    def forward(self, columns: Array) -> Array:
        """Map values by level to contrasts."""
        return self._reflected(columns)[self._kept]

    def backward(self, contrasts: Array) -> Array:
        columns = np.zeros((len(self._kept), contrasts.shape[1]))
        columns[self._kept] = contrasts
        return self._reflected(columns)

    def rows(self, levels: Ints) -> Array:
        rows = -(self._mirrors[levels] @ self._mirrors.T).toarray()
        rows[np.arange(len(levels)), levels] += 1
        return np.asarray(rows[:, self._kept])
