"""REML with a weak prior, under which no weight is estimated as 0 or infinity."""

from typing import NamedTuple

import numpy as np

from cvxcube.core.arrays import Array, Mask, sums_by_pair
from cvxcube.design.bases.coordinates import shrinkage_pair
from cvxcube.design.bases.groups import Blocks
from cvxcube.design.bases.points import CubePoint
from cvxcube.design.formulas.eigenspaces import FormulaEigenspaces
from cvxcube.design.formulas.parts import FEW_INTERACTION_BLOCKS
from cvxcube.objective.criteria.base import Added
from cvxcube.objective.criteria.dense import DenseFits
from cvxcube.objective.criteria.priors import SharedPrior, half_cauchy
from cvxcube.objective.criteria.reml import REML
from cvxcube.objective.criteria.setting import Setting
from cvxcube.objective.smoothers.base import Smoother
from cvxcube.objective.smoothers.solution import Solution

INTERACTION_SCALE = 0.25  # the prior scale of an interaction, relative to a term one order lower
LINE_SCALE = 2.0  # and that of a line, relative to a curve


class _BlockSizes(NamedTuple):
    """Where each block stands in its prior. One that is dropped or unpenalised has no prior."""

    ratio: Array  # (tau / s)^2; it is 1, the prior's peak, where there is no prior
    alone: Mask  # the block has a prior of its own
    together: Mask  # it is under the shared prior


class Posterior(REML):
    """REML plus ``2 log((s/tau + tau/s) / 2)`` for each block of `Blocks`.

    ``tau^2 sigma2`` is the mean square that the block's effects have a priori, and the scale ``s``
    is ``INTERACTION_SCALE^(order - 1) LINE_SCALE^lines``. That is a half-Cauchy prior on ``tau``,
    as a density of ``log(tau)``. A block that is fixed as dropped, or as unpenalised, adds nothing.

    That prior hardly shrinks a block of one column, so hundreds of them would fit noise. Where a
    formula's interactions have many blocks, those have a `SharedPrior` instead. The kind of a
    block is its order, and its number of lines.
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
        self._scales = (
            setting.model.prior_scale * INTERACTION_SCALE**interactions * LINE_SCALE**blocks.lines
        )
        self._mean_squares = smoother.statistics.mean_squares(smoother.space)
        # An eigenspace with penalty t has the share size / t of its block's (tau / s)^2.
        self._sizes = self._mean_squares / self._scales[blocks.of] ** 2
        self._sharing = _sharing_blocks(blocks, smoother.statistics.design.random_terms)
        self._kinds = blocks.orders * (blocks.lines.max() + 1) + blocks.lines
        self._last: tuple[CubePoint, Added] | None = None  # a search asks twice at each point

    def _block_sizes(self, point: CubePoint) -> _BlockSizes:
        penalties = self._unpenalised.prior_point(point).penalties
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            ratio = self._blocks.sum(self._sizes / penalties)
        has_prior = (ratio > 0) & (ratio < np.inf)
        return _BlockSizes(
            ratio=np.where(has_prior, ratio, 1.0),
            alone=has_prior & ~self._sharing,
            together=has_prior & self._sharing,
        )

    def _shared_prior(self, together: Mask) -> SharedPrior:
        return SharedPrior(self._kinds[together])

    def added(self, point: CubePoint) -> Added:
        if self._last is None or self._last[0] is not point:
            self._last = (point, self._prior_at(point))
        return self._last[1]

    def _prior_at(self, point: CubePoint) -> Added:
        ratio, alone, together = self._block_sizes(point)
        u = np.log(ratio)
        in_u = np.zeros(len(u))
        value, in_u[alone], _ = half_cauchy(u[alone])
        if together.any():
            shared, in_u[together] = self._shared_prior(together).value_and_gradient(u[together])
            value += shared
        in_ratio = (in_u / ratio)[self._blocks.of]

        # A share is size c / (n0 (1 - c)), whose derivative in c is size / (n0 (1 - c)^2).
        n0 = point.space.n0
        _, one_minus_c = shrinkage_pair(point.penalties, n0)
        one_minus_c = np.where(in_ratio != 0, one_minus_c, 1.0)
        return Added(value, in_ratio * self._sizes / n0 / one_minus_c / one_minus_c)

    def log_weight_hessian(self, solution: Solution) -> Array:
        """A block lies in one group, so its ``u`` is a constant less that group's ``log(nu)``."""
        ratio, alone, together = self._block_sizes(solution.point)
        u = np.log(ratio)
        groups = solution.point.groups
        group_of_block = np.zeros(len(u), dtype=np.intp)
        group_of_block[self._blocks.of] = groups.of

        curvature = half_cauchy(u[alone]).curvature
        hessian = super().log_weight_hessian(solution)
        hessian += np.diag(np.bincount(group_of_block[alone], curvature, groups.count))
        if together.any():
            of_shared = self._shared_prior(together).hessian(u[together])
            hessian += sums_by_pair(of_shared, group_of_block[together], groups.count)
        return hessian

    def dense_value(self, dense: DenseFits, point: CubePoint) -> float:
        value = super().dense_value(dense, point)
        penalties = self._unpenalised.prior_point(point).penalties
        tau = np.zeros(len(self._scales))
        for block in range(len(tau)):
            inside = self._blocks.of == block
            if penalties[inside].all():
                tau[block] = np.sqrt(np.sum(self._mean_squares[inside] / penalties[inside]))
        relative = tau / self._scales
        alone = relative[(tau > 0) & ~self._sharing]
        density_over_peak = 2 * alone / (1 + alone**2)
        value -= 2 * np.log(density_over_peak).sum()
        together = (tau > 0) & self._sharing
        if together.any():
            shared, _ = self._shared_prior(together).value_and_gradient(
                2 * np.log(relative[together])
            )
            value += shared
        return float(value)


def _sharing_blocks(blocks: Blocks, random_terms: Mask) -> Mask:
    """Mark the blocks of a formula's fixed interactions, if they are many."""
    marked = np.zeros(blocks.count, dtype=bool)
    if isinstance(blocks.space, FormulaEigenspaces):
        marked[blocks.of] = ~random_terms[blocks.space.term_of]
        marked &= blocks.orders > 1
    return marked & (np.count_nonzero(marked) > FEW_INTERACTION_BLOCKS)
