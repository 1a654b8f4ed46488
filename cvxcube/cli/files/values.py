"""Columns of cells as numbers, dates or levels. A typed cell keeps its value."""

import re
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from cvxcube.cli.files import dates
from cvxcube.cli.files.names import tidy
from cvxcube.cli.files.numbers import is_missing, is_number, parse, value_of
from cvxcube.cli.files.options import Options
from cvxcube.cli.files.sheets import Sheet, as_text, distinct_cells, holds_text
from cvxcube.cli.files.sources import choices
from cvxcube.core import checks
from cvxcube.core.errors import InputError, warn
from cvxcube.design.tables.ordered_text import fiscal_years
from cvxcube.design.tables.values import kind_of, plain

Reading = dict[Any, float | None]


def _readings(cells: list[Any]) -> dict[str, Reading]:
    return {mark: {cell: value_of(cell, mark) for cell in cells} for mark in ".,"}


@dataclass(frozen=True, eq=False)
class Conventions:
    """How one file writes its values. All of its sheet is evidence of its decimal mark."""

    sheet: Sheet
    options: Options

    def _marked(self, cell: Any) -> bool:
        """Whether a cell is empty, or named by ``--na``."""
        return cell == "" or (bool(self.options.na) and as_text(cell) in self.options.na)

    def _present(self, cells: list[Any]) -> list[Any]:
        return list(dict.fromkeys(c for c in cells if not (is_missing(c) or self._marked(c))))

    def _where(self, column: pd.Series, cell: Any) -> str:
        cells, codes = distinct_cells(column)
        places = [k for k, each in enumerate(cells) if as_text(each) == as_text(cell)]
        row = self.sheet.name_rows(column.index[np.isin(codes, places)][:1])
        return f"{as_text(cell)!r} in {column.name!r} ({row})"

    def _typed(self, column: pd.Series) -> pd.Series:
        codes = [value for text in self.options.na if (value := parse(text, ".")) is not None]
        return column.mask(column.isin(codes)) if codes and column.dtype.kind in "fiu" else column

    def numbers(self, column: pd.Series) -> pd.Series:
        if not holds_text(column):
            return self._typed(column)
        cells, codes = distinct_cells(column)
        reading = self._reading(column, self._present(cells))
        values = np.array([reading.get(cell) for cell in cells], dtype=float)
        return pd.Series(values[codes], column.index, name=column.name)

    def _reading(self, column: pd.Series, present: list[Any]) -> Reading:
        readings, marks = _readings(present), self.options.decimal or ".,"
        whole = [mark for mark in marks if None not in readings[mark].values()]
        if not whole:
            nearest = min(marks, key=lambda mark: list(readings[mark].values()).count(None))
            cell = next(cell for cell, value in readings[nearest].items() if value is None)
            way_out = "correct it"
            if is_number(cell):
                way_out = f"the column's decimal mark is {nearest!r}; correct it"
            elif not re.search(r"\d", text := as_text(cell)) and len(present) > 1:
                way_out += f", or pass {choices('--na', [text])} if it marks a missing value"
            raise InputError(f"{self._where(column, cell)} is not a number: {way_out}")
        texts = [cell for cell in present if isinstance(cell, str)]
        if len(signs := sorted(set("$€£¥%") & set("".join(texts)))) > 1:
            raise InputError(f"{column.name!r} mixes {checks.listing(signs)}; convert it to one")
        bare = [c for c in present if "%" not in str(c) and readings[whole[0]][c]] if signs else []
        if bare and signs == ["%"]:
            raise InputError(
                f"{self._where(column, bare[0])} has no % sign, as others do, so it may be a "
                "fraction or a percentage; write them all alike"
            )
        doubtful = [text for text in texts if readings["."][text] != readings[","][text]]
        return readings[self._settle(column, doubtful[0]) if whole[1:] and doubtful else whole[0]]

    def _settle(self, column: pd.Series, text: str) -> str:
        """Decide whether the mark in a value such as 1,234 is a decimal one."""
        if self.evident_mark:
            return self.evident_mark
        if "." in text and self.sheet.separator != ";":
            return "."
        flags, where = "pass --decimal . or --decimal ,", self._where(column, text)
        if "," in text and self.sheet.separator == ";":
            warn(f"{where} was read with a decimal comma; to be sure, {flags}")
            return ","
        raise InputError(f"{where} may have a decimal or a thousands mark; {flags}")

    @cached_property
    def evident_mark(self) -> str | None:
        """The only decimal mark under which some column of the file is all numbers."""
        marks = set()
        for _, column in self.sheet.cells.items():
            cells = distinct_cells(column.iloc[:2000])[0] if holds_text(column) else []
            readings = _readings(self._present(cells))
            whole = [mark for mark in readings if None not in readings[mark].values()]
            marks |= set(whole) if len(whole) == 1 else set()
        return marks.pop() if len(marks) == 1 else None

    def labels(self, column: pd.Series) -> pd.Series:
        """Keep text as it is; only an empty cell, or one named by ``--na``, is missing."""
        if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
            return column.cat.remove_categories(list(filter(self._marked, column.cat.categories)))
        if not holds_text(column):
            return _whole(self._typed(column))
        cells, codes = distinct_cells(column)
        kept = list(dict.fromkeys(cell for cell in cells if not self._marked(cell)))
        if doubtful := list(filter(is_missing, kept)):
            flag = choices("--na", doubtful).replace(" or --na", " --na")
            warn(
                f"{column.name!r} keeps {checks.listing(doubtful)} as a level; "
                f"if it marks a missing value, pass {flag}"
            )
        return _categorical(column, cells, codes, kept, self._levels(str(column.name), kept))

    def _levels(self, name: str, cells: list[Any]) -> pd.Index:
        """Numbers that are written in their shortest form are numbers, so 2 comes before 10."""
        if not any(isinstance(cell, str | bool) for cell in cells):
            typed = plain(pd.Index(cells, dtype=object))
            if kind_of(typed) not in ("numbers", "other values"):
                return typed
        texts = list(map(as_text, cells))
        if all(re.fullmatch(r"0|-?[1-9][0-9]{0,14}", text) for text in texts):
            return pd.Index(list(map(int, texts)))
        values = pd.Series([parse(text, ".") for text in texts], texts, dtype=float).dropna()
        alike = values.index[values.duplicated(keep=False)].unique()
        if len(alike) > 1:
            warn(
                f"levels of {name!r} are equal as numbers, and are kept apart: "
                f"{checks.listing(alike)}"
            )
        shortest = sum(text in (repr(value), as_text(value)) for text, value in values.items())
        return pd.Index(values.array if shortest == len(texts) and len(alike) < 2 else texts)

    def text(self, column: pd.Series) -> pd.Series:
        return column.map(
            lambda cell: None if pd.isna(cell) or self._marked(cell) else tidy(as_text(cell))
        )

    def either(self, column: pd.Series) -> pd.Series:
        """Read numbers and dates as such, and anything else as labels."""
        if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
            return self.labels(column)
        read = self.ordered(column)
        if not isinstance(read.dtype, pd.CategoricalDtype):
            return read
        if kind_of(read.cat.categories) == "text":
            return self.labels(column)
        values = pd.Series(read.cat.categories).reindex(read.cat.codes)
        return values.set_axis(column.index).rename(column.name)

    def ordered(self, column: pd.Series) -> pd.Series:
        """Read numbers or dates; other text is left for the layout to order."""
        stated = self.options.date_format
        if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
            return self.labels(column)
        if not holds_text(column) and not (stated and column.dtype.kind in "fiu"):
            return _whole(self._typed(column))
        cells, codes = distinct_cells(column)
        present = self._present(cells)
        numeric = 2 * sum(map(is_number, present[:200])) >= len(present[:200])
        texts = list(map(as_text, present))
        if stated or not (numeric or fiscal_years(texts) is not None):
            typed = not any(isinstance(cell, str) or is_number(cell) for cell in present)
            read = partial(dates.read, list(dict.fromkeys(texts)))
            found = None if typed else read(stated, partial(self._where, column))
            if found is not None:
                return _categorical(column, cells, codes, present, pd.Index(found[texts]))
        if numeric:
            reading = self._reading(column, present)
            values = pd.Index(_whole(pd.Series(reading.values(), dtype=float)))
            return _categorical(column, cells, codes, present, values)
        return _categorical(column, cells, codes, present, self._levels(str(column.name), present))


def _whole(column: pd.Series) -> pd.Series:
    if column.dtype.kind != "f":
        return column
    exact = ((column % 1 == 0) & (column.abs() < 1e15)) | column.isna()
    return column.astype("Int64") if exact.all() else column


def _categorical(
    column: pd.Series, cells: list[Any], codes: Any, kept: list[Any], values: pd.Index
) -> pd.Series:
    """Give each row the value of its cell, or none if the cell is not among those ``kept``."""
    numbers, levels = pd.factorize(values, sort=True)
    number = dict(zip(kept, numbers.tolist(), strict=True))
    rows = np.array([number.get(cell, -1) for cell in cells], dtype=np.int32)[codes]
    return pd.Series(pd.Categorical.from_codes(rows, levels), column.index, name=column.name)
