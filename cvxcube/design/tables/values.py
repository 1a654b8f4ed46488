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

_KINDS = {
    **dict.fromkeys(
        ["integer", "floating", "mixed-integer-float", "decimal", "boolean"], "numbers"
    ),
    **dict.fromkeys(["date", "datetime", "datetime64"], "dates"),
    **dict.fromkeys(["timedelta", "timedelta64"], "durations"),
    "time": "times of day",
    "period": "periods",
    "interval": "intervals",
    "string": "text",
}
_ISO_DATE = re.compile(r"\d{4}-\d\d(-\d\d([T ]\d.*)?)?")


def kind_of(values: pd.Index) -> str:
    """Name the kind of some plain values."""
    return _KINDS.get(infer_dtype(values), "other values")


def plain(values: Any) -> pd.Index:
    """Return values that are not missing as an index of the NumPy type of their kind.

    A single-precision number becomes the decimal that it prints as.
    """
    index = pd.Index(list(values) if isinstance(values, tuple) else values, tupleize_cols=False)
    if isinstance(index, pd.CategoricalIndex):
        return plain(index.categories)[index.codes]
    if index.dtype.kind == "f" and index.dtype.itemsize < 8:
        return pd.Index(index.to_numpy(f"f{index.dtype.itemsize}").astype(str).astype(float))
    if hasattr(index.dtype, "numpy_dtype") or index.dtype == object:
        index = pd.Index(index.tolist(), tupleize_cols=False)
    if index.dtype != object:
        return index
    if kind_of(index) == "numbers":
        whole = all(np.isfinite(float(value)) and value == int(value) for value in index)
        return pd.Index([int(value) if whole else float(value) for value in index])
    if kind_of(index) == "dates":
        return _dates(index.tolist())
    return index


def measured(column: pd.Series) -> bool:
    """Whether a column holds quantities, as against labels, categories or truth values."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return False
    values = plain(column.dropna()[:1000])
    return len(values) > 0 and values.dtype != bool and on_line(values, values) is not None


def _dates(values: list[Any]) -> pd.DatetimeIndex:
    """Keep one time zone; take several to UTC."""
    zones = {str(zone) if (zone := getattr(each, "tzinfo", None)) else None for each in values}
    if len(zones) > 1 and None in zones:
        raise InputError("some times have a time zone and some have none; give each its zone")
    try:
        return pd.DatetimeIndex(pd.to_datetime(values, utc=len(zones) > 1))
    except pd.errors.OutOfBoundsDatetime:  # pandas 2 counts in nanoseconds
        return pd.DatetimeIndex(np.array(values, dtype="datetime64[us]"))


def from_text(texts: pd.Index) -> pd.Index | None:
    """Read texts that are all plain numbers, or all ISO dates."""
    with suppress(ValueError, TypeError):
        if all(_ISO_DATE.fullmatch(str(text)) for text in texts):
            return _dates([pd.Timestamp(text) for text in texts])
        numbers = pd.Index(pd.to_numeric(texts.astype(object)))
        return None if numbers.hasnans else plain(numbers)
    return None


def instants(times: pd.Index) -> Any:
    """Return dates or durations exactly, at any resolution, as ``seconds + 1j * nanoseconds``."""
    per_second = np.timedelta64(1, "s") // np.timedelta64(1, times.unit)
    seconds, rest = np.divmod(times.asi8, per_second)
    return seconds + 1j * (rest * (10**9 // per_second))


def on_line(values: pd.Index, origin: pd.Index) -> Array | None:
    """Place values on a line, if their kind has one. ``origin`` holds one value near them."""
    kind = kind_of(values)
    if kind == "numbers":
        whole = values.dtype.kind in "iuO" and origin.dtype.kind in "iuO"
        if abs(float(origin[0])) < 2**53:
            return np.asarray(values, dtype=float)
        start = int(origin[0]) if whole else float(origin[0])  # so large that floats would merge
        return np.array([value - start for value in values.tolist()], dtype=float)
    if kind in ("dates", "durations"):
        apart = instants(values) - instants(origin)[0]
        return np.asarray(apart.real + apart.imag / 10**9)
    if kind == "times of day":
        day = datetime.date(2000, 1, 1)
        times = _dates([datetime.datetime.combine(day, each) for each in [origin[0], *values]])
        return on_line(times[1:], times[:1])
    return np.asarray(values.asi8, dtype=float) if isinstance(values, pd.PeriodIndex) else None
