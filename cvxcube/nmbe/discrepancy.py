"""The reduction of the general discrepancy to the plain one, with ``B`` diagonal.

Equation numbers are those of Grządziel, On nonnegative minimum biased estimation in the
linear regression models. With ``D = R R'``, problem (15) is problem (9) for ``R'HR`` and
``(R'X'XR)^-1``.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array, symmetric
from cvxcube.nmbe.forms import Quadratic, Sample, semidefinite_root


@dataclass(frozen=True, eq=False)
class Reduced:
    """Minimise ``|H - G|^2 + (b @ diag(G) + c - h)^2`` over ``G >= 0`` and ``c >= 0``.

    ``b`` falls. The weight of (15) is folded into ``b``, ``h`` and ``c``.
    """

    H: Array
    b: Array
    h: float

    @property
    def excess(self) -> float:
        """``tr(HB) - h``; where it is not positive there is no bias to trade."""
        return float(self.b @ self.H.diagonal() - self.h)

    @cached_property
    def size(self) -> float:
        return float(np.linalg.norm(self.H))

    def objective(self, factor: Array, c: float) -> float:
        """Evaluate at ``G = factor @ factor.T``."""
        G = factor @ factor.T
        return float(np.sum((self.H - G) ** 2) + (self.b @ G.diagonal() + c - self.h) ** 2)


class Reduction:
    """Coordinates ``G = R'CR``. Of the ``C`` that give one ``G``, ``W G W'`` has least trace."""

    def __init__(self, sample: Sample, D: Array | None, weight: float) -> None:
        self._sample, self.root_weight = sample, float(np.sqrt(weight))
        self.plain = D is None
        if D is None:
            vectors, b = _spectrum(sample.inverse)
            self.R = self.W = vectors
            self._complement = np.empty((len(b), 0))
        else:
            R = semidefinite_root(D)
            rank = R.shape[1]
            q, triangle = np.linalg.qr(sample.root @ R, mode="complete")
            inverse = linalg.solve_triangular(triangle[:rank], np.eye(rank))
            vectors, b = _spectrum(inverse)
            self.R, self._complement = R @ vectors, q[:, rank:]
            if rank == len(R):
                self.W = np.linalg.solve(R.T, vectors)
            else:
                self.W = sample.root.T @ (q[:, :rank] @ (inverse.T @ vectors))
        self.b = self.root_weight * b

    @property
    def unseen(self) -> Array:
        """Columns that complete ``W``; ``D`` ignores them, and each adds 1 to ``tr(CB)``."""
        return self._sample.root.T @ self._complement

    def reduce(self, H: Array, h: float) -> Reduced:
        return Reduced(symmetric(self.R.T @ H @ self.R), self.b, self.root_weight * h)

    def restore(self, factor: Array, c: float) -> Quadratic:
        return Quadratic(self.W @ factor, c / self.root_weight)


def _spectrum(root: Array) -> tuple[Array, Array]:
    """Return the eigenvectors and falling eigenvalues of ``root @ root.T``."""
    diagonal = np.diag(root)
    if np.count_nonzero(root) == np.count_nonzero(diagonal):
        order = np.argsort(-np.abs(diagonal), kind="stable")
        return np.eye(len(root))[:, order], diagonal[order] ** 2
    if linalg.lapack.dtrcon(root)[0] * len(root) > 1e-2:
        values, vectors = np.linalg.eigh(root @ root.T)
        if values[0] > tolerances.WELL_CONDITIONED * values[-1]:
            return vectors[:, ::-1].copy(), values[::-1].copy()
    vectors, values, _ = np.linalg.svd(root)  # slower, but it keeps the small eigenvalues
    return vectors, values**2
