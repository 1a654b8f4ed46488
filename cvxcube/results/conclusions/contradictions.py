"""Whether the data clearly contradict a shape.

The free fit is asked, through its divided differences between the knots. They are averaged over
windows of several widths, since a spline ripples beside a step even where the truth has the shape.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array
from cvxcube.core.errors import warn
from cvxcube.design.factors.shapes import SHAPES
from cvxcube.design.formulas.shapes import ShapeConstraint

_WINDOWS = (0.04, 0.1, 0.3)  # standard deviations of a normal window, as shares of the knots
_CLEAR = 4.0  # standard errors; many windows are tried, and a fit's own errors are approximate


def warn_of_contradictions(
    shapes: Sequence[ShapeConstraint], free: Array, covariance_times: Callable[[Array], Array]
) -> None:
    """Warn of each shape that the ``free`` coefficients break by many standard errors."""
    for shape in shapes:
        bounds, places = _averaged_differences(shape)
        rows, bound_of_row = replace(shape, bounds=bounds).weakest(free)
        broken = np.flatnonzero(rows @ free < 0)
        if not len(broken):
            continue
        rows = rows[broken].toarray()
        variances = np.einsum("ij,ji->i", rows, covariance_times(rows.T))
        t = -(rows @ free) / np.sqrt(variances.clip(min=tolerances.TINY))
        if t.max() > _CLEAR:
            place = places[bound_of_row[broken[t.argmax()]]]
            warn(
                f"the data contradict that the fit is {shape.word} in {shape.name!r}: without "
                f"that shape it {SHAPES[shape.word].does} near {_value_at(shape, place)}, by "
                f"{t.max():.1f} standard errors. The fit keeps the shape, so it and its intervals "
                "may be far off there; look at the fit without it"
            )


def _averaged_differences(shape: ShapeConstraint) -> tuple[Array, Array]:
    """Return bounds that any curve of this shape meets, and the coordinate at which each lies."""
    places = shape.factor.pieces.x
    differences = shape.sign * shape.factor.pieces(places)
    for remaining in reversed(range(shape.order)):
        differences = np.diff(differences, axis=0)
        if remaining:
            differences /= np.diff(places)[:, None]
        places = (places[:-1] + places[1:]) / 2
    shares = (np.arange(len(places)) + 0.5) / len(places)
    distances = np.subtract.outer(shares, shares)
    windows = np.vstack([np.exp(-((distances / width) ** 2) / 2) for width in _WINDOWS])
    return windows @ differences, np.tile(places, len(_WINDOWS))


def _value_at(shape: ShapeConstraint, coordinate: float) -> str:
    """Name the observed value that is nearest to a coordinate."""
    factor = shape.factor
    level = factor.axis.levels[np.abs(factor.level_coordinates - coordinate).argmin()]
    return f"{level:.4g}" if isinstance(level, float) else str(level)
