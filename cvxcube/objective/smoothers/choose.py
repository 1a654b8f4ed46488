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
from cvxcube.objective.smoothers.few_cells import FewCellsSmoother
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
    FewCellsSmoother,
    EliminatingSmoother,
    DenseSmoother,
]
_EVALUATIONS = 30  # in a typical search

# Finding an eigenbasis of order p takes about 10 p^3 operations, and holds about 60 p^2 bytes.
_EIGENBASIS_OPERATIONS = 10
_EIGENBASIS_BYTES = 60.0


def choose(statistics: Statistics, space: Eigenspaces, needs: Needs) -> Smoother:
    """Return the accurate smoother with which a typical search would take the least work."""
    candidates = [
        kind(statistics, space, needs.noise)
        for kind in SMOOTHERS
        if kind.accepts(statistics, space, needs)
    ]
    candidates.sort(key=_search_cost)
    cheapest = next(smoother for smoother in candidates if smoother.is_accurate(needs))
    statistics.effort.require_dense(cheapest.order)
    return cheapest


def _search_cost(smoother: Smoother) -> float:
    return smoother.setup + _EVALUATIONS * (smoother.cost + smoother.overhead)


def smoother_for(statistics: Statistics, point: CubePoint, *, solves: bool = False) -> Smoother:
    """Choose for a single point."""
    # The penalties of a smooth term take an eigenbasis, so assume that some of them are zero.
    smooth_terms = point.by_term and not point.space.flat
    free_terms = smooth_terms or not point.penalties[1:].all()
    has_weights = point.nu is not None and not point.shrinks_mean
    needs = Needs(
        by_weights=has_weights and point.by_term,
        free_terms=free_terms,
        solves=solves,
        most=point if has_weights else None,
        point=point,
    )
    return choose(statistics, point.space, needs)


def forecast(smoother: Smoother, steps: float) -> Forecast:
    """Foretell the work and the memory of this many evaluations."""
    step_cost = smoother.cost + smoother.overhead
    eigenbasis_entries = (smoother.setup / _EIGENBASIS_OPERATIONS) ** (2 / 3)
    memory = max(smoother.memory, _EIGENBASIS_BYTES * eigenbasis_entries)
    advice = smoother.statistics.effort.if_slow
    return Forecast(step_cost, steps, smoother.setup, memory, advice)
