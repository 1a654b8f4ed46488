"""Orthonormal bases of one axis, ordered by the eigenspaces of its penalty."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from cvxcube.core import tolerances
from cvxcube.core.arrays import EPS, Array, Ints, along, null_space, symmetric, tie_groups


class Spectrum(NamedTuple):
    """The columns of ``vectors`` span the eigenspaces in turn, ``ranks[k]`` of them the k-th."""

    vectors: Array
    eigenvalues: Array  # one for each eigenspace, in ascending order
    ranks: Ints


class Basis:
    """An orthogonal ``matrix`` whose columns are a `Spectrum`'s vectors."""

    flat = False  # True if all its contrasts make one eigenspace, as a nominal factor's do
    cost = 0.0  # the operations in finding it, if that is still to be done
    order: int | None = None  # of the differences that it penalises

    def __init__(self, spectrum: tuple[Array, Array, Ints]) -> None:
        self.spectrum = Spectrum(*spectrum)

    @property
    def matrix(self) -> Array:
        return self.spectrum.vectors

    @property
    def eigenvalues(self) -> Array:
        return self.spectrum.eigenvalues

    @property
    def ranks(self) -> Ints:
        return self.spectrum.ranks

    @property
    def most_eigenspaces(self) -> int:
        """A bound on the number of eigenspaces, known before the spectrum is found."""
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

    The matrix is the reflection ``I - mirror mirror'`` that swaps the first unit vector with the
    constant. So it applies in linear time, and is never stored.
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
        axis_last = array.swapaxes(axis, -1)
        reflected: Array = axis_last - (axis_last @ self.mirror)[..., None] * self.mirror
        return reflected.swapaxes(axis, -1)

    backward = forward  # a reflection undoes itself

    def rows(self, levels: Ints) -> Array:
        rows = -np.outer(self.mirror[levels], self.mirror)
        rows[np.arange(len(levels)), levels] += 1
        return rows


class WithinBasis:
    """Orthonormal contrasts within groups of levels: a `FlatBasis` for each, less its constant.

    ``group`` numbers each level's group, in ascending order. ``size`` counts the contrasts.
    """

    def __init__(self, group: Ints) -> None:
        first_of_group = np.diff(group, prepend=-1) > 0
        mirror = -(np.bincount(group)[group] ** -0.5)
        mirror[first_of_group] += 1
        # A group of one level has no contrasts, and its mirror is zero.
        squared_lengths = np.bincount(group, mirror**2).clip(min=tolerances.TINY)
        mirror *= np.sqrt(2 / squared_lengths)[group]
        self._mirrors = sparse.csr_array((mirror, (np.arange(len(group)), group)))
        self._is_contrast = ~first_of_group
        self.size = int(np.count_nonzero(self._is_contrast))

    def _reflected(self, columns: Array) -> Array:
        return np.asarray(columns - self._mirrors @ (self._mirrors.T @ columns))

    def forward(self, columns: Array) -> Array:
        """Map values by level to contrasts."""
        return self._reflected(columns)[self._is_contrast]

    def backward(self, contrasts: Array) -> Array:
        """Map contrasts to values by level, which sum to zero in each group."""
        columns = np.zeros((len(self._is_contrast), contrasts.shape[1]))
        columns[self._is_contrast] = contrasts
        return self._reflected(columns)

    def rows(self, levels: Ints) -> Array:
        """Return the value of every contrast at some levels."""
        rows = -(self._mirrors[levels] @ self._mirrors.T).toarray()
        rows[np.arange(len(levels)), levels] += 1
        return np.asarray(rows[:, self._is_contrast])


def root_spectrum(root: Array) -> Spectrum:
    """Return the eigenspaces of ``root.T @ root``, from the SVD of ``root``."""
    size = root.shape[1]
    _, singular, right = np.linalg.svd(root, full_matrices=len(root) < size)
    rounding = max(root.shape) * EPS * singular[0]
    descending = np.zeros(size)
    descending[: len(singular)] = np.where(singular > rounding, singular, 0.0)
    ascending = descending[::-1]
    return _with_ties_merged(right[::-1].T, ascending**2, tie_groups(ascending, rounding / 2))


def matrix_spectrum(matrix: Array) -> Spectrum:
    """Return the eigenspaces of a semidefinite matrix; eigenvalues lost in rounding are zero."""
    diagonal = np.diag(matrix)
    if np.count_nonzero(matrix) == np.count_nonzero(diagonal):
        # The eigenvalues of a diagonal matrix are exact, however far apart they lie.
        order = np.argsort(diagonal, kind="stable")
        eigenvalues = diagonal[order]
        vectors = np.eye(len(matrix))[:, order]
        rounding = 0.0
    else:
        eigenvalues, vectors = np.linalg.eigh(matrix)
        expected_rounding = 4 * np.sqrt(len(matrix)) * EPS * eigenvalues[-1]
        rounding = max(expected_rounding, -2 * eigenvalues[0])  # a negative one is all rounding
    eigenvalues = np.where(eigenvalues > rounding, eigenvalues, 0.0)
    return _with_ties_merged(vectors, eigenvalues, tie_groups(eigenvalues, rounding / 2))


def _with_ties_merged(vectors: Array, eigenvalues: Array, ties: Ints) -> Spectrum:
    ranks = np.bincount(ties)
    return Spectrum(vectors, np.bincount(ties, eigenvalues) / ranks, ranks)


def split_null_space(spectrum: Spectrum, leading: Array) -> Spectrum:
    """Make each of some orthonormal null vectors an eigenspace of its own, ahead of the others.

    What remains of the null space, if anything, follows as one eigenspace.
    """
    nullity = spectrum.ranks[0]
    null = spectrum.vectors[:, :nullity]
    # The singular values of this overlap are 1 or 0, so any cutoff between them serves.
    remainder = null @ null_space(leading.T @ null, 0.5)
    null_ranks = [1] * leading.shape[1]
    if remainder.shape[1]:
        null_ranks.append(remainder.shape[1])
    return Spectrum(
        vectors=np.hstack([leading, remainder, spectrum.vectors[:, nullity:]]),
        eigenvalues=np.append(np.zeros(len(null_ranks)), spectrum.eigenvalues[1:]),
        ranks=np.append(null_ranks, spectrum.ranks[1:]).astype(np.intp),
    )


def contrast_basis(contrasts: Array) -> Basis:
    """Return the constant, whatever else some contrasts ignore, and their singular vectors."""
    size = contrasts.shape[1]
    constant = np.full((size, 1), size**-0.5)
    return Basis(split_null_space(root_spectrum(contrasts), constant))


def penalty_basis(penalty: Array) -> Basis:
    """Return the constant, and then the eigenspaces of a semidefinite penalty on the contrasts."""
    flat = FlatBasis(len(penalty))
    rotated = flat.forward(flat.forward(penalty, 0), 1)
    on_contrasts = matrix_spectrum(symmetric(rotated[1:, 1:]))
    vectors = flat.backward(linalg.block_diag(1.0, on_contrasts.vectors), 0)
    eigenvalues = np.append(0.0, on_contrasts.eigenvalues)
    return Basis(Spectrum(vectors, eigenvalues, np.append(1, on_contrasts.ranks)))
