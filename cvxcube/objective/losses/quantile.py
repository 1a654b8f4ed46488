"""The pinball loss, whose minimum is a quantile."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cvxcube.core import checks
from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError
from cvxcube.design.base.rows import Outcomes
from cvxcube.objective.losses.residual import ResidualLoss, weighted_quantile


@dataclass(frozen=True)
class Quantile(ResidualLoss):
    """A loss that fits a quantile of the response: ``max(level r, (level - 1) r)``.

    ``r`` is a residual.

    Parameters
    ----------
    level : float
        The share of the rows that should lie below the fit, such as 0.5 for the median.

    Examples
    --------
    >>> import cvxcube as cc
    >>> fit = cc.fit("weight ~ mother", cc.rat_litter(), loss=cc.Quantile(0.9))
    >>> round(float((fit.residuals < 0.01).mean()), 1)
    0.9
    """

    level: float

    name = "quantile"
    smooth = False

    def __post_init__(self) -> None:
        if not checks.scalar(self.level, "a quantile's level", positive=True) < 1:
            raise InputError(f"a quantile's level must be below 1, such as 0.9, not {self.level:g}")

    def value(self, y: Array, eta: Array) -> Array:
        residuals = y - eta
        return np.maximum(self.level * residuals, (self.level - 1) * residuals)

    def posed(self, cp: Any, y: Array, eta: Any) -> Any:
        return cp.pos(eta - y) + self.level * (y - eta)

    def rough_constant(self, outcomes: Outcomes, offset: Array | float) -> float:
        return weighted_quantile(outcomes.y - offset, outcomes.weights, self.level)

    @property
    def title(self) -> str:
        return f"pinball, for the quantile at {self.level:g}"
