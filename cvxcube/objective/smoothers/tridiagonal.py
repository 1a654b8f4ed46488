"""A positive definite matrix of blocks on and beside the diagonal, by its Cholesky factor."""

import numpy as np
from scipy.linalg import lapack

from cvxcube.core.arrays import Array


class BlockTridiagonal:
    """Block ``k`` of the factor has the inverse ``W[k]``, with ``F[k]`` to its left.

    ``below[k]`` lies to the left of ``diagonal[k]``. Both stacks are overwritten.
    """

    def __init__(self, diagonal: Array, below: Array) -> None:
        self._W, self._F, self.least_pivot, self.log_determinant = diagonal, below, np.inf, 0.0
        for k, block in enumerate(diagonal):
            if k:
                below[k] = below[k] @ diagonal[k - 1].T
                block -= below[k] @ below[k].T
            factor, failed = lapack.dpotrf(block.T, overwrite_a=True)
            if failed:
                raise np.linalg.LinAlgError("not positive definite")
            self.least_pivot = min(self.least_pivot, factor.diagonal().min() ** 2)
            self.log_determinant += 2 * float(np.log(factor.diagonal()).sum())
            diagonal[k] = lapack.dtrtri(factor, overwrite_c=True)[0].T

    def forward(self, columns: Array) -> Array:
        """Apply the factor's inverse to a stack of blocks of rows."""
        found = np.empty(columns.shape)
        for k, rows in enumerate(columns):
            np.matmul(self._W[k], rows - self._F[k] @ found[k - 1] if k else rows, out=found[k])
        return found

    def backward(self, columns: Array) -> Array:
        """Apply the transpose of that, in place."""
        for k in range(len(columns) - 1, -1, -1):
            if k + 1 < len(columns):
                columns[k] -= self._F[k + 1].T @ columns[k + 1]
            columns[k] = self._W[k].T @ columns[k]
        return columns

    def inverse_blocks(self) -> Array:
        """Return the blocks on the diagonal of the inverse."""
        found = np.empty(self._W.shape)
        for k in range(len(found) - 1, -1, -1):
            found[k] = self._W[k].T @ self._W[k]
            if k + 1 < len(found):
                link = self._F[k + 1] @ self._W[k]
                found[k] += link.T @ found[k + 1] @ link
        return found
