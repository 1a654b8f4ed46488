"""A factor or a grouping with very many levels, eliminated from the normal equations.

In ``M = [[A, B'], [B, D]]``, where ``D`` belongs to those levels and links no two of them, only the
Schur complement ``C = A - B' D^-1 B`` is factorised. With ``F = D^-1 B``,

    M^-1 = [[C^-1, -C^-1 F'], [-F C^-1, D^-1 + F C^-1 F']].

Random blocks have such a ``D`` as they stand. A fixed factor has one in its indicators, though not
in its contrasts. But an unpenalised grand mean absorbs any constant, so a ridge on the indicators
gives the same fit as one on the contrasts.
"""

from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy.linalg import blas

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array
from cvxcube.design.base.statistics import Statistics
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.formulas.elimination import Eliminated
from cvxcube.design.formulas.parts import Part
from cvxcube.design.formulas.statistics import FormulaStatistics
from cvxcube.objective.smoothers.base import Needs
from cvxcube.objective.smoothers.gram import Cholesky, GramSmoother, System

_LEAST_ELIMINATED = 200  # columns; with fewer, the whole system is as quick
_EXACT_HESSIAN_ORDER = 800  # beyond this, the products of matrices in `squares` cost too much


class EliminatingSmoother(GramSmoother):
    name = "normal equations, less the largest factor"

    @classmethod
    def accepts(cls, statistics: Statistics, space: Eigenspaces, needs: Needs) -> bool:
        if not super().accepts(statistics, space, needs):
            return False
        assert isinstance(statistics, FormulaStatistics)
        blocks = statistics.design.matrix.widest
        if sum(block.width for block in blocks) < _LEAST_ELIMINATED:
            return False
        return not (needs.free_terms and isinstance(blocks[0], Part))

    @property
    def order(self) -> int:
        eliminated = sum(block.width for block in self.formula.design.matrix.widest)
        return self.statistics.size - eliminated

    @property
    def cost(self) -> float:
        return 4.0 * self.order**3 + 1e3 * self.statistics.rank

    def factorise(self, v: Array, one_minus_c: Array) -> System:
        parts = self.formula.equations.eliminated
        mean_is_penalised = one_minus_c[0] > 0
        if mean_is_penalised and parts.contrasts is not None:
            return super().factorise(v, one_minus_c)
        return _SchurSystem(parts, v, one_minus_c)


class _SchurSystem(System):
    """Each kept component is a bundle, and each eliminated block is one more, at the end.

    The base class holds ``C``. Matrices that link no two levels are arrays indexed by level, block
    and block.
    """

    def __init__(self, parts: Eliminated, v: Array, one_minus_c: Array) -> None:
        self._parts = parts
        firsts = parts.removed[:, 0]
        self._v = v[parts.kept]
        self._one_minus_c = one_minus_c[parts.kept]
        self._v_removed = v[firsts]
        self._one_minus_c_removed = one_minus_c[firsts]

        scales = np.outer(self._v_removed, self._v_removed)
        D = parts.by_level * scales + np.diag(self._one_minus_c_removed)
        levels = len(D)
        if not self._one_minus_c_removed.min() > tolerances.INSIDE * D.max() / levels:
            raise np.linalg.LinAlgError  # all but unpenalised, the levels confound the grand mean
        self._D_inverse = np.linalg.inv(D)

        C = parts.gram - parts.crossed(self._D_inverse * scales)
        C *= self._v
        C *= self._v[:, None]
        C.flat[:: len(C) + 1] += self._one_minus_c
        self._cholesky = Cholesky(C)
        self.bundles = np.append(parts.kept, firsts)
        self.has_cheap_squares = len(self.bundles) <= _EXACT_HESSIAN_ORDER
        self.sizes = np.append(np.ones(len(C)), np.full(len(firsts), levels))
        self.log_determinant = self._cholesky.log_determinant + float(np.linalg.slogdet(D)[1].sum())

    def solve(self, vectors: Array) -> Array:
        """Vectors have a fixed factor's contrasts, not its indicators.

        The constant among those indicators is shared with the grand mean, which is component 0.
        """
        parts = self._parts
        columns = vectors.reshape(len(vectors), -1)
        lower = columns[parts.removed]  # by block, level and column
        if parts.contrasts is None:
            upper, lower = self._solve(columns[parts.kept], lower)
        else:
            share = self._v_removed[0] / self._v[0]
            by_indicator = parts.contrasts.backward(np.vstack([share * columns[:1], lower[0]]), 0)
            upper, lower = self._solve(columns[parts.kept], by_indicator[None])
            with_constant = parts.contrasts.forward(lower[0], 0)
            upper[0] += share * with_constant[0]
            lower = with_constant[None, 1:]
        solved = np.empty_like(columns)
        solved[parts.kept] = upper
        solved[parts.removed] = lower
        return solved.reshape(vectors.shape)

    def forms(self, rows: Any) -> Array:
        return np.asarray(rows @ self.solve(rows.T.toarray()))

    def _solve(self, upper: Array, lower: Array) -> tuple[Array, Array]:
        """Solve with ``M``, for a right side that is split as ``M`` is."""
        v = self._v[:, None]
        v_removed = self._v_removed[:, None, None]
        scaled = (v_removed * self._over_D(lower)).reshape(-1, upper.shape[1])
        kept = self._cholesky.solve(upper - v * self._parts.transposed(scaled))
        through_B = v_removed * self._parts.times(v * kept).reshape(lower.shape)
        return kept, self._over_D(lower - through_B)

    def _over_D(self, lower: Array) -> Array:
        return np.asarray(np.einsum("lab,blk->alk", self._D_inverse, lower))

    def _crossed(self, first: int, second: int, weights: Array) -> Array:
        """Return the symmetric part of ``F_a' diag(weights) F_b``, for two blocks of ``F``."""
        rows = self._D_inverse * self._v_removed
        middle = weights[:, None, None] * rows[:, first, :, None] * rows[:, second, None, :]
        matrix = self._parts.crossed((middle + middle.swapaxes(1, 2)) / 2)
        matrix *= self._v
        matrix *= self._v[:, None]
        return matrix

    @cached_property
    def _Q(self) -> list[Array]:
        """``F_a' F_a`` for each eliminated block."""
        ones = np.ones(len(self._D_inverse))
        return [self._crossed(block, block, ones) for block in range(len(self._v_removed))]

    def traces(self) -> Array:
        through_C = [np.einsum("ij,ij", self._cholesky.inverse, Q) for Q in self._Q]
        of_inverse = np.einsum("laa->a", self._D_inverse) + through_C
        return np.append(super().traces(), self._one_minus_c_removed * of_inverse)

    def squares(self) -> Array:
        C_inverse = self._cholesky.inverse
        Y = [blas.dgemm(1.0, C_inverse.T, Q.T) for Q in self._Q]  # C^-1 Q
        across = np.array([np.einsum("ij,ij->i", each, C_inverse) for each in Y])
        across *= np.outer(self._one_minus_c_removed, self._one_minus_c)
        corner = np.empty((len(Y), len(Y)))
        for a, b in combinations_with_replacement(range(len(Y)), 2):
            entries = self._D_inverse[:, a, b]
            mixed = np.vdot(C_inverse, self._crossed(a, b, entries))
            corner[a, b] = entries @ entries + 2 * mixed + np.einsum("ij,ji", Y[a], Y[b])
            corner[b, a] = corner[a, b]
        corner *= np.outer(self._one_minus_c_removed, self._one_minus_c_removed)
        return np.block([[super().squares(), across.T], [across, corner]])
