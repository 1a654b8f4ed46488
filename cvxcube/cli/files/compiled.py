"""A large, regular text file, through the compiled reader of pandas.

The top of the file is read row by row, and shows how it is written. Any doubt about the rest
sends the whole file that way.
"""

import io
import warnings
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from cvxcube.cli.files import delimited
from cvxcube.cli.files.numbers import MISSING, parse
from cvxcube.cli.files.options import Options, Role
from cvxcube.cli.files.sheets import Sheet
from cvxcube.cli.files.values import Conventions
from cvxcube.core.errors import InputError, silenced

TOP = 100_000  # bytes


def read(data: bytes, roles: Mapping[str, Role], options: Options) -> Sheet | None:
    """Return the sheet that `delimited.read` would, or None."""
    end = data.find(b"\n", TOP)
    if end < 0 or options.encoding or b"\x00" in data:
        return None
    try:
        with silenced():
            text = data[:end].decode("utf-8-sig")
            top = delimited.read(text, options.sep, list(roles))
    except (InputError, UnicodeError):
        return None
    lines, separator = text.split("\n"), top.separator or ","
    mark = options.decimal or Conventions(top, options).evident_mark or (separator != ";" and ".")
    if not mark or mark == separator or not len(top.cells):
        return None
    skipped = int(top.cells.index[0]) - 1
    above = [line for line in lines[:skipped] if separator in line]
    if len(above) != 1 or len(top.cells) != len(lines) - skipped or not top.header[-1]:
        return None
    numbers = [top.place(name) for name, role in roles.items() if role == "numbers"]
    numbers += [
        top.place(n)
        for n, role in roles.items()
        if role == "either" and _plain_numbers(top.column(n), mark)
    ]
    missing = {f(word) for word in MISSING for f in (str.lower, str.upper, str.title)} | {"NaN"}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            warnings.simplefilter("error", pd.errors.ParserWarning)
            cells = pd.read_csv(
                io.BytesIO(data),
                sep=separator,
                decimal=mark,
                header=None,
                names=range(len(top.header)),
                index_col=False,
                skiprows=skipped,
                skip_blank_lines=False,
                skipinitialspace=True,
                dtype={
                    top.place(n): float if top.place(n) in numbers else "category" for n in roles
                },
                keep_default_na=False,
                na_values={k: missing if k in numbers else {""} for k in range(len(top.header))},
            )
    except (ValueError, pd.errors.ParserWarning):
        return None
    cells.index += skipped + 1
    if not _regular(data, cells, top):
        return None
    return replace(top, cells=cells.iloc[: len(cells) - _blank_lines_at_end(data)], absent={})


def _regular(data: bytes, cells: pd.DataFrame, top: Sheet) -> bool:
    """Whether each line is one row, and no row is short."""
    if _count(data, "\n") + (not data.endswith(b"\n")) != cells.index[-1]:
        return False
    if not cells[len(top.header) - 1].hasnans:
        return True
    rows = len(cells) - _blank_lines_at_end(data)
    return _count(data, top.separator or ",") == (rows + 1) * (len(top.header) - 1)


def _blank_lines_at_end(data: bytes) -> int:
    tail = data[-1000:]
    return max(tail[len(tail.rstrip(b"\r\n")) :].count(b"\n") - 1, 0)


def _count(data: bytes, character: str) -> int:
    view, step = np.frombuffer(data, np.uint8), 1 << 20
    return sum(
        int(np.count_nonzero(view[k : k + step] == ord(character)))
        for k in range(0, len(view), step)
    )


def _plain_numbers(column: pd.Series, mark: str) -> bool:
    """Whether a column has so many different numbers that they are better read as such."""
    cells = column.unique()
    return len(cells) > 200 and all(parse(cell, mark) is not None for cell in cells)
