"""Dates and times as people write them."""

import datetime
import re
import shlex
import warnings
from collections.abc import Callable
from contextlib import suppress

import numpy as np
import pandas as pd

from cvxcube.core.errors import InputError, warn
from cvxcube.design.tables.ordered_text import unwrapped

_DAYS = ["%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y", "%d.%m.%Y", "%d-%b-%Y", "%d %b %Y"]
_DATES = [*_DAYS, *(form.replace("Y", "y") for form in _DAYS), "%Y/%m/%d", "%d %B %Y"]
_DATES += ["%b %d, %Y", "%B %d, %Y", "%b %Y", "%B %Y", "%b-%Y", "%m/%Y"]
_TIMES = ["%H:%M", "%H:%M:%S", "%I:%M %p", "%I:%M:%S %p"]
_FORMS = [
    "ISO8601",
    *_DATES,
    *_TIMES,
    *(f"{date} {time}" for date in _DATES[:15] for time in _TIMES),
]
_OFFSET = re.compile(r"\d:\d\d(?::\d\d(?:\.\d+)?)? ?(Z|UTC|[+-]\d\d:?(?:\d\d)?)$")
_YEARS_AHEAD = 15  # a two-digit year further off than this lies in the past


def read(texts: list[str], stated: str | None, where: Callable[[str], str]) -> pd.Series | None:
    """Return the date of each text, by the one format that fits all; None if most are no dates."""
    forms = [form for form in ([stated] if stated else _FORMS) if _parsed(texts[:9], form).count()]
    readings = {form: _parsed(texts, form) for form in forms}
    whole = {form: dates for form, dates in readings.items() if not dates.isna().any()}
    if not whole:
        nearest = max(readings.values(), key=pd.Series.count, default=pd.Series())
        if 2 * nearest.count() <= len(texts):
            return None
        raise InputError(
            f"{where(nearest.index[nearest.isna()][0])} is not a date like the others; "
            "correct it, or pass --date-format"
        )
    (form, dates), *others = whole.items()
    for other, rival in others:
        if not dates.equals(rival):
            raise InputError(
                f"{where(dates.index[dates != rival][0])} may have its day or its month first; "
                f"pass --date-format {_quoted(form)} or --date-format {_quoted(other)}"
            )
    return _in_its_zone(_in_its_century(dates, where) if "%y" in form else dates, where)


def _quoted(form: str) -> str:
    return form.join("''") if shlex.quote(form) == form else shlex.quote(form)


def _parsed(texts: list[str], form: str) -> pd.Series:
    """Times with an offset are taken to UTC, so that they can be compared."""
    with suppress(ValueError, re.error), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = pd.to_datetime(texts, format=form, errors="coerce", utc=True).tz_localize(None)
        return pd.Series(found, texts)
    raise InputError(f"{form!r} is not a date format; write one as in --date-format '%d/%m/%Y'")


def _in_its_century(dates: pd.Series, where: Callable[[str], str]) -> pd.Series:
    """Give two-digit years the shortest span, ending as late as is plausible."""
    years = unwrapped(dates.dt.year.to_numpy() % 100, 100)
    years += (datetime.date.today().year + _YEARS_AHEAD - years.max()) // 100 * 100
    if np.ptp(years) > 50:
        warn(
            f"{where(dates.index[0])} has no century, and the column was read as running from "
            f"{years.min():.0f} to {years.max():.0f}; if that is wrong, write the years in full"
        )
    shifts = years.astype(int) - dates.dt.year
    return dates.groupby(shifts).transform(lambda part: part + pd.DateOffset(years=part.name))


def _in_its_zone(dates: pd.Series, where: Callable[[str], str]) -> pd.Series:
    """Keep one offset; leave several in UTC."""
    offsets = pd.Series([match and match[1] for match in map(_OFFSET.search, dates.index)])
    if offsets.isna().all():
        return dates
    if offsets.hasnans:
        text = dates.index[offsets.isna()][0]
        raise InputError(f"{where(text)} has no offset from UTC, as the others do; give it one")
    zone = pd.Timestamp(f"2000-01-01 00:00{offsets[0]}").tz if offsets.nunique() == 1 else "UTC"
    return dates.dt.tz_localize("UTC").dt.tz_convert(zone)
