"""A factor whose levels lie on a circle."""

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cvxcube.core import checks, tolerances
from cvxcube.core.arrays import Array, Ints
from cvxcube.core.errors import InputError
from cvxcube.design.bases.annihilators import difference_matrix
from cvxcube.design.bases.basis import Basis, contrast_basis
from cvxcube.design.factors.base import Axis, Columns, Factor, require_eigenbasis
from cvxcube.design.factors.curves import CurveColumns
from cvxcube.design.factors.ordinal_levels import ordered_column
from cvxcube.design.tables.values import kind_of

_DEFAULT_HARMONICS = 12
_PHASE_DECIMALS = 9  # phases that agree to so many are one level


@dataclass(frozen=True)
class Periodic(Factor):
    """A factor along which the means vary smoothly around a circle.

    Values a whole number of periods apart are one level. A `Layout` penalises second differences
    around the circle, and a formula the squared second derivative of 12 harmonics, or of more
    where `fit` finds that the residuals ask for them.

    Parameters
    ----------
    name : str
        The column.
    period : float or timedelta
        In the column's own units: 12 for months or their names, and a timedelta for times.

    Examples
    --------
    >>> Periodic("month", period=12)
    Periodic(name='month', period=12)
    """

    period: Any

    def __post_init__(self) -> None:
        _ = self.length  # refuses a bad period

    @property
    def _is_duration(self) -> bool:
        return isinstance(self.period, datetime.timedelta | np.timedelta64)

    @property
    def length(self) -> float:
        """The period as a number; for a duration, in seconds."""
        period = pd.Timedelta(self.period).total_seconds() if self._is_duration else self.period
        return checks.scalar(period, f"the period of {self.name!r}", positive=True)

    def encode(self, column: pd.Series) -> tuple[Axis, Ints]:
        """Order the values on a line, and then wind that line around the circle."""
        line, codes = ordered_column(self, None, column)
        kind = kind_of(line.levels)
        if self._is_duration != (kind in ("dates", "durations", "times of day")):
            wanted = "a number" if self._is_duration else "a timedelta"
            raise InputError(f"{self.name!r} holds {kind}, so its period is {wanted}")
        x = line.measures if line.measured else line.positions
        assert x is not None
        turns = (x - x[0]) / self.length
        # The shift keeps a value that falls just short of a whole turn at phase 0.
        phases = np.round((turns + tolerances.TIE) % 1 - tolerances.TIE, _PHASE_DECIMALS)
        _, first, merged = np.unique(phases, return_index=True, return_inverse=True)

        # Each phase is named by its first value, moved back into the first period.
        whole_turns = np.round(turns - phases)[first].astype(int)
        levels = line.levels[first]
        if whole_turns.any() and line.measured and kind != "times of day":
            period = pd.Timedelta(self.period) if self._is_duration else self.period
            levels = levels - whole_turns * period
        positions = x[first] - whole_turns * self.length
        return Axis(self, levels, positions, line.measured), merged[codes]

    def interpolate(self, axis: Axis, x: Array, *, clip: bool) -> Array:
        assert axis.positions is not None
        start = axis.positions[0]
        offsets = np.append(axis.positions - start, self.length)  # the first level comes again
        numbers = np.interp((x - start) % self.length, offsets, np.arange(len(offsets)))
        return np.asarray(numbers % axis.size)

    def bases(self, axis: Axis) -> list[Basis]:
        """Take second differences on past the last level, where the first two come again."""
        assert axis.positions is not None
        require_eigenbasis(axis)
        extended = np.append(axis.positions, axis.positions[:2] + self.length)
        differences = difference_matrix(extended, 2).toarray()
        differences[:, :2] += differences[:, axis.size :]
        return [contrast_basis(differences[:, : axis.size])]

    def columns(self, axis: Axis, weights: Array) -> Columns:
        return Harmonics(axis, self.length, _DEFAULT_HARMONICS)


class Harmonics(CurveColumns):
    """``sqrt(2) cos(2 pi k x)`` and its sine, for ``k`` from 1 and ``x`` measured in periods.

    Each pair is an eigenspace. Its squared second derivative is proportional to ``k^4``, and so is
    its eigenvalue, scaled so that the reciprocals of all columns' eigenvalues sum to 1.
    """

    def __init__(self, axis: Axis, period: float, most_harmonics: int) -> None:
        assert axis.positions is not None
        self.axis = axis
        self._start = axis.positions[0]
        self._period = period
        self.level_coordinates = self._rescaled(axis.positions)
        count = min(most_harmonics, axis.size // 2)
        roughness = np.arange(1.0, count + 1) ** 4
        self.eigenvalues = roughness * np.sum(2 / roughness)
        self.ranks = np.full(count, 2)

    def widened(self, width: int, weights: Array) -> "Harmonics":
        return Harmonics(self.axis, self._period, width // 2)

    def _rescaled(self, measures: Array) -> Array:
        return np.asarray((measures - self._start) / self._period)

    def at(self, x: Array, width: int) -> Array:
        frequencies = 1 + np.arange(width) // 2
        angles = 2 * np.pi * np.outer(x, frequencies)
        angles[:, 1::2] -= np.pi / 2  # every second column is a sine
        return np.asarray(np.sqrt(2) * np.cos(angles))
