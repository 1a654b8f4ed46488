"""Workbooks. A cell keeps its type, and a merged cell stands in every row that it covers."""

import datetime
import io
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from cvxcube.cli.files import opendocument, sheets
from cvxcube.cli.files.names import fold, position, tidy
from cvxcube.cli.files.sheets import Row, Sheet
from cvxcube.cli.files.sources import SeveralTables
from cvxcube.core.errors import InputError, MissingExtraError

FORMATS = ("xlsx", "xlsb", "xls", "ods")
UNSAVED = "with formulas whose values were not saved; open the workbook, and save it again"
_CHANCE_ZEROS = 3  # more formulas than this do not all come to zero by chance
# Strict Open XML has the same elements as the usual kind, in namespaces of its own.
_STRICT_NAMESPACE = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/")
_USUAL_NAMESPACE = rb"http://schemas.openxmlformats.org/\1/2006/"


@dataclass(frozen=True, eq=False)
class Page:
    """One sheet of a workbook, before its header is known."""

    grid: list[list[Any]]
    merged: Sequence[tuple[int, int, int]]  # the first row, last row and column of each, from 0
    visible: bool
    # By column, the numbers of the rows whose formula has no saved value.
    unsaved: dict[int, list[int]] = field(default_factory=dict)

    def rows(self) -> list[Row]:
        """Return the rows that have something of their own."""
        grid = [list(map(_cell, row)) for row in self.grid]
        kept = {number for number, row in enumerate(grid, 1) if set(row) - {""}}
        kept.update(*self.unsaved.values())
        for first, last, column in self.merged:
            own_column = slice(column, column + 1)  # which an empty merged cell may lie beyond
            for row in grid[first + 1 : last + 1]:
                row[own_column] = grid[first][own_column]
        return [(number, row) for number, row in enumerate(grid, 1) if number in kept]


def read(data: bytes, file_format: str, chosen: str | None, wanted: Sequence[str]) -> Sheet:
    """Read the ``chosen`` sheet, or else the one that has the wanted columns."""
    by_title = pages(data, file_format, chosen)
    rows = {title: page.rows() for title, page in by_title.items()}
    headers = {title: sheets.find_header(rows[title], wanted) for title in by_title}
    name_count = len(set(map(fold, wanted)))
    complete = [title for title, header in headers.items() if header.names_found == name_count]
    if len(complete) > 1:
        raise SeveralTables("several sheets have these columns", complete)
    title = max(headers, key=lambda each: headers[each].merit, default="")
    header, body = sheets.below_header(rows.get(title, []), wanted)
    return Sheet(header, sheets.table(body, len(header)), None, {UNSAVED: by_title[title].unsaved})


def pages(data: bytes, file_format: str, chosen: str | None) -> dict[str, Page]:
    """Return the ``chosen`` sheet, or every visible one, by title."""
    by_title = _by_openpyxl(data) if file_format == "xlsx" else _by_calamine(data, file_format)
    if chosen is None:
        return {title: page for title, page in by_title.items() if page.visible}
    titles = list(by_title)
    title = titles[position(chosen, titles, "sheet")]
    return {title: by_title[title]}


def _cell(value: Any) -> Any:
    if value is None:
        return ""
    if isinstance(value, str):
        return tidy(value)
    if isinstance(value, datetime.datetime):
        return _to_nearest_millisecond(value)  # which is all that a fraction of a day holds
    return value


def _to_nearest_millisecond(time: datetime.datetime) -> datetime.datetime:
    later = time + datetime.timedelta(microseconds=500)
    return later.replace(microsecond=later.microsecond // 1000 * 1000)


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
    with _damage():
        data = _in_usual_namespaces(data)
        # The quick, read-only mode hides merged cells, and formulas take a second reading.
        has_merges = _sheets_hold(data, b"mergeCell")
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=not has_merges, data_only=True)
        formulas = None
        if _sheets_hold(data, b"<f", b":f>"):
            formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True)

        by_title = {}
        for sheet in book.worksheets:
            cells = _cells(sheet)
            ranges = sheet.merged_cells.ranges if has_merges else []
            by_title[sheet.title] = Page(
                grid=[[cell.value for cell in row] for row in cells],
                merged=[(each.min_row - 1, each.max_row - 1, each.min_col - 1) for each in ranges],
                visible=sheet.sheet_state == "visible",
                unsaved=_unsaved(cells, _cells(formulas[sheet.title])) if formulas else {},
            )
        return by_title


def _in_usual_namespaces(data: bytes) -> bytes:
    """Rewrite a workbook in Strict Open XML, in which openpyxl finds no sheets."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if not _STRICT_NAMESPACE.search(archive.read("xl/workbook.xml")):
            return data
        stream = io.BytesIO()
        with zipfile.ZipFile(stream, "w") as copy:
            for name in archive.namelist():
                copy.writestr(name, _STRICT_NAMESPACE.sub(_USUAL_NAMESPACE, archive.read(name)))
    return stream.getvalue()


def _sheets_hold(data: bytes, *tags: bytes) -> bool:
    """Whether the XML of some sheet holds one of these tags."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
        return any(tag in part for part in parts for tag in tags)


def _cells(sheet: Any) -> list[Any]:
    if hasattr(sheet, "reset_dimensions"):
        sheet.reset_dimensions()  # some programs record a wrong size
    return list(sheet.iter_rows())


def _unsaved(values: list[Any], formulas: list[Any]) -> dict[int, list[int]]:
    """Find formulas that were never computed. Programs save nothing for them, or zero for all."""
    results = {
        (row, column): values[row][column]
        for row, cells in enumerate(formulas)
        for column, cell in enumerate(cells)
        if cell.data_type == "f"
    }
    all_zero = len(results) > _CHANCE_ZEROS and all(cell.value == 0 for cell in results.values())
    rows_by_column = defaultdict(list)
    for (row, column), cell in results.items():
        if all_zero or (cell.value is None and cell.data_type == "n"):
            rows_by_column[column].append(row + 1)
    return rows_by_column


def _by_calamine(data: bytes, file_format: str) -> dict[str, Page]:
    try:
        import python_calamine as calamine
    except ImportError:
        raise MissingExtraError("reading .xls, .xlsb or .ods", "excel") from None
    with _damage():
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        ods_merges = opendocument.merged_cells(data) if file_format == "ods" else {}
        by_title = {}
        for about in book.sheets_metadata:
            if about.typ != calamine.SheetTypeEnum.WorkSheet:
                continue
            sheet = book.get_sheet_by_name(about.name)
            ranges = sheet.merged_cell_ranges or []
            merged = [(top, bottom, left) for (top, left), (bottom, _) in ranges]
            by_title[about.name] = Page(
                grid=sheet.to_python(skip_empty_area=False),
                merged=ods_merges.get(about.name, merged),
                visible=about.visible == calamine.SheetVisibleEnum.Visible,
            )
        return by_title
