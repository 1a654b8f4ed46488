"""A design: what the coefficients mean. It knows no responses."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from cvxcube.core import checks
from cvxcube.core.arrays import Array, Ints, Mask
from cvxcube.design.base.rows import DesignRows, RowsWithGaps
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.bases.terms import Term, Terms
from cvxcube.design.factors.base import Axis


@dataclass(frozen=True, eq=False)
class Subspace:
    """The coefficients ``basis @ gamma`` of a submodel, where ``build`` makes the basis.

    The basis is orthonormal. ``kept`` marks the terms where it is made of whole terms.
    ``column_orders`` gives the order of the term behind each column, where lower orders should
    take what the data leave open.
    """

    build: Callable[[], Array]
    kept: Mask | None = None
    holds_constant: bool = False
    own_units: bool = False  # its columns are the user's, each in its own unit
    column_orders: Ints | None = None
    eigenspaces: Mask | None = None  # those that it spans, where they are only part of its terms


class Design(ABC):
    """The map from the values of some factors to a row of ``X``, in the model ``y = X beta + e``.

    With a vector of coefficients, it is all that prediction needs.
    """

    own_units: ClassVar[bool] = False  # the columns are the user's, each in its own unit
    axes: tuple[Axis, ...]  # the factors, with their levels

    @property
    @abstractmethod
    def labels(self) -> checks.Labels:
        """The labels along each axis of ``beta``."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """The shape of ``beta``."""

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return prod(self.shape)

    @property
    def factors(self) -> Term:
        """The factors' names, in order."""
        return tuple(axis.name for axis in self.axes)

    @property
    @abstractmethod
    def terms(self) -> Terms:
        """The terms, lowest order first."""

    @property
    def random_terms(self) -> Mask:
        """Marks the terms that are random."""
        return np.zeros(len(self.terms), dtype=bool)

    @property
    def shapes(self) -> Sequence[Any]:
        """The constraints that hold a formula's curves to their shapes."""
        return ()

    @property
    def constant(self) -> Array | float:
        """The coefficients that make every mean 1, in a design that has a grand mean."""
        return 1.0

    @property
    def column_scale(self) -> float:
        """The factor that brings the mean square of an unpenalised component's column to 1."""
        return 1.0

    @property
    def continued(self) -> "Design":
        """The same design, with nothing held at the edge of the data."""
        return self

    @abstractmethod
    def eigenspaces(self, n0: float) -> tuple[Eigenspaces, ...]:
        """Return the eigenspaces for each choice of difference orders, at a replication ``n0``."""

    @abstractmethod
    def rows_at(self, frame: Any, *, lenient: bool) -> DesignRows:
        """Return the rows at a frame's values; if ``lenient``, also at levels that are unknown."""

    @abstractmethod
    def known_rows(self, frame: Any) -> tuple[DesignRows, Mask]:
        """Return the rows at a frame's values, and mark those that `rows_at` would not refuse."""

    def locate(self, frame: Any, unseen: str) -> DesignRows:
        """Return the rows at a frame's values, as the public argument ``unseen`` asks."""
        if checks.unseen(unseen) == "nan":
            return RowsWithGaps(*self.known_rows(frame))
        return self.rows_at(frame, lenient=unseen == "ignore")

    def offset_at(self, frame: Any, unseen: str) -> Array | float:
        """Return the part of each row's fit that is known, and needs no coefficient."""
        return 0.0

    def factors_of(self, term: object) -> Term:
        """Read the argument of `effect_rows`."""
        return self.terms.spell(term)

    @abstractmethod
    def effect_rows(self, term: object) -> tuple[pd.DataFrame, DesignRows]:
        """Return a grid of some factors' values, and the rows that give its marginal means."""

    @abstractmethod
    def margin(self, term: Term, coef: Array) -> Array:
        """Return the coefficients that are left when all factors outside a term are averaged."""

    @abstractmethod
    def subspace(self, terms: Any, degree: Any) -> Subspace:
        """Read the arguments of `LeastSquares`."""
