"""Columns of text as numbers, dates or levels."""

import re
import warnings
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
import pandas as pd

from cvxcube import checks
from cvxcube.errors import InputError, warn

MISSING = {"", ".", "..", "-", "--", "–", "—", "?", "na", "n/a", "n.a.", "nan", "nat", "<na>"}
MISSING |= {"null", "none", "nil", "missing", "\\n", "#n/a", "#na", "#null!", "#div/0!", "#value!"}
_SIGNS = str.maketrans({"−": "-", "’": " ", "'": " "})
_WIDE = {code + 0xFEE0: code for code in range(0x21, 0x7F)} | dict.fromkeys(
    [0xA0, 0x2009, 0x202F], 32
)
_CURRENCY = re.compile(r"^([+-]?)[$€£¥] ?| ?[$€£¥]$")
_WHOLE = r"(?:\d+|[1-9]\d?\d?(?:[ G]\d\d\d)+|[1-9]\d?(?:[G]\d\d)+[G]\d\d\d)"  # the last is Indian
_PATTERN = rf"[+-]?(?:(?:{_WHOLE}(?:[M]\d*)?|[M]\d+)(?:e[+-]?\d+)?|inf|infinity)"
_NUMBER = {
    mark: re.compile(_PATTERN.replace("M", mark).replace("G", group), re.IGNORECASE | re.ASCII)
    for mark, group in (".,", ",.")
}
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


def parse(text: str, mark: str) -> float | None:
    """Read a number with this decimal mark and any thousands separators, or return None."""
    text = _CURRENCY.sub(r"\1", text.translate(_WIDE).translate(_SIGNS)).strip()
    if text[:1] == "(" and text[-1:] == ")":  # an accountant's minus
        text = "-" + _CURRENCY.sub(r"\1", text[1:-1])
    if not _NUMBER[mark].fullmatch(text):
        return None
    return float(text.replace(" ", "").replace(",."[mark == ","], "").replace(",", "."))


def without_total(cells: pd.DataFrame) -> pd.DataFrame:
    """Leave out a last row that is labelled as a total, and holds the sum of some column."""
    last = cells.iloc[-1] if len(cells) > 1 else pd.Series([], dtype=object)
    if not any(
        text.casefold().rstrip(":") in ("total", "totals", "grand total", "sum") for text in last
    ):
        return cells
    for mark, (_, column) in product(".,", cells.items()):
        *parts, total = (parse(text, mark) or 0.0 for text in column)
        if total and np.isclose(sum(parts), total, rtol=1e-4, atol=0):
            warn(f"left out line {last.name}, which is the total of the rows above it")
            return cells.iloc[:-1]
    warn(f"line {last.name} is labelled as a total but is not one, so it is read as data")
    return cells


def _readings(texts: Iterable[str]) -> dict[str, dict[str, float | None]]:
    """Read distinct texts under each decimal mark."""
    texts = list(texts)
    return {mark: {text: parse(text, mark) for text in texts} for mark in ".,"}


