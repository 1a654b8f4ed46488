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
from cvxcube.design.factors.continuous import even_levels
from cvxcube.design.factors.ordinal_levels import ordered_column
from cvxcube.design.tables.values import kind_of

HARMONICS = 12


@dataclass(frozen=True)
class Periodic(Factor):
    """A factor along which the means vary smoothly around a circle.

    Values a whole number of periods apart are one level. A `Layout` penalises second differences
    around the circle, and a formula the squared second derivative of up to 12 harmonics.

    Parameters
    ----------
    name : str
    period : float or timedelta
        In the column's own units: 12 for months or their names, and a timedelta for times.

    Examples
    --------
    >>> Periodic("month", period=12)
    Periodic(name='month', period=12)
    """

    period: Any

    def __post_init__(self) -> None:
        _ = self.length

    @property
    def _timed(self) -> bool:
        return isinstance(self.period, datetime.timedelta | np.timedelta64)

    @property
    def length(self) -> float:
        period = pd.Timedelta(self.period).total_seconds() if self._timed else self.period
        return checks.scalar(period, f"the period of {self.name!r}", positive=True)

    def encode(self, column: pd.Series) -> tuple[Axis, Ints]:
        axis, codes = ordered_column(self, None, column)
        if self._timed != (kind_of(axis.levels) in ("dates", "durations", "times of day")):
            wanted = "a number" if self._timed else "a timedelta"
            raise InputError(
                f"{self.name!r} holds {kind_of(axis.levels)}, so its period is {wanted}"
            )
        x = axis.measures if axis.measured else axis.positions
        assert x is not None
        turns = (x - x[0]) / self.length
        phases = np.round((turns + tolerances.TIE) % 1 - tolerances.TIE, 9)
        _, first, merged = np.unique(phases, return_index=True, return_inverse=True)
        levels, whole = axis.levels[first], np.round(turns - phases)[first].astype(int)
        if whole.any() and axis.measured and kind_of(levels) != "times of day":
            levels = levels - whole * (pd.Timedelta(self.period) if self._timed else self.period)
        positions = x[first] - whole * self.length
        return Axis(self, levels, positions, axis.measured), merged[codes]

    def interpolate(self, axis: Axis, x: Array, *, clip: bool) -> Array:
        assert axis.positions is not None
        start = axis.positions[0]
        ends = np.append(axis.positions - start, self.length)
        return np.asarray(
            np.interp((x - start) % self.length, ends, np.arange(len(ends))) % axis.size
        )

    def bases(self, axis: Axis) -> list[Basis]:
        x, size = axis.positions, axis.size
        assert x is not None
        require_eigenbasis(axis)
        around = difference_matrix(np.concatenate([x, x + self.length])[: size + 2], 2).toarray()
        around[:, :2] += around[:, size:]
        return [contrast_basis(around[:, :size])]

    def columns(self, axis: Axis, weights: Array) -> Columns:
        return Harmonics(axis, self.length)


class Harmonics(Columns):
    """``sqrt(2) cos(2 pi k x)`` and its sine, with an eigenvalue proportional to ``k^4``."""

    truncates = True

    def __init__(self, axis: Axis, period: float) -> None:
        assert axis.positions is not None
        self.axis, self._start, self._period = axis, axis.positions[0], period
        self.own = (axis.positions - self._start) / period
        powers = np.arange(1.0, min(HARMONICS, axis.size // 2) + 1) ** 4
        self.eigenvalues, self.ranks = powers * np.sum(2 / powers), np.full(len(powers), 2)

    def at(self, x: Array, width: int) -> Array:
        angles = 2 * np.pi * np.outer(x, 1 + np.arange(width) // 2) - np.pi / 2 * (
            np.arange(width) % 2
        )
        return np.asarray(np.sqrt(2) * np.cos(angles))

    def locate(self, values: pd.Series, *, lenient: bool) -> Array:
        codes, x = self.axis.locate(values)
        x = np.where(codes < 0, (x - self._start) / self._period, self.own[codes])
        if np.isinf(x).any() or (np.isnan(x).any() and not lenient):
            raise self.axis.unseen(values[~np.isfinite(x)])
        return x

    def grid(self, points: int) -> pd.Index:
        return even_levels(self.axis, self.own, points)
