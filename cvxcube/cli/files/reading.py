"""A user's file as the columns that a command needs."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from cvxcube.cli.files import arrow, compiled, delimited, sources, strays, totals, typed, workbooks
from cvxcube.cli.files.decoding import decode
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
    rest: bool = False,
) -> Any:
    """Return a frame with the wanted columns, under the names that the user typed.

    It is a pandas frame unless it may be read ``lazily``, and is large Parquet. With ``rest``, it
    has every other column that has a name, too.
    """
    flagged = options.na or options.date_format or options.fill_down
    sheet = _open(path, roles, options, lazily and not flagged, rest)
    if not isinstance(sheet, Sheet):
        return sheet
    if rest:
        taken = {sheet.place(name) for name in roles}
        others = [name for k, name in enumerate(sheet.header) if name and k not in taken]
        roles = {**roles, **dict.fromkeys(others, "either")}
    sheet = strays.without_prose(sheet, roles)
    if not options.keep_totals:
        sheet = totals.without_summaries(Conventions(sheet, options), roles)
    sheet = strays.without_absent(sheet, list(roles))
    read = Conventions(strays.with_repeats(sheet, roles, options.fill_down), options)
    columns = {name: getattr(read, role)(read.sheet.column(name)) for name, role in roles.items()}
    return pd.DataFrame(columns, copy=False)


def read_headings(names: list[str], name: str, role: Role, options: Options) -> pd.Series:
    """Read the names of columns as if they were the cells of one."""
    sheet = Sheet.of_columns({name: pd.Series(names, dtype=object)}, [name])
    return getattr(Conventions(sheet, replace(options, na=())), role)(sheet.column(name))


def _open(path: str, roles: Mapping[str, Role], options: Options, lazily: bool, rest: bool) -> Any:
    wanted, source = list(roles), Path(path)
    on_disk = path != "-" and source.is_file()
    if source.is_dir() or (
        on_disk and sources.format_of(sources.first_bytes(path, 4)) == "Parquet"
    ):
        return arrow.from_disk(source, wanted, lazily and not rest, rest)
    data, form = sources.load(path, options.sheet)
    if form in ("Parquet", "Feather"):
        return arrow.from_bytes(data, form, wanted, rest)
    if form in ("xlsx", "workbook"):
        return workbooks.read(data, form, options.sheet, wanted)
    if form in typed.READERS:
        return typed.read_package(data, form, roles)
    if form == "R":
        raise InputError(f"{path} holds R objects; in R, save the table with write.csv")
    if not rest and (sheet := compiled.read(data, roles, options)) is not None:
        return sheet
    text = decode(data, options.encoding, wanted)
    if typed.is_json(text):
        return typed.read_json(text, wanted)
    return delimited.read(text, options.sep, wanted)
