"""The parametrisation of each kind of piece."""

from cvxcube.core.progress import Clock
from cvxcube.objective.criteria.base import Objective
from cvxcube.objective.sets.pieces import CurveImage, Region, WeightBox
from cvxcube.optimize.search.base import Parametrisation
from cvxcube.optimize.search.curve import CurveParametrisation
from cvxcube.optimize.search.ordered_weights import OrderedWeightParametrisation
from cvxcube.optimize.search.region import RegionParametrisation
from cvxcube.optimize.search.weights import WeightParametrisation


def parametrise(
    piece: Region | WeightBox | CurveImage, criterion: Objective, clock: Clock
) -> Parametrisation:
    """It keeps a piece's bounds and orders. Users' conditions are left to the conic route."""
    if isinstance(piece, Region):
        return RegionParametrisation(piece, criterion, clock)
    if isinstance(piece, CurveImage):
        return CurveParametrisation(piece, criterion, clock)
    if piece.orders is not None:
        return OrderedWeightParametrisation(piece, criterion, clock)
    return WeightParametrisation(piece, criterion, clock)
