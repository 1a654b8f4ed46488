"""Array types, and the few array operations that every layer needs."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse
from scipy.linalg import lapack

from cvxcube.core import tolerances

Array = NDArray[np.floating[Any]]
Ints = NDArray[np.intp]
Mask = NDArray[np.bool_]
EPS = float(np.finfo(float).eps)

# LAPACK's dgetri is fastest with this many columns of workspace.
_LAPACK_BLOCK = 64

_A = TypeVar("_A", bound=NDArray[Any])


def frozen(array: _A) -> _A:
    """Return a read-only view."""
    view = array.view()
    view.flags.writeable = False
    return view


def along(operator: Callable[[Array], Any], array: Array, axis: int) -> Array:
    """Apply an operator on the columns of a matrix along one axis of an array."""
    axis_first = np.moveaxis(array, axis, 0)
    columns = axis_first.reshape(axis_first.shape[0], -1)
    result = np.asarray(operator(columns))
    unflattened = result.reshape(result.shape[0], *axis_first.shape[1:])
    return np.moveaxis(unflattened, 0, axis)


def symmetric(matrix: Array) -> Array:
    """Return the symmetric part of a matrix, or of each matrix in a stack."""
    return (matrix + np.swapaxes(matrix, -1, -2)) / 2


def split_gram(gram: Array, scale: float) -> tuple[Array, Array]:
    """Split space into orthonormal bases of a Gram matrix's range and null space.

    ``scale`` is the size of the entries from which ``gram`` was formed, so that a matrix
    of pure rounding error has no range.
    """
    if not len(gram):
        return gram, gram
    eigenvalues, vectors = linalg.eigh(gram, driver="evd")  # in ascending order
    cutoff = tolerances.GRAM_RANK * max(scale, eigenvalues[-1])
    nullity = np.count_nonzero(eigenvalues <= cutoff)
    return vectors[:, nullity:], vectors[:, :nullity]


def null_space(matrix: Array, tolerance: float) -> Array:
    """Return an orthonormal basis of the vectors that ``matrix`` maps below ``tolerance``."""
    rows, columns = matrix.shape
    if not matrix.size:
        return np.eye(columns)
    # The thin SVD of a wide matrix would leave out part of the null space.
    _, singular_values, right_vectors = np.linalg.svd(matrix, full_matrices=rows < columns)
    rank = np.count_nonzero(singular_values > tolerance)
    return np.asarray(right_vectors[rank:].T)


def tie_groups(ascending: Array, absolute: float = 0.0) -> Ints:
    """Number sorted values from 0, so that those equal within rounding share a number.

    ``absolute`` is a further gap, in the values' own units, that still counts as a tie.
    """
    largest_tie = tolerances.TIE * np.abs(ascending[1:]) + absolute
    starts_group = np.diff(ascending) > largest_tie
    return np.concatenate([[0], np.cumsum(starts_group)]).astype(np.intp)


def mirrored(upper: Array) -> Array:
    """Return the symmetric matrix with this upper triangle, below which must be zeros."""
    matrix = np.add(upper, upper.T, order="C")
    np.fill_diagonal(matrix, upper.diagonal())  # the sum has it twice
    return np.asarray(matrix)


def sums_by_pair(matrix: Array, group: Ints, count: int) -> Array:
    """Sum a symmetric matrix over each pair of ``count`` groups, given each row's ``group``."""
    membership = indicators(group, count)
    return np.asarray(membership @ (membership @ matrix).T)


def indicators(group: Ints, count: int, entries: Array | None = None) -> Any:
    """Return a sparse matrix with a row for each group, which holds its members' ``entries``."""
    values = np.ones(len(group)) if entries is None else entries
    return sparse.csc_array((values, group, np.arange(len(group) + 1)), shape=(count, len(group)))


def stacked_root(blocks: Iterable[Array]) -> Array:
    """Return a triangular ``R`` with ``R'R = X'X``, where ``X`` is the blocks of rows stacked.

    Only one block is in memory at a time.
    """
    root = None
    for rows in blocks:
        stacked = rows if root is None else np.vstack([root, rows])
        root = np.linalg.qr(stacked, mode="r")
    return np.asarray(root)


def inverted(matrix: Array) -> Array:
    """Return the inverse, in half the time of `numpy.linalg.inv` on a large matrix."""
    # LAPACK stores by columns, so working on the transpose spares it a copy.
    lu, pivots, singular = lapack.dgetrf(matrix.T)
    if singular:
        raise np.linalg.LinAlgError("singular matrix")
    workspace = _LAPACK_BLOCK * len(matrix)
    inverse_transposed, _ = lapack.dgetri(lu, pivots, workspace, overwrite_lu=True)
    return np.asarray(inverse_transposed.T)
