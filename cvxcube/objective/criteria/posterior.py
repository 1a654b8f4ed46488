"""REML with a weak prior, under which no weight is estimated as 0 or infinity."""

import numpy as np

from cvxcube.core.arrays import Array, Mask
from cvxcube.design.bases.coordinates import shrinkage_pair
from cvxcube.design.bases.groups import Blocks
from cvxcube.design.bases.points import CubePoint
from cvxcube.objective.criteria.reml import REML
from cvxcube.objective.smoothers.base import Smoother, Solution

DECAY = 0.25  # the prior scale of an interaction, relative to a term one order lower
LINE = 2.0  # and that of a line, relative to a curve


class Posterior(REML):
    """REML plus ``2 log((s/tau + tau/s) / 2)`` for each block of `Blocks`.

    ``tau^2 sigma2`` is the mean square that the block's effects have a priori, and ``s`` is
    ``DECAY^(order - 1) LINE^lines``. That is a half-Cauchy prior on ``tau``, as a density of
    ``log(tau)``. A block that is fixed as dropped, or as unpenalised, adds nothing.
    """

    name = "posterior"
    bounded = False

    def __init__(self, smoother: Smoother, sigma2: float, fixed: int, *, known: bool) -> None:
        super().__init__(smoother, sigma2, fixed, known=known)
        self._blocks = blocks = Blocks(smoother.space)
        scale = DECAY ** (blocks.orders - 1.0).clip(min=0) * LINE**blocks.lines
        self._sizes = smoother.statistics.mean_squares(smoother.space) / scale[blocks.of] ** 2

    def _ratios(self, point: CubePoint) -> tuple[Array, Array, Mask]:
        """Return each eigenspace's part of ``(tau / s)^2``, each block's, and which have a
        prior."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            ratio = self._blocks.sum(parts := self._sizes / point.penalties)
        free = (ratio > 0) & (ratio < np.inf)
        return np.where(free[self._blocks.of], parts, 0.0), np.where(free, ratio, 1.0), free

    def added(self, point: CubePoint) -> tuple[float, Array]:
        (_, ratio, free), n0 = self._ratios(point), point.space.n0
        slope = (free * (ratio - 1) / (ratio + 1) / ratio)[self._blocks.of]
        rest = np.where(slope != 0, shrinkage_pair(point.penalties, n0)[1], 1.0)
        value = np.sum(2 * np.log1p(ratio) - np.log(4 * ratio))
        return float(value), slope * self._sizes / n0 / rest / rest

    def log_weight_hessian(self, solution: Solution) -> Array:
        """The prior's part is exact where each block lies within one group."""
        (parts, ratio, _), groups = self._ratios(solution.point), solution.point.groups
        bend = groups.sum(parts * (2 / (1 + ratio) ** 2)[self._blocks.of])
        return super().log_weight_hessian(solution) + np.diag(bend)
