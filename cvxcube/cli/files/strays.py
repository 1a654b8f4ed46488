"""Rows that cannot be fitted as they stand. Each is left out under its true reason."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cvxcube.cli.files.numbers import is_missing, is_number
from cvxcube.cli.files.options import Role
from cvxcube.cli.files.sheets import Sheet, distinct_cells, holds_text
from cvxcube.core.arrays import Mask
from cvxcube.core.errors import warn

_NOTE = re.compile(
    r"(sources?|notes?|footnotes?|data|nb|key|quelle)\b[^:]{0,12}:|[*†‡©]|# |[(\[][a-z0-9][)\]] ",
    re.IGNORECASE,
)


def is_note(cells: Sequence[Any], separator: str | None) -> bool:
    """Whether a row is prose: it opens as notes do, or has several words and no measurement."""
    filled = [cell for cell in cells if cell != ""]
    if not filled or not isinstance(filled[0], str):
        return False
    line = (separator or " ").join(map(str, filled))
    if _NOTE.match(line) and re.search(r"[^\W\d_]{3}", line):
        return True
    words = (line if separator == " " else filled[0]).split()
    numbers = [cell for cell in filled if is_number(cell) and not re.match(r"\d{4}\.?$", str(cell))]
    return len(words) >= 4 and not numbers


def without_prose(sheet: Sheet, roles: Mapping[str, Role]) -> Sheet:
    """Leave out a row of units below the header, and notes below the table."""
    cells, measured = (
        sheet.cells,
        [sheet.place(n) for n, role in roles.items() if role == "numbers"],
    )
    if len(cells) < 3 or not all(cells[place].dtype == object for place in measured):
        return sheet
    first = cells.iloc[0]
    units = [first[place] for place in measured if not is_missing(first[place])]
    if units and all(isinstance(cell, str) and not is_number(cell) for cell in first):
        own = not any(first[k] != "" and (cells[k].iloc[1:] == first[k]).any() for k in cells)
        if own and not any(re.match(r"\W*\d+[.,]\d", str(unit)) for unit in units):
            sheet = sheet.without(cells.index[:1], "that gives the units")
    notes = 0
    for k in range(len(cells) - 1, 0, -1):
        row = cells.iloc[k]
        level = row[0] != "" and (cells[0].iloc[:k] == row[0]).any()
        if level or not is_note(list(row), sheet.separator):
            break
        notes += 1
    return sheet.without(cells.index[len(cells) - notes :], "of notes")


def without_absent(sheet: Sheet, wanted: Sequence[str]) -> Sheet:
    """Leave out rows that lack a wanted cell for a reason other than a missing value."""
    for reason, by_column in sheet.absent.items():
        lost = set().union(*(by_column.get(sheet.place(name), ()) for name in wanted))
        sheet = sheet.without(sheet.cells.index.intersection(list(lost)), reason)
        kept = sheet.cells.index.intersection(list(set().union(*by_column.values())))
        if sheet.separator and len(kept):
            warn(f"{sheet.name_rows(kept)}, {reason}, filled the columns from the left")
    return sheet


def with_repeats(sheet: Sheet, roles: Mapping[str, Role], fill: bool) -> Sheet:
    """Find factors that name each level once, above blank cells; fill those, or leave them out."""
    factors = [name for name, role in roles.items() if role != "numbers"]
    for name in factors:
        column = sheet.column(name)
        blank = _blank(column)
        if not blank.any():
            continue
        if fill:
            source = np.maximum.accumulate(np.where(blank, 0, np.arange(len(blank))))
            cells = sheet.cells.copy(deep=False)
            cells[sheet.place(name)] = column.array[source]
            sheet = replace(sheet, cells=cells)
        elif not blank[0] and 3 * blank.sum() >= len(blank) and _never_twice(column[~blank]):
            reason = (
                f"where {name!r} is blank, as if to repeat the level above; "
                "if it does, pass --fill-down"
            )
            sheet = sheet.without(column.index[blank], reason)
    return sheet


def _blank(column: pd.Series) -> Mask:
    if not holds_text(column) or isinstance(column.dtype, pd.CategoricalDtype):
        return np.asarray(column.isna())
    cells, codes = distinct_cells(column)
    return np.array([cell == "" for cell in cells])[codes]


def _never_twice(labels: pd.Series) -> bool:
    return bool(np.diff(pd.factorize(labels)[0]).all())