@dataclass(frozen=True, eq=False)
class Conventions:
    """How one file writes its values. ``cells`` is all of it, as evidence of its decimal mark."""

    cells: pd.DataFrame
    separator: str | None
    decimal: str | None = None
    date_format: str | None = None
    missing: Collection[str] = ()

    def _present(self, column: pd.Series) -> list[str]:
        distinct = column.unique()
        return [t for t in distinct if t.casefold() not in MISSING and t not in self.missing]

    def numbers(self, column: pd.Series) -> pd.Series:
        present = self._present(column)
        if len(signs := sorted(set("$€£¥") & set("".join(present)))) > 1:
            raise InputError(f"{column.name!r} mixes {checks.listing(signs)}; convert it to one")
        readings = _readings(present)
        marks = self.decimal or ".,"
        whole = [mark for mark in marks if None not in readings[mark].values()]
        if not whole:
            nearest = min(marks, key=lambda mark: list(readings[mark].values()).count(None))
            text = next(text for text, value in readings[nearest].items() if value is None)
            way_out = f"correct it, or pass --na {text!r} if it marks a missing value"
            if any(reading[text] is not None for reading in readings.values()):
                way_out = f"the column's decimal mark is {nearest!r}; correct it, or pass --decimal"
            raise InputError(f"{_where(column, text)} is not a number: {way_out}")
        mark = whole[0]
        if len(whole) > 1 and readings["."] != readings[","]:
            mark = self._settle(
                column, next(t for t in present if readings["."][t] != readings[","][t])
            )
        return column.map(readings[mark]).astype(float)

    def _settle(self, column: pd.Series, text: str) -> str:
        """Decide whether the mark in a value such as 1,234 is a decimal one."""
        if self._evident_mark:
            return self._evident_mark
        if "." in text and self.separator != ";":
            return "."
        flags = "pass --decimal . or --decimal ,"
        if "," in text and self.separator == ";":
            warn(f"{_where(column, text)} was read with a decimal comma; to be sure, {flags}")
            return ","
        raise InputError(f"{_where(column, text)} may have a decimal or a thousands mark; {flags}")

    @cached_property
    def _evident_mark(self) -> str | None:
        """The only decimal mark under which some other column of the file is all numbers."""
        marks = set()
        for _, column in self.cells.items():
            readings = _readings(self._present(column[:2000]))
            whole = [mark for mark in readings if None not in readings[mark].values()]
            marks |= set(whole) if len(whole) == 1 else set()
        return marks.pop() if len(marks) == 1 else None

    def labels(self, column: pd.Series) -> pd.Series:
        """Keep text as it is; only an empty cell, or one named by ``--na``, is missing."""
        levels = [text for text in column.unique() if text and text not in self.missing]
        if doubtful := [text for text in levels if text.casefold() in MISSING]:
            warn(
                f"{column.name!r} keeps {checks.listing(doubtful)} as a level; "
                "if it marks a missing value, name it with --na"
            )
        if all(re.fullmatch(r"0|-?[1-9][0-9]{0,14}", text) for text in levels):
            return column.map({text: int(text) for text in levels}).astype("Int64")  # 2 before 10
        values = pd.Series([parse(text, ".") for text in levels], levels, dtype=float).dropna()
        if len(alike := values.index[values.duplicated(keep=False)]):
            warn(
                f"levels of {column.name!r} are equal as numbers, and are kept apart: "
                f"{checks.listing(alike)}"
            )
        return column.where(column.isin(levels))

    def ordered(self, column: pd.Series) -> pd.Series:
        """Read numbers or dates; other text is left for the layout to refuse."""
        present = self._present(column)
        numeric = sum(any(parse(t, mark) is not None for mark in ".,") for t in present[:200])
        if 2 * numeric >= len(present[:200]) and not (
            self.date_format and self._dates(column, present) is not None
        ):
            values = self.numbers(column)
            exact = ((values % 1 == 0) & (values.abs() < 1e15)) | values.isna()
            return values.astype("Int64") if exact.all() else values
        dates = self._dates(column, present)
        return self.labels(column) if dates is None else dates

    def _dates(self, column: pd.Series, present: list[str]) -> pd.Series | None:
        forms = [self.date_format] if self.date_format else _FORMS
        readings = {
            form: _timestamps(present, form)
            for form in forms
            if _timestamps(present[:9], form).count()
        }
        whole = {form: dates for form, dates in readings.items() if not dates.isna().any()}
        if not whole:
            nearest = max(readings.values(), key=pd.Series.count, default=pd.Series())
            if 2 * nearest.count() <= len(present):
                return None
            text = nearest.index[nearest.isna()][0]
            raise InputError(
                f"{_where(column, text)} is not a date like the others; "
                "correct it, or pass --date-format"
            )
        (form, dates), *others = whole.items()
        for other, rival in others:
            if not dates.equals(rival):
                text = dates.index[dates != rival][0]
                raise InputError(
                    f"{_where(column, text)} may have its day or its month first; "
                    f"pass --date-format '{form}' or --date-format '{other}'"
                )
        return pd.Series(dates.reindex(column).array, column.index, name=column.name)


def _timestamps(texts: list[str], form: str) -> pd.Series:
    """Times with an offset are taken to UTC, so that they can be compared."""
    with suppress(ValueError, re.error), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = pd.to_datetime(texts, format=form, errors="coerce", utc=True).tz_localize(None)
        return pd.Series(found, texts)
    raise InputError(f"{form!r} is not a date format; write one as in --date-format '%d/%m/%Y'")


def _where(column: pd.Series, text: str) -> str:
    return f"{text!r} in {column.name!r} (line {column.index[np.argmax(column == text)]})"
