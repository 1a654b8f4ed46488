"""A large, regular text file, split into cells by the compiled reader of pandas.

The top of the file is read row by row, and shows how it is written. pandas guesses nothing about
a wanted column: its cells stay text, for the rules in `values`, unless those rules read its top
as plain numbers. Any doubt about the rest sends the whole file to `delimited`.
"""

import io
import re
import warnings
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from cvxcube.cli.files import delimited
from cvxcube.cli.files.numbers import MISSING, is_missing
from cvxcube.cli.files.options import Options, Role
from cvxcube.cli.files.sheets import Sheet, distinct_cells
from cvxcube.cli.files.values import Conventions
from cvxcube.core.errors import InputError, silenced

TOP = 100_000  # bytes
_COUNTED_AT_ONCE = 2**20  # bytes
_MISSING_AS_SPELLED = {
    "NaN",
    *(case(word) for word in MISSING for case in (str.lower, str.upper, str.title)),
}


def read(
    data: bytes, roles: Mapping[str, Role], options: Options, every_column: bool
) -> Sheet | None:
    """Return a sheet with the values that `delimited.read` would give for this UTF-8, or None."""
    top_end = data.find(b"\n", TOP)
    if top_end < 0:
        return None
    top_text = data[:top_end].decode()
    try:
        with silenced():
            top = delimited.read(top_text, options.sep, list(roles))
            all_roles = top.with_other_columns(roles) if every_column else roles
            role_at = {top.place(name): role for name, role in all_roles.items()}
    except InputError:
        return None
    if not _has_one_row_per_line(top, top_text):
        return None
    if top.separator == " " and b'\\"' in data:  # the escapes of R's write.table
        return None

    conventions = Conventions(top, options)
    mark = _decimal_mark(conventions)
    plain = [k for k in top.cells if _is_plain(top.cells[k], role_at.get(k), mark, conventions)]
    cells = _split(data, top, mark, role_at, plain)
    if cells is None:
        return None
    delimited.read(top_text, options.sep, list(roles))  # once more, to give its warnings
    return replace(top, cells=cells, absent={}, top_as_written=top.cells)


def _has_one_row_per_line(top: Sheet, text: str) -> bool:
    """Whether each line below the header is a row, and the last column has a name."""
    if not len(top.cells) or not top.header[-1]:
        return False
    lines = text.split("\n")
    lines_above = int(top.cells.index[0]) - 1
    headers = [line for line in lines[:lines_above] if str(top.separator) in line]
    return len(headers) == 1 and len(top.cells) == len(lines) - lines_above


def _decimal_mark(conventions: Conventions) -> str | None:
    """Return the mark that the rules would take for ``1.234``, if they need not ask."""
    separator = conventions.sheet.separator
    mark = conventions.options.decimal or conventions.evident_mark
    if mark is None and separator != ";":
        mark = "."
    return None if mark == separator else mark


def _is_plain(
    top: pd.Series, role: Role | None, mark: str | None, conventions: Conventions
) -> bool:
    """Whether the top of a column has bare numbers, whose spelling nothing depends on.

    ``role`` is None for a column that is not wanted.
    """
    if mark is None or role in ("labels", "text"):
        return False
    options = conventions.options
    if role not in ("numbers", None) and (options.date_format or options.fill_down):
        return False  # 2020.10 is not 2020.1, and NA is not a blank
    bare_number = re.compile(rf"[+-]?\d+([{mark}]\d*)?([eE][+-]?\d+)?", re.ASCII)
    cells, _ = distinct_cells(top)
    present = [cell for cell in cells if not is_missing(cell)]
    return bool(present) and all(map(bare_number.fullmatch, present))


def _split(
    data: bytes, top: Sheet, mark: str | None, wanted: Collection[int], plain: Collection[int]
) -> pd.DataFrame | None:
    """Return the cells by line number: numbers in the ``plain`` columns, and text in the others."""
    places = range(len(top.header))
    types: dict[int, type] = {k: object for k in places if k not in plain}
    types |= {k: float for k in plain if k in wanted}  # the others may turn to text further down
    lines_above = int(top.cells.index[0]) - 1
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            warnings.simplefilter("error", pd.errors.ParserWarning)
            cells = pd.read_csv(
                io.BytesIO(data),
                sep=top.separator,
                decimal=mark or ".",
                header=None,
                names=places,
                index_col=False,
                skiprows=lines_above,
                skip_blank_lines=False,
                skipinitialspace=True,
                dtype=types,
                keep_default_na=False,
                na_values={k: _MISSING_AS_SPELLED if k in plain else {""} for k in places},
            )
    except (ValueError, pd.errors.ParserWarning):
        return None
    cells.index += lines_above + 1

    line_count = _count(data, "\n") + (0 if data.endswith(b"\n") else 1)
    if cells.index[-1] != line_count:  # a quoted value spans lines
        return None
    for place in wanted:
        if place not in plain:  # each different cell is then read only once
            codes, texts = pd.factorize(cells[place].to_numpy())
            cells[place] = pd.Categorical.from_codes(codes, texts)
    cells = cells.iloc[: len(cells) - _blank_lines_at_end(data)]
    return cells if _rows_are_regular(data, cells, top, wanted) else None


def _rows_are_regular(
    data: bytes, cells: pd.DataFrame, top: Sheet, wanted: Collection[int]
) -> bool:
    """Whether no row repeats the header, is empty, or is short."""
    for place in wanted:
        column = cells[place]
        if column.dtype == "category" and top.header[place] in column.cat.categories:
            return False
    doubtful = cells[cells.iloc[:, -1].isna()]
    if not len(doubtful):
        return True
    if doubtful.isna().all(axis=1).any():
        return False
    separators_per_row = len(top.header) - 1
    return _count(data, str(top.separator)) == (len(cells) + 1) * separators_per_row


def _blank_lines_at_end(data: bytes) -> int:
    tail = data[-TOP:]
    line_ends = tail[len(tail.rstrip(b"\r\n")) :].count(b"\n")
    return max(line_ends - 1, 0)


def _count(data: bytes, character: str) -> int:
    """Count a character, several times as fast as `bytes.count`."""
    codes = np.frombuffer(data, np.uint8)
    starts = range(0, len(codes), _COUNTED_AT_ONCE)
    parts = (codes[start : start + _COUNTED_AT_ONCE] for start in starts)
    return sum(int(np.count_nonzero(part == ord(character))) for part in parts)
