"""The protocol of a kind of factor, and a factor together with its levels."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from cvxcube.bases.basis import Basis
from cvxcube.core import checks
from cvxcube.core.arrays import Array, Ints
from cvxcube.core.errors import InputError
from cvxcube.tables.levels import find, measure
from cvxcube.tables.values import plain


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

    def locate(self, values: pd.Series, *, clip: bool = False) -> tuple[Ints, Array]:
        """Return each value's level, or -1, and its share of the way to the next level.

        With ``clip``, a value beyond the ends of a measured axis takes the nearer end.
        """
        rows, found = pd.factorize(values)
        codes, queries = find(self.levels, plain(found), self.name)
        share, between = np.zeros(len(codes)), np.flatnonzero(codes < 0)
        if self.measured and len(between):
            x, known = (measure(each, self.levels) for each in (queries[between], self.levels))
            assert x is not None and known is not None
            edge = None if clip else np.nan
            at = np.interp(x, known, np.arange(self.size), left=edge, right=edge)
            inside = ~np.isnan(at)
            share[between[inside]], codes[between[inside]] = np.modf(at[inside])
        return np.append(codes, -1)[rows], np.append(share, 0.0)[rows]
