"""The cheapest smoother that accepts a problem."""

from cvxcube.core.forecast import Forecast
from cvxcube.design.base.statistics import Statistics
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.bases.points import CubePoint
from cvxcube.objective.smoothers.balanced import BalancedSmoother
from cvxcube.objective.smoothers.banded import BandedSmoother
from cvxcube.objective.smoothers.base import Needs, Smoother
from cvxcube.objective.smoothers.chain import ChainSmoother
from cvxcube.objective.smoothers.dense import DenseSmoother
from cvxcube.objective.smoothers.eliminating import EliminatingSmoother
from cvxcube.objective.smoothers.gram import GramSmoother
from cvxcube.objective.smoothers.kept import KeptSmoother
from cvxcube.objective.smoothers.nearly_balanced import NearlyBalancedSmoother
from cvxcube.objective.smoothers.nominal import NominalSmoother
from cvxcube.objective.smoothers.observed import ObservedSmoother

SMOOTHERS: list[type[Smoother]] = [
    BalancedSmoother,
    BandedSmoother,
    NominalSmoother,
    NearlyBalancedSmoother,
    ChainSmoother,
    ObservedSmoother,
    KeptSmoother,
    GramSmoother,
    EliminatingSmoother,
    DenseSmoother,
]
_EVALUATIONS = 30  # in a typical search


def choose(statistics: Statistics, space: Eigenspaces, needs: Needs) -> Smoother:
    able = [
        kind(statistics, space, needs.noise)
        for kind in SMOOTHERS
        if kind.accepts(statistics, space, needs)
    ]
    able.sort(key=lambda each: each.setup + _EVALUATIONS * (each.cost + each.overhead))
    best = next(each for each in able if each.sound(needs))
    statistics.effort.require_dense(best.order)
    return best


def smoother_for(statistics: Statistics, point: CubePoint, *, solves: bool = False) -> Smoother:
    """Choose for a single point."""
    by_weights = point.by_term and not point.shrinks_mean
    free_terms = (not point.space.flat and point.by_term) or not point.penalties[1:].all()
    most = None if point.nu is None or point.shrinks_mean else point
    return choose(
        statistics,
        point.space,
        Needs(by_weights, False, free_terms, solves, most=most, point=point),
    )


def forecast(smoother: Smoother, steps: float) -> Forecast:
    step, advice = smoother.cost + smoother.overhead, smoother.statistics.effort.if_slow
    memory = max(smoother.memory, 60.0 * (smoother.setup / 10) ** (2 / 3))  # an eigenbasis
    return Forecast(step, steps, smoother.setup, memory, advice)
