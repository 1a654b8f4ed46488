"""The shapes that a curve can be held to, and the linear inequalities that say so."""

from typing import Any, NamedTuple

import numpy as np

from cvxcube.core import checks
from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError
from cvxcube.design.factors.base import Columns


class Shape(NamedTuple):
    """The derivative of this ``order`` has this ``sign``. A curve that breaks it ``does`` so."""

    order: int
    sign: int
    does: str


SHAPES = {
    "increasing": Shape(1, 1, "falls"),
    "decreasing": Shape(1, -1, "rises"),
    "convex": Shape(2, 1, "bends down"),
    "concave": Shape(2, -1, "bends up"),
}

_LEAST_PIECES = 120  # on which a slope is bounded


def shape_words(shape: Any, name: str) -> tuple[str, ...]:
    """Read the shape of the factor ``name``: None, a word or a pair. A direction comes first."""
    if shape is None:
        return ()
    words = list(shape) if isinstance(shape, tuple | list | set | frozenset) else [shape]
    for word in words:
        if not isinstance(word, str) or word not in SHAPES:
            raise InputError(
                f"the shape of {name!r} must be one of {checks.listing(SHAPES)}, or a pair such "
                f"as ('increasing', 'concave'), not {shape!r}"
            )
    by_order: dict[int, str] = {}
    for word in words:
        earlier = by_order.setdefault(SHAPES[word].order, word)
        if earlier != word:
            raise InputError(f"{name!r} cannot be both {earlier} and {word}; choose one of them")
    return tuple(by_order[order] for order in sorted(by_order))


def derivative_bounds(spline: Any, order: int) -> Array:
    """Return rows ``D`` for which ``D @ c >= 0`` proves a derivative nonnegative everywhere.

    ``spline`` is a `PPoly` of natural cubic splines, and ``c`` combines them. Their second
    derivative is linear between the knots and zero at the ends, so the inner knots decide.

    Their slope is a parabola on each piece, and lies among its three Bernstein coefficients. The
    outer two are averages of the middle ones of neighbouring pieces, so the middle ones decide.
    That asks slightly too much, by the square of a piece's length; so the pieces are cut short.
    """
    knots = spline.x
    if order == 2:
        return np.asarray(spline(knots[1:-1], 2))
    gaps = len(knots) - 1
    cuts = -(-_LEAST_PIECES // gaps) if gaps > 1 else 1
    ends = np.interp(np.arange(gaps * cuts + 1) / cuts, np.arange(gaps + 1), knots)
    starts = ends[:-1]
    half_lengths = np.diff(ends)[:, None] / 2
    return np.asarray(spline(starts, 1) + half_lengths * spline(starts, 2))


def orientation(factor: Columns) -> int:
    """Return 1 if a factor's coordinate rises with its values, and -1 if it falls."""
    axis = factor.axis
    return -1 if axis.measured and axis.levels[0] > axis.levels[-1] else 1
