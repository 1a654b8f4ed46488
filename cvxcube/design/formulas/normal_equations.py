"""``X'WX`` and ``X'Wy`` of a formula's design, from one pass over its cells."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from cvxcube.core.arrays import Array, Ints
from cvxcube.design.bases.basis import FlatBasis
from cvxcube.design.formulas.matrix import PartMatrix, Values
from cvxcube.design.formulas.parts import Part


class Eliminated:
    """The normal equations with the indicators ``Z`` of one factor set apart: ``B = Z'WX``.

    ``kept`` and ``removed`` number the other components and the factor's own. ``gram`` is that of
    the former, ``diagonal`` is ``Z'WZ``, and ``basis`` maps indicators to contrasts.
    """

    def __init__(self, matrix: PartMatrix, part: Part, raw: Any) -> None:
        self._matrix, self._others = matrix, [each for each in matrix.wide if each is not part]
        first = sum(each.volume for each in matrix.wide[: matrix.wide.index(part)])
        own = np.isin(np.arange(raw.shape[0]), first + np.arange(part.volume))
        order = matrix.columns_of([*self._others, *matrix.narrow])
        self.kept, self._sorted = np.sort(order), np.argsort(order)
        self.removed, self.basis = matrix.columns_of([part]), FlatBasis(part.volume)
        self._B, self.diagonal = raw[own][:, ~own], raw.diagonal()[own]
        self._transposed = self._B.T.tocsr()
        self._mirrors, at = self._reflections()
        self._right = self._B[:, at]
        self._left = self._right.T.tocsr()
        self.gram = self._both_sides(raw[~own][:, ~own][at][:, at])

    def _to_kept(self, raw: Array) -> Array:
        return self._matrix.contrasts(raw, self._others)[self._sorted]

    def _reflections(self) -> tuple[Array | None, Ints]:
        """For main effects alone, `_to_kept` is some rows of ``I - MM'``. Order those first."""
        parts, rows = self._others, np.arange(self._B.shape[1])
        if not parts or any(len(p.columns) > 1 or p.width < p.volume - 1 for p in parts):
            return None, rows
        M, firsts = np.zeros((len(rows), len(parts))), np.cumsum([0, *(p.volume for p in parts)])
        for k, part in enumerate(parts):
            M[firsts[k] : firsts[k + 1], k] = FlatBasis(part.volume).mirror
        at = np.append(np.delete(rows, firsts[:-1])[self._sorted], firsts[:-1])
        return M[at], at

    def _both_sides(self, raw: Any) -> Array:
        whole, M, size = raw.toarray(), self._mirrors, len(self.kept)
        if M is None:
            return self._to_kept(np.ascontiguousarray(self._to_kept(whole).T))
        u = raw @ M
        u -= M @ (M.T @ u) / 2
        pairs = np.hstack([M, u]), np.hstack([u, M])
        return np.asarray(
            blas.dgemm(-1.0, *pairs, 1.0, whole.T, trans_b=1, overwrite_c=1).T[:size, :size]
        )

    def crossed(self, weights: Array) -> Array:
        """Return ``B' diag(weights) B``."""
        scaled = self._right.copy()
        scaled.data *= np.repeat(weights, np.diff(scaled.indptr))
        return self._both_sides(self._left @ scaled)

    def times(self, columns: Array) -> Array:
        ordered = columns[np.argsort(self._sorted)]
        return np.asarray(self._B @ self._matrix.contrasts(ordered, self._others, back=True))

    def transposed(self, columns: Array) -> Array:
        return self._to_kept(self._transposed @ columns)


class NormalEquations:
    """They are summed over raw columns, in which a wide nominal part is sparse."""

    def __init__(self, matrix: PartMatrix, values: Values, weights: Array, y: Array) -> None:
        self._matrix, root = matrix, np.sqrt(weights)
        self._order = np.argsort(matrix.columns_of([*matrix.wide, *matrix.narrow]))
        Z = sparse.csr_array(matrix.indicators(values, matrix.wide).multiply(root[:, None]))
        width = len(matrix.columns_of(matrix.narrow))
        narrow, across = np.zeros((width, width)), np.zeros((Z.shape[1], width))
        scores = np.zeros(width)
        for at in matrix.slices(len(y)):
            rows = matrix.rows(values, at, matrix.narrow)
            rows *= root[at, None]
            narrow += rows.T @ rows
            scores += (root[at] * y[at]) @ rows
            if matrix.wide:
                across += Z[at].T @ rows
        self._blocks = Z.T @ Z, across, narrow
        self.scores = self._components(np.append(Z.T @ (root * y), scores)[:, None])[:, 0]
        self.constant = self._components(np.append(across[:, 0], narrow[0])[:, None])[:, 0]
        self.constant *= np.sqrt(matrix.grid_size)  # X'W1, since the first column is constant
        self.diagonal = np.empty(matrix.size)
        self.diagonal[matrix.columns_of(matrix.narrow)] = narrow.diagonal()
        for part in matrix.wide:  # on average over the part, whose rows are about equally long
            self.diagonal[matrix.spans[part]] = weights.sum() / matrix.grid_size

    def _components(self, raw: Array) -> Array:
        return self._matrix.contrasts(raw, self._matrix.wide)[self._order]

    @cached_property
    def gram(self) -> Array:
        wide, across, narrow = self._blocks
        raw = np.block([[wide.toarray(), across], [across.T, narrow]])
        return self._components(self._components(raw).T) if self._matrix.wide else narrow

    @cached_property
    def _widest(self) -> Part | None:
        main = [part for part in self._matrix.wide if len(part.factors) == 1]
        return max(main, key=lambda part: part.width, default=None)

    @property
    def widest(self) -> Ints:
        """The components of the nominal main effect with most levels, if that is wide."""
        return self._matrix.columns_of([self._widest] if self._widest else [])

    @cached_property
    def eliminated(self) -> Eliminated:
        assert self._widest is not None
        wide, across, narrow = self._blocks
        raw = sparse.block_array([[wide, across], [across.T, narrow]], format="csr")
        return Eliminated(self._matrix, self._widest, raw)
