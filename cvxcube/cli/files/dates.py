"""Dates and times as people write them."""

import datetime
import re
import shlex
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from cvxcube.cli.files.sheets import as_text
from cvxcube.core.errors import InputError, warn
from cvxcube.design.tables.ordered_text import unwrapped

_YEAR_LAST = ["%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y", "%d.%m.%Y", "%d-%b-%Y", "%d %b %Y"]
_SHORT_DATES = [*_YEAR_LAST, *(form.replace("Y", "y") for form in _YEAR_LAST), "%Y/%m/%d"]
_LONG_DATES = ["%d %B %Y", "%b %d, %Y", "%B %d, %Y"]
_MONTHS = ["%b %Y", "%B %Y", "%b-%Y", "%m/%Y"]
_TIMES = ["%H:%M", "%H:%M:%S", "%I:%M %p", "%I:%M:%S %p"]
_DATES_WITH_TIMES = [f"{date} {time}" for date in _SHORT_DATES for time in _TIMES]
_FORMATS = ["ISO8601", *_SHORT_DATES, *_LONG_DATES, *_MONTHS, *_TIMES, *_DATES_WITH_TIMES]

_UTC_OFFSET = re.compile(r"\d:\d\d(?::\d\d(?:\.\d+)?)? ?(Z|UTC|[+-]\d\d:?(?:\d\d)?)$")
_SAMPLED_TEXTS = 9  # a format that fits none of the first few texts is not tried on the rest
_CENTURY = 100
_YEARS_AHEAD = 15  # a two-digit year further off than this lies in the past

Locate = Callable[[str], str]  # quotes a text for a message, with its column and row


def read(texts: list[str], stated: str | None, locate: Locate) -> pd.Series | None:
    """Return the date of each text, by the one format that fits all; None if most are no dates."""
    readings = {
        form: _parsed(texts, form)
        for form in ([stated] if stated else _FORMATS)
        if _parsed(texts[:_SAMPLED_TEXTS], form).notna().any()
    }
    fitting = [form for form, dates in readings.items() if not dates.hasnans]
    if not fitting:
        nearest = max(readings.values(), key=pd.Series.count, default=pd.Series())
        if nearest.count() <= len(texts) / 2:
            return None
        raise InputError(
            f"{locate(nearest.index[nearest.isna()][0])} is not a date like the others; "
            "correct it, or pass --date-format"
        )

    form, *rivals = fitting
    dates = readings[form]
    for rival in rivals:
        ambiguous = dates.index[dates != readings[rival]]
        if len(ambiguous):
            raise InputError(
                f"{locate(ambiguous[0])} may have its day or its month first; "
                f"pass --date-format {_quoted(form)} or --date-format {_quoted(rival)}"
            )
    if "%y" in form:
        dates = _in_its_century(dates, locate)
    return _in_its_zone(dates, locate)


def with_lost_zeros(cells: list[Any]) -> list[str]:
    """Return the cells as text, with ``2020.10`` for a month that a program took for ``2020.1``.

    That has happened if the cells are numbers, or if others are written like ``2020.09``.
    """
    texts = list(map(as_text, cells))
    if not all(re.fullmatch(r"\d+\.\d+", text) for text in texts):
        return texts
    decimals = [text.partition(".")[2] for text in texts]
    are_numbers = not any(isinstance(cell, str) for cell in cells)
    if not are_numbers and not any(digits.startswith("0") for digits in decimals):
        return texts
    width = max(map(len, decimals), default=0)
    return [text.ljust(text.index(".") + 1 + width, "0") for text in texts]


def _quoted(form: str) -> str:
    """Quote a format for a shell, even where it need not be, to set it off from the sentence."""
    quoted = shlex.quote(form)
    return f"'{form}'" if quoted == form else quoted


def _parsed(texts: list[str], form: str) -> pd.Series:
    """Times with an offset are taken to UTC, so that they can be compared."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            in_utc = pd.to_datetime(texts, format=form, errors="coerce", utc=True)
    except (ValueError, re.error):
        raise InputError(
            f"{form!r} is not a date format; write one as in --date-format '%d/%m/%Y'"
        ) from None
    return pd.Series(in_utc.tz_localize(None), texts)


def _in_its_century(dates: pd.Series, locate: Locate) -> pd.Series:
    """Give two-digit years the shortest span, ending as late as is plausible."""
    years = unwrapped(dates.dt.year.to_numpy() % _CENTURY, _CENTURY)
    latest = datetime.date.today().year + _YEARS_AHEAD
    centuries = (latest - years.max()) // _CENTURY
    years += centuries * _CENTURY
    if np.ptp(years) > _CENTURY / 2:
        warn(
            f"{locate(dates.index[0])} has no century, and the column was read as running from "
            f"{years.min():.0f} to {years.max():.0f}; if that is wrong, write the years in full"
        )
    shifts = years.astype(int) - dates.dt.year
    return dates.groupby(shifts).transform(lambda part: part + pd.DateOffset(years=part.name))


def _in_its_zone(dates: pd.Series, locate: Locate) -> pd.Series:
    """Keep one offset; leave several in UTC."""
    matches = map(_UTC_OFFSET.search, dates.index)
    offsets = pd.Series([match[1] if match else None for match in matches])
    if offsets.isna().all():
        return dates
    if offsets.hasnans:
        text = dates.index[offsets.isna()][0]
        raise InputError(f"{locate(text)} has no offset from UTC, as the others do; give it one")
    in_utc = dates.dt.tz_localize("UTC")
    if offsets.nunique() > 1:
        return in_utc
    return in_utc.dt.tz_convert(pd.Timestamp(f"2000-01-01 00:00{offsets[0]}").tz)
