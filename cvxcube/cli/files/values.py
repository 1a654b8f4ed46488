"""The rules that turn cells into numbers, dates or levels, for every format and size of file.

Only text is parsed: a typed cell keeps its value.
"""

import re
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from cvxcube.cli.files import dates
from cvxcube.cli.files.names import tidy
from cvxcube.cli.files.numbers import DECIMAL_MARKS, is_missing, is_number, parse, value_of
from cvxcube.cli.files.options import Options, Role
from cvxcube.cli.files.sheets import EXACT_INTEGERS, Sheet, as_text, distinct_cells, holds_text
from cvxcube.cli.files.sources import with_value
from cvxcube.core import checks
from cvxcube.core.arrays import Ints
from cvxcube.core.errors import InputError, warn
from cvxcube.design.tables.ordered_text import fiscal_years
from cvxcube.design.tables.values import kind_of, plain

EVIDENCE_ROWS = 2000  # the rows that are searched for a sign of the decimal mark
_SAMPLED_CELLS = 200  # the different cells that show whether a factor holds numbers
_SHORTEST_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,14}")
_UNIT_SIGNS = set("$€£¥%")

Reading = dict[Any, float | None]  # the number in each cell under one decimal mark, or None


@dataclass(frozen=True, eq=False)
class Conventions:
    """How one file writes its values, as its sheet and the user's flags show."""

    sheet: Sheet
    options: Options

    def read(self, column: pd.Series, role: Role) -> pd.Series:
        """Turn a column's cells into the values that its role calls for."""
        if role == "numbers":
            return self._numbers(column)
        if role == "text":
            return column.map(self._text)
        if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
            declared = filter(self._is_declared_missing, column.cat.categories)
            return column.cat.remove_categories(list(declared))
        if role == "labels":
            return self._labels(column)
        if role == "ordered":
            return self._ordered(column)
        return self._either(column)

    @cached_property
    def evident_mark(self) -> str | None:
        """The only decimal mark under which some column of the file is all numbers."""
        marks: set[str] = set()
        for _, column in self.sheet.first_rows(EVIDENCE_ROWS).items():
            if not holds_text(column):
                continue
            cells, _ = distinct_cells(column)
            present = self._present(cells)
            possible = [mark for mark in DECIMAL_MARKS if _are_numbers(present, mark)]
            if len(possible) == 1:
                marks.update(possible)
        return marks.pop() if len(marks) == 1 else None

    @cached_property
    def missing_numbers(self) -> list[float]:
        """The numbers that ``--na`` names. They are missing however a cell spells them."""
        numbers = []
        for text in filter(is_number, self.options.na):
            own_mark = self.options.decimal or self.evident_mark or "."
            readings = (parse(text, mark) for mark in (own_mark, *DECIMAL_MARKS))
            numbers.append(next(number for number in readings if number is not None))
        return numbers

    # One method for each role.

    def _numbers(self, column: pd.Series) -> pd.Series:
        if not holds_text(column):
            return self._without_missing_numbers(column)
        cells, codes = distinct_cells(column)
        reading = self._reading(column, self._present(cells))
        values = np.array([reading.get(cell) for cell in cells], dtype=float)
        numbers = pd.Series(values[codes], column.index, name=column.name)
        return self._without_missing_numbers(numbers)

    def _text(self, cell: Any) -> str | None:
        if pd.isna(cell):
            return None
        text = tidy(as_text(cell))
        return None if self._is_declared_missing(text) else text

    def _labels(self, column: pd.Series) -> pd.Series:
        """Keep text as it is; only an empty cell, or one named by ``--na``, is missing."""
        if not holds_text(column):
            return self._typed_levels(column)
        cells, codes = distinct_cells(column)
        kept = [cell for cell in dict.fromkeys(cells) if not self._is_declared_missing(cell)]
        doubtful = list(filter(is_missing, kept))
        if doubtful:
            flags = " ".join(with_value("--na", cell) for cell in doubtful)
            warn(
                f"{column.name!r} keeps {checks.listing(doubtful)} as a level; "
                f"if it marks a missing value, pass {flags}"
            )
        return _categorical(column, cells, codes, kept, _levels(str(column.name), kept))

    def _ordered(self, column: pd.Series) -> pd.Series:
        """Read numbers or dates; other text is left for the layout to order."""
        may_be_dates = self.options.date_format and column.dtype.kind in "fiu"
        if not holds_text(column) and not may_be_dates:
            return self._typed_levels(column)
        cells, codes = distinct_cells(column)
        present = self._present(cells)
        sample = present[:_SAMPLED_CELLS]
        mostly_numbers = sum(map(is_number, sample)) >= len(sample) / 2

        values = self._dates(column, present, mostly_numbers)
        if values is None and mostly_numbers:
            numbers = pd.Series(self._reading(column, present).values(), dtype=float)
            values = pd.Index(self._typed_levels(numbers))
        if values is None:
            values = _levels(str(column.name), present)
        return _categorical(column, cells, codes, present, values)

    def _either(self, column: pd.Series) -> pd.Series:
        """Read numbers and dates as such, and anything else as labels."""
        ordered = self._ordered(column)
        if not isinstance(ordered.dtype, pd.CategoricalDtype):
            return ordered
        if kind_of(ordered.cat.categories) == "text":
            return self._labels(column)
        values = pd.Series(ordered.cat.categories).reindex(ordered.cat.codes)
        return values.set_axis(column.index).rename(column.name)

    # Missing values.

    def _is_declared_missing(self, cell: Any) -> bool:
        """Whether a cell is empty, or named by ``--na``."""
        return cell == "" or (bool(self.options.na) and as_text(cell) in self.options.na)

    def _present(self, cells: list[Any]) -> list[Any]:
        """Return the different cells that are not missing in any spelling."""
        return [
            cell
            for cell in dict.fromkeys(cells)
            if not is_missing(cell) and not self._is_declared_missing(cell)
        ]

    def _without_missing_numbers(self, column: pd.Series) -> pd.Series:
        if column.dtype.kind not in "fiu" or not self.missing_numbers:
            return column
        missing = np.array(self.missing_numbers)
        if column.dtype == np.float32:  # which holds -99.9 less exactly
            missing = missing.astype(np.float32)
        return column.mask(column.isin(missing))

    def _typed_levels(self, column: pd.Series) -> pd.Series:
        """Keep the values, but make integers of a column of whole numbers."""
        column = self._without_missing_numbers(column)
        if column.dtype.kind != "f":
            return column
        whole = (column == column.round()) & (column.abs() < EXACT_INTEGERS)
        return column.astype("Int64") if (whole | column.isna()).all() else column

    # Numbers and dates in text.

    def _dates(self, column: pd.Series, cells: list[Any], mostly_numbers: bool) -> pd.Index | None:
        """Return the date in each cell, or None if they are not dates that need reading."""
        stated = self.options.date_format
        if mostly_numbers and not stated:
            return None
        if not any(isinstance(cell, str) or is_number(cell) for cell in cells):
            return None
        texts = list(map(as_text, cells))
        if not stated and fiscal_years(texts) is not None:  # 2005-06 is not June
            return None
        if stated and "." in stated:
            texts = dates.with_lost_zeros(cells)
        found = dates.read(list(dict.fromkeys(texts)), stated, partial(self._locate, column))
        return None if found is None else pd.Index(found[texts])

    def _reading(self, column: pd.Series, cells: list[Any]) -> Reading:
        """Read every cell as a number under one decimal mark, or say why that cannot be done."""
        marks = [self.options.decimal] if self.options.decimal else DECIMAL_MARKS
        readings = {mark: {cell: value_of(cell, mark) for cell in cells} for mark in marks}
        possible = [mark for mark in marks if None not in readings[mark].values()]
        if not possible:
            raise self._not_a_number(column, readings)
        reading = readings[possible[0]]
        self._check_unit_signs(column, reading)
        if len(possible) > 1:
            for cell in cells:
                if isinstance(cell, str) and readings["."][cell] != readings[","][cell]:
                    return readings[self._settle_mark(column, cell)]
        return reading

    def _not_a_number(self, column: pd.Series, readings: dict[str, Reading]) -> InputError:
        """Name the first cell that fails under the decimal mark that suits the most."""
        failures = {
            mark: [cell for cell, value in reading.items() if value is None]
            for mark, reading in readings.items()
        }
        mark = min(failures, key=lambda each: len(failures[each]))
        cell = failures[mark][0]
        text = as_text(cell)
        way_out = "correct it"
        if len(readings[mark]) == len(failures[mark]) == 2:
            way_out = "for a response with two labels, pass --loss binomial with a --formula"
        elif is_number(cell):
            way_out = f"the column's decimal mark is {mark!r}; correct it"
        elif not re.search(r"\d", text) and len(readings[mark]) > 1:
            way_out += f", or pass {with_value('--na', text)} if it marks a missing value"
        return InputError(f"{self._locate(column, cell)} is not a number: {way_out}")

    def _check_unit_signs(self, column: pd.Series, reading: Reading) -> None:
        characters = set("".join(cell for cell in reading if isinstance(cell, str)))
        signs = sorted(characters & _UNIT_SIGNS)
        if len(signs) > 1:
            raise InputError(f"{column.name!r} mixes {checks.listing(signs)}; convert it to one")
        if signs != ["%"]:
            return
        for cell, value in reading.items():
            if "%" not in str(cell) and value != 0:
                raise InputError(
                    f"{self._locate(column, cell)} has no % sign, as others do, so it may be a "
                    "fraction or a percentage; write them all alike"
                )

    def _settle_mark(self, column: pd.Series, text: str) -> str:
        """Decide whether the mark in a value such as 1,234 is a decimal one."""
        if self.evident_mark:
            return self.evident_mark
        semicolons = self.sheet.separator == ";"  # the custom where the mark is a comma
        if "." in text and not semicolons:
            return "."
        advice = "pass --decimal . or --decimal ,"
        where = self._locate(column, text)
        if "," in text and semicolons:
            warn(f"{where} was read with a decimal comma; to be sure, {advice}")
            return ","
        raise InputError(f"{where} may have a decimal or a thousands mark; {advice}")

    def _locate(self, column: pd.Series, cell: Any) -> str:
        """Quote a cell for a message, with its column and the first row that has it."""
        text = as_text(cell)
        cells, codes = distinct_cells(column)
        matching = [code for code, each in enumerate(cells) if as_text(each) == text]
        rows = column.index[np.isin(codes, matching)]
        return f"{text!r} in {column.name!r} ({self.sheet.name_rows(rows[:1])})"


