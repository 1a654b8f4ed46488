"""True risk: Beran, Hypercube estimators, (4.3)."""

from typing import Any

from cvxcube.design.base.statistics import Statistics
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.models.arguments import true_scores
from cvxcube.objective.criteria.estimated_risk import EstimatedRisk
from cvxcube.objective.smoothers.base import Needs
from cvxcube.objective.smoothers.choose import choose


class TrueRisk(EstimatedRisk):
    """The estimated risk is unbiased, so this is what it becomes when ``z z'`` is replaced by its
    expectation, ``xi xi' + sigma2 I`` for ``xi = X @ truth``."""

    def __init__(
        self, statistics: Statistics, space: Eigenspaces, truth: Any, sigma2: float
    ) -> None:
        exact = statistics.with_scores(true_scores(statistics, truth))
        super().__init__(choose(exact, space, Needs(noise=sigma2)), sigma2)
