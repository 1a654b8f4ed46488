"""Workbooks. A cell keeps its type, and a merged cell stands in every row that it covers."""

import datetime
import io
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from cvxcube.cli.files import sheets
from cvxcube.cli.files.names import fold, position, tidy
from cvxcube.cli.files.sheets import Row, Sheet
from cvxcube.cli.files.sources import choices
from cvxcube.core.errors import InputError, MissingExtraError

UNSAVED = "with formulas whose values were not saved; open the workbook, and save it again"


@dataclass(frozen=True, eq=False)
class Page:
    """``merged`` has the first and last row and the column of each merged cell, from zero."""

    grid: list[list[Any]]
    merged: Sequence[tuple[int, int, int]]
    visible: bool
    unsaved: dict[int, list[int]] = field(default_factory=dict)

    def rows(self) -> list[Row]:
        """Return the rows that have something of their own."""
        grid = [list(map(_cell, row)) for row in self.grid]
        kept = {k for k, row in enumerate(grid, 1) if set(row) - {""}}.union(*self.unsaved.values())
        for first, last, column in self.merged:
            for row in grid[first + 1 : last + 1]:
                row[column : column + 1] = grid[first][column : column + 1]
        return [(k, row) for k, row in enumerate(grid, 1) if k in kept]


def _cell(value: Any) -> Any:
    if isinstance(value, datetime.datetime):  # a day's fraction holds about a millisecond
        later = value + datetime.timedelta(microseconds=500)
        return later.replace(microsecond=later.microsecond // 1000 * 1000)
    return tidy(value) if isinstance(value, str) else "" if value is None else value


def pages(data: bytes, form: str, chosen: str | None) -> dict[str, Page]:
    """Return one sheet, or every visible one."""
    found = _by_openpyxl(data) if form == "xlsx" else _by_calamine(data)
    if chosen is None:
        return {title: page for title, page in found.items() if page.visible}
    title = list(found)[position(chosen, list(found), "sheet")]
    return {title: found[title]}


def read(data: bytes, form: str, chosen: str | None, wanted: Sequence[str]) -> Sheet:
    found = pages(data, form, chosen)
    rows = {title: page.rows() for title, page in found.items()}
    merit = {title: sheets.find_header(rows[title], wanted)[0] for title in found}
    complete = [title for title in found if merit[title][0] == len(set(map(fold, wanted)))]
    if len(complete) > 1:
        raise InputError(f"several sheets have these columns; pass {choices('--sheet', complete)}")
    title = max(found, key=merit.__getitem__, default="")
    header, body = sheets.below_header(rows.get(title, []), wanted)
    return Sheet(header, sheets.table(body, len(header)), None, {UNSAVED: found[title].unsaved})


@contextmanager
def _damage() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles, which do not matter here
            yield
    except MemoryError:
        raise
    except Exception as error:  # a damaged file can fail in any way
        raise InputError(
            f"the file is not a readable workbook ({error}); if it has a password, "
            "save it as .xlsx without one"
        ) from None


def _by_openpyxl(data: bytes) -> dict[str, Page]:
    try:
        import openpyxl
    except ImportError:
        raise MissingExtraError("reading a workbook", "excel") from None
    with _damage(), zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
        marks = [(b"mergeCell" in part, b"<f" in part or b":f>" in part) for part in parts]
        merges, formulas = (any(each[k] for each in marks) for k in (0, 1))
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=not merges, data_only=True)
        written = openpyxl.load_workbook(io.BytesIO(data), read_only=True) if formulas else None
        found = {}
        for page in book.worksheets:
            cells = _cells(page)
            ranges = page.merged_cells.ranges if merges else []
            found[page.title] = Page(
                [[cell.value for cell in row] for row in cells],
                [(each.min_row - 1, each.max_row - 1, each.min_col - 1) for each in ranges],
                page.sheet_state == "visible",
                _unsaved(cells, _cells(written[page.title])) if written else {},
            )
        return found


def _cells(page: Any) -> list[Any]:
    if hasattr(page, "reset_dimensions"):
        page.reset_dimensions()  # some programs record a wrong size
    return list(page.iter_rows())


def _unsaved(values: list[Any], written: list[Any]) -> dict[int, list[int]]:
    """Find formulas that were never computed. Programs save nothing for them, or zero for all."""
    saved = {
        (i, j): values[i][j]
        for i, row in enumerate(written)
        for j, cell in enumerate(row)
        if cell.data_type == "f"
    }
    zeros = len(saved) > 3 and all(cell.value == 0 for cell in saved.values())
    found = defaultdict(list)
    for (i, j), cell in saved.items():
        if zeros or (cell.value is None and cell.data_type == "n"):
            found[j].append(i + 1)
    return found


def _by_calamine(data: bytes) -> dict[str, Page]:
    try:
        import python_calamine as calamine
    except ImportError:
        raise MissingExtraError("reading .xls, .xlsb or .ods", "excel") from None
    with _damage():
        book, found = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data)), {}
        for each in book.sheets_metadata:
            if each.typ == calamine.SheetTypeEnum.WorkSheet:
                page = book.get_sheet_by_name(each.name)
                found[each.name] = Page(
                    page.to_python(skip_empty_area=False),
                    [(a[0], b[0], a[1]) for a, b in page.merged_cell_ranges or []],
                    each.visible == calamine.SheetVisibleEnum.Visible,
                )
        return found
