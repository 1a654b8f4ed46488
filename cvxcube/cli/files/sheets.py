"""A table as rows of cells, and the header among those rows."""

import datetime
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cvxcube.cli.files.names import fold, position, tidy
from cvxcube.cli.files.options import Role
from cvxcube.cli.files.wide import hint
from cvxcube.core.arrays import Ints
from cvxcube.core.errors import InputError, warn
from cvxcube.design.tables import frames

Row = tuple[int, list[Any]]  # a line number, and its cells: text, or typed values
TITLE_ROWS = 100  # the header is sought among this many rows
EXACT_INTEGERS = 1e15  # a float holds every whole number below this
_ROWS_NAMED = 5


@dataclass(frozen=True, eq=False)
class Sheet:
    """The cells of one table.

    Attributes
    ----------
    header
        The name of each column. A column's *place* is its position here.
    cells
        A column for each place, indexed by the file's line or row numbers.
    separator
        None unless the file was text.
    absent
        For each cause of an empty cell other than a missing value: the rows that it affects,
        by place.
    value_labels
        The label of each code, by place, if the format has such labels.
    top_as_written
        The first rows as text, if the reader has turned some columns of text into numbers.
    """

    header: list[str]
    cells: pd.DataFrame
    separator: str | None = None
    absent: Mapping[str, Mapping[int, Collection[int]]] = field(default_factory=dict)
    value_labels: Mapping[int, Mapping[Any, str]] = field(default_factory=dict)
    top_as_written: pd.DataFrame | None = None

    @classmethod
    def of_columns(cls, columns: Mapping[Any, Any], wanted: Sequence[str]) -> "Sheet":
        header = [tidy(str(name)) for name in columns]
        require(wanted, header)
        cells = pd.DataFrame(dict(enumerate(columns.values())))
        return cls(header, cells.set_axis(cells.index + 1))

    def place(self, name: str) -> int:
        return position(name, self.header)

    def column(self, name: str) -> pd.Series:
        return self.cells[self.place(name)].rename(name)

    def row(self, k: int) -> list[Any]:
        """Return the cells of the row at position ``k``, an empty one as ``""``."""
        return ["" if pd.isna(cell) else _tidied(cell) for cell in self.cells.iloc[k]]

    def first_rows(self, count: int) -> pd.DataFrame:
        """Return up to ``count`` rows, as the file has them."""
        rows = self.cells.iloc[:count]
        if self.top_as_written is None:
            return rows
        return self.top_as_written[self.top_as_written.index.isin(rows.index)]

    def with_other_columns(self, roles: Mapping[str, Role]) -> dict[str, Role]:
        """Add a role for each named column that has none, as the dot of a formula needs."""
        taken = {self.place(name) for name in roles}
        others = [name for place, name in enumerate(self.header) if name and place not in taken]
        return {**roles, **dict.fromkeys(others, "either")}

    def name_rows(self, numbers: Sequence[int]) -> str:
        """Spell the first few row numbers for a message."""
        unit = "line" if self.separator else "row"
        if len(numbers) > 1:
            unit += "s"
        listed = [str(number) for number in numbers[:_ROWS_NAMED]]
        if len(numbers) > _ROWS_NAMED:
            listed.append("...")
        return f"{unit} {', '.join(listed)}"

    def without(self, numbers: Sequence[int], reason: str) -> "Sheet":
        """Leave some rows out, and say how many and why."""
        if not len(numbers):
            return self
        message = f"left out {frames.rows(len(numbers))} ({self.name_rows(numbers)}) {reason}"
        if len(numbers) == len(self.cells):
            raise InputError(f"there are no rows to fit: {message}")
        warn(message)
        return replace(self, cells=self.cells.drop(numbers))


def holds_text(column: pd.Series) -> bool:
    """Whether a column may have text in it, and so is read cell by cell."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        dtype = dtype.categories.dtype
    return bool(pd.api.types.is_object_dtype(dtype) or pd.api.types.is_string_dtype(dtype))


def distinct_cells(column: pd.Series) -> tuple[list[Any], Ints]:
    """Return a column's different cells, a blank one as ``""``, and which of them each row has.

    Cells that differ only in what cannot be seen appear in the list as equal entries.
    """
    codes, found = pd.factorize(column)
    cells = [*map(_tidied, found.tolist()), ""]
    blank = len(cells) - 1
    return cells, np.where(codes < 0, blank, codes)


def _tidied(cell: Any) -> Any:
    return tidy(cell) if isinstance(cell, str) else cell


def as_text(cell: Any) -> str:
    """Write a typed cell as a person would: no time of day at midnight, and no ``.0``."""
    if isinstance(cell, datetime.datetime):
        return cell.isoformat().removesuffix("T00:00:00")
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < EXACT_INTEGERS:
        return str(int(cell))
    return str(cell)


def require(wanted: Sequence[str], header: Sequence[str]) -> None:
    """Check that each name finds a column of its own."""
    try:
        places = [position(name, header) for name in wanted]
    except InputError as error:
        raise InputError(f"{error}{hint(header)}") from None
    for place in places:
        if places.count(place) > 1:
            raise InputError(f"the column {header[place]!r} is given more than one role")


class Header(NamedTuple):
    """A row that may be the header."""

    at: int  # its position among the rows
    names_found: int  # how many of the wanted names it holds
    heads_a_table: bool  # whether it has no blank, and is as wide as the next row

    @property
    def merit(self) -> tuple[int, bool]:
        return self.names_found, self.heads_a_table


def find_header(rows: Sequence[Row], wanted: Sequence[str]) -> Header:
    """Return the first row with most of the wanted names; failing that, the top of a table."""
    names = set(map(fold, wanted))
    best = Header(0, 0, heads_a_table=False)
    for at, (_, cells) in enumerate(rows[:TITLE_ROWS]):
        found = names & {fold(as_text(cell).lstrip("#")) for cell in cells}
        if found == names:
            return Header(at, len(found), heads_a_table=True)
        next_width = len(rows[at + 1][1]) if at + 1 < len(rows) else 0
        heads_a_table = len(cells) > 1 and "" not in cells and next_width == len(cells)
        candidate = Header(at, len(found), heads_a_table)
        if candidate.merit > best.merit:
            best = candidate
    return best


def below_header(rows: list[Row], wanted: Sequence[str]) -> tuple[list[str], list[Row]]:
    """Return the header, and the rows below it."""
    if not rows:
        raise InputError("the file is empty")
    at = find_header(rows, wanted).at
    header_line, header_cells = rows[at]
    header = list(map(as_text, header_cells))
    if header[0].startswith("#") and fold(header[0]) not in map(fold, wanted):  # as a comment
        header[0] = header[0].lstrip("# ") or "#"
    require(wanted, header)

    fullest_above = max((_count_filled(cells) for _, cells in rows[:at]), default=0)
    if fullest_above >= max(_count_filled(header_cells), 2):  # more than a title
        warn(f"the header is on line {header_line}; the rows above it were not used")
    below = rows[at + 1 :]
    repeats = [line for line, cells in below if cells == header_cells]
    if repeats:  # files joined end to end
        warn(f"left out {len(repeats):,} more of the header, first on line {repeats[0]}")
    return header, [(line, cells) for line, cells in below if cells != header_cells]


def _count_filled(cells: list[Any]) -> int:
    return len(cells) - cells.count("")


def table(rows: Sequence[Row], width: int) -> pd.DataFrame:
    """Cut or pad rows of any length to one width."""
    padded = [cells[:width] + [""] * (width - len(cells)) for _, cells in rows]
    return pd.DataFrame(padded, [line for line, _ in rows], range(width), dtype=object)
