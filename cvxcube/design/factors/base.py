"""A kind of factor; a factor together with its levels; and its columns in a formula."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from cvxcube.core import checks, limits, tolerances
from cvxcube.core.arrays import Array, Ints, Mask
from cvxcube.core.errors import InputError
from cvxcube.design.bases.basis import Basis, penalty_basis
from cvxcube.design.factors.stated_levels import places_among, stated_levels
from cvxcube.design.tables.levels import distinct, find, measure
from cvxcube.design.tables.values import plain


@dataclass(frozen=True)
class Factor:
    """A kind of factor: what its levels are, and which differences between them are penalised.

    To add a kind, subclass this and write `penalty`, and `all_levels` if a level may have no data.
    It then works in a `Layout` and in a formula's ``factors``. Only those two methods are public.
    The kinds that come with cvxcube replace the internal ones instead, so subclass `Factor` itself.

    Parameters
    ----------
    name : str
        The column.

    Examples
    --------
    >>> import cvxcube as cc
    >>> class NearFirst(Factor):
    ...     "Each level is expected to be near the first, as treatments are near a control."
    ...     def penalty(self, levels):
    ...         identity = np.eye(len(levels))
    ...         differences = identity[1:] - identity[0]
    ...         return differences.T @ differences
    >>> cc.Layout.from_frame(cc.rat_litter(), "weight", [NearFirst("mother")]).shape
    (4,)
    """

    name: str
    smooth: ClassVar[bool] = True  # some of its contrasts are penalised more than others

    @property
    def _kind(self) -> str:
        """What summaries call this kind of factor."""
        return type(self).__name__.lower()

    def penalty(self, levels: pd.Index) -> Any:
        """Return the matrix ``P`` for which the effects ``e`` of the levels cost ``e' P e``.

        Effects sum to zero, so the grand mean is never penalised.

        Parameters
        ----------
        levels : pandas.Index
            All the levels, in the order of the rows and columns of ``P``.

        Returns
        -------
        array_like
            A symmetric positive semidefinite matrix, dense or sparse.

        Examples
        --------
        >>> class Ridge(Factor):
        ...     def penalty(self, levels):
        ...         return np.eye(len(levels))
        >>> Ridge("site").penalty(pd.Index(["north", "south"])).tolist()
        [[1.0, 0.0], [0.0, 1.0]]
        """
        raise InputError(
            f"{type(self).__name__} states no penalty matrix; "
            "a kind of factor of your own needs a method penalty(self, levels)"
        )

    def all_levels(self, observed: pd.Index) -> Any:
        """Return the levels in their order. By default they are those that were observed.

        Parameters
        ----------
        observed : pandas.Index
            The column's distinct values, sorted, or in the order of its categories.

        Returns
        -------
        sequence
            Every observed value, and any further levels. The penalty decides their effects.

        Examples
        --------
        >>> Factor("site").all_levels(pd.Index(["north", "south"])).tolist()
        ['north', 'south']
        """
        return observed

    def encode(self, column: pd.Series) -> tuple["Axis", Ints]:
        """Find the levels in a column without missing values, and each row's level."""
        observed, codes = distinct(column, self.name)
        levels = stated_levels(self.all_levels(observed), self.name)
        places = places_among(levels, observed, self.name)
        return Axis(self, levels, None), places[codes]

    def of_labels(self, size: int, labels: pd.Index | None) -> tuple["Axis", Ints]:
        """Make the axis of an array, and return the level of each of its entries."""
        if labels is None:
            labels = stated_levels(self.all_levels(pd.RangeIndex(size)), self.name)
        if len(labels) != size:
            raise InputError(f"{self.name!r} has {len(labels)} levels, but its axis has {size}")
        return self.encode(pd.Series(labels))

    def bases(self, axis: "Axis") -> list[Basis]:
        """Return the bases to choose among. The first vector of each is the constant."""
        require_eigenbasis(axis)
        what = f"the penalty of {self.name!r}"
        penalty = checks.semidefinite(self.penalty(axis.levels), what, axis.size, [axis.levels])
        basis = penalty_basis(penalty)
        if basis.eigenvalues[-1] <= tolerances.GRAM_RANK * np.abs(penalty).max():
            raise InputError(f"{what} must penalise some difference between the levels")
        return [basis]

    def columns(self, axis: "Axis", weights: Array) -> "Columns":
        """Return its columns in a formula, given the total weight of each level."""
        if len(axis.bases) > 1:
            raise InputError(f"in a formula, give {self.name!r} a single order")
        return LevelColumns(axis, axis.bases[0])

    def interpolate(self, axis: "Axis", x: Array, *, clip: bool) -> Array:
        """Return the number of the level at each ``x``, with a fraction between two levels.

        Beyond the ends it is NaN, or with ``clip`` the nearer end.
        """
        beyond = None if clip else np.nan
        return np.interp(x, axis.measures, np.arange(axis.size), left=beyond, right=beyond)


