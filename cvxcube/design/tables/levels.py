"""Which values are one level, and where levels lie. Fitting and prediction both ask here."""

import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from cvxcube.core import checks
from cvxcube.core.arrays import Array, Ints
from cvxcube.core.errors import InputError, warn
from cvxcube.design.tables import rounding
from cvxcube.design.tables.values import from_text, instants, kind_of, on_line, plain

_PROBED = 5_000  # values, to see whether a column has many ties
_MANY_TIES = 0.05  # the share of those that repeat another; above it, hashing beats sorting


def distinct(column: Any, name: str) -> tuple[pd.Index, Ints]:
    """Return the levels of a column that has no missing values, and each row's level.

    They are sorted, or in the order of a categorical's categories.
    """
    if column.dtype in (np.float64, np.float32, np.int64):
        levels, codes = _distinct_numbers(np.asarray(column))
    else:
        levels, codes = _distinct_values(column, name)
    chosen = rounding.representatives(levels.to_numpy()) if levels.dtype.kind == "f" else None
    if chosen is not None:
        kept, merged_level = np.unique(chosen, return_inverse=True)
        levels = levels[kept]
        codes = merged_level[codes]
    return levels.rename(name), codes


def _distinct_numbers(x: Array) -> tuple[pd.Index, Ints]:
    probe = x[:: 1 + len(x) // _PROBED]
    if len(x) > _PROBED and len(pd.unique(probe)) < (1 - _MANY_TIES) * len(probe):
        codes, values = pd.factorize(x, sort=True)
    else:
        values, codes = np.unique_inverse(x)
    return (plain(values) if x.dtype == np.float32 else pd.Index(values, copy=False)), codes


def _distinct_values(column: Any, name: str) -> tuple[pd.Index, Ints]:
    categorical = isinstance(column.dtype, pd.CategoricalDtype)
    try:
        value_of_row, values = pd.factorize(column, sort=categorical)
        level_of_value, levels = pd.factorize(plain(values), sort=not categorical)
    except (TypeError, NotImplementedError):
        raise InputError(
            f"the levels of {name!r} are of kinds that cannot be compared; "
            "convert the column to text or to numbers"
        ) from None
    return levels, level_of_value[value_of_row]


def measure(values: pd.Index, levels: pd.Index) -> Array | None:
    """Place values of the levels' kind on a line, directed from the first level to the last."""
    origin = levels[:1]
    x = on_line(values, origin)
    ends = x if values is levels else on_line(levels[[0, -1]], origin)
    if x is None or ends is None:
        return x
    return x if ends[0] <= ends[-1] else -x


def spacing(levels: pd.Index) -> Array | None:
    """Return the positions by which levels are smoothed, if they have any and lie in order.

    Dates on one day of the month count in months, and those at one time of day in days.
    """
    x = measure(levels, levels)
    if x is None or not (np.isfinite(x).all() and (np.diff(x) > 0).all()):
        return None
    if not isinstance(levels, pd.DatetimeIndex):
        return x
    local = levels.tz_localize(None)  # on which a day has 24 hours, even when the clocks change
    time_of_day = local - local.normalize()
    if time_of_day.nunique() > 1 or not local.is_unique:
        return x
    if local.day.nunique() == 1 or local.is_month_end.all():
        months = pd.Index(12 * local.year.astype(int) + local.month)
        return measure(months, months)
    return measure(local, local)


def find(levels: pd.Index, queries: pd.Index, name: str) -> tuple[Ints, pd.Index]:
    """Return the level of each plain query, or -1; and the queries in the levels' kind."""
    level_kind = kind_of(levels)
    query_kind = kind_of(queries)
    of_any_kind = level_kind == "other values" or (level_kind, query_kind) == (
        "text",
        "other values",
    )
    if of_any_kind or not len(queries):
        return _among(levels.astype(object), queries.astype(object)), queries
    if level_kind == "intervals" and query_kind == "numbers" and not levels.is_overlapping:
        return _among(levels, queries), queries  # the interval that holds each number
    if level_kind == "text" and query_kind != "text":
        as_values = from_text(levels)
        if as_values is not None and as_values.is_unique:
            levels = as_values
            level_kind = kind_of(levels)

    converted = _converted(queries, levels)
    if converted is None:
        cause = f"which are {level_kind}; convert the column"
        if level_kind == query_kind == "dates":
            cause = "since only one of the two has a time zone; give both one"
        raise InputError(
            f"{checks.listing(queries)} cannot be placed among the levels of {name!r}, {cause}"
        )
    if level_kind == "numbers":
        codes = _among_numbers(levels, converted)
    elif level_kind in ("dates", "durations"):
        codes = _among(pd.Index(instants(levels)), pd.Index(instants(converted)))
    elif level_kind == "intervals":
        codes = _among(levels.astype(object), converted.astype(object))
    else:
        codes = _among(levels, converted)
    return codes, converted


def _among(levels: pd.Index, queries: pd.Index) -> Ints:
    return np.array(levels.get_indexer(queries), dtype=np.intp)


def _among_numbers(levels: pd.Index, queries: pd.Index) -> Ints:
    """Match equal numbers, and then those that differ by rounding."""
    if levels.dtype == bool:
        levels = levels.astype(int)
    if queries.dtype == bool:
        queries = queries.astype(int)
    codes = _among(levels, queries)
    unmatched = codes < 0
    codes[unmatched] = rounding.matches(
        np.asarray(levels, dtype=float), np.asarray(queries, dtype=float)[unmatched]
    )
    return codes


def _converted(queries: pd.Index, levels: pd.Index) -> pd.Index | None:
    """Return the queries in the levels' kind, or None if they cannot be read so."""
    level_kind = kind_of(levels)
    query_kind = kind_of(queries)
    try:
        if level_kind == "dates":
            return _as_dates(queries, levels.tz)
        if level_kind == "periods":
            return _as_periods(queries, levels.freq)
        if level_kind == "durations" and query_kind == "text":
            return pd.to_timedelta(queries)
    except (ValueError, TypeError):
        return None
    if level_kind == "numbers" and query_kind == "text":  # as polars and DuckDB hold categories
        numbers = from_text(queries)
        return numbers if numbers is not None and kind_of(numbers) == "numbers" else None
    return queries if query_kind == level_kind else None


def _as_dates(queries: pd.Index, zone: Any) -> pd.Index | None:
    """Text and periods that state no time zone take that of the levels."""
    if kind_of(queries) == "text":
        dates = from_text(queries)
        if dates is None or kind_of(dates) != "dates":
            dates = pd.to_datetime(queries)
        queries = dates if dates.tz else dates.tz_localize(zone)
    elif kind_of(queries) == "periods":
        queries = queries.to_timestamp().tz_localize(zone)
    if kind_of(queries) != "dates" or (queries.tz is None) != (zone is None):
        return None
    return queries


def _as_periods(queries: pd.Index, frequency: Any) -> pd.Index | None:
    kind = kind_of(queries)
    if kind == "dates":
        return queries.tz_localize(None).to_period(frequency)
    if kind == "text":
        return pd.PeriodIndex(queries, freq=frequency)
    if kind == "periods":  # each must lie within one period of the levels' length
        at_start = queries.asfreq(frequency, "start")
        at_end = queries.asfreq(frequency, "end")
        return at_start if at_start.equals(at_end) else None
    return None


def report_lookalikes(name: str, levels: pd.Index) -> None:
    """Warn of text levels that are probably one level, typed in different ways."""
    if kind_of(levels) != "text":
        return
    essentials = pd.Index([_essentials(level) for level in levels])
    if essentials.has_duplicates:
        alike = levels[essentials.duplicated(keep=False)]
        warn(
            f"levels of {name!r} differ only in case, spacing or a final stop, and are kept apart: "
            f"{checks.listing(alike)}"
        )


def _essentials(level: str) -> str:
    words = unicodedata.normalize("NFKC", level).split()
    return "".join(words).casefold().rstrip(".")


def usable_labels(size: int, labels: pd.Index | None, name: str) -> pd.Index:
    """Return an array's labels if each names one level, and otherwise count from zero."""
    if labels is None or labels.nlevels > 1 or not labels.is_unique or labels.hasnans:
        return pd.RangeIndex(size, name=name)
    return plain(labels).rename(name)
