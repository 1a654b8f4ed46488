"""The reduction of the general discrepancy to the plain one, with ``B`` diagonal.

Equation numbers are those of Grządziel, On nonnegative minimum biased estimation in the
linear regression models. With ``D = R R'``, problem (15) is problem (9) for ``R'HR`` and
``(R'X'XR)^-1``. Of all such ``R``, one makes the latter diagonal.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array, symmetric
from cvxcube.nmbe.forms import Quadratic, Sample, semidefinite_root

# A triangle whose reciprocal condition number, times its order, is below this is not squared.
_WORTH_SQUARING = 1e-2


@dataclass(frozen=True, eq=False)
class Reduced:
    """Minimise ``|H - G|^2 + (b @ diag(G) + c - h)^2`` over ``G >= 0`` and ``c >= 0``.

    ``b`` holds the eigenvalues of ``B``, largest first. The root of the weight in (15) is folded
    into ``b``, ``h`` and ``c``.
    """

    H: Array
    b: Array
    h: float

    @property
    def excess(self) -> float:
        """``tr(HB) - h``; where it is not positive there is no bias to trade."""
        return float(self.b @ self.H.diagonal() - self.h)

    @cached_property
    def H_norm(self) -> float:
        return float(np.linalg.norm(self.H))

    def objective(self, factor: Array, c: float) -> float:
        """Evaluate at ``G = factor @ factor.T``."""
        G = factor @ factor.T
        bias = self.b @ G.diagonal() + c - self.h
        return float(np.sum((self.H - G) ** 2) + bias**2)


class Reduction:
    """The change from ``C`` to ``G = R'CR``, and back by ``C = W G W'``.

    If ``D`` is singular, many ``C`` give one ``G``. Then ``W G W'`` is that of least ``tr(CB)``.
    None stands for ``D = I``.
    """

    def __init__(self, sample: Sample, D: Array | None, weight: float) -> None:
        self._sample = sample
        self.root_weight = float(np.sqrt(weight))
        self.D_is_identity = D is None
        if D is None:
            vectors, b = _spectrum(sample.inverse)
            self.R = self.W = vectors
            self._complement = np.empty((len(b), 0))
        else:
            D_root = semidefinite_root(D)
            rank = D_root.shape[1]
            Q, triangle = np.linalg.qr(sample.root @ D_root, mode="complete")
            inverse = linalg.solve_triangular(triangle[:rank], np.eye(rank))
            vectors, b = _spectrum(inverse)
            self.R = D_root @ vectors
            self._complement = Q[:, rank:]
            if rank == len(D):
                self.W = np.linalg.solve(D_root.T, vectors)
            else:
                self.W = sample.root.T @ (Q[:, :rank] @ (inverse.T @ vectors))
        self.b = self.root_weight * b

    @property
    def ignored(self) -> Array:
        """Columns ``u`` that complete ``W`` to a basis. ``D`` ignores them, and ``u'Bu = 1``."""
        return self._sample.root.T @ self._complement

    def reduce(self, H: Array, h: float) -> Reduced:
        return Reduced(symmetric(self.R.T @ H @ self.R), self.b, self.root_weight * h)

    def restore(self, factor: Array, c: float) -> Quadratic:
        """Return the estimator for which the reduced problem has ``G = factor @ factor.T``."""
        return Quadratic(self.W @ factor, c / self.root_weight)


def _spectrum(triangle: Array) -> tuple[Array, Array]:
    """Return the eigenvectors and eigenvalues of ``triangle @ triangle.T``, largest first."""
    order = len(triangle)
    diagonal = np.diag(triangle)
    if np.count_nonzero(triangle) == np.count_nonzero(diagonal):
        falling = np.argsort(-np.abs(diagonal), kind="stable")
        return np.eye(order)[:, falling], diagonal[falling] ** 2
    reciprocal_condition, _ = linalg.lapack.dtrcon(triangle)
    if reciprocal_condition * order > _WORTH_SQUARING:
        values, vectors = np.linalg.eigh(triangle @ triangle.T)
        if values[0] > tolerances.WELL_CONDITIONED * values[-1]:
            return vectors[:, ::-1].copy(), values[::-1].copy()
    vectors, singular, _ = np.linalg.svd(triangle)  # slower, but it keeps the small eigenvalues
    return vectors, singular**2
