"""The coordinates in which a quadratic estimator is sought.

Deficient rank, invariance and standard units each confine or rescale ``C``. In these coordinates
all three are the problem of full rank again.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from cvxcube.core.arrays import Array, symmetric
from cvxcube.nmbe.forms import Estimand, Quadratic, Sample, semidefinite_root


@dataclass(frozen=True, eq=False)
class Coordinates:
    """``C = T G T'`` for ``T = diag(scale) @ basis``, so that the parameters are ``T' beta``.

    The ``basis`` is orthonormal, and None stands for the identity.
    """

    scale: Array
    basis: Array | None

    @classmethod
    def of(
        cls, estimand: Estimand, *, invariant: bool = False, scale: Array | None = None
    ) -> "Coordinates":
        """Keep ``C`` to the range of ``H`` if ``invariant``, and otherwise to that of ``X'``."""
        size = len(estimand.H)
        if scale is None:
            scale = np.ones(size)
        spanning = semidefinite_root(estimand.H) if invariant else estimand.sample.root.T
        if spanning.shape[1] == size:
            return cls(scale, None)
        return cls(scale, orthonormal(spanning / scale[:, None]))

    @cached_property
    def plain(self) -> bool:
        """Whether these are the user's own coordinates."""
        return self.basis is None and bool((self.scale == 1).all())

    @cached_property
    def T(self) -> Array:
        return np.diag(self.scale) if self.basis is None else self.scale[:, None] * self.basis

    def within(self, matrix: Array) -> Array:
        """Restrict a matrix that is already in standard units to the basis."""
        return matrix if self.basis is None else symmetric(self.basis.T @ matrix @ self.basis)

    def form(self, C: Array) -> Array:
        """Return the ``G`` of a ``C``."""
        return self.within(C / np.outer(self.scale, self.scale))

    def outside(self, C: Array) -> float:
        """Return the share of a matrix that these coordinates cannot hold."""
        if self.basis is None:
            return 0.0
        scaled = C / np.outer(self.scale, self.scale)
        lost = scaled - self.basis @ (self.basis.T @ scaled)
        return float(np.abs(lost).max() / (np.abs(scaled).max() or 1.0))

    def sample(self, sample: Sample) -> Sample:
        """Return the sample for the parameters ``T' beta``."""
        if self.plain:
            return sample
        coef = self.T.T @ sample.coef
        inverse = self.T.T @ sample.inverse
        if self.basis is None:
            root = sample.root / self.scale
        elif not len(coef):
            root = inverse = np.zeros((0, 0))
        else:  # a square triangle with the same B
            inverse, _ = linalg.rq(inverse, mode="economic")
            root = linalg.solve_triangular(inverse, np.eye(len(coef)))
        return Sample(root, inverse, coef, sample.variance_estimate, np.zeros(len(coef)))

    def estimand(self, estimand: Estimand) -> Estimand:
        """Return the same estimand, as a form in ``T' beta``."""
        if self.plain:
            return estimand
        return Estimand(self.sample(estimand.sample), self.form(estimand.H), estimand.h)

    def estimator(self, found: Quadratic) -> Quadratic:
        """Return an estimator that was found here to the user's coordinates."""
        if self.plain:
            return found
        exact = None if found.exact is None else symmetric(self.T @ found.exact @ self.T.T)
        return Quadratic(self.T @ found.factor, found.c, exact)


def orthonormal(columns: Array) -> Array:
    """Return a basis of some independent columns. It is exact if they span whole coordinates."""
    row_lengths = np.linalg.norm(columns, axis=1)
    used = np.flatnonzero(row_lengths)
    basis = np.zeros(columns.shape)
    if len(used) == columns.shape[1]:
        basis[used] = np.eye(len(used))
    else:  # Householder QR is accurate for rows of very different size when the largest come first
        used = used[np.argsort(-row_lengths[used], kind="stable")]
        basis[used] = np.linalg.qr(columns[used]).Q
    return basis
