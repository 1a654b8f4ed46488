"""A square matrix in a user's file."""

from collections.abc import Sequence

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
    """Read a square matrix of numbers, which may have ``names`` above it and beside it."""
    for separator, rows in _readings(path, options):
        cells = _square(rows, names)
        if cells is not None:
            read = Conventions(sheets.Sheet([], cells, separator), Options(decimal=options.decimal))
            return np.column_stack([read.numbers(c.rename(what)) for _, c in cells.items()])
    raise InputError(
        f"{what} in {path} must be {len(names)} rows of {len(names)} numbers, "
        f"for {checks.listing(names)} in that order"
    )


def _readings(path: str, options: Options) -> list[tuple[str | None, list[sheets.Row]]]:
    """Return the rows of each sheet, or under each separator."""
    data, form = sources.load(path, None)
    if form in ("xlsx", "workbook"):
        return [(None, page.rows()) for page in workbooks.pages(data, form, None).values()]
    text, separators = delimited.stated_separator(decode(data, options.encoding, []), None)
    return [(each, list(delimited.text_rows(text, each))) for each in separators]


def _square(rows: list[sheets.Row], names: Sequence[str]) -> pd.DataFrame | None:
    """Return the cells within any labels, if they are mostly numbers and the labels are right."""
    size, lines = len(names), [cells for _, cells in rows]
    if len(lines) > size and len(lines[0]) == len(lines[1]) - 1:  # R leaves the corner out
        lines[0] = ["", *lines[0]]
    table = pd.DataFrame(lines, [number for number, _ in rows], dtype=object).fillna("")
    table = table.loc[:, (table != "").any()]
    cells = table.iloc[-size:, -size:]
    if cells.shape != (size, size) or max(table.shape) > size + 1:
        return None
    numeric = cells.map(is_number)
    labels = [table.iloc[0, -size:]] * (len(table) > size)
    labels += [table.iloc[-size:, 0]] * (table.shape[1] > size)
    right = numeric.to_numpy().mean() >= 0.5 and all(_same_names(each, names) for each in labels)
    return cells if right else None


def _same_names(given: pd.Series, names: Sequence[str]) -> bool:
    return [fold(sheets.as_text(name)).strip("()") for name in given] == [
        fold(n).strip("()") for n in names
    ]
