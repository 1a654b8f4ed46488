"""The columns of a formula's random terms: for each group, an indicator times a loading.

Under a penalty ``t``, a block's coefficients are independent with variance ``sigma2 / t``. So a
random term is a block like any other, whose weight is the ratio of two variances.

An intercept and a slope that are correlated have a covariance matrix that one rotation makes
diagonal. They are therefore two such blocks, and an angle.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from cvxcube.core.arrays import Array, Ints
from cvxcube.core.errors import InputError
from cvxcube.design.bases.terms import Term, term_name
from cvxcube.design.factors.base import Columns
from cvxcube.design.factors.splines import Spline, transformed
from cvxcube.design.formulas.bars import Bar
from cvxcube.design.formulas.calls import Variable
from cvxcube.design.tables.cells import number_cells
from cvxcube.design.tables.values import per_own_unit


@dataclass(frozen=True, eq=False)
class Grouping:
    """The combinations of some variables' levels that occur. ``levels`` has a row for each."""

    variables: Term
    levels: Ints

    @classmethod
    def of_cells(cls, variables: Term, codes: Mapping[str, Ints]) -> "Grouping":
        columns = [codes[name] for name in variables]
        group = number_cells([int(column.max()) + 1 for column in columns], columns)
        levels = np.empty((group.max() + 1, len(variables)), dtype=np.intp)
        levels[group] = np.column_stack(columns)
        return cls(variables, levels)

    @property
    def key(self) -> str:
        """The name under which each row's group stands among the values of a design."""
        return "| " + ":".join(self.variables)

    @property
    def count(self) -> int:
        return len(self.levels)

    def locate(self, codes: Mapping[str, Ints]) -> Array:
        """Return the number of each row's group; NaN for a new one, or where a code is -1."""
        if len(self.variables) == 1:
            found = pd.Index(self.levels[:, 0]).get_indexer(codes[self.variables[0]])
        else:
            queries = pd.MultiIndex.from_arrays([codes[name] for name in self.variables])
            found = pd.MultiIndex.from_arrays(list(self.levels.T)).get_indexer(queries)
        return np.where(found < 0, np.nan, found)


@dataclass(frozen=True, eq=False)
class Slope:
    """The variable of a random slope. In its own units it is ``origin + unit * coordinate``.

    ``mean`` and ``spread`` are those of its coordinate over the data.
    """

    name: str
    origin: float
    unit: float
    mean: float
    spread: float

    @classmethod
    def of_cells(cls, variable: Variable, factor: Columns, codes: Ints, weights: Array) -> "Slope":
        coordinates = factor.level_coordinates
        mean = float(np.average(coordinates[codes], weights=weights))
        variance = float(np.average((coordinates[codes] - mean) ** 2, weights=weights))
        first, last = _own_range(variable, factor)
        return cls(variable.name, first, last - first, mean, variance**0.5)


def _own_range(variable: Variable, factor: Columns) -> tuple[float, float]:
    """Return a slope's values, in its own units, where its coordinate is 0 and where it is 1."""
    axis = factor.axis
    if not axis.factor.smooth and axis.size == 2:
        return 0.0, 1.0
    if not (isinstance(factor, Spline) and axis.measured):
        raise InputError(
            f"a random slope needs a number or two labels, but {axis.name!r} is {axis.kind} with "
            f"{axis.size:,} levels; for an effect of each level within each group g, write "
            f"(1 | g/{variable.spelling})"
        )
    ends = axis.measures[[0, -1]] / per_own_unit(axis.levels)
    if variable.transform:
        ends = transformed(variable.transform, ends, axis.name)
    return float(ends[0]), float(ends[1])


@dataclass(frozen=True, eq=False)
class RandomBlock:
    """A column for each group: its indicator times ``offset + gain * coordinate of the slope``.

    That loading has unit mean square over the data.
    """

    term: int
    grouping: Grouping
    slope: Slope | None = None
    offset: float = 1.0
    gain: float = 0.0

    @property
    def width(self) -> int:
        return self.grouping.count

    def loadings(self, values: Mapping[str, Array], at: Ints) -> Array:
        """Return the loading at some rows. A slope without a value is taken at its mean."""
        if self.slope is None:
            return np.ones(len(at))
        coordinate = np.nan_to_num(values[self.slope.name][at], nan=self.slope.mean)
        return np.asarray(self.offset + self.gain * coordinate)

    @property
    def in_own_units(self) -> Array:
        """The intercept and the slope, in the variable's own units, that make up the loading."""
        if self.slope is None:
            return np.array([1.0, 0.0])
        per_unit = self.gain / self.slope.unit
        return np.array([self.offset - per_unit * self.slope.origin, per_unit])


@dataclass(frozen=True, eq=False)
class RandomEffects:
    """A `Bar` on some data. Its terms are numbered from ``first_term``."""

    bar: Bar
    first_term: int
    grouping: Grouping
    slope: Slope | None
    angle: float = 0.0  # by which a correlated pair is turned from (1, standardised slope)

    @cached_property
    def blocks(self) -> list[RandomBlock]:
        slope = self.slope
        if slope is None:
            return [RandomBlock(self.first_term, self.grouping)]
        if not self.bar.intercept:  # the variable as it stands, so its origin matters
            size = np.hypot(slope.origin + slope.unit * slope.mean, slope.unit * slope.spread)
            offset = slope.origin / size
            return [RandomBlock(self.first_term, self.grouping, slope, offset, slope.unit / size)]
        blocks = []
        for k, (of_one, of_standardised) in enumerate(rotation(self.angle)):
            gain = of_standardised / slope.spread
            offset = of_one - gain * slope.mean
            blocks.append(RandomBlock(self.first_term + k, self.grouping, slope, offset, gain))
        return blocks


def rotation(angle: float) -> Array:
    """Return the matrix whose rows give a turned pair of loadings from the unturned pair."""
    cos = np.cos(angle)
    sin = np.sin(angle)
    return np.array([[cos, sin], [-sin, cos]])


def require_estimable(
    effects: RandomEffects, fixed_terms: Sequence[Term], columns: Mapping[str, Columns], n: int
) -> None:
    """Refuse groups whose variance cannot be told from the errors', or from a fixed term."""
    name = effects.bar.group_name
    count = effects.grouping.count
    if count == n:
        raise InputError(
            f"{name!r} has a level for each of the {n:,} rows, so its random effect is the "
            "error itself; leave that term out"
        )
    if effects.bar.correlated and 2 * count >= n:
        raise InputError(
            f"{name!r} has {count:,} levels in {n:,} rows, which is too few rows for an "
            f"intercept and a slope in each; write (1 | {name})"
        )
    by_level = all(not columns[each].axis.factor.smooth for each in effects.bar.group)
    for term in fixed_terms:
        if by_level and effects.bar.intercept and set(term) == set(effects.bar.group):
            raise InputError(
                f"{term_name(term)!r} is both a fixed term and a random one, which leaves nothing "
                "to estimate its variance from; keep one of the two. For units g within a fixed "
                "factor a, write (1 | a:g), since (1 | a/g) makes a random too"
            )
