"""Text whose order and spacing are evident: calendar names, periods, bands and amounts.

Each reader takes all the labels of a factor, and returns their positions, or None.
"""

import datetime
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from cvxcube.core.arrays import Array
from cvxcube.design.tables.amounts import amounts

_MONTHS = [
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
]
_WEEKDAYS = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
_DAYS_BEFORE_MONTH = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])
_FEBRUARY = 1  # months count from zero
_CENTURY = 100
_PARTS_PER_YEAR = {"h": 2, "q": 4, "m": 12, "w": 53}  # halves, quarters, months and weeks

_YEAR = r"(?:[fc]y ?)?'?(?P<year>\d{4}|\d\d)"
_PART = r"(?P<kind>q|qtr|quarter|h|m|w|wk|week) ?(?P<number>\d\d?)"
_MONTH = r"(?P<month>[a-z]{3,9})\.?"
_PERIODS = [
    rf"{_YEAR}[ ./_-]?{_PART}",  # 2020-q1
    rf"{_PART}[ ,./_'-]+{_YEAR}",  # q1 2020
    rf"(?P<number>\d)(?P<kind>[qh])[ ./_-]?{_YEAR}",  # 1q20
    rf"{_YEAR}[ ./_-]?{_MONTH}",  # 2020 jan
    rf"{_MONTH}[ ,./_-]*{_YEAR}",  # jan-20
]
_FISCAL_YEAR = r"fy ?'?(\d\d)"
_SPAN_OF_YEARS = r"(?:fy ?)?(\d{4}|\d\d(?=/))[-–/](\d{4}|\d\d)"
_TIME_OF_DAY = r"(?P<hour>\d\d?)(?::(?P<minute>\d\d))? ?(?:(?P<half>[ap])\.?m\.?)?"


def positions(labels: Iterable[str]) -> Array | None:
    """Return where each label lies, or None unless one reading gives all a place of their own."""
    texts = list(map(_normalised, labels))
    for read in (_calendar_names, fiscal_years, _periods, _times_of_day, amounts):
        places = read(texts)
        if places is not None and len(np.unique(places)) == len(texts):
            return places
    return None


def cyclic(labels: Iterable[str]) -> bool:
    """Whether these are months or weekdays, which may start anywhere."""
    return _calendar_names(list(map(_normalised, labels))) is not None


def unwrapped(values: Sequence[float] | Array, period: float) -> Array:
    """Cut a circle at its widest gap; of gaps that tie, at the one across zero.

    So the years 98, 99 and 00 become 98, 99 and 100.
    """
    x = np.asarray(values, dtype=float)
    ascending = np.unique(x)
    gap_before = np.diff(ascending, prepend=ascending[-1] - period)
    first = ascending[np.argmax(gap_before)]
    return np.where(x < first, x + period, x)


def fiscal_years(texts: Sequence[str]) -> Array | None:
    """Read ``2019-20``, ``2019/2020`` or ``FY20``, and longer spans of one length."""
    years = _match_all(_FISCAL_YEAR, texts)
    if years is not None:
        return unwrapped([int(match[1]) for match in years], _CENTURY)
    spans = _match_all(_SPAN_OF_YEARS, texts)
    if spans is None:
        return None
    first, last = np.array([match.groups() for match in spans], dtype=float).T
    lengths = set((last - first) % _CENTURY)
    if len(lengths) > 1:
        return None
    may_be_months = last.max() <= 12 or first.min() < _CENTURY
    if lengths != {1} and may_be_months:
        return None
    return unwrapped(first, _CENTURY) if first.max() < _CENTURY else first


def _normalised(label: str) -> str:
    """Return a label in lower case, with plain dashes, single spaces and no currency."""
    text = unicodedata.normalize("NFKC", label).casefold()
    text = re.sub("[$€£¥]", "", text)
    text = re.sub("[‐‑–—−]", "-", text)
    return " ".join(text.split())