@dataclass(frozen=True, eq=False)
class Axis:
    """A factor with its ``levels`` in order, and their ``positions`` if they lie on a line."""

    factor: Factor
    levels: pd.Index
    positions: Array | None
    measured: bool = False  # the positions are the levels' own values, not their ranks

    def __post_init__(self) -> None:
        if self.size < 2:
            raise InputError(
                f"the factor {self.name!r} has only one level, {checks.listing(self.levels)}; "
                "leave it out"
            )

    @property
    def name(self) -> str:
        return self.factor.name

    @property
    def size(self) -> int:
        return len(self.levels)

    @property
    def ordinal(self) -> bool:
        return self.positions is not None

    @property
    def kind(self) -> str:
        return self.factor._kind

    @cached_property
    def bases(self) -> list[Basis]:
        return self.factor.bases(self)

    def locate(self, values: pd.Series) -> tuple[Ints, Array]:
        """Return each value's level, or -1; and its `measure` if the axis has one, or else NaN."""
        value_of_row, different = pd.factorize(values)
        codes, queries = find(self.levels, plain(different), self.name)
        x = np.full(len(codes), np.nan)
        if self.measured:
            known = codes >= 0
            x[known] = self.measures[codes[known]]
            if not known.all():
                x[~known] = measure(queries[~known], self.levels)
        # A missing value is numbered -1, and so takes the entry that is appended.
        return np.append(codes, -1)[value_of_row], np.append(x, np.nan)[value_of_row]

    @cached_property
    def measures(self) -> Array:
        """The levels' own values as numbers; for times, in seconds from the first."""
        x = measure(self.levels, self.levels)
        assert x is not None
        return x

    def place(self, values: pd.Series, *, lenient: bool) -> tuple[Ints, Array]:
        """Return each value's level, and its share of the way to the next.

        If ``lenient``, an unknown level is -1, and a value beyond the ends takes the nearer one.
        """
        codes, x = self.locate(values)
        share = np.zeros(len(codes))
        off_level = np.flatnonzero((codes < 0) & ~np.isnan(x))
        if len(off_level):
            numbers = self.factor.interpolate(self, x[off_level], clip=lenient)
            inside = ~np.isnan(numbers)
            fraction, whole = np.modf(numbers[inside])
            codes[off_level[inside]] = whole
            share[off_level[inside]] = fraction
        if not lenient and (codes < 0).any():
            raise self.unseen(values[codes < 0])
        return codes, share

    def reaches(self, values: pd.Series) -> Mask:
        """Mark the values that `place` takes without being lenient."""
        codes, x = self.locate(values)
        reached = codes >= 0
        off_level = ~reached & ~np.isnan(x)
        if off_level.any():
            reached[off_level] = ~np.isnan(self.factor.interpolate(self, x[off_level], clip=False))
        return reached

    def unseen(self, values: pd.Series) -> InputError:
        """Build the error for values at which nothing can be predicted."""
        missing = int(values.isna().sum())
        if missing:
            return InputError(
                f"no prediction where {self.name!r} is missing, as it is in {missing:,} of these "
                "rows; with unseen='nan' such a row is left blank, and with unseen='ignore' a "
                "missing value gets no effect"
            )
        known = f"whose levels are {checks.listing(self.levels)}"
        if self.measured:
            known = f"whose levels run from {self.levels[0]} to {self.levels[-1]}"
        return InputError(
            f"no prediction for {checks.listing(values.unique())} of {self.name!r}, {known}; with "
            "unseen='ignore' an unknown level gets no effect, and one out of range the nearest "
            "end; with unseen='nan' such a row is left blank"
        )


class Columns(ABC):
    """A factor's columns in a formula: orthogonal to the constant, and of unit mean square.

    They are functions of a *coordinate*: a level's number, or a quantity rescaled. NaN stands for
    a level that is unknown. ``ranks[k]`` columns in turn have the penalty ``eigenvalues[k]``.
    """

    axis: Axis
    eigenvalues: Array
    ranks: Ints
    level_coordinates: Array  # of each level of the axis
    level_count = 1  # the number of levels that it tells apart; 1 for a curve
    is_curve = False  # if so, an interaction may take only its smoothest eigenspaces

    @abstractmethod
    def at(self, x: Array, width: int) -> Array:
        """Return the first ``width`` columns, at some coordinates that are not NaN."""

    @abstractmethod
    def locate(self, values: pd.Series, *, lenient: bool) -> Array:
        """Return the coordinates of a column's values. Unless ``lenient``, refuse unknown ones."""

    def grid(self, points: int) -> pd.Index:
        """Return the values at which to show an effect, about this many where there is a choice."""
        return self.axis.levels

    @property
    def parametric(self) -> int:
        """How many eigenspaces least squares uses."""
        return len(self.ranks)


class LevelColumns(Columns):
    """The contrasts of a `Basis`; between two levels, they are interpolated."""

    def __init__(self, axis: Axis, basis: Basis) -> None:
        self.axis = axis
        self.basis = basis
        self.eigenvalues = basis.eigenvalues[1:]
        self.ranks = basis.ranks[1:]
        self.level_coordinates = np.arange(axis.size, dtype=float)
        self.level_count = axis.size

    def at(self, x: Array, width: int) -> Array:
        level_below = x.astype(np.intp)
        share = x % 1
        rows = self.basis.rows(level_below)
        if share.any():
            level_above = (level_below + 1) % self.axis.size  # a circle closes
            rows += share[:, None] * (self.basis.rows(level_above) - rows)
        return np.asarray(np.sqrt(self.axis.size) * rows[:, 1 : width + 1])

    def locate(self, values: pd.Series, *, lenient: bool) -> Array:
        codes, share = self.axis.place(values, lenient=lenient)
        return np.where(codes < 0, np.nan, codes + share)


def require_eigenbasis(axis: Axis) -> None:
    limits.require(
        axis.size,
        limits.EIGENBASIS_LEVELS,
        f"this needs the eigenbasis of {axis.name!r}, whose number of levels",
        "round or bin it, or let cc.fit give it a spline (alone, under "
        "Penalty or PLS, it is fitted without an eigenbasis)",
    )
