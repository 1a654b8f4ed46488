"""REML with a weak prior, under which no weight is estimated as 0 or infinity."""

from typing import NamedTuple

import numpy as np

from cvxcube.core.arrays import Array, Mask
from cvxcube.design.bases.coordinates import shrinkage_pair
from cvxcube.design.bases.groups import Blocks
from cvxcube.design.bases.points import CubePoint
from cvxcube.objective.criteria.base import Added
from cvxcube.objective.criteria.dense import DenseFits
from cvxcube.objective.criteria.reml import REML
from cvxcube.objective.criteria.setting import Setting
from cvxcube.objective.smoothers.base import Smoother
from cvxcube.objective.smoothers.solution import Solution

INTERACTION_SCALE = 0.25  # the prior scale of an interaction, relative to a term one order lower
LINE_SCALE = 2.0  # and that of a line, relative to a curve


class _BlockPriors(NamedTuple):
    """Where each block stands in its prior."""

    applies: Mask  # the block is neither dropped nor unpenalised
    ratio: Array  # (tau / s)^2; it is 1, the prior's peak, where that does not apply
    shares: Array  # each eigenspace's part of its block's ratio


class Posterior(REML):
    """REML plus ``2 log((s/tau + tau/s) / 2)`` for each block of `Blocks`.

    ``tau^2 sigma2`` is the mean square that the block's effects have a priori, and the scale ``s``
    is ``INTERACTION_SCALE^(order - 1) LINE_SCALE^lines``. That is a half-Cauchy prior on ``tau``,
    as a density of ``log(tau)``. A block that is fixed as dropped, or as unpenalised, adds nothing.
    """

    name = "posterior"
    title = "the posterior"
    bounded = False
    calibrated = True

    def __init__(self, smoother: Smoother, setting: Setting) -> None:
        super().__init__(smoother, setting)
        blocks = Blocks(smoother.space)
        interactions = (blocks.orders - 1.0).clip(min=0)
        self._blocks = blocks
        self._scales = INTERACTION_SCALE**interactions * LINE_SCALE**blocks.lines
        self._mean_squares = smoother.statistics.mean_squares(smoother.space)
        # An eigenspace with penalty t has the share size / t of its block's (tau / s)^2.
        self._sizes = self._mean_squares / self._scales[blocks.of] ** 2

    def _block_priors(self, point: CubePoint) -> _BlockPriors:
        penalties = self._unpenalised.prior_point(point).penalties
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            shares = self._sizes / penalties
            ratio = self._blocks.sum(shares)
        applies = (ratio > 0) & (ratio < np.inf)
        return _BlockPriors(
            applies,
            ratio=np.where(applies, ratio, 1.0),
            shares=np.where(applies[self._blocks.of], shares, 0.0),
        )

    def added(self, point: CubePoint) -> Added:
        """Each block adds ``2 log(1 + r) - log(4 r)``, where ``r = (tau / s)^2``."""
        ratio = self._block_priors(point).ratio
        value = np.sum(2 * np.log1p(ratio) - np.log(4 * ratio))
        derivative = ((ratio - 1) / (ratio + 1) / ratio)[self._blocks.of]

        # A share is size c / (n0 (1 - c)), whose derivative in c is size / (n0 (1 - c)^2).
        n0 = point.space.n0
        _, one_minus_c = shrinkage_pair(point.penalties, n0)
        one_minus_c = np.where(derivative != 0, one_minus_c, 1.0)
        gradient = derivative * self._sizes / n0 / one_minus_c / one_minus_c
        return Added(float(value), gradient)

    def log_weight_hessian(self, solution: Solution) -> Array:
        """The prior adds ``2 r / (1 + r)^2``. That is exact where each block lies in one group."""
        priors = self._block_priors(solution.point)
        per_share = 2 / (1 + priors.ratio) ** 2
        curvature = solution.point.groups.sum(priors.shares * per_share[self._blocks.of])
        return super().log_weight_hessian(solution) + np.diag(curvature)

    def dense_value(self, dense: DenseFits, point: CubePoint) -> float:
        value = super().dense_value(dense, point)
        penalties = self._unpenalised.prior_point(point).penalties
        for block, scale in enumerate(self._scales):
            inside = self._blocks.of == block
            if not penalties[inside].all():
                continue
            tau = np.sqrt(np.sum(self._mean_squares[inside] / penalties[inside]))
            if tau > 0:
                density_over_peak = 2 * (tau / scale) / (1 + (tau / scale) ** 2)
                value -= 2 * np.log(density_over_peak)
        return float(value)
