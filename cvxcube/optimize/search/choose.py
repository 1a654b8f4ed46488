"""The parametrisation of each kind of piece."""

from cvxcube.core.progress import Clock
from cvxcube.objective.criteria.base import Criterion
from cvxcube.objective.sets.pieces import CurveImage, Region, WeightBox
from cvxcube.optimize.search.base import Parametrisation
from cvxcube.optimize.search.curve import CurveParametrisation
from cvxcube.optimize.search.region import RegionParametrisation
from cvxcube.optimize.search.weights import WeightParametrisation


def parametrise(
    piece: Region | WeightBox | CurveImage, criterion: Criterion, clock: Clock
) -> Parametrisation:
    if isinstance(piece, Region):
        return RegionParametrisation(piece, criterion, clock)
    if isinstance(piece, WeightBox):
        return WeightParametrisation(piece, criterion, clock)
    return CurveParametrisation(piece, criterion, clock)
