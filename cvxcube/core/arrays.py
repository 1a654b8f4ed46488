"""Array types, and the few array operations that every layer needs."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import linalg
from scipy.linalg import lapack

from cvxcube.core import tolerances

Array = NDArray[np.floating[Any]]
Ints = NDArray[np.intp]
Mask = NDArray[np.bool_]
EPS = float(np.finfo(float).eps)

_A = TypeVar("_A", bound=NDArray[Any])


def frozen(array: _A) -> _A:
    """Return a read-only view."""
    view = array.view()
    view.flags.writeable = False
    return view


def along(operator: Callable[[Array], Any], array: Array, axis: int) -> Array:
    """Apply an operator on the columns of a matrix along one axis of an array."""
    moved = np.moveaxis(array, axis, 0)
    result = np.asarray(operator(moved.reshape(moved.shape[0], -1)))
    return np.moveaxis(result.reshape(result.shape[0], *moved.shape[1:]), 0, axis)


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
    values, vectors = linalg.eigh(gram, driver="evd")
    null = np.count_nonzero(values <= tolerances.GRAM_RANK * max(scale, values[-1]))
    return vectors[:, null:], vectors[:, :null]


def null_space(matrix: Array, tolerance: float) -> Array:
    """Return an orthonormal basis of the vectors that ``matrix`` maps below ``tolerance``."""
    if not matrix.size:
        return np.eye(matrix.shape[1])
    _, values, rows = np.linalg.svd(matrix, full_matrices=matrix.shape[0] < matrix.shape[1])
    return np.asarray(rows[np.count_nonzero(values > tolerance) :].T)


def tie_groups(ascending: Array, absolute: float = 0.0) -> Ints:
    """Number sorted values so that those equal within rounding share a number."""
    rises = np.diff(ascending) > tolerances.TIE * np.abs(ascending[1:]) + absolute
    return np.concatenate([[0], np.cumsum(rises)]).astype(np.intp)


def mirrored(upper: Array) -> Array:
    """Return the symmetric matrix with this upper triangle, below which must be zeros."""
    whole = np.add(upper, upper.T, order="C")
    whole.flat[:: len(whole) + 1] /= 2
    return np.asarray(whole)


def stacked_root(blocks: Iterable[Array]) -> Array:
    """Return the triangular factor ``R`` of some blocks of rows, holding one at a time."""
    held: list[Any] = []
    for rows in blocks:
        held = [np.linalg.qr(np.vstack([*held, rows]), mode="r")]
    return np.asarray(held[0])


def inverted(matrix: Array) -> Array:
    """Return the inverse, in half the time of `numpy.linalg.inv` on a large matrix."""
    factors, pivots, failed = lapack.dgetrf(matrix.T)
    if failed:
        raise np.linalg.LinAlgError("singular matrix")
    return np.asarray(lapack.dgetri(factors, pivots, 64 * len(matrix), overwrite_lu=True)[0].T)