def _match_all(pattern: str, texts: Sequence[str]) -> list[re.Match[str]] | None:
    matches = []
    for text in texts:
        match = re.fullmatch(pattern, text, re.IGNORECASE)
        if match is None:
            return None
        matches.append(match)
    return matches


def _places_among(names: Sequence[str], words: Iterable[str]) -> list[int] | None:
    """Find the one name that each word spells or abbreviates."""
    places = []
    for word in words:
        found = [k for k, name in enumerate(names) if name.startswith(word.rstrip("."))]
        if len(found) != 1 or len(word) < 2:
            return None
        places.append(found[0])
    return places


def _calendar_names(texts: Sequence[str]) -> Array | None:
    for names in (_MONTHS, _WEEKDAYS):
        places = _places_among(names, texts)
        if places is not None:
            return unwrapped(places, len(names))
    return None


def _periods(texts: Sequence[str]) -> Array | None:
    """Read quarters, halves, months or weeks, each with its year."""
    for pattern in _PERIODS:
        matches = _match_all(pattern, texts)
        if matches is None:
            continue
        written_years = np.array([float(match["year"]) for match in matches])
        read = _named_months if "month" in matches[0].groupdict() else _numbered_parts
        places = read(matches, written_years)
        if places is not None:
            return places
    return None


def _in_full(years: Array) -> Array:
    """Give two-digit years a century. Only their differences matter, so any will do."""
    return 2000 + unwrapped(years, _CENTURY) if years.max() < _CENTURY else years


def _numbered_parts(matches: Sequence[re.Match[str]], written_years: Array) -> Array | None:
    """Count quarters, halves, months or weeks that are given by number."""
    kinds = {match["kind"][0] for match in matches}
    if len(kinds) > 1:
        return None
    kind = kinds.pop()
    parts = np.array([int(match["number"]) - 1 for match in matches], dtype=float)
    if parts.min() < 0 or parts.max() >= _PARTS_PER_YEAR[kind]:
        return None
    years = _in_full(written_years)
    if kind == "w":  # years differ in their number of weeks
        return np.asarray(np.array([_first_week(int(year)) for year in years]) + parts)
    return np.asarray(_PARTS_PER_YEAR[kind] * years + parts)


def _first_week(year: int) -> float:
    """Count the weeks up to a year's first, which by ISO 8601 holds the fourth of January."""
    fourth = datetime.date(max(year, 1), 1, 4)
    monday = fourth.toordinal() - fourth.weekday()
    return monday / 7


def _named_months(matches: Sequence[re.Match[str]], numbers: Array) -> Array | None:
    """Read ``Oct-20`` as a month of 2020, or as a day of October if that leaves fewer gaps."""
    places = _places_among(_MONTHS, [match["month"] for match in matches])
    if places is None:
        return None
    months = np.array(places)
    as_months: Array = 12 * _in_full(numbers) + months
    if numbers.min() < 1 or numbers.max() > 31:
        return as_months

    days = _DAYS_BEFORE_MONTH[months] + numbers
    days_in_year = 365
    if ((months == _FEBRUARY) & (numbers == 29)).any():
        days[months > _FEBRUARY] += 1
        days_in_year = 366
    return min(as_months, unwrapped(days, days_in_year), key=_span_in_steps)


def _span_in_steps(places: Array) -> float:
    """Return the range of some places, in units of their smallest gap."""
    gaps = np.diff(np.sort(places))
    if not len(gaps):
        return 0.0
    return float(np.ptp(places) / gaps.min()) if gaps.min() > 0 else np.inf


def _times_of_day(texts: Sequence[str]) -> Array | None:
    """Read ``9:30``, ``9 am`` or ``9:30 p.m.``, in hours."""
    matches = _match_all(_TIME_OF_DAY, texts)
    if matches is None or not all(match["minute"] or match["half"] for match in matches):
        return None
    return np.array([_hours(match) for match in matches])


def _hours(time: re.Match[str]) -> float:
    hour = int(time["hour"])
    if time["half"] == "a":
        hour %= 12
    elif time["half"] == "p":
        hour = hour % 12 + 12
    return hour + int(time["minute"] or 0) / 60
