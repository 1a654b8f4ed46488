"""A factor whose levels lie on a line, penalised by their differences."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cvxcube.core import checks, tolerances
from cvxcube.core.arrays import EPS, Array, Ints, frozen, null_space
from cvxcube.core.errors import InputError, warn
from cvxcube.design.bases.annihilators import (
    PseudoInverse,
    difference_matrix,
    equally_spaced,
    polynomials,
)
from cvxcube.design.bases.basis import Basis, Spectrum, root_spectrum
from cvxcube.design.factors.base import Axis, Factor, require_eigenbasis
from cvxcube.design.factors.ordinal_levels import ordered_column, ordered_labels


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
        if self.order is not None:
            if self.annihilator is not None:
                raise InputError(f"give {self.name!r} an order or an annihilator, not both")
            several = isinstance(self.order, Iterable)
            given = list(self.order) if isinstance(self.order, Iterable) else [self.order]
            if not given:
                raise InputError(f"the sequence of orders of {self.name!r} is empty")
            orders = sorted({checks.whole(r, f"the order of {self.name!r}", 1) for r in given})
            object.__setattr__(self, "order", tuple(orders) if several else orders[0])
        if self.levels is not None:
            if isinstance(self.levels, str | set) or not isinstance(self.levels, Iterable):
                raise InputError(f"the levels of {self.name!r} must be a list, in their order")
            object.__setattr__(self, "levels", tuple(self.levels))
        if self.annihilator is not None:
            matrix = checks.numbers(self.annihilator, f"the annihilator of {self.name!r}")
            if matrix.ndim != 2 or not matrix.any():
                raise InputError(f"the annihilator of {self.name!r} must be a nonzero matrix")
            if (
                np.abs(matrix.sum(axis=1)) > tolerances.GIVEN * np.abs(matrix).sum(axis=1).max()
            ).any():
                raise InputError(
                    f"the rows of the annihilator of {self.name!r} must be contrasts: "
                    "each must sum to zero"
                )
            object.__setattr__(self, "annihilator", frozen(matrix))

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
        if (highest := self._orders(axis)[-1]) >= axis.size:
            raise InputError(
                f"order {highest} needs at least {highest + 1} levels, but {self.name!r} has "
                f"{axis.size}; lower the order"
            )
        return axis, codes


class OrdinalBasis(Basis):
    """The polynomials that an annihilator kills, then its singular vectors; built on demand."""

    def __init__(self, axis: Axis, order: int | None, annihilator: Array | None = None) -> None:
        self.axis, self.order, self._annihilator = axis, order, annihilator
        self.cost = 10.0 * axis.size**3

    @property
    def most_eigenspaces(self) -> int:
        return self.axis.size

    @cached_property
    def spectrum(self) -> Spectrum:  # type: ignore[override]
        axis = self.axis
        assert axis.positions is not None
        require_eigenbasis(axis)
        if self.order is None:
            assert self._annihilator is not None
            return _own_spectrum(self._annihilator, axis.positions)
        annihilator = difference_matrix(axis.positions, self.order).toarray()
        _, singular, rows = np.linalg.svd(annihilator, full_matrices=False)
        resolved = 100 * EPS * singular[0]
        if singular[-1] < tolerances.WELL_CONDITIONED * singular[0] and not equally_spaced(
            axis.positions
        ):
            exact, vectors = _smooth_end(axis.positions, self.order, singular[0])
            if (
                np.linalg.norm(annihilator @ vectors, axis=0) < 1.01 * exact + tolerances.ROUGH
            ).all():
                singular[::-1][: len(exact)], rows[::-1][: len(exact)] = exact, vectors.T
                resolved *= 100 * EPS
        if singular[-1] < resolved:
            warn_rounding(axis.name, self.order)
        columns = np.hstack([polynomials(axis.positions, self.order), rows[::-1].T])
        values = np.maximum(singular[::-1], resolved / 100) ** 2
        eigenvalues = np.concatenate([np.zeros(self.order), values])
        return _orthonormal(columns), eigenvalues, np.ones(axis.size, dtype=np.intp)


def _smooth_end(positions: Array, order: int, largest: float) -> tuple[Array, Array]:
    """Return the small singular values and their vectors; in the pseudoinverse they are large."""
    matrix = PseudoInverse(positions, order)(np.eye(len(positions) - order))
    vectors, inverse, _ = np.linalg.svd(matrix, full_matrices=False)
    smooth = inverse > np.sqrt(inverse[0] / largest)
    return 1 / inverse[smooth], vectors[:, smooth]


def warn_rounding(name: str, order: int) -> None:
    """Say that the smoothest penalised components cannot be resolved in double precision."""
    warn(
        f"differences of order {order} over the levels of {name!r} are near rounding error for "
        "the smoothest components, so heavy penalties are inexact; lower the order or bin levels"
    )


def _own_spectrum(annihilator: Array, positions: Array) -> Spectrum:
    """Order a user's null space as the constant, further polynomials, then all the rest."""
    vectors, values, ranks = root_spectrum(annihilator - annihilator.mean(axis=1, keepdims=True))
    null = vectors[:, : ranks[0]]
    powers = polynomials(positions, ranks[0])
    outside = np.linalg.norm(powers - null @ (null.T @ powers), axis=0) > tolerances.SUBSPACE**0.5
    killed = max(int(np.argmax(np.append(outside, True))), 1)
    rest = null @ null_space(powers[:, :killed].T @ null, 0.5)
    null_ranks = [1] * killed + [rest.shape[1]] * bool(rest.shape[1])
    return (
        _orthonormal(np.hstack([powers[:, :killed], rest, vectors[:, ranks[0] :]])),
        np.concatenate([np.zeros(len(null_ranks)), values[1:]]),
        np.concatenate([null_ranks, ranks[1:]]).astype(np.intp),
    )


def _orthonormal(columns: Array) -> Array:
    """Re-orthogonalise in order, which leaves the leading exact polynomials as they are."""
    q, r = np.linalg.qr(columns)
    return np.asarray(q * np.where(np.diag(r) < 0, -1.0, 1.0))
