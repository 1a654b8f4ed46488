"""Results as files: never over an input, and with text kept as text."""

import io
import os
import re
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from cvxcube.cli.files.sheets import EXACT_INTEGERS, as_text
from cvxcube.core import limits
from cvxcube.core.errors import InputError, MissingExtraError
from cvxcube.core.escapes import printable
from cvxcube.results.report.text import number

# Text that a spreadsheet would run. A signed number is harmless.
_FORMULA = re.compile(r"\s*(?![+-][\d.,]*$)[=+\-@]")
_WORKBOOK_ROWS = 2**20 - 1  # below the header
_FIRST_WORKBOOK_YEAR = 1900


def check_destinations(outputs: Iterable[str | None], inputs: Iterable[str | None]) -> None:
    """Refuse, before any work is done, a destination that cannot or must not be written."""
    sources = []
    for source in filter(None, inputs):
        with suppress(OSError, ValueError):
            sources.append(os.fstat(sys.stdin.fileno()) if source == "-" else os.stat(source))
    targets = [Path(path).resolve() for path in outputs if path is not None]
    for target in targets:
        if target.is_dir() or not target.parent.is_dir():
            cause = "it is a folder" if target.is_dir() else "its folder does not exist"
            raise InputError(f"cannot write {target}: {cause}")
        if target.is_file() and any(os.path.samestat(target.stat(), each) for each in sources):
            raise InputError(
                f"{target} is an input, and will not be overwritten; choose another name"
            )
        if targets.count(target) > 1:
            raise InputError(f"{target} is named for two outputs; choose another name for one")


def table_bytes(table: pd.DataFrame, path: str) -> bytes:
    """Render a table in the format that its file name asks for."""
    suffix = Path(path).suffix.lower()
    if suffix in (".parquet", ".xls", ".json", ".gz", ".zip"):
        raise InputError(f"--out writes .csv, .tsv or .xlsx, not {suffix}")
    if table.index.name:
        table = table.reset_index()
    table = table.apply(_with_tuples_spelled)
    if suffix == ".xlsx":
        return _workbook(table)

    table = table.apply(_guarded_column).rename(columns=_guarded)
    separator = "\t" if suffix in (".tsv", ".tab") else ","
    text = str(table.to_csv(sep=separator, index=False, lineterminator="\n"))
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")  # Excel needs the mark


def _with_tuples_spelled(column: pd.Series) -> pd.Series:
    has_tuples = column.dtype == object and any(isinstance(cell, tuple) for cell in column)
    return column.map(number) if has_tuples else column


def _guarded_column(column: pd.Series) -> pd.Series:
    holds_numbers_or_dates = column.dtype.kind in "fiubM"
    return column if holds_numbers_or_dates else column.map(_guarded)


def _guarded(value: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running a cell as a formula."""
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def _workbook(table: pd.DataFrame) -> bytes:
    try:
        import openpyxl
        from openpyxl.cell import WriteOnlyCell
    except ImportError:
        raise MissingExtraError("writing a workbook", "excel") from None
    limits.require(len(table), _WORKBOOK_ROWS, "the number of rows for a workbook", "write a .csv")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("cvxcube")

    def cell(value: Any) -> Any:
        if _lacks_a_workbook_type(value):
            value = as_text(value)
        if not isinstance(value, str):
            return None if pd.isna(value) else value
        text = WriteOnlyCell(sheet, printable(value))
        text.data_type = "s"  # even if it starts with an equals sign
        return text

    for row in [table.columns, *table.itertuples(index=False)]:
        sheet.append([cell(value) for value in row])
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def _lacks_a_workbook_type(value: Any) -> bool:
    if isinstance(value, pd.Timestamp):
        return value.tz is not None or value.year < _FIRST_WORKBOOK_YEAR
    if isinstance(value, int):
        return abs(value) > EXACT_INTEGERS
    return isinstance(value, pd.Period | pd.Interval | bytes)
