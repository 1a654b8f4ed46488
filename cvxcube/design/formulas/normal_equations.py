"""``X'WX`` and ``X'Wy`` of a formula's design, from one pass over its cells."""

from functools import cached_property

import numpy as np
from scipy import sparse

from cvxcube.core.arrays import Array
from cvxcube.design.formulas.elimination import Eliminated
from cvxcube.design.formulas.matrix import PartMatrix, Values


class NormalEquations:
    """They are summed over raw columns: sparse ones ``Z``, and the narrow parts' dense ones ``D``.

    Attributes
    ----------
    scores : ndarray
        ``X'Wy``.
    constant : ndarray
        ``X'W1``.
    total_weight : float
        ``1'W1``.
    diagonal : ndarray
        That of ``X'WX``; in a wide part, its average.
    """

    def __init__(self, matrix: PartMatrix, values: Values, weights: Array, y: Array) -> None:
        self._matrix = matrix
        raw_order = matrix.columns_of([*matrix.wide, *matrix.random, *matrix.narrow])
        self._to_design_order = np.argsort(raw_order)
        narrow = matrix.columns_of(matrix.narrow)

        root_weights = np.sqrt(weights)
        weighted_y = root_weights * y
        Z = matrix.sparse_columns(values, matrix.wide)
        Z.data *= np.repeat(root_weights, np.diff(Z.indptr))
        self._ZZ = Z.T @ Z
        self._ZD = np.zeros((Z.shape[1], len(narrow)))
        self._DD = np.zeros((len(narrow), len(narrow)))
        Dy = np.zeros(len(narrow))
        for at in matrix.slices(len(y)):
            D = matrix.part_rows(values, at, matrix.narrow)
            D *= root_weights[at, None]
            self._DD += D.T @ D
            Dy += weighted_y[at] @ D
            if Z.shape[1]:
                self._ZD += Z[at].T @ D

        self.scores = self._of_raw(np.append(Z.T @ weighted_y, Dy))
        # The first dense column is the grand mean's, which is constant.
        with_first = self._of_raw(np.append(self._ZD[:, 0], self._DD[0]))
        self.constant = with_first * np.sqrt(matrix.grid_size)
        self.total_weight = float(weights.sum())
        self.diagonal = np.full(matrix.size, self.total_weight / matrix.grid_size)
        self.diagonal[narrow] = self._DD.diagonal()
        random = matrix.columns_of(matrix.random)
        self.diagonal[random] = self._ZZ.diagonal()[Z.shape[1] - len(random) :]

    def _of_raw(self, raw: Array) -> Array:
        """Map a raw vector, or the rows of a raw matrix, to the design's columns."""
        columns = self._matrix.contrasts(raw.reshape(len(raw), -1), self._matrix.wide)
        return columns[self._to_design_order].reshape(-1, *raw.shape[1:])

    def spread(self, coef: Array) -> float:
        """Return the weighted standard deviation of ``X @ coef`` over the rows."""
        matrix = self._matrix
        of_sparse = coef[matrix.columns_of([*matrix.wide, *matrix.random]), None]
        z = matrix.contrasts(of_sparse, matrix.wide, back=True)[:, 0]
        d = coef[matrix.columns_of(matrix.narrow)]
        squares = z @ (self._ZZ @ z) + 2 * z @ (self._ZD @ d) + d @ (self._DD @ d)
        mean = self.constant @ coef / self.total_weight
        return float(np.sqrt(max(squares / self.total_weight - mean**2, 0.0)))

    @cached_property
    def gram(self) -> Array:
        """``X'WX``."""
        if not len(self._ZD):
            return self._DD
        raw = np.block([[self._ZZ.toarray(), self._ZD], [self._ZD.T, self._DD]])
        return self._of_raw(self._of_raw(raw).T)

    @cached_property
    def eliminated(self) -> Eliminated:
        """``X'WX`` with the matrix's `widest` blocks set apart."""
        raw = sparse.block_array([[self._ZZ, self._ZD], [self._ZD.T, self._DD]], format="csr")
        return Eliminated(self._matrix, raw)
