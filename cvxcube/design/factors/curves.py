"""Columns that are smooth functions of a quantity: what splines and harmonics share."""

from abc import abstractmethod
from copy import copy
from typing import Any

import numpy as np
import pandas as pd

from cvxcube.core.arrays import Array, Ints
from cvxcube.design.factors.base import Axis, Columns
from cvxcube.design.tables.levels import measure
from cvxcube.design.tables.values import kind_of, plain

_LEAST_LEVELS_SHOWN = 24  # so that months and hours are shown whole
_SECONDS_IN = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}


class CurveColumns(Columns):
    """They have values between the levels, and grow rougher from the first column on."""

    is_curve = True
    size_stated = False  # by the user: it then holds in interactions too, and never grows
    bends = True  # False for a line that was asked for as such

    @property
    def width(self) -> int:
        """The number of columns."""
        return int(self.ranks.sum())

    @property
    def is_divisible(self) -> bool:
        """Whether an effect is shown at values between its levels."""
        axis = self.axis
        is_quantity = kind_of(axis.levels) in ("numbers", "dates", "durations")
        return axis.measured and is_quantity and axis.size > 2

    def on_axis(self, axis: Axis, levels: Ints) -> "CurveColumns":
        """Return the same columns on an axis that has only some ``levels``, both ends included."""
        other = copy(self)
        other.axis = axis
        other.level_coordinates = self.level_coordinates[levels]
        return other

    @abstractmethod
    def widened(self, width: int, weights: Array) -> "CurveColumns":
        """Return about ``width`` columns on the same coordinate, given each level's weight."""

    @abstractmethod
    def _rescaled(self, measures: Array) -> Array:
        """Return the coordinates of some values of the quantity."""

    def locate(self, values: pd.Series, *, lenient: bool) -> Array:
        x = self._coordinates_of(values)
        if np.isinf(x).any() or (np.isnan(x).any() and not lenient):
            raise self.axis.unseen(values[~np.isfinite(x)])
        return x

    def _coordinates_of(self, values: pd.Series) -> Array:
        """A value that differs from a level only by rounding is at that level.

        That matters only at the ends, so numbers and times between them are not looked up.
        """
        if not (self.axis.measured and _alike(values.dtype, self.axis.levels.dtype)):
            return self._looked_up(values)
        measures = measure(plain(values), self.axis.levels)
        assert measures is not None
        outside = (measures < self.axis.measures[0]) | (measures > self.axis.measures[-1])
        x = self._rescaled(np.where(outside, np.nan, measures))
        if outside.any():
            x[outside] = self._looked_up(values[outside])
        return x

    def _looked_up(self, values: pd.Series) -> Array:
        codes, measures = self.axis.locate(values)
        return np.where(codes < 0, self._rescaled(measures), self.level_coordinates[codes])

    def grid(self, points: int) -> pd.Index:
        """Return values with equally spaced coordinates, or else some of the levels."""
        axis = self.axis
        levels = axis.levels
        if not self.is_divisible:
            chosen = np.linspace(0, axis.size - 1, max(points, _LEAST_LEVELS_SHOWN))
            return levels[np.unique(chosen.round().astype(int))]
        coordinates = np.linspace(self.level_coordinates[0], self.level_coordinates[-1], points)
        measures = np.interp(coordinates, self.level_coordinates, axis.measures)
        direction = 1 if levels[0] < levels[-1] else -1  # measures rise even where levels fall
        if kind_of(levels) == "numbers":
            origin = levels[0] - direction * axis.measures[0]
            return pd.Index(origin + direction * measures)
        times = levels[0] + _durations(direction * measures)
        return pd.Index([*times[:-1], levels[-1]]).unique()


def _alike(dtype: Any, of_levels: Any) -> bool:
    """Whether values of a dtype can be measured against the levels without being converted."""
    if isinstance(dtype, pd.DatetimeTZDtype):
        return isinstance(of_levels, pd.DatetimeTZDtype)
    if not (isinstance(dtype, np.dtype) and isinstance(of_levels, np.dtype)):
        return False
    kinds = {dtype.kind, of_levels.kind}
    return kinds <= set("fiu") or kinds in ({"M"}, {"m"})


def _durations(seconds: Array) -> pd.TimedeltaIndex:
    """Round to the coarsest unit that keeps the values apart."""
    step = np.abs(np.diff(seconds)).min(initial=np.inf)
    unit = next((unit for unit, length in _SECONDS_IN.items() if length <= step), "ns")
    counts = np.round(seconds / _SECONDS_IN[unit]).astype(np.int64)
    return pd.TimedeltaIndex(counts.astype(f"timedelta64[{unit}]"))
