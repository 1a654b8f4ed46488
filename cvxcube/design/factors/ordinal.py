"""A factor whose levels lie on a line, penalised by their differences."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cvxcube.core import checks, tolerances
from cvxcube.core.arrays import EPS, Array, Ints, frozen
from cvxcube.core.errors import InputError, warn
from cvxcube.design.bases.annihilators import (
    PseudoInverse,
    difference_matrix,
    equally_spaced,
    polynomials,
)
from cvxcube.design.bases.basis import Basis, Spectrum, root_spectrum, split_null_space
from cvxcube.design.factors.base import Axis, Factor, require_eigenbasis
from cvxcube.design.factors.ordinal_levels import ordered_column, ordered_labels
from cvxcube.design.factors.stated_levels import listed

_SVD_COST = 10.0  # operations, per cube of the number of levels
_RESOLUTION = 100 * EPS  # of the largest singular value; an SVD cannot tell smaller ones apart
_FLOOR = 0.01  # of what is resolved; no penalised direction gets a smaller singular value
_KILLED = 1e-4  # a unit polynomial nearer than this to an annihilator's null space lies in it
# The pseudoinverse's vectors are trusted if |A v| exceeds their singular value by no more than:
_RELATIVE_EXCESS = 0.01
_ABSOLUTE_EXCESS = 1e-3


@dataclass(frozen=True)
class Ordinal(Factor):
    """A factor along whose levels the means are expected to vary smoothly.

    Parameters
    ----------
    name : str
        The column.
    order : int or sequence of int, optional
        The order of the differences that are penalised; polynomials of lower degree go free.
        The default is 2, or 1 with two levels. Given several, the risk chooses.
    levels : sequence, optional
        The levels in order. Text with no evident order needs this, and is then
        taken as equally spaced. A level without data is an empty cell.
    annihilator : array_like, optional
        A matrix of contrasts with one column per level, to penalise in place of differences.

    Examples
    --------
    >>> Ordinal("dose", levels=["low", "medium", "high"]).levels
    ('low', 'medium', 'high')
    """

    order: int | Sequence[int] | None = None
    levels: Sequence[Any] | None = None
    annihilator: Any = field(default=None, compare=False)

    def __post_init__(self) -> None:
        if self.order is not None and self.annihilator is not None:
            raise InputError(f"give {self.name!r} an order or an annihilator, not both")
        if self.order is not None:
            object.__setattr__(self, "order", _checked_order(self.order, self.name))
        if self.levels is not None:
            object.__setattr__(self, "levels", listed(self.levels, self.name))
        if self.annihilator is not None:
            matrix = _checked_annihilator(self.annihilator, self.name)
            object.__setattr__(self, "annihilator", matrix)

    def encode(self, column: pd.Series) -> tuple[Axis, Ints]:
        return self._checked(*ordered_column(self, self.levels, column))

    def of_labels(self, size: int, labels: pd.Index | None) -> tuple[Axis, Ints]:
        return self._checked(*ordered_labels(self, self.levels, size, labels))

    def bases(self, axis: Axis) -> list[Basis]:
        if self.annihilator is not None:
            return [OrdinalBasis(axis, None, self.annihilator)]
        return [OrdinalBasis(axis, order) for order in self._orders(axis)]

    def _orders(self, axis: Axis) -> tuple[int, ...]:
        order = self.order or min(2, axis.size - 1)
        return (order,) if isinstance(order, int) else tuple(order)

    def _checked(self, axis: Axis, codes: Ints) -> tuple[Axis, Ints]:
        if self.annihilator is not None and self.annihilator.shape[1] != axis.size:
            raise InputError(
                f"the annihilator of {self.name!r} has {self.annihilator.shape[1]} columns, "
                f"but the factor has {axis.size} levels"
            )
        highest = self._orders(axis)[-1]
        if highest >= axis.size:
            raise InputError(
                f"order {highest} needs at least {highest + 1} levels, but {self.name!r} has "
                f"{axis.size}; lower the order"
            )
        return axis, codes


def _checked_order(order: int | Sequence[int], name: str) -> int | tuple[int, ...]:
    what = f"the order of {name!r}"
    if not isinstance(order, Iterable):
        return checks.whole(order, what, 1)
    orders = {checks.whole(each, what, 1) for each in order}
    if not orders:
        raise InputError(f"the sequence of orders of {name!r} is empty")
    return tuple(sorted(orders))


def _checked_annihilator(annihilator: Any, name: str) -> Array:
    what = f"the annihilator of {name!r}"
    matrix = checks.numbers(annihilator, what)
    if matrix.ndim != 2 or not matrix.any():
        raise InputError(f"{what} must be a nonzero matrix")
    largest_row = np.abs(matrix).sum(axis=1).max()
    if np.abs(matrix.sum(axis=1)).max() > tolerances.GIVEN * largest_row:
        raise InputError(f"the rows of {what} must be contrasts: each must sum to zero")
    return frozen(matrix)


class OrdinalBasis(Basis):
    """The polynomials that an annihilator kills, then its singular vectors; built on demand.

    The annihilator takes differences of some ``order``, or else is the user's.
    """

    def __init__(self, axis: Axis, order: int | None, annihilator: Array | None = None) -> None:
        self.axis = axis
        self.order = order
        self._annihilator = annihilator
        self.cost = _SVD_COST * axis.size**3

    @property
    def most_eigenspaces(self) -> int:
        return self.axis.size

    @cached_property
    def spectrum(self) -> Spectrum:  # type: ignore[override]
        assert self.axis.positions is not None
        require_eigenbasis(self.axis)
        if self.order is not None:
            return _difference_spectrum(self.axis.positions, self.order, self.axis.name)
        assert self._annihilator is not None
        return _annihilator_spectrum(self._annihilator, self.axis.positions)


def _difference_spectrum(positions: Array, order: int, name: str) -> Spectrum:
    """Return the spectrum of ``A'A`` for the differences ``A``; each vector is an eigenspace."""
    annihilator = difference_matrix(positions, order).toarray()
    _, descending, right = np.linalg.svd(annihilator, full_matrices=False)
    singular = descending[::-1]
    vectors = right[::-1].T
    largest = singular[-1]
    resolved = _RESOLUTION * largest

    if singular[0] < tolerances.WELL_CONDITIONED * largest and not equally_spaced(positions):
        smooth_values, smooth_vectors = _smooth_end(positions, order, largest)
        roughness = np.linalg.norm(annihilator @ smooth_vectors, axis=0)
        if (roughness < (1 + _RELATIVE_EXCESS) * smooth_values + _ABSOLUTE_EXCESS).all():
            singular[: len(smooth_values)] = smooth_values
            vectors[:, : len(smooth_values)] = smooth_vectors
            resolved *= _RESOLUTION  # the two SVDs each resolve half of the range
    if singular[0] < resolved:
        warn_rounding(name, order)

    penalised = np.maximum(singular, _FLOOR * resolved) ** 2
    return Spectrum(
        vectors=_orthonormal(np.hstack([polynomials(positions, order), vectors])),
        eigenvalues=np.append(np.zeros(order), penalised),
        ranks=np.ones(len(positions), dtype=np.intp),
    )


