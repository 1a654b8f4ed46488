"""Text and workbooks as rows of cells, and the header among those rows."""

import csv
import datetime
import io
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import pandas as pd

from cvxcube import checks
from cvxcube.cli.files.names import fold, position, tidy
from cvxcube.errors import InputError, MissingExtraError, warn

Row = tuple[int, list[str]]  # a line number, and its cells
SEPARATORS = (",", ";", "\t", "|", " ")
_TITLE_ROWS = 100


@dataclass(frozen=True, eq=False)
class Sheet:
    """Cells as text, indexed by line number. ``separator`` is None for a workbook."""

    header: list[str]
    cells: pd.DataFrame
    separator: str | None

    def column(self, name: str) -> pd.Series:
        return self.cells[position(name, self.header)].rename(name)


def text_rows(text: str, separator: str) -> Iterator[Row]:
    """Yield the rows that are not empty."""
    lines: Iterable[str] = io.StringIO(text, newline=None)
    if separator == " ":
        lines = (line.strip().replace("\t", " ") for line in lines)
    reader, start = csv.reader(lines, delimiter=separator, skipinitialspace=True), 1
    try:
        for cells in reader:
            if reader.line_num > start and any(_swallows_rows(c, separator, cells) for c in cells):
                raise csv.Error
            if any(cells := list(map(tidy, cells))):
                yield start, cells
            start = reader.line_num + 1
    except csv.Error:
        raise InputError(f"a quotation mark on line {start} is never closed; remove it") from None


def _swallows_rows(cell: str, separator: str, row: list[str]) -> bool:
    """Whether a quoted cell holds whole rows, and is not merely a note of several lines."""
    later = cell.splitlines()[1:]
    counts = {line.count(separator) for line in later[:-1] or later}
    return separator != " " and len(counts) == 1 and counts.pop() >= max(len(row) - 1, 1)


def stated_separator(text: str, separator: str | None) -> tuple[str, Sequence[str]]:
    """Honour the flag, or the ``sep=`` line that Excel reads; return the separators to try."""
    if line := re.match(r'"?sep=(.)"?[^\w\r\n]*(?=[\r\n])', text):
        text, separator = text[line.end() :], separator or line[1]
    separator = {"\\t": "\t", "tab": "\t", "space": " "}.get(separator or "", separator)
    if separator is not None and (len(separator) != 1 or separator in '"\r\n'):
        raise InputError(f"--sep takes one character, 'tab' or 'space', not {separator!r}")
    return text, SEPARATORS if separator is None else [separator]


def from_text(text: str, separator: str | None, wanted: Sequence[str]) -> Sheet:
    """Read with the separator under which some row holds the wanted names."""
    text, separators = stated_separator(text, separator)
    best = max(separators, key=lambda each: _find_header(_first(text_rows(text, each)), wanted)[0])
    return _sheet(list(text_rows(text, best)), wanted, best)


def _first(rows: Iterator[Row]) -> list[Row]:
    first: list[Row] = []
    try:
        first.extend(islice(rows, _TITLE_ROWS))
    except InputError:  # the wrong separator can make any quotation mark look open
        return first
    return first


def workbook_rows(data: bytes, sheet: str | None) -> dict[str, list[Row]]:
    """Return the rows of one sheet, or of every visible one."""
    try:
        import openpyxl
    except ImportError:
        raise MissingExtraError("reading a workbook", "excel") from None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles, which do not matter here
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            pages = {}
            for page in book.worksheets:
                page.reset_dimensions()  # some programs record a wrong size
                if sheet is not None or page.sheet_state == "visible":
                    rows = enumerate(page.iter_rows(values_only=True), 1)
                    pages[page.title] = [(k, list(map(_cell_text, row))) for k, row in rows]
    except Exception as error:  # a damaged archive can fail in any way
        raise InputError(f"the file is not a readable .xlsx workbook ({error})") from None
    titles = list(pages) if sheet is None else [list(pages)[position(sheet, list(pages), "sheet")]]
    return {title: [row for row in pages[title] if any(row[1])] for title in titles}


def _cell_text(value: Any) -> str:
    if isinstance(value, datetime.datetime):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    return "" if value is None else tidy(str(value))


def from_workbook(data: bytes, sheet: str | None, wanted: Sequence[str]) -> Sheet:
    pages = workbook_rows(data, sheet)
    merit = {title: _find_header(rows[:_TITLE_ROWS], wanted)[0] for title, rows in pages.items()}
    complete = [title for title in pages if merit[title][0] == len(set(map(fold, wanted)))]
    if len(complete) > 1:
        raise InputError(
            f"the sheets {checks.listing(complete)} all have these columns; pass --sheet"
        )
    return _sheet(pages[max(pages, key=merit.__getitem__)] if pages else [], wanted, None)


def _find_header(rows: Sequence[Row], wanted: Sequence[str]) -> tuple[tuple[int, int], int]:
    """Return the merit and place of the row with most of the names; failing that, a table's top."""
    names, best, widths = set(map(fold, wanted)), ((0, 0), 0), [len(cells) for _, cells in rows]
    for k, (_, cells) in enumerate(rows):
        regular = len(cells) > 1 and all(cells) and widths[k + 1 : k + 2] == [len(cells)]
        merit = len(names & {fold(cell.lstrip("#")) for cell in cells}), int(regular)
        if merit[0] == len(names):
            return (merit[0], 1), k
        best = max(best, (merit, -k))
    return best[0], -best[1]


def _sheet(rows: list[Row], wanted: Sequence[str], separator: str | None) -> Sheet:
    if not rows:
        raise InputError("the file is empty")
    at = _find_header(rows[:_TITLE_ROWS], wanted)[1]
    line, header = rows[at]
    if header[0].startswith("#") and fold(header[0]) not in map(fold, wanted):
        header = [header[0].lstrip("# ") or "#", *header[1:]]
    for name in wanted:
        position(name, header)
    body = [row for row in rows[at + 1 :] if row[1] != rows[at][1]]  # files joined end to end
    if at and sum(map(bool, rows[at - 1][1])) >= max(len(header), 3):
        warn(f"the header is on line {line}; the rows above it were not used")
    width = len(header)
    numbered = (cells[0] == str(k) and len(cells) > width for k, (_, cells) in enumerate(body, 1))
    if separator and body and all(numbered) and any(cells[-1] for _, cells in body):
        header, width = ["", *header], width + 1  # R's row numbers have no heading
    named = max(k for k, name in enumerate(header) if name) + 1
    for number, cells in body if separator else []:
        if any(cells[named:]):
            raise InputError(
                f"line {number} has more fields than the header's {named}; quote any value that "
                f"holds {separator!r}, give row names a heading, or pass --sep"
            )
    table = pd.DataFrame([cells for _, cells in body], [number for number, _ in body], dtype=object)
    return Sheet(header, table.reindex(columns=range(width)).astype(object).fillna(""), separator)
