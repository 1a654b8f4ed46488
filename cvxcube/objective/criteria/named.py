"""The criteria that `Hypercube` takes by name."""

from cvxcube.core.errors import InputError
from cvxcube.design.base.statistics import Statistics
from cvxcube.objective.criteria.base import Criterion
from cvxcube.objective.criteria.estimated_risk import EstimatedRisk
from cvxcube.objective.criteria.gcv import GCV
from cvxcube.objective.criteria.posterior import Posterior
from cvxcube.objective.criteria.reml import REML

NAMED: dict[str, type[Criterion]] = {
    each.name: each for each in (EstimatedRisk, GCV, REML, Posterior)
}


def rough_variance(statistics: Statistics) -> float:
    """Return a first guess at the error variance, which needs no replication."""
    (within, df), total = statistics.within, statistics.sum_of_squares(centred=True)
    if df >= 10 and within[0, 0] > 0:
        return float(within[0, 0]) / df
    if not total + within[0, 0] > 0:
        raise InputError("the response is constant, so there is no variance to estimate")
    return float(total + within[0, 0]) / (statistics.rank + df) / 4
