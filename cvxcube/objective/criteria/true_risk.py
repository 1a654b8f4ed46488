"""True risk: Beran, Hypercube estimators, (4.3)."""

from typing import Any

import numpy as np

from cvxcube.design.base.statistics import Statistics
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.bases.points import CubePoint
from cvxcube.design.models.arguments import true_scores
from cvxcube.objective.criteria.dense import DenseFits
from cvxcube.objective.criteria.estimated_risk import EstimatedRisk
from cvxcube.objective.smoothers.base import Needs
from cvxcube.objective.smoothers.choose import choose


class TrueRisk(EstimatedRisk):
    """``(|xi - S xi|^2 + sigma2 tr(S^2)) / rank``, for the true scores ``xi = X @ truth``.

    The estimated risk is unbiased, so this is what it becomes when ``z z'`` is replaced by its
    expectation, ``xi xi' + sigma2 I``.
    """

    name = "true risk"
    title = "the true risk"

    def __init__(
        self, statistics: Statistics, space: Eigenspaces, truth: Any, sigma2: float
    ) -> None:
        noiseless = statistics.with_scores(true_scores(statistics, truth))
        super().__init__(choose(noiseless, space, Needs(noise=sigma2)), sigma2)

    def dense_value(self, dense: DenseFits, point: CubePoint) -> float:
        hat = dense.smoother(point.space, point.penalties)
        xi = self.smoother.statistics.scores()[:, 0]
        squared_bias = np.sum((xi - hat @ xi) ** 2)
        return float(squared_bias + self.sigma2 * np.sum(hat**2)) / dense.statistics.rank
