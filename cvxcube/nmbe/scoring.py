"""Estimates of the total mean squared error ``E|Ly - K beta|^2`` of a linear estimator.

It is ``beta'H beta + h sigma^2`` for ``H = (LX - K)'(LX - K)`` and ``h = |L|^2``: (2)-(4) of
Grządziel, On nonnegative minimum biased estimation in the linear regression models.
"""

from functools import cached_property

import numpy as np
from scipy import linalg

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array
from cvxcube.nmbe.coordinates import Coordinates
from cvxcube.nmbe.discrepancy import Reduction
from cvxcube.nmbe.forms import Estimand, Estimates, Sample
from cvxcube.nmbe.routes import minimum_biased


class Scorer:
    """Scores estimators for one sample of full rank. A ``K`` of None is ``X``.

    ``scale`` holds the columns' units, and ``D`` and ``weight`` are those of `NMBE`.
    """

    def __init__(
        self, sample: Sample, K: Array | None, scale: Array, D: Array | None, weight: float
    ) -> None:
        self.sample = sample
        self.scale = scale
        self._K = K
        self._scaled = Coordinates(scale, None).sample(sample)
        self._reduction = Reduction(self._scaled, D, weight)

    @cached_property
    def shortfall(self) -> float | None:
        """The most that a subset's NMBE can fall below ``b'Hb``, per unit of ``tr(HB) - h``.

        In reduced coordinates ``C >= H - lam B``, and ``lam`` is at most that excess. So this is
        ``b'Bb`` there. No such bound is known for a given ``K``, or a singular ``D``.
        """
        reduction = self._reduction
        order, rank_of_D = reduction.W.shape
        if self._K is not None or rank_of_D < order:
            return None
        reduced_coef = self._scaled.coef @ reduction.W
        return float(reduction.root_weight * reduced_coef**2 @ reduction.b)

    def of_estimator(self, bias: Array, operator: Array) -> Estimates:
        """Score an estimator of ``beta`` whose error is ``bias @ beta + operator @ noise``."""
        K = self.sample.root if self._K is None else self._K
        return self._estimates(K @ bias, float(np.sum((K @ operator) ** 2)))

    def of_subset(self, subset: tuple[int, ...]) -> Estimates:
        """Score least squares on some of the columns."""
        X = self.sample.root  # it has the cross-products of X, in fewer rows
        columns = list(subset)
        Q, R = np.linalg.qr(X[:, columns])
        if self._K is None:
            H_root = X - Q @ (Q.T @ X)
            h = float(len(columns))
        else:
            L = self._K[:, columns] @ linalg.solve_triangular(R, Q.T)
            H_root = L @ X - self._K
            h = float(np.sum(L**2))
        H_root[:, columns] = 0.0  # exactly, so that the full model is unbiased
        return self._estimates(H_root, h)

    def _estimates(self, H_root: Array, h: float) -> Estimates:
        """Estimate the form with ``H = H_root' H_root``. The root keeps more digits than ``H``."""
        sample = self._scaled
        H_root = H_root / self.scale
        noise = float(np.sum((H_root @ sample.inverse) ** 2))  # tr(HB)
        naive = float(np.sum((H_root @ sample.coef) ** 2)) + h * sample.variance
        unbiased = naive - noise * sample.variance
        if noise - h <= tolerances.ROUNDING * h:
            return Estimates(max(unbiased, 0.0), unbiased, naive)
        estimand = Estimand(sample, H_root.T @ H_root, h)
        estimator = minimum_biased(estimand, lambda: self._reduction).estimator
        return Estimates(estimator.estimate(sample), unbiased, naive)
