"""A factor together with its levels: one axis of a layout's grid."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cvxcube import checks
from cvxcube.arrays import Array, Ints
from cvxcube.errors import InputError
from cvxcube.models.factors import Factor, Nominal, Ordinal
from cvxcube.tables.levels import find, measure
from cvxcube.tables.values import plain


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
        if self.annihilator is not None and self.annihilator.shape[1] != self.size:
            raise InputError(
                f"the annihilator of {self.name!r} has {self.annihilator.shape[1]} columns, "
                f"but the factor has {self.size} levels"
            )
        highest = self.orders[-1]
        if highest is not None and highest >= self.size:
            raise InputError(
                f"order {highest} needs at least {highest + 1} levels, but {self.name!r} has "
                f"{self.size}; lower the order"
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
    def annihilator(self) -> Array | None:
        return self.factor.annihilator if isinstance(self.factor, Ordinal) else None

    @property
    def orders(self) -> tuple[int | None, ...]:
        """The difference orders to choose among; ``(None,)`` where there are no differences."""
        if isinstance(self.factor, Nominal) or self.annihilator is not None:
            return (None,)
        order = self.factor.order or min(2, self.size - 1)
        return (order,) if isinstance(order, int) else tuple(order)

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
