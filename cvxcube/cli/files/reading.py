"""A user's file as the columns that a command needs."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from cvxcube.cli.files import (
    arrow,
    compiled,
    decoding,
    delimited,
    on_disk,
    sources,
    strays,
    totals,
    typed,
    workbooks,
)
from cvxcube.cli.files.names import fold
from cvxcube.cli.files.options import Options, Role
from cvxcube.cli.files.sheets import Sheet
from cvxcube.cli.files.values import Conventions
from cvxcube.core.errors import InputError


def read_table(
    path: str,
    roles: Mapping[str, Role],
    options: Options,
    *,
    lazily: bool = False,
    every_column: bool = False,
    optional: Mapping[str, Role] | None = None,
) -> Any:
    """Return a frame with the columns in ``roles``, under the names that the user typed.

    It is a pandas frame unless it may be read ``lazily``, and is large Parquet. With
    ``every_column``, it has the other columns that have a name, too. An ``optional`` column
    is read if the file has it.
    """
    if _is_parquet_on_disk(path):
        parquet = arrow.ParquetFiles.at(Path(path))
        if lazily and not every_column:
            frame = on_disk.read(parquet, roles, options)
            if frame is not None:
                return frame
        sheet = parquet.sheet(list(roles), every_column or bool(optional))
    else:
        sheet = _read_sheet(path, roles, options, every_column, bool(optional))
    if optional:
        present = set(map(fold, sheet.header))
        roles = {**roles, **{name: optional[name] for name in optional if fold(name) in present}}
    if every_column:
        roles = sheet.with_other_columns(roles)

    sheet = typed.with_value_labels(sheet, roles, options)
    sheet = strays.without_prose(sheet, roles)
    if not options.keep_totals:
        sheet = totals.without_summaries(Conventions(sheet, options), roles)
    sheet = strays.without_absent(sheet, list(roles))
    sheet = strays.with_repeats(sheet, roles, options.fill_down)

    conventions = Conventions(sheet, options)
    columns = {name: conventions.read(sheet.column(name), role) for name, role in roles.items()}
    return pd.DataFrame(columns, copy=False)


def read_headings(headings: list[str], name: str, role: Role, options: Options) -> pd.Series:
    """Read the headings of some columns as if they were the cells of one, called ``name``."""
    sheet = Sheet.of_columns({name: pd.Series(headings, dtype=object)}, [name])
    return Conventions(sheet, replace(options, na=())).read(sheet.column(name), role)


def _is_parquet_on_disk(path: str) -> bool:
    if path == "-":
        return False
    return Path(path).is_dir() or (Path(path).is_file() and sources.is_parquet(Path(path)))


def _read_sheet(
    path: str, roles: Mapping[str, Role], options: Options, every_column: bool, more_to_come: bool
) -> Sheet:
    """Split a file into cells, by the reader for its format.

    If more roles are to come, every column is kept, and text is kept as it is written.
    """
    wanted = list(roles)
    data, file_format, sheet_name = sources.load(path, options.sheet)
    if file_format in arrow.FORMATS:
        return arrow.from_bytes(data, file_format, wanted, every_column or more_to_come)
    if file_format in workbooks.FORMATS:
        return workbooks.read(data, file_format, sheet_name, wanted)
    if file_format in typed.READERS:
        return typed.read_package(data, file_format, wanted, options.encoding)
    if file_format == "R":
        raise InputError(f"{path} holds R objects; in R, save the table with write.csv")

    data = decoding.as_utf8(data, options.encoding, wanted)
    if typed.is_json(data):
        return typed.read_json(data.decode(), wanted)
    sheet = None if more_to_come else compiled.read(data, roles, options, every_column)
    return sheet or delimited.read(data.decode(), options.sep, wanted)