def _smooth_end(positions: Array, order: int, largest: float) -> tuple[Array, Array]:
    """Return the small singular values and their vectors; in the pseudoinverse they are large.

    Small means below the geometric mean of the least and the ``largest``.
    """
    pseudoinverse = PseudoInverse(positions, order)(np.eye(len(positions) - order))
    vectors, reciprocals, _ = np.linalg.svd(pseudoinverse, full_matrices=False)
    small = reciprocals > np.sqrt(reciprocals[0] / largest)
    return 1 / reciprocals[small], vectors[:, small]


def warn_rounding(name: str, order: int) -> None:
    """Say that the smoothest penalised components cannot be resolved in double precision."""
    warn(
        f"differences of order {order} over the levels of {name!r} are near rounding error for "
        "the smoothest components, so heavy penalties are inexact; lower the order or bin levels"
    )


def _annihilator_spectrum(annihilator: Array, positions: Array) -> Spectrum:
    """Order a user's null space as the constant, further polynomials, then all the rest."""
    exact_contrasts = annihilator - annihilator.mean(axis=1, keepdims=True)
    spectrum = root_spectrum(exact_contrasts)
    nullity = spectrum.ranks[0]
    null = spectrum.vectors[:, :nullity]
    candidates = polynomials(positions, nullity)
    distances = np.linalg.norm(candidates - null @ (null.T @ candidates), axis=0)
    killed = 1  # the constant always is
    while killed < nullity and distances[killed] <= _KILLED:
        killed += 1
    spectrum = split_null_space(spectrum, candidates[:, :killed])
    return spectrum._replace(vectors=_orthonormal(spectrum.vectors))


def _orthonormal(columns: Array) -> Array:
    """Re-orthogonalise in order, which leaves the leading exact polynomials as they are."""
    q, r = np.linalg.qr(columns)
    return np.asarray(q * np.where(np.diag(r) < 0, -1.0, 1.0))
