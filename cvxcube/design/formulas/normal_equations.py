"""``X'WX`` and ``X'Wy`` of a formula's design, from their sums in its raw columns."""

from functools import cached_property

import numpy as np
from scipy import sparse

from cvxcube.core.arrays import Array
from cvxcube.design.formulas.cross_products import CrossProducts
from cvxcube.design.formulas.elimination import Eliminated
from cvxcube.design.formulas.matrix import PartMatrix


class NormalEquations:
    """They are held as `CrossProducts`, and are mapped to the design's own columns on demand.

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

    def __init__(self, matrix: PartMatrix, products: CrossProducts) -> None:
        self._matrix = matrix
        self._ZZ = products.ZZ
        self._ZD = products.ZD
        self._DD = products.DD
        raw_order = matrix.columns_of([*matrix.wide, *matrix.random, *matrix.narrow])
        self._to_design_order = np.argsort(raw_order)
        self.scores = self._of_raw(np.append(products.Zy, products.Dy))

        # The first dense column is the grand mean's, which is constant.
        with_first = self._of_raw(np.append(self._ZD[:, 0], self._DD[0]))
        self.constant = with_first * np.sqrt(matrix.grid_size)
        self.total_weight = float(self._DD[0, 0] * matrix.grid_size)

        self.diagonal = np.full(matrix.size, self._DD[0, 0])
        self.diagonal[matrix.columns_of(matrix.narrow)] = self._DD.diagonal()
        random = matrix.columns_of(matrix.random)
        if len(random):
            self.diagonal[random] = self._ZZ.diagonal()[-len(random) :]

    def _of_raw(self, raw: Array) -> Array:
        """Map a raw vector, or the rows of a raw matrix, to the design's columns."""
        columns = self._matrix.contrasts(raw.reshape(len(raw), -1), self._matrix.wide)
        return columns[self._to_design_order].reshape(-1, *raw.shape[1:])

    def squares(self, coef: Array) -> float:
        """Return ``coef' X'WX coef``."""
        matrix = self._matrix
        of_sparse = coef[matrix.columns_of([*matrix.wide, *matrix.random]), None]
        z = matrix.contrasts(of_sparse, matrix.wide, back=True)[:, 0]
        d = coef[matrix.columns_of(matrix.narrow)]
        return float(z @ (self._ZZ @ z) + 2 * z @ (self._ZD @ d) + d @ (self._DD @ d))

    def spread(self, coef: Array) -> float:
        """Return the weighted standard deviation of ``X @ coef`` over the rows."""
        squares = self.squares(coef)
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
