"""The parametrisation of each kind of piece."""

from cvxcube.core.progress import Clock
from cvxcube.criteria.base import Criterion
from cvxcube.search.base import Parametrisation
from cvxcube.search.curve import CurveParametrisation
from cvxcube.search.region import RegionParametrisation
from cvxcube.search.weights import WeightParametrisation
from cvxcube.sets.pieces import CurveImage, Region, WeightBox


def parametrise(
    piece: Region | WeightBox | CurveImage, criterion: Criterion, clock: Clock
) -> Parametrisation:
    if isinstance(piece, Region):
        return RegionParametrisation(piece, criterion, clock)
    if isinstance(piece, WeightBox):
        return WeightParametrisation(piece, criterion, clock)
    return CurveParametrisation(piece, criterion, clock)
