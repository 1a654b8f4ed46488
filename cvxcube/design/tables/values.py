"""One representation for each kind of value, whichever library or dtype held it."""

import datetime
import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError

# Our name for each type that pandas infers.
_KINDS = {
    "integer": "numbers",
    "floating": "numbers",
    "mixed-integer-float": "numbers",
    "decimal": "numbers",
    "boolean": "numbers",
    "date": "dates",
    "datetime": "dates",
    "datetime64": "dates",
    "timedelta": "durations",
    "timedelta64": "durations",
    "time": "times of day",
    "period": "periods",
    "interval": "intervals",
    "string": "text",
}
_ISO_DATE = re.compile(r"\d{4}-\d\d(-\d\d([T ]\d.*)?)?")
_SAMPLED_VALUES = 1000  # enough to show what kind a column holds
_EXACT_INTEGERS = 2**53  # beyond this, neighbouring integers are one float
_NANOSECONDS = 10**9  # in a second
_SECONDS_PER_DAY = 86_400.0
_SINGLE_DIGITS = (6, 7, 8, 9)  # a decimal of 6 survives single precision, and 9 always suffice
_MODERATE = (-13, 5)  # magnitudes that `_POWERS_OF_TEN` scale to so many digits
_POWERS_OF_TEN = np.array([float(10**k) for k in range(23)])  # all that are exact
_ANY_DAY = datetime.date(2000, 1, 1)


def kind_of(values: pd.Index) -> str:
    """Name the kind of some `plain` values."""
    return _KINDS.get(infer_dtype(values), "other values")


def plain(values: Any) -> pd.Index:
    """Return values that are not missing as an index of the NumPy type of their kind.

    A single-precision number becomes the decimal that it prints as.
    """
    holds_objects = isinstance(values, tuple) or getattr(values, "dtype", None) == np.dtype(object)
    index = pd.Index(list(values) if holds_objects else values, tupleize_cols=False)
    if isinstance(index, pd.CategoricalIndex):
        return plain(index.categories)[index.codes]
    if index.dtype.kind == "f" and index.dtype.itemsize < 8:
        return pd.Index(as_printed(index.to_numpy(f"f{index.dtype.itemsize}")))
    if hasattr(index.dtype, "numpy_dtype"):  # a nullable type, or one of Arrow
        index = pd.Index(index.tolist(), tupleize_cols=False)
    if index.dtype != object:
        return index
    if kind_of(index) == "numbers":
        all_whole = all(np.isfinite(float(value)) and value == int(value) for value in index)
        return pd.Index(list(map(int if all_whole else float, index)))
    if kind_of(index) == "dates":
        return _dates(index.tolist())
    return index


def as_printed(short: Any) -> Array:
    """Return the shortest decimals that round to some numbers of less than double precision.

    Printing each is slow, so ever more digits are tried. A whole number divided by an exact power
    of ten is rounded just as the decimal is when it is read.
    """
    result: Array = short.astype(float)
    with np.errstate(divide="ignore"):
        magnitude = np.floor(np.log10(np.abs(result)))
    is_moderate = (_MODERATE[0] <= magnitude) & (magnitude <= _MODERATE[1])
    is_moderate &= short.dtype == np.float32
    result[~is_moderate] = short[~is_moderate].astype(str).astype(float)
    left = np.flatnonzero(is_moderate)
    for digits in _SINGLE_DIGITS:
        scale = _POWERS_OF_TEN[(digits - 1 - magnitude[left]).astype(np.intp)]
        rounded = np.rint(result[left] * scale) / scale
        found = rounded.astype(np.float32) == short[left]
        result[left[found]] = rounded[found]
        left = left[~found]
    return result


def measured(column: pd.Series) -> bool:
    """Whether a column holds quantities, as against labels, categories or truth values."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return False
    if column.dtype in (np.float64, np.int64):
        return not np.isnan(column.to_numpy()).all()
    values = plain(column.dropna().iloc[:_SAMPLED_VALUES])
    return len(values) > 0 and values.dtype != bool and on_line(values, values) is not None


def _dates(values: list[Any]) -> pd.DatetimeIndex:
    """Keep one time zone; take several to UTC."""
    zones = set(map(_zone_name, values))
    if len(zones) > 1 and None in zones:
        raise InputError("some times have a time zone and some have none; give each its zone")
    try:
        return pd.DatetimeIndex(pd.to_datetime(values, utc=len(zones) > 1))
    except pd.errors.OutOfBoundsDatetime:  # pandas 2 counts in nanoseconds
        return pd.DatetimeIndex(np.array(values, dtype="datetime64[us]"))


def _zone_name(value: Any) -> str | None:
    zone = getattr(value, "tzinfo", None)
    return str(zone) if zone else None


def from_text(texts: pd.Index) -> pd.Index | None:
    """Read texts that are all plain numbers, or all ISO dates; otherwise return None."""
    with suppress(ValueError, TypeError):
        if all(_ISO_DATE.fullmatch(str(text)) for text in texts):
            return _dates([pd.Timestamp(text) for text in texts])
        numbers = pd.Index(pd.to_numeric(texts.astype(object)))
        return None if numbers.hasnans else plain(numbers)
    return None


def instants(times: pd.Index) -> Any:
    """Return dates or durations as ``seconds + 1j * nanoseconds``.

    A pair of floats holds them exactly at any resolution, which no one float or integer does.
    """
    ticks_per_second = np.timedelta64(1, "s") // np.timedelta64(1, times.unit)
    seconds, ticks = np.divmod(times.asi8, ticks_per_second)
    nanoseconds = ticks * (_NANOSECONDS // ticks_per_second)
    return seconds + 1j * nanoseconds


def on_line(values: pd.Index, origin: pd.Index) -> Array | None:
    """Place values on a line, if their kind has one.

    ``origin`` starts with a value near them, which is subtracted where floats would lose digits.
    """
    kind = kind_of(values)
    if kind == "numbers":
        if abs(float(origin[0])) < _EXACT_INTEGERS:
            return np.asarray(values, dtype=float)
        integers = values.dtype.kind in "iuO" and origin.dtype.kind in "iuO"
        start = int(origin[0]) if integers else float(origin[0])
        return np.array([value - start for value in values.tolist()], dtype=float)
    if kind in ("dates", "durations"):
        elapsed = instants(values) - instants(origin)[0]
        return np.asarray(elapsed.real + elapsed.imag / _NANOSECONDS)
    if kind == "times of day":
        times = _dates([datetime.datetime.combine(_ANY_DAY, each) for each in [origin[0], *values]])
        return on_line(times[1:], times[:1])
    if isinstance(values, pd.PeriodIndex):
        return np.asarray(values.asi8, dtype=float)
    return None


def per_own_unit(levels: pd.Index) -> float:
    """Return the length on that line of one unit of some levels. The unit of time is a day."""
    return _SECONDS_PER_DAY if kind_of(levels) in ("dates", "durations", "times of day") else 1.0
