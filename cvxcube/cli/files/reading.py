"""A user's file as the columns, or the matrix, that a command needs."""

import gzip
import sys
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from cvxcube import checks
from cvxcube.arrays import Array
from cvxcube.cli.files import parquet, sheets
from cvxcube.cli.files.decoding import decode
from cvxcube.cli.files.names import fold, spellings
from cvxcube.cli.files.values import Conventions, parse, without_total
from cvxcube.errors import InputError

Role = Literal["numbers", "labels", "ordered"]
_PARQUET, _ZIP, _GZIP, _OLD_EXCEL = b"PAR1", b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True)
class Options:
    """The flags that settle what a file leaves open."""

    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    date_format: str | None = None
    na: Sequence[str] = ()


def read_table(path: str, roles: Mapping[str, Role], options: Options) -> Any:
    """Return a frame with the wanted columns, under the names that the user typed."""
    wanted = list(roles)
    if path != "-" and Path(path).is_file() and _bytes(path, len(_PARQUET)) == _PARQUET:
        return _parquet(path, wanted, options)
    data = _bytes(path)
    if data.startswith(_PARQUET):
        return _parquet(data, wanted, options)
    if data.startswith(_ZIP):
        sheet = sheets.from_workbook(data, options.sheet, wanted)
    else:
        sheet = sheets.from_text(decode(data, options.encoding, wanted), options.sep, wanted)
    spellings(wanted, sheet.header)
    sheet = replace(sheet, cells=without_total(sheet.cells))
    read = Conventions(
        sheet.cells, sheet.separator, options.decimal, options.date_format, options.na
    )
    return pd.DataFrame(
        {name: getattr(read, role)(sheet.column(name)) for name, role in roles.items()}
    )


def read_matrix(path: str, names: Sequence[str], what: str, options: Options) -> Array:
    """Read a square matrix of numbers, which may have ``names`` above it and beside it."""
    for separator, rows in _readings(_bytes(path), options):
        cells = _square(rows, names)
        if cells is not None:
            read = Conventions(cells, separator, options.decimal)
            return np.column_stack([read.numbers(c.rename(what)) for _, c in cells.items()])
    raise InputError(
        f"{what} in {path} must be {len(names)} rows of {len(names)} numbers, "
        f"for {checks.listing(names)} in that order"
    )


def _readings(data: bytes, options: Options) -> list[tuple[str | None, list[sheets.Row]]]:
    """Return the rows of each sheet, or under each separator."""
    if data.startswith(_ZIP):
        return [(None, rows) for rows in sheets.workbook_rows(data, None).values()]
    text, separators = sheets.stated_separator(decode(data, options.encoding, []), None)
    return [(each, list(sheets.text_rows(text, each))) for each in separators]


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
    numeric = cells.map(lambda text: any(parse(text, mark) is not None for mark in ".,"))
    labels = [table.iloc[0, -size:]] * (len(table) > size)
    labels += [table.iloc[-size:, 0]] * (table.shape[1] > size)
    right = numeric.to_numpy().mean() >= 0.5 and all(_same_names(each, names) for each in labels)
    return cells if right else None


def _same_names(given: pd.Series, names: Sequence[str]) -> bool:
    return [fold(name).strip("()") for name in given] == [fold(n).strip("()") for n in names]


def _bytes(path: str, most: int = -1) -> bytes:
    try:
        if path == "-":
            data = sys.stdin.buffer.read()
        else:
            with open(path, "rb") as stream:
                data = stream.read(most)
        if data.startswith(_GZIP) and most < 0:
            data = gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"cannot read {path}: {getattr(error, 'strerror', None) or error}"
        ) from None
    if data.startswith(_OLD_EXCEL):
        raise InputError(
            f"{path} is an old .xls workbook, or has a password; save it as .xlsx or CSV"
        )
    return data


def _parquet(source: str | bytes, wanted: Sequence[str], options: Options) -> Any:
    if options.na:
        raise InputError("Parquet marks its own missing values; leave --na out")
    return parquet.read(source, wanted)
