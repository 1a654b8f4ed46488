"""What a model hands to least squares."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from cvxcube.core.arrays import Array, Ints, Mask


@dataclass(frozen=True, eq=False)
class Subspace:
    """The coefficients ``basis @ gamma`` of a submodel, for an orthonormal ``basis``.

    ``kept`` marks the terms where it is made of whole terms. ``column_orders`` gives the order of
    the term behind each column, where lower orders should take what the data leave open.
    """

    build: Callable[[], Array]
    kept: Mask | None = None
    holds_constant: bool = False
    own_units: bool = False  # its columns are the user's, each in its own unit
    column_orders: Ints | None = None
    eigenspaces: Mask | None = None  # those that it spans, where they are only part of its terms


class SquareRoot(NamedTuple):
    """``root.T @ root`` is ``X'X``, with a row for each unit of rank, and ``root @ inverse = I``.

    ``coef`` fits the response less its centre, and ``rss`` is what it leaves of ``z``.
    """

    root: Array
    inverse: Array
    coef: Array
    rss: float = 0.0
