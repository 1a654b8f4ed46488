"""Writing results: whole or not at all, never over an input, and with text kept as text."""

import io
import os
import re
import shutil
import sys
import uuid
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from cvxcube.core import limits
from cvxcube.core.errors import InputError, MissingExtraError
from cvxcube.core.escapes import printable
from cvxcube.results.report.text import number

_FORMULA = re.compile(r"\s*(?![+-][\d.,]*$)[=+\-@]")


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


def write(path: str, data: bytes) -> None:
    """Write beside the destination, and then rename."""
    target = Path(path).resolve()
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        if Path(path).exists() and not Path(path).is_file():  # a device or a pipe must stay one
            Path(path).write_bytes(data)
            return
        try:
            with open(draft, "xb") as stream:
                stream.write(data)
                stream.flush()
                os.fsync(stream.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def table_bytes(table: pd.DataFrame, path: str) -> bytes:
    """Render a table in the format that its file name asks for."""
    table = table.reset_index() if table.index.name else table
    table = table.apply(
        lambda c: c.map(number) if c.dtype == object and c.map(type).eq(tuple).any() else c
    )
    suffix = Path(path).suffix.lower()
    if suffix == ".xlsx":
        return _workbook(table)
    if suffix in (".parquet", ".xls", ".json", ".gz", ".zip"):
        raise InputError(f"--out writes .csv, .tsv or .xlsx, not {suffix}")
    guarded = table.apply(lambda c: c if c.dtype.kind in "fiubM" else c.map(_as_text))
    separator = "\t" if suffix in (".tsv", ".tab") else ","
    text = guarded.rename(columns=_as_text).to_csv(sep=separator, index=False, lineterminator="\n")
    return str(text).encode("utf-8" if text.isascii() else "utf-8-sig")  # Excel needs the mark


def _as_text(value: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running a cell as a formula."""
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def _workbook(table: pd.DataFrame) -> bytes:
    try:
        import openpyxl
        from openpyxl.cell import WriteOnlyCell
    except ImportError:
        raise MissingExtraError("writing a workbook", "excel") from None
    limits.require(len(table), 2**20 - 1, "the number of rows for a workbook", "write a .csv")
    book = openpyxl.Workbook(write_only=True)
    page = book.create_sheet("cvxcube")

    def cell(value: Any) -> Any:
        if isinstance(value, pd.Timestamp) and value.tz is None and value.year >= 1900:
            return value
        if isinstance(value, pd.Timestamp):  # a workbook has no zones, and no earlier dates
            value = value.isoformat().removesuffix("T00:00:00")
        if isinstance(value, pd.Period | pd.Interval | bytes) or (
            type(value) is int and abs(value) > 1e15
        ):
            value = str(value)
        if not isinstance(value, str):
            return None if pd.isna(value) else value
        text = WriteOnlyCell(page, printable(value))
        text.data_type = "s"
        return text

    for row in [table.columns, *table.itertuples(index=False)]:
        page.append([cell(value) for value in row])
    book.save(stream := io.BytesIO())
    return stream.getvalue()
