"""A formula's normal equations, with the many levels of one factor or grouping set apart."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from cvxcube.core.arrays import Array, Ints
from cvxcube.design.bases.basis import FlatBasis
from cvxcube.design.formulas.matrix import PartMatrix
from cvxcube.design.formulas.parts import Part
from cvxcube.design.formulas.random_blocks import RandomBlock


class Eliminated:
    """``X'WX``, split between the raw columns ``Z`` of the `widest` blocks and the others, ``K``.

    ``Z'WZ`` links no two levels. ``B = Z'WK`` is sparse in raw columns, so it is kept in those,
    and mapped to the design's columns after each product.

    Attributes
    ----------
    kept : ndarray
        The numbers of the columns of ``K``.
    removed : ndarray
        The numbers of the others, with a row for each block.
    gram : ndarray
        ``K'WK``.
    by_level : ndarray
        ``Z'WZ``: for each level, a matrix whose order is the number of blocks.
    contrasts : FlatBasis or None
        The map from a fixed factor's indicators to its contrasts. Random blocks need none.
    """

    def __init__(self, matrix: PartMatrix, raw: Any) -> None:
        blocks = matrix.widest
        self._matrix = matrix
        self._other_wide = [part for part in matrix.wide if part not in blocks]
        other_random = [block for block in matrix.random if block not in blocks]
        raw_order = matrix.columns_of([*self._other_wide, *other_random, *matrix.narrow])
        self.kept = np.sort(raw_order)
        self._to_kept_order = np.argsort(raw_order)
        self.removed = np.array([matrix.columns_of([block]) for block in blocks])
        self.contrasts = FlatBasis(blocks[0].level_count) if isinstance(blocks[0], Part) else None

        spans = _raw_spans(matrix)
        of_Z = [spans[block] for block in blocks]
        of_K = np.setdiff1d(np.arange(raw.shape[0]), of_Z)
        diagonals = [[raw[rows][:, columns].diagonal() for columns in of_Z] for rows in of_Z]
        self.by_level = np.moveaxis(np.array(diagonals), -1, 0)
        self._B = raw[np.concatenate(of_Z)][:, of_K]
        self._B_transposed = self._B.T.tocsr()

        self._mirrors, arranged = self._reflections()
        self._right = self._B[:, arranged]
        self._left = self._right.T.tocsr()
        self.gram = self._on_both_sides(raw[of_K[arranged]][:, of_K[arranged]])

    def _to_kept(self, raw: Array) -> Array:
        """Map the rows of a raw matrix to the columns of ``K``."""
        return self._matrix.contrasts(raw, self._other_wide)[self._to_kept_order]

    def _reflections(self) -> tuple[Array | None, Ints]:
        """Return ``M`` and an order of the raw columns, if `_to_kept` is rows of ``I - MM'``.

        It is where every other wide part is a main effect: its contrasts are a reflection of its
        indicators, less the first. The order puts those first indicators last.
        """
        parts = self._other_wide
        raw_columns = np.arange(self._B.shape[1])
        if any(len(part.columns) > 1 or part.width < part.level_count - 1 for part in parts):
            return None, raw_columns
        starts = np.cumsum([0, *(part.level_count for part in parts)])
        M = np.zeros((len(raw_columns), len(parts)))
        for k, part in enumerate(parts):
            M[starts[k] : starts[k + 1], k] = FlatBasis(part.level_count).mirror
        firsts = starts[:-1]
        arranged = np.append(np.delete(raw_columns, firsts)[self._to_kept_order], firsts)
        return M[arranged], arranged

    def _on_both_sides(self, raw: Any) -> Array:
        """Map a sparse symmetric raw matrix ``A`` to the columns of ``K``."""
        A: Array = raw.toarray()
        M = self._mirrors
        if M is None:
            return self._to_kept(np.ascontiguousarray(self._to_kept(A).T))
        if not M.size:
            return A
        # (I - MM') A (I - MM') is A - MU' - UM', for U = AM - M (M'AM) / 2.
        U = raw @ M
        U -= M @ (M.T @ U) / 2
        left = np.hstack([M, U])
        right = np.hstack([U, M])
        reflected = blas.dgemm(-1.0, left, right, 1.0, A.T, trans_b=1, overwrite_c=1).T
        return np.asarray(reflected[: len(self.kept), : len(self.kept)])

    def crossed(self, by_level: Array) -> Array:
        """Return ``B' E B``, for a symmetric ``E`` that is given as `by_level` is."""
        if by_level.shape[1] == 1:
            scaled = self._right.copy()
            scaled.data *= np.repeat(by_level.ravel(), np.diff(scaled.indptr))
        else:
            by_pair = np.moveaxis(by_level, 0, -1)
            E = sparse.block_array([[sparse.diags_array(x) for x in row] for row in by_pair])
            scaled = E.tocsr() @ self._right
        return self._on_both_sides(self._left @ scaled)

    def times(self, columns: Array) -> Array:
        """Return ``B @ columns``."""
        in_raw_order = columns[np.argsort(self._to_kept_order)]
        raw = self._matrix.contrasts(in_raw_order, self._other_wide, back=True)
        return np.asarray(self._B @ raw)

    def transposed(self, columns: Array) -> Array:
        """Return ``B' @ columns``."""
        return self._to_kept(self._B_transposed @ columns)


def _raw_spans(matrix: PartMatrix) -> dict[Part | RandomBlock, Ints]:
    """Return the numbers of the raw columns of each sparse block."""
    counts: dict[Part | RandomBlock, int] = {part: part.level_count for part in matrix.wide}
    counts.update({block: block.width for block in matrix.random})
    ends = np.cumsum(list(counts.values()))
    pairs = zip(counts.items(), ends, strict=True)
    return {block: np.arange(end - count, end) for (block, count), end in pairs}
