"""The protocol of a kind of factor, and a factor together with its levels."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from cvxcube.core import checks, limits
from cvxcube.core.arrays import Array, Ints
from cvxcube.core.errors import InputError
from cvxcube.design.bases.basis import Basis
from cvxcube.design.tables.levels import find, measure
from cvxcube.design.tables.values import plain


@dataclass(frozen=True)
class Factor(ABC):
    """How a user declares a column: what its levels are, and which differences are penalised."""

    name: str
    smooth: ClassVar[bool] = True  # some of its contrasts are penalised more than others

    @abstractmethod
    def encode(self, column: pd.Series) -> tuple["Axis", Ints]:
        """Find the levels in a column without missing values, and each row's level."""

    @abstractmethod
    def bases(self, axis: "Axis") -> list[Basis]:
        """Return the bases to choose among. The first vector of each is the constant."""

    def columns(self, axis: "Axis", weights: Array) -> "Columns":
        """Return its columns in a model without a grid, given the total weight of each level."""
        if len(axis.bases) > 1:
            raise InputError(f"in a formula, give {self.name!r} a single order")
        return LevelColumns(axis, axis.bases[0])

    def interpolate(self, axis: "Axis", x: Array, *, clip: bool) -> Array:
        """Return the number of the level at each ``x``, with a fraction between two levels."""
        edge = None if clip else np.nan
        return np.interp(x, axis.measures, np.arange(axis.size), left=edge, right=edge)

    def of_labels(self, size: int, labels: pd.Index | None) -> tuple["Axis", Ints]:
        """Make the axis of an array, and return the level of each of its entries."""
        return self.encode(pd.Series(np.arange(size) if labels is None else labels))


@dataclass(frozen=True, eq=False)
class Axis:
    """``levels`` are in grid order; ``positions`` places ordinal levels on the line."""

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
        return type(self.factor).__name__.lower()

    @cached_property
    def bases(self) -> list[Basis]:
        return self.factor.bases(self)

    def locate(self, values: pd.Series) -> tuple[Ints, Array]:
        """Return each value's level, or -1; and its `measure` if the axis has one, or else NaN."""
        rows, found = pd.factorize(values)
        codes, queries = find(self.levels, plain(found), self.name)
        x, between = np.full(len(codes), np.nan), codes < 0
        if self.measured:
            x[~between] = self.measures[codes[~between]]
        if self.measured and between.any():
            x[between] = measure(queries[between], self.levels)
        return np.append(codes, -1)[rows], np.append(x, np.nan)[rows]

    @cached_property
    def measures(self) -> Array:
        x = measure(self.levels, self.levels)
        assert x is not None
        return x

    def place(self, values: pd.Series, *, lenient: bool) -> tuple[Ints, Array]:
        """Return each value's level, and its share of the way to the next.

        If ``lenient``, an unknown level is -1, and a value beyond the ends takes the nearer one.
        """
        codes, x = self.locate(values)
        share, between = np.zeros(len(codes)), np.flatnonzero((codes < 0) & ~np.isnan(x))
        if len(between):
            at = self.factor.interpolate(self, x[between], clip=lenient)
            inside = ~np.isnan(at)
            share[between[inside]], codes[between[inside]] = np.modf(at[inside])
        if not lenient and (codes < 0).any():
            raise self.unseen(values[codes < 0])
        return codes, share

    def unseen(self, values: pd.Series) -> InputError:
        known = f"whose levels are {checks.listing(self.levels)}"
        if self.measured:
            known = f"whose levels run from {self.levels[0]} to {self.levels[-1]}"
        return InputError(
            f"no prediction for {checks.listing(values.unique())} of {self.name!r}, {known}; with "
            "unseen='ignore' an unknown level gets no effect, and one out of range the nearest end"
        )


class Columns(ABC):
    """A factor's columns in a formula: orthogonal to the constant, and of unit mean square.

    ``ranks[k]`` of them in turn have the penalty eigenvalue ``eigenvalues[k]``. ``own`` places the
    levels on the scale that `at` takes, where NaN stands for a level that is unknown.
    """

    axis: Axis
    eigenvalues: Array
    ranks: Ints
    own: Array
    volume = 1  # its number of levels, if it has a column for each
    truncates = False  # an interaction may take only its smoothest eigenspaces

    @abstractmethod
    def at(self, x: Array, width: int) -> Array:
        """Return the first ``width`` columns, at some values that are not NaN."""

    @abstractmethod
    def locate(self, values: pd.Series, *, lenient: bool) -> Array: ...

    def grid(self, points: int) -> pd.Index:
        """Return the values at which to show an effect, about this many where there is a choice."""
        return self.axis.levels

    @property
    def parametric(self) -> int:
        """How many eigenspaces least squares uses."""
        return len(self.ranks)


class LevelColumns(Columns):
    """The columns of a `Basis`; between two levels, they are interpolated."""

    def __init__(self, axis: Axis, basis: Basis) -> None:
        self.axis, self.basis, self.volume = axis, basis, axis.size
        self.eigenvalues, self.ranks = basis.eigenvalues[1:], basis.ranks[1:]
        self.own = np.arange(axis.size, dtype=float)

    def at(self, x: Array, width: int) -> Array:
        below, share = x.astype(np.intp), x % 1
        rows = self.basis.rows(below)
        if share.any():
            rows += share[:, None] * (self.basis.rows((below + 1) % self.volume) - rows)
        return np.asarray(np.sqrt(self.volume) * rows[:, 1 : width + 1])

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