def _are_numbers(cells: list[Any], mark: str) -> bool:
    return all(value_of(cell, mark) is not None for cell in cells)


def _levels(name: str, cells: list[Any]) -> pd.Index:
    """Return each cell's level.

    Numbers that are all written in their shortest form are numbers, so 2 comes before 10.
    """
    if not any(isinstance(cell, str | bool) for cell in cells):
        typed = plain(pd.Index(cells, dtype=object))
        if kind_of(typed) not in ("numbers", "other values"):
            return typed
    texts = list(map(as_text, cells))
    if all(map(_SHORTEST_INTEGER.fullmatch, texts)):
        return pd.Index(list(map(int, texts)))

    numbers = pd.Series([parse(text, ".") for text in texts], texts, dtype=float).dropna()
    equal = numbers.index[numbers.duplicated(keep=False)].unique()
    if len(equal) > 1:
        warn(
            f"levels of {name!r} are equal as numbers, and are kept apart: {checks.listing(equal)}"
        )
        return pd.Index(texts)
    shortest = [text for text, x in numbers.items() if text in (repr(x), as_text(x))]
    return pd.Index(numbers.array if len(shortest) == len(texts) else texts)


def _categorical(
    column: pd.Series, cells: list[Any], codes: Ints, kept: list[Any], values: pd.Index
) -> pd.Series:
    """Give each row the value of its cell, or none if the cell is not among those ``kept``.

    ``cells`` and ``codes`` are from `distinct_cells`, and ``values`` has one for each kept cell.
    """
    level_codes, levels = pd.factorize(values, sort=True)
    level_of = dict(zip(kept, level_codes.tolist(), strict=True))
    by_cell = np.array([level_of.get(cell, -1) for cell in cells], dtype=np.int32)
    by_row = pd.Categorical.from_codes(by_cell[codes], levels)
    return pd.Series(by_row, column.index, name=column.name)
