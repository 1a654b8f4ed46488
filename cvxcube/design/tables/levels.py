"""Which values are one level, and where levels lie. Fitting and prediction both ask here."""

import unicodedata
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from cvxcube.core import checks
from cvxcube.core.arrays import EPS, Array, Ints, Mask
from cvxcube.core.errors import InputError, warn
from cvxcube.design.tables.values import from_text, instants, kind_of, on_line, plain

_LAST_DIGITS = 8 * EPS  # what a few operations lose, relative to their result
_ACCUMULATED = 256 * EPS  # what a running sum loses, relative to the largest level
_ISOLATED = 1e-3  # of the gap to the next level; a difference above this is no accident


def distinct(column: Any, name: str) -> tuple[pd.Index, Ints]:
    """Return the levels of a column that has no missing values, and each row's level.

    They are sorted, or in the order of a categorical's categories.
    """
    categorical = isinstance(column.dtype, pd.CategoricalDtype)
    try:
        codes, found = pd.factorize(column, sort=categorical)
        numbers, levels = pd.factorize(plain(found), sort=not categorical)
    except (TypeError, NotImplementedError):
        raise InputError(
            f"the levels of {name!r} are of kinds that cannot be compared; "
            "convert the column to text or to numbers"
        ) from None
    if levels.dtype.kind == "f" and (chosen := _representatives(levels.to_numpy())) is not None:
        kept, merged = np.unique(chosen, return_inverse=True)
        numbers, levels = merged[numbers], levels[kept]
    return levels.rename(name), numbers[codes]


def _representatives(values: Array) -> Ints | None:
    """Group numbers that differ by rounding; each points to the shortest of its group."""
    order = np.flatnonzero(np.isfinite(values))
    order = order[np.argsort(values[order], kind="stable")]
    x = values[order]
    if len(x) < 2:
        return None
    gaps, size = np.diff(x), np.maximum(np.abs(x[1:]), np.abs(x[:-1]))
    same, doubtful = gaps <= _LAST_DIGITS * size, gaps <= _ACCUMULATED * size.max()
    if doubtful.any() and not doubtful.all():
        run, around = np.cumsum(~doubtful), np.pad(gaps[~doubtful], 1, constant_values=np.inf)
        width = np.bincount(run, gaps * doubtful)[run]
        same |= doubtful & (width < _ISOLATED**2 * np.minimum(around[run], around[run + 1]))
    at = np.flatnonzero(_single(x[1:]) == _single(x[:-1]))
    exact, printed = _single(x[at]), _as_printed(x[at])
    same[at] |= (np.minimum(exact, printed) == x[at]) & (np.maximum(exact, printed) == x[at + 1])
    same &= (x[1:] % 1 != 0) | (x[:-1] % 1 != 0)
    if not same.any():
        return None
    group = np.concatenate([[0], np.cumsum(~same)])
    digits, several = np.zeros(len(x)), np.bincount(group)[group] > 1
    digits[several] = np.char.str_len(x[several].astype(str))
    ranked, chosen = np.lexsort((digits, group)), np.arange(len(values))
    chosen[order] = order[ranked[np.searchsorted(group, group)]]
    return chosen


def _single(x: Array) -> Array:
    with np.errstate(over="ignore"):
        return x.astype(np.float32).astype(float)


def _as_printed(x: Array) -> Array:
    """Return the shortest decimal that single precision rounds as it does ``x``."""
    return _single(x).astype(np.float32).astype(str).astype(float)


def measure(values: pd.Index, levels: pd.Index) -> Array | None:
    """Place values of the levels' kind on a line along which falling levels rise."""
    x, ends = (on_line(each, levels[:1]) for each in (values, levels[[0, -1]]))
    return x if x is None or ends is None or ends[0] <= ends[1] else -x


def spacing(levels: pd.Index) -> Array | None:
    """Return the positions by which levels are smoothed, if they have any and lie in order.

    Dates on one day of the month count in months, and those at one time of day in days.
    """
    x = measure(levels, levels)
    if x is None or not (np.isfinite(x).all() and (np.diff(x) > 0).all()):
        return None
    if isinstance(levels, pd.DatetimeIndex):
        clock = levels.tz_localize(None)
        if (clock - clock.normalize()).nunique() == 1 and clock.is_unique:
            monthly = clock.day.nunique() == 1 or clock.is_month_end.all()
            counted = pd.Index(12 * clock.year.astype(int) + clock.month) if monthly else clock
            return measure(counted, counted)
    return x


