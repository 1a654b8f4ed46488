"""A factor together with its levels: one axis of a layout's grid."""

import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from cvxcube import checks
from cvxcube.arrays import Array, Ints
from cvxcube.errors import InputError, warn
from cvxcube.models.factors import Factor, Nominal, Ordinal

_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean"}
_DATES = {"date", "datetime", "datetime64"}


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
        index = _index(values)
        codes = np.array(self.levels.get_indexer(index), dtype=np.intp)
        share = np.zeros(len(codes))
        between = np.flatnonzero((codes < 0) & ~index.isna())
        if self.measured and self.positions is not None and len(between):
            x = _measure(_index(index[between]), self.levels)
            if x is None:
                raise InputError(
                    f"{checks.listing(index[between].unique())} cannot be placed among the levels "
                    f"of {self.name!r}, which are {self.levels.dtype}; convert the column"
                )
            edge = None if clip else np.nan
            at = np.interp(x, self.positions, np.arange(self.size), left=edge, right=edge)
            inside = ~np.isnan(at)
            share[between[inside]], codes[between[inside]] = np.modf(at[inside])
        return codes, share


def encode(factor: Factor, column: pd.Series) -> tuple[Axis, Ints]:
    """Find a factor's levels in a column without missing values, and each row's level."""
    if isinstance(factor, Ordinal):
        if factor.levels is not None:
            return _encode_stated(factor, _index(factor.levels), column)
        if isinstance(column.dtype, pd.CategoricalDtype):
            if column.cat.ordered:
                return _encode_stated(factor, _index(column.cat.categories), column)
            column = pd.Series(_index(column))
    try:
        codes, found = pd.factorize(column, sort=True)
    except TypeError:
        raise InputError(
            f"the levels of {factor.name!r} are of kinds that cannot be compared; "
            "convert the column to text or to numbers"
        ) from None
    levels = _index(found)
    _report_lookalikes(factor.name, levels)
    if isinstance(factor, Nominal):
        return Axis(factor, levels, None), codes
    positions = _measure(levels, levels)
    if positions is None:
        raise InputError(
            f"the ordinal factor {factor.name!r} holds text, which has no order; list its levels "
            "from first to last, rearranging them in "
            f"Ordinal({factor.name!r}, levels=[{checks.listing(levels[:6])}]) "
            f"or --levels {factor.name}={','.join(map(str, levels[:6]))}"
        )
    if not (np.isfinite(positions).all() and (np.diff(positions) > 0).all()):
        raise InputError(f"the levels of {factor.name!r} must be finite and distinct as floats")
    return Axis(factor, levels, positions, measured=True), codes


def of_size(factor: Factor, size: int, labels: pd.Index | None) -> Axis:
    """Make the axis of an array. Its levels are stated, or its labels, or counted from zero."""
    levels = pd.RangeIndex(size)
    if labels is not None and labels.nlevels == 1 and labels.is_unique and not labels.hasnans:
        levels = _index(labels)
    if isinstance(factor, Nominal):
        return Axis(factor, levels, None)
    levels = levels if factor.levels is None else _index(factor.levels)
    if len(levels) != size:
        raise InputError(f"{factor.name!r} states {len(levels)} levels, but its axis has {size}")
    return _stated(factor, levels)


def _stated(factor: Ordinal, levels: pd.Index) -> Axis:
    if levels.has_duplicates or levels.hasnans:
        raise InputError(f"the stated levels of {factor.name!r} repeat a value or lack one")
    positions = _measure(levels, levels) if len(levels) else None
    if positions is not None and np.isfinite(positions).all() and (np.diff(positions) > 0).all():
        return Axis(factor, levels, positions, measured=True)
    return Axis(factor, levels, np.arange(len(levels), dtype=float))


def _encode_stated(factor: Ordinal, levels: pd.Index, column: pd.Series) -> tuple[Axis, Ints]:
    axis = _stated(factor, levels)
    codes = np.asarray(levels.get_indexer(_index(column)), dtype=np.intp)
    if (codes < 0).any():
        raise InputError(
            f"{factor.name!r} holds {checks.listing(column[codes < 0].unique())}, not among its "
            f"stated levels {checks.listing(levels)}"
        )
    return axis, codes


def _index(values: Any) -> pd.Index:
    """Make a plain index: categories are unwrapped, and date objects become timestamps."""
    index = pd.Index(list(values) if isinstance(values, tuple) else values, tupleize_cols=False)
    if isinstance(index, pd.CategoricalIndex):
        index = pd.Index(np.asarray(index))
    if index.dtype == object and infer_dtype(index) in _DATES:
        return pd.DatetimeIndex(pd.to_datetime(index))
    return index


def _measure(values: pd.Index, levels: pd.Index) -> Array | None:
    """Place values on the scale of ``levels``, falling levels rising; None if they have none."""
    kind, sign = infer_dtype(levels), 1.0
    try:
        if levels[0] > levels[-1]:
            sign = -1.0
        if kind in _NUMBERS and infer_dtype(values) in _NUMBERS:
            return np.asarray(sign * np.asarray(values, dtype=float))
        if kind in _DATES and infer_dtype(values) not in _NUMBERS:
            values = pd.to_datetime(values)
        if kind in {*_DATES, "timedelta", "timedelta64"}:
            return np.asarray(sign * ((values - levels[0]) / pd.Timedelta(1, "s")), dtype=float)
        if kind == "period":
            return np.asarray(sign * values.asi8)
    except (TypeError, ValueError, AttributeError):
        return None
    return None


def _skeleton(level: str) -> str:
    return "".join(unicodedata.normalize("NFKC", level).split()).casefold().rstrip(".")


def _report_lookalikes(name: str, levels: pd.Index) -> None:
    if infer_dtype(levels) != "string":
        return
    keys = pd.Index([_skeleton(level) for level in levels])
    if keys.has_duplicates:
        alike = levels[keys.duplicated(keep=False)]
        warn(
            f"levels of {name!r} differ only in case, spacing or a final stop, and are kept apart: "
            f"{checks.listing(alike)}"
        )
