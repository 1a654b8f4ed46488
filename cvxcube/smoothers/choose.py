"""The cheapest smoother that accepts a problem."""

from cvxcube.bases.eigenspaces import Eigenspaces
from cvxcube.bases.points import CubePoint
from cvxcube.models.base import Model
from cvxcube.smoothers.balanced import BalancedSmoother
from cvxcube.smoothers.banded import BandedSmoother
from cvxcube.smoothers.base import Needs, Smoother
from cvxcube.smoothers.dense import DenseSmoother
from cvxcube.smoothers.nominal import NominalSmoother
from cvxcube.smoothers.observed import ObservedSmoother

SMOOTHERS: list[type[Smoother]] = [
    BalancedSmoother,
    BandedSmoother,
    NominalSmoother,
    ObservedSmoother,
    DenseSmoother,
]
_EVALUATIONS = 30  # in a typical search


def choose(model: Model, space: Eigenspaces, needs: Needs) -> Smoother:
    able = [
        kind(model, space, needs.noise) for kind in SMOOTHERS if kind.accepts(model, space, needs)
    ]
    best = min(able, key=lambda each: each.setup + _EVALUATIONS * (each.cost + each.overhead))
    model.require_dense(best.order)
    return best


def smoother_for(model: Model, point: CubePoint, *, solves: bool = False) -> Smoother:
    """Choose for a single point."""
    by_weights = point.nu is not None and not point.nu[0]
    return choose(model, point.space, Needs(by_weights, solves=solves))