def find(levels: pd.Index, queries: pd.Index, name: str) -> tuple[Ints, pd.Index]:
    """Return the level of each plain query, or -1; and the queries in the levels' kind."""
    ours, theirs = kind_of(levels), kind_of(queries)
    if not len(queries) or ours == "other values" or (ours, theirs) == ("text", "other values"):
        return _among(levels.astype(object), queries.astype(object)), queries
    if ours == "intervals" and theirs == "numbers" and not levels.is_overlapping:
        return _among(levels, queries), queries
    if ours == "text" != theirs and (read := from_text(levels)) is not None and read.is_unique:
        levels, ours = read, kind_of(read)
    converted = _converted(queries, levels)
    if converted is None:
        cause = f"which are {ours}; convert the column"
        if ours == theirs == "dates":
            cause = "since only one of the two has a time zone; give both one"
        raise InputError(
            f"{checks.listing(queries)} cannot be placed among the levels of {name!r}, {cause}"
        )
    if ours == "numbers":
        return _among_numbers(levels, converted), converted
    if ours in ("dates", "durations"):
        return _among(pd.Index(instants(levels)), pd.Index(instants(converted))), converted
    if ours == "intervals":
        return _among(levels.astype(object), converted.astype(object)), converted
    return _among(levels, converted), converted


def _among(levels: pd.Index, queries: pd.Index) -> Ints:
    return np.array(levels.get_indexer(queries), dtype=np.intp)


def _converted(queries: pd.Index, levels: pd.Index) -> pd.Index | None:
    ours, theirs = kind_of(levels), kind_of(queries)
    with suppress(ValueError, TypeError):
        if ours == "dates":
            if theirs == "text":
                read = from_text(queries)
                queries = pd.to_datetime(queries) if read is None or kind_of(read) != ours else read
                queries = queries if queries.tz else queries.tz_localize(levels.tz)
            elif theirs == "periods":
                queries = queries.to_timestamp().tz_localize(levels.tz)
            if kind_of(queries) != ours or (queries.tz is None) != (levels.tz is None):
                return None
        elif ours == "periods" and theirs == "dates":
            queries = queries.tz_localize(None).to_period(levels.freq)
        elif ours == "periods" == theirs:  # a finer period lies within one of the levels'
            first, last = (queries.asfreq(levels.freq, how) for how in ("start", "end"))
            return first if first.equals(last) else None
        elif ours == "periods" and theirs == "text":
            queries = pd.PeriodIndex(queries, freq=levels.freq)
        elif ours == "durations" and theirs == "text":
            queries = pd.to_timedelta(queries)
        elif ours == "numbers" and theirs == "text" and (read := from_text(queries)) is not None:
            queries = read  # polars and DuckDB hold categories as text
    return queries if kind_of(queries) == ours else None


def _among_numbers(levels: pd.Index, queries: pd.Index) -> Ints:
    """Match equal numbers, and then those that differ by rounding in either precision."""
    levels, queries = (v.astype(int) if v.dtype == bool else v for v in (levels, queries))
    codes = _among(levels, queries)
    order = np.argsort(x := np.asarray(levels, dtype=float), kind="stable")
    order, rest = order[np.isfinite(x[order])], np.flatnonzero(codes < 0)
    x, q = x[order], np.asarray(queries, dtype=float)[rest]
    rest, q = rest[np.isfinite(q)], q[np.isfinite(q)]
    if len(x) and len(rest):
        nearest = np.searchsorted(x[:-1] + np.diff(x) / 2, q)
        gaps = np.diff(x, prepend=-np.inf, append=np.inf)
        room, level = _ISOLATED * np.minimum(gaps[:-1], gaps[1:])[nearest], x[nearest]
        same: Mask = np.abs(q - level) <= _ACCUMULATED * np.abs(x).max()
        at = np.flatnonzero(_single(q) == _single(level))
        for side in (q[at], level[at]):
            same[at] |= (side == _single(side)) | (side == _as_printed(side))
        same &= (np.abs(q - level) < room) & ((q % 1 != 0) | (level % 1 != 0))
        codes[rest[same]] = order[nearest[same]]
    return codes


def _skeleton(level: str) -> str:
    return "".join(unicodedata.normalize("NFKC", level).split()).casefold().rstrip(".")


def report_lookalikes(name: str, levels: pd.Index) -> None:
    if kind_of(levels) != "text":
        return
    keys = pd.Index([_skeleton(level) for level in levels])
    if keys.has_duplicates:
        alike = levels[keys.duplicated(keep=False)]
        warn(
            f"levels of {name!r} differ only in case, spacing or a final stop, and are kept apart: "
            f"{checks.listing(alike)}"
        )


def usable_labels(size: int, labels: pd.Index | None, name: str) -> pd.Index:
    """Return an array's labels if each names one level, and otherwise count from zero."""
    usable = labels is not None and labels.nlevels == 1 and labels.is_unique and not labels.hasnans
    return (plain(labels) if usable else pd.RangeIndex(size)).rename(name)
