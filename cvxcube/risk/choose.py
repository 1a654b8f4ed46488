"""Which structure a problem has, and so which smoother computes it."""

from cvxcube import limits
from cvxcube.models.eigenspaces import Eigenspaces, LayoutEigenspaces
from cvxcube.models.layout import Layout
from cvxcube.models.linear import Model
from cvxcube.risk.balanced import BalancedSmoother
from cvxcube.risk.banded import BandedSmoother
from cvxcube.risk.dense import DenseSmoother
from cvxcube.risk.nominal import NominalSmoother
from cvxcube.risk.observed import ObservedSmoother
from cvxcube.risk.smoother import Smoother


def choose(model: Model, space: Eigenspaces, *, by_nu: bool = False) -> Smoother:
    """Return the cheapest smoother.

    ``by_nu`` promises that every setting is one weight per term, with none on the grand mean.
    """
    if not (isinstance(model, Layout) and isinstance(space, LayoutEigenspaces)):
        return (BalancedSmoother if model.balanced else DenseSmoother)(model, space)
    p, q = model.size, model.rank
    curve = len(model.axes) == 1 and any(order <= q for order in space.orders.values())
    if by_nu and curve and p > (200 if model.balanced else 60):
        banded = BandedSmoother(model, space)
        if banded.resolves_spectrum or p > (limits.EIGENBASIS_LEVELS if model.balanced else 1000):
            return banded
    if model.balanced:
        return BalancedSmoother(model, space)
    lower = p - int(space.term_ranks[-1])
    little_structure = not space.flat or lower > 0.8 * p
    if p <= 100 or (little_structure and (p <= 500 or (q > p / 2 and p <= limits.DENSE_ORDER))):
        return DenseSmoother(model, space)
    if space.flat and lower <= q:
        model.require_dense(lower)
        return NominalSmoother(model, space)
    model.require_dense(q)
    return ObservedSmoother(model, space)


def dense_order(model: Model) -> int:
    """Return about the order of the dense matrices that a fit needs."""
    if not isinstance(model, Layout):
        return int(model.size)
    if len(model.axes) == 1:
        return model.size if model.axes[0].ordinal else 1
    if model.balanced:
        return max(axis.size if axis.ordinal else 1 for axis in model.axes)
    ordinal = any(axis.ordinal for axis in model.axes)
    return min(model.rank, model.size - (0 if ordinal else int(model.spaces[0].term_ranks[-1])))


def expectation(truth: Model, space: Eigenspaces, sigma2: float) -> Smoother:
    """Return the smoother whose estimated risk is the true risk, for data without error.

    The estimated risk is unbiased, so the true risk (Hypercube estimators, (4.3)) is what it
    becomes when ``z z'`` is replaced by its expectation ``xi xi' + sigma2 I``.
    """
    return (BalancedSmoother if truth.balanced else DenseSmoother)(truth, space, sigma2)
