"""The criteria that `Hypercube` takes by name."""

from cvxcube.core.errors import InputError
from cvxcube.design.models.base import Model
from cvxcube.objective.criteria.base import Criterion
from cvxcube.objective.criteria.estimated_risk import EstimatedRisk
from cvxcube.objective.criteria.gcv import GCV
from cvxcube.objective.criteria.posterior import Posterior
from cvxcube.objective.criteria.reml import REML

NAMED: dict[str, type[Criterion]] = {
    each.name: each for each in (EstimatedRisk, GCV, REML, Posterior)
}


def rough_variance(model: Model) -> float:
    """Return a first guess at the error variance, which needs no replication."""
    (within, df), total = model.within, model.cross_products(centred=True)[1]
    if df >= 10 and within[0, 0] > 0:
        return float(within[0, 0]) / df
    if not total + within[0, 0] > 0:
        raise InputError("the response is constant, so there is no variance to estimate")
    return float(total + within[0, 0]) / (model.rank + df) / 4
