"""A square matrix in a user's file."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from cvxcube.cli.files import delimited, sheets, sources, workbooks
from cvxcube.cli.files.decoding import decode
from cvxcube.cli.files.names import fold
from cvxcube.cli.files.numbers import is_number
from cvxcube.cli.files.options import Options
from cvxcube.cli.files.values import Conventions
from cvxcube.core import checks
from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError


def read_matrix(path: str, names: Sequence[str], what: str, options: Options) -> Array:
    """Read a square matrix of numbers, which may have ``names`` above it and beside it.

    ``what`` is the matrix's name in messages.
    """
    for separator, rows in _ways_to_split(path, options):
        cells = _square(rows, names)
        if cells is None:
            continue
        sheet = sheets.Sheet([], cells, separator)
        for line, row in cells.iterrows():
            for cell in row[~row.map(is_number)]:  # no entry may be missing
                raise InputError(
                    f"{sheets.as_text(cell)!r} in {what!r} ({sheet.name_rows([line])}) "
                    "is not a number: correct it"
                )
        conventions = Conventions(sheet, Options(decimal=options.decimal))
        columns = [conventions.read(cells[place].rename(what), "numbers") for place in cells]
        return np.column_stack(columns)
    raise InputError(
        f"{what} in {path} must be {len(names)} rows of {len(names)} numbers, "
        f"for {checks.listing(names)} in that order"
    )


def _ways_to_split(path: str, options: Options) -> Iterator[tuple[str | None, list[sheets.Row]]]:
    """Yield the rows of each sheet, or the rows under each separator."""
    with sources.one_table_in(path):
        data, file_format, _ = sources.load(path, None)
    if file_format in workbooks.FORMATS:
        for page in workbooks.pages(data, file_format, None).values():
            yield None, page.rows()
        return
    text, separators = delimited.stated_separator(decode(data, options.encoding, []), None)
    for separator in separators:
        yield separator, list(delimited.text_rows(text, separator))


def _square(rows: list[sheets.Row], names: Sequence[str]) -> pd.DataFrame | None:
    """Return the cells within any labels, if they are mostly numbers and the labels are right."""
    size = len(names)
    lines = [cells for _, cells in rows]
    if len(lines) > size and len(lines[0]) == len(lines[1]) - 1:  # R leaves the corner out
        lines[0] = ["", *lines[0]]
    table = pd.DataFrame(lines, [line for line, _ in rows], dtype=object).fillna("")
    table = table.loc[:, (table != "").any()]
    height, width = table.shape
    if height not in (size, size + 1) or width not in (size, size + 1):
        return None
    if height > size and not _same_names(table.iloc[0, -size:], names):
        return None
    if width > size and not _same_names(table.iloc[-size:, 0], names):
        return None
    cells = table.iloc[-size:, -size:]
    return cells if cells.map(is_number).to_numpy().mean() >= 0.5 else None


def _same_names(labels: pd.Series, names: Sequence[str]) -> bool:
    def key(name: object) -> str:
        return fold(sheets.as_text(name)).strip("()")  # "(intercept)" may go without them

    return list(map(key, labels)) == list(map(key, names))
