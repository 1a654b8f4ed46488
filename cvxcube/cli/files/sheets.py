"""A table as rows of cells, and the header among those rows."""

import datetime
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from cvxcube.cli.files.names import fold, position, tidy
from cvxcube.cli.files.wide import hint
from cvxcube.core.arrays import Ints
from cvxcube.core.errors import InputError, warn

Row = tuple[int, list[Any]]  # a line number, and its cells: text, or typed values
TITLE_ROWS = 100


@dataclass(frozen=True, eq=False)
class Sheet:
    """Cells, indexed by line or row number. ``separator`` is None unless the file was text.

    ``absent`` has, for each cause other than a missing value, the rows in which it empties each
    column.
    """

    header: list[str]
    cells: pd.DataFrame
    separator: str | None = None
    absent: Mapping[str, Mapping[int, Collection[int]]] = field(default_factory=dict)

    @classmethod
    def of_columns(cls, columns: Mapping[Any, Any], wanted: Sequence[str]) -> "Sheet":
        cells = pd.DataFrame(dict(enumerate(columns.values())))
        sheet = cls([tidy(str(name)) for name in columns], cells.set_axis(cells.index + 1))
        require(wanted, sheet.header)
        return sheet

    def place(self, name: str) -> int:
        return position(name, self.header)

    def column(self, name: str) -> pd.Series:
        return self.cells[self.place(name)].rename(name)

    def name_rows(self, numbers: Sequence[int]) -> str:
        unit = ("line" if self.separator else "row") + "s" * (len(numbers) > 1)
        return f"{unit} {', '.join(map(str, numbers[:5]))}" + ", ..." * (len(numbers) > 5)

    def without(self, numbers: Sequence[int], reason: str) -> "Sheet":
        """Leave some rows out, and say how many and why."""
        if not len(numbers):
            return self
        count = f"{len(numbers):,} row{'s' * (len(numbers) > 1)}"
        message = f"left out {count} ({self.name_rows(numbers)}) {reason}"
        if len(numbers) == len(self.cells):
            raise InputError(f"there are no rows to fit: {message}")
        warn(message)
        return replace(self, cells=self.cells.drop(numbers))


def holds_text(column: pd.Series) -> bool:
    """Whether a column may have text in it, and so is read cell by cell."""
    dtype = column.dtype
    dtype = dtype.categories.dtype if isinstance(dtype, pd.CategoricalDtype) else dtype
    return bool(pd.api.types.is_object_dtype(dtype) or pd.api.types.is_string_dtype(dtype))


def distinct_cells(column: pd.Series) -> tuple[list[Any], Ints]:
    """Return a column's different cells, a blank one as ``""``, and which of them each row has."""
    codes, found = pd.factorize(column)
    cells = [tidy(cell) if isinstance(cell, str) else cell for cell in found.tolist()]
    return [*cells, ""], np.where(codes < 0, len(cells), codes)


def as_text(cell: Any) -> str:
    if isinstance(cell, datetime.datetime):
        return cell.isoformat().removesuffix("T00:00:00")
    whole = isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15
    return str(int(cell) if whole else cell)


def require(wanted: Sequence[str], header: Sequence[str]) -> None:
    """Check that each name finds a column of its own."""
    try:
        found = [position(name, header) for name in wanted]
    except InputError as error:
        raise InputError(f"{error}{hint(header)}") from None
    for place in found:
        if found.count(place) > 1:
            raise InputError(f"the column {header[place]!r} is given more than one role")


def find_header(rows: Sequence[Row], wanted: Sequence[str]) -> tuple[tuple[int, int], int]:
    """Return the merit and place of the row with most of the names; failing that, a table's top."""
    names, best, widths = set(map(fold, wanted)), ((0, 0), 0), [len(cells) for _, cells in rows]
    for k, (_, cells) in enumerate(rows[:TITLE_ROWS]):
        regular = len(cells) > 1 and "" not in cells and widths[k + 1 : k + 2] == [len(cells)]
        merit = len(names & {fold(as_text(cell).lstrip("#")) for cell in cells}), int(regular)
        if merit[0] == len(names):
            return (merit[0], 1), k
        best = max(best, (merit, -k))
    return best[0], -best[1]


def below_header(rows: list[Row], wanted: Sequence[str]) -> tuple[list[str], list[Row]]:
    """Return the header, and the rows below it."""
    if not rows:
        raise InputError("the file is empty")
    at = find_header(rows, wanted)[1]
    line, header = rows[at][0], list(map(as_text, rows[at][1]))
    if header[0].startswith("#") and fold(header[0]) not in map(fold, wanted):
        header = [header[0].lstrip("# ") or "#", *header[1:]]
    require(wanted, header)
    filled = [sum(cell != "" for cell in cells) for _, cells in rows[: at + 1]]
    if at and max(filled[:-1]) >= max(filled[-1], 2):
        warn(f"the header is on line {line}; the rows above it were not used")
    repeats = [number for number, cells in rows[at + 1 :] if cells == rows[at][1]]
    if repeats:  # files joined end to end
        warn(f"left out {len(repeats):,} more of the header, first on line {repeats[0]}")
    return header, [row for row in rows[at + 1 :] if row[1] != rows[at][1]]


def table(rows: Sequence[Row], width: int) -> pd.DataFrame:
    """Set rows of any length side by side."""
    padded = [cells[:width] + [""] * (width - len(cells)) for _, cells in rows]
    return pd.DataFrame(padded, [number for number, _ in rows], range(width), dtype=object)
