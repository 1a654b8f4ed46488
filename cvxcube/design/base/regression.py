"""Least squares for a design matrix of any rank."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack

from cvxcube.core import limits, tolerances
from cvxcube.core.arrays import EPS, Array, Mask, stacked_root, symmetric


class Regression:
    """The factorisation ``X = U @ root``, with ``U`` orthonormal and ``scores = U.T @ y``.

    Columns are scaled to unit length first, so that the rank does not depend on their units.
    A design whose columns share one unit passes their ``length`` instead, so that a column
    of pure rounding error stays negligible. One that stands for more ``rows`` has their rounding.
    """

    def __init__(self, X: Array, y: Array, length: float | None = None, rows: int = 0) -> None:
        n, p = X.shape
        norms = np.linalg.norm(X, axis=0) if length is None else np.full(p, length)
        self._norms = np.where(norms > 0, norms, 1.0)
        self._X, self._y = X, y
        augmented = np.empty((n, p + 1), order="F")
        augmented[:, :p], augmented[:, p] = X / self._norms, y
        packed = np.triu(lapack.dgeqrt(min(32, n, p + 1), augmented, overwrite_a=True)[0][: p + 1])
        root, scores = packed[:p, :p], packed[:p, p]
        self.rss = float(packed[p, p] ** 2) if n > p else 0.0
        self._conditioning = linalg.lapack.dtrcon(root)[0] if n >= p > 0 else 0.0
        clear = self._conditioning > 1e3 * tolerances.RANK and length is None
        if not clear and p:
            left, values, right = np.linalg.svd(root, full_matrices=False)
            rank = np.count_nonzero(values > max(n, p, rows, 100) * EPS * max(values[0], 1.0))
            if rank < p:
                rotated = left.T @ scores
                self.rss += float(rotated[rank:] @ rotated[rank:])
                root, scores = values[:rank, None] * right[:rank], rotated[:rank]
        self.root: Array = root * self._norms
        self.scores: Array = scores
        self.rank, self.full = len(root), len(root) == p

    @cached_property
    def inverse(self) -> Array:
        """The pseudoinverse of ``root``, so that ``inverse @ inverse.T`` is that of ``X'X``."""
        if not self.rank:
            return self.root.T
        if self.full:
            return np.asarray(linalg.lapack.dtrtri(self.root)[0])
        # Householder QR is accurate for rows of very different size when the largest come first.
        order = np.argsort(-self._norms, kind="stable")
        q, r = np.linalg.qr(self.root.T[order])
        return np.asarray(linalg.solve_triangular(r, q.T).T[np.argsort(order)])

    @cached_property
    def coef(self) -> Array:
        """The least-squares coefficients of minimum norm."""
        coef: Array = self.inverse @ self.scores
        easy = self._X.size > 10_000 and self._conditioning * len(coef) > 0.1
        if self.full and self._X.size <= 1_000_000 and not easy:
            # One step of refinement in extended precision restores the digits that an
            # ill-conditioned design with large residuals loses. It is kept if it converges.
            steps = [self._correction(coef)]
            steps.append(self._correction(coef + steps[0]))
            first, second = (np.linalg.norm(step * self._norms) for step in steps)
            if second < first / 100:
                coef = coef + steps[0]
        return coef

    def _correction(self, coef: Array) -> Array:
        X = self._X.astype(np.longdouble)
        slope = X.T @ (self._y - X @ coef)
        return np.asarray(self.inverse @ (self.inverse.T @ slope), dtype=float)

    @property
    def covariance(self) -> Array:
        """The pseudoinverse of ``X'X``."""
        return symmetric(self.inverse @ self.inverse.T)

    def estimable(self, contrasts: Array, slack: Array) -> Mask:
        """Mark the rows for which ``row @ beta`` is a function of ``X @ beta``, up to ``slack``."""
        if self.full:
            return np.ones(len(contrasts), dtype=bool)
        seen = np.linalg.qr((self.root / self._norms).T)[0]
        scaled = contrasts / self._norms
        outside = np.linalg.norm(scaled - scaled @ seen @ seen.T, axis=1)
        allowed = tolerances.SUBSPACE * np.linalg.norm(scaled, axis=1) + slack / self._norms.max()
        return np.asarray(outside <= allowed)


def compressed(X: Any, y: Array) -> tuple[Array, Array]:
    """Return a few dense rows with the sums of squares and products of a sparse ``X`` and ``y``.

    The normal equations serve where each of their eigenvalues is large, or is zero for ``X``
    itself. Otherwise the rows are factorised a slice at a time.
    """
    lengths = np.sqrt(X.multiply(X).sum(axis=0))
    scaled = X @ sparse.diags_array(1 / np.where(lengths > 0, lengths, 1.0))
    values, vectors = np.linalg.eigh((scaled.T @ scaled).toarray())
    seen = values > 100 * tolerances.WELL_CONDITIONED * values[-1]
    null = vectors[:, ~seen] @ np.random.default_rng(0).normal(size=np.count_nonzero(~seen))
    if np.linalg.norm(scaled @ null) <= tolerances.RANK * np.linalg.norm(null):
        half, coef = vectors[:, seen] / np.sqrt(values[seen]), np.zeros(len(values))
        for _ in range(2):  # the second pass refines the first
            coef += half @ ((scaled.T @ (y - scaled @ coef)) @ half)
        root = (half * values[seen]).T
        rest = np.linalg.norm(y - scaled @ coef)
        return np.vstack([root * lengths, 0 * lengths]), np.append(root @ coef, rest)
    step = max(4 * len(values), limits.CHUNK_ENTRIES // len(values))
    slices = (slice(k, k + step) for k in range(0, len(y), step))
    both = stacked_root(np.column_stack([X[at].toarray(), y[at]]) for at in slices)
    return both[:, :-1], both[:, -1]
