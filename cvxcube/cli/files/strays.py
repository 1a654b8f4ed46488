"""Rows that cannot be fitted as they stand. Each is left out under its true reason."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cvxcube.cli.files.numbers import is_missing, is_number
from cvxcube.cli.files.options import Role
from cvxcube.cli.files.sheets import Sheet, as_text, distinct_cells, holds_text
from cvxcube.core.arrays import Mask
from cvxcube.core.errors import warn

# "Source:", "Note 2:", a footnote's sign, a comment, or "(a) ".
_NOTE_OPENING = re.compile(
    r"(sources?|notes?|footnotes?|data|nb|key|quelle)\b[^:]{0,12}:|[*†‡©]|# |[(\[][a-z0-9][)\]] ",
    re.IGNORECASE,
)
_WORD = re.compile(r"[^\W\d_]{3}")
_YEAR = re.compile(r"\d{4}\.?")
_DECIMAL_NUMBER = re.compile(r"\W*\d+[.,]\d")
_WORDS_IN_A_SENTENCE = 4
_BLANK_SHARE = 1 / 3  # of a factor's cells, from which blanks may stand for repeats


def is_note(cells: Sequence[Any], separator: str | None) -> bool:
    """Whether a row is prose: it opens as notes do, or has several words and no measurement."""
    filled = [cell for cell in cells if cell != ""]
    if not filled or not isinstance(filled[0], str):
        return False
    line = (separator or " ").join(map(str, filled))
    if _NOTE_OPENING.match(line) and _WORD.search(line):
        return True
    words = (line if separator == " " else filled[0]).split()
    return len(words) >= _WORDS_IN_A_SENTENCE and not any(map(_is_measurement, filled))


def _is_measurement(cell: Any) -> bool:
    return is_number(cell) and not _YEAR.fullmatch(as_text(cell))


def without_prose(sheet: Sheet, roles: Mapping[str, Role]) -> Sheet:
    """Leave out a row of units below the header, and notes below the table."""
    measured = [sheet.place(name) for name, role in roles.items() if role == "numbers"]
    # A format with a type for each column has no room for prose among its numbers.
    typed = sheet.separator is None and not all(holds_text(sheet.cells[k]) for k in measured)
    if typed or len(sheet.cells) < 3:
        return sheet

    end = len(sheet.cells)
    while end > 1 and _is_closing_note(sheet, end - 1):
        end -= 1
    notes = sheet.cells.index[end:]
    if _opens_with_units(sheet, measured):
        sheet = sheet.without(sheet.cells.index[:1], "that gives the units")
    return sheet.without(notes, "of notes")


def _opens_with_units(sheet: Sheet, measured: list[int]) -> bool:
    """Whether the first row has text over the numbers, and shares no cell with a later row."""
    first = sheet.row(0)
    if not all(isinstance(cell, str) and not is_number(cell) for cell in first):
        return False
    units = [first[place] for place in measured if not is_missing(first[place])]
    if not units or any(map(_DECIMAL_NUMBER.match, units)):  # "12.5 kg" is a measurement
        return False
    later = sheet.cells.iloc[1:]
    return not any(cell != "" and (later[place] == cell).any() for place, cell in enumerate(first))


def _is_closing_note(sheet: Sheet, k: int) -> bool:
    """Whether row ``k`` is prose, and does not start with a level that a row above it has."""
    row = sheet.row(k)
    if not is_note(row, sheet.separator):
        return False
    return row[0] == "" or not (sheet.cells[0].iloc[:k] == row[0]).any()


def without_absent(sheet: Sheet, wanted: Sequence[str]) -> Sheet:
    """Leave out rows that lack a wanted cell for a reason other than a missing value."""
    for reason, rows_by_place in sheet.absent.items():
        lost = {row for name in wanted for row in rows_by_place.get(sheet.place(name), ())}
        sheet = sheet.without(sheet.cells.index.intersection(list(lost)), reason)
        affected = {row for rows in rows_by_place.values() for row in rows}
        kept = sheet.cells.index.intersection(list(affected))
        if sheet.separator and len(kept):
            warn(f"{sheet.name_rows(kept)}, {reason}, filled the columns from the left")
    return sheet


def with_repeats(sheet: Sheet, roles: Mapping[str, Role], fill_down: bool) -> Sheet:
    """Find factors that name each level once, above blank cells; fill those, or leave them out."""
    factors = [name for name, role in roles.items() if role != "numbers"]
    for name in factors:
        column = sheet.column(name)
        blank = _blank(column)
        if not blank.any():
            continue
        if fill_down:
            last_filled = np.maximum.accumulate(np.where(blank, 0, np.arange(len(blank))))
            cells = sheet.cells.copy(deep=False)
            cells[sheet.place(name)] = column.array[last_filled]
            sheet = replace(sheet, cells=cells)
        elif _blanks_look_like_repeats(column, blank):
            reason = (
                f"where {name!r} is blank, as if to repeat the level above; "
                "if it does, pass --fill-down"
            )
            sheet = sheet.without(column.index[blank], reason)
    return sheet


def _blank(column: pd.Series) -> Mask:
    if not holds_text(column):
        return np.asarray(column.isna())
    cells, codes = distinct_cells(column)
    return np.array([cell == "" for cell in cells])[codes]


def _blanks_look_like_repeats(column: pd.Series, blank: Mask) -> bool:
    """Whether many cells are blank, and no level is written twice in succession."""
    if blank[0] or blank.mean() < _BLANK_SHARE:
        return False
    codes, _ = pd.factorize(column[~blank])
    return bool((codes[1:] != codes[:-1]).all())
