"""Text with separators between its fields, read row by row."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice

from cvxcube.cli.files import sheets
from cvxcube.cli.files.names import tidy
from cvxcube.cli.files.sheets import Row, Sheet
from cvxcube.cli.files.strays import is_note
from cvxcube.core.errors import InputError, silenced, warn

SEPARATORS = (",", ";", "\t", "|", " ")
SHORT = "with fewer fields than the header"
_SEPARATOR_NAMES = {"\\t": "\t", "tab": "\t", "space": " "}
_EXCEL_SEP_LINE = re.compile(r'"?sep=(.)"?[^\w\r\n]*(?=[\r\n])')
# Put after the last line, where a quotation that is never closed swallows it. No text holds it.
_END = "\x00"
_LONGEST_FIELD = 2**31 - 1  # that the csv module allows on every system
# A row whose first cell also stands more than this many rows above it is data, and no note.
_NOTE_ROWS = 20


def read(text: str, separator: str | None, wanted: Sequence[str]) -> Sheet:
    """Read with the separator under which some row holds the wanted names."""
    text, separators = stated_separator(text, separator)
    separator = max(separators, key=lambda each: sheets.find_header(_top(text, each), wanted).merit)
    header, body = sheets.below_header(list(text_rows(text, separator)), wanted)
    if _has_row_names(header, body, separator):
        header = ["", *header]

    width = max(k for k, name in enumerate(header) if name) + 1  # up to the last named column
    notes_start = _start_of_notes(body, len(header), separator)
    for line, cells in body[:notes_start]:
        if any(cells[width:]):
            raise InputError(
                f"line {line} has more fields than the header's {width}; quote any value that "
                f"holds {separator!r}, give row names a heading, or pass --sep"
            )
    short_rows = {line: len(cells) for line, cells in body if len(cells) < width}
    lines_without = {
        place: [line for line, length in short_rows.items() if length <= place]
        for place in range(width)
    }
    sheet = Sheet(header, sheets.table(body, len(header)), separator, {SHORT: lines_without})
    return sheet.without([line for line, _ in body[notes_start:]], "of notes")


def stated_separator(text: str, separator: str | None) -> tuple[str, Sequence[str]]:
    """Honour the flag, or else the ``sep=`` line that Excel reads.

    Return the text after any such line, and the separators to try.
    """
    sep_line = _EXCEL_SEP_LINE.match(text)
    if sep_line:
        text = text[sep_line.end() :]
        separator = separator or sep_line[1]
    if separator is None:
        return text, SEPARATORS
    separator = _SEPARATOR_NAMES.get(separator, separator)
    if len(separator) != 1 or separator in '"\r\n':
        raise InputError(f"--sep takes one character, 'tab' or 'space', not {separator!r}")
    return text, [separator]


def text_rows(text: str, separator: str) -> Iterator[Row]:
    """Yield the rows that are not empty."""
    lines: Iterable[str] = io.StringIO(text, newline=None)
    escape = None
    if separator == " ":
        lines = (line.strip().replace("\t", " ") + "\n" for line in lines)
        escape = "\\" if re.search(r'\\"\w', text) else None  # as R's write.table quotes
    room = min(len(text) + len(_END) + 1, _LONGEST_FIELD)
    csv.field_size_limit(max(csv.field_size_limit(), room))
    reader = csv.reader(
        chain(lines, [_END]), delimiter=separator, skipinitialspace=True, escapechar=escape
    )
    first_line = 1
    for fields in reader:
        if fields == [_END]:
            return
        if reader.line_num > first_line:
            _check_quoted_lines(fields, separator, first_line, reader.line_num)
        cells = list(map(tidy, fields))
        if any(cells):
            yield first_line, cells
        first_line = reader.line_num + 1


def _check_quoted_lines(cells: list[str], separator: str, first: int, last: int) -> None:
    """Tell a note of several lines from rows that a stray quotation mark has swallowed."""
    for cell in cells:
        if "\n" not in cell:
            continue
        if cell.endswith(_END) or _holds_rows(cell, separator, len(cells)):
            raise InputError(f"a quotation mark on line {first} is never closed; remove it")
        if separator in cell:
            warn(
                f"lines {first} to {last} were read as one row, since a quoted value spans them; "
                "if they are rows of their own, remove the quotation marks"
            )


def _holds_rows(cell: str, separator: str, width: int) -> bool:
    """Whether the lines within a cell all have one number of fields, at least ``width``."""
    if separator == " ":  # any prose has those
        return False
    later_lines = cell.split("\n")[1:]
    whole_lines = later_lines[:-1] or later_lines
    widths = {line.count(separator) + 1 for line in whole_lines}
    return len(widths) == 1 and min(widths) >= max(width, 2)


def _top(text: str, separator: str) -> list[Row]:
    """Return the rows among which the header is sought."""
    rows: list[Row] = []
    with suppress(InputError), silenced():  # the wrong separator can make a quotation look open
        rows.extend(islice(text_rows(text, separator), sheets.TITLE_ROWS))
    return rows


def _start_of_notes(body: list[Row], width: int, separator: str) -> int:
    """Find the first of the closing notes that holds the separator, and so has too many fields."""
    first_cells = [cells[0] for _, cells in body]
    start = len(body)
    for k in range(len(body) - 1, 0, -1):
        _, cells = body[k]
        if not is_note(cells, separator) or first_cells.index(cells[0]) < k - _NOTE_ROWS:
            break
        if len(cells) > width:
            start = k
    return start


def _has_row_names(header: list[str], body: list[Row], separator: str) -> bool:
    """R writes no heading over its row names, so every row has one field more."""
    width = len(header) + 1
    rows = [cells for _, cells in body[: _start_of_notes(body, width, separator)]]
    rows = [cells for cells in rows if len(cells) >= width or not is_note(cells, separator)]
    if {len(cells) for cells in rows} != {width}:
        return False
    if not any(cells[-1] for cells in rows):  # each row only ends in a separator
        return False
    names = [cells[0] for cells in rows]
    if len(set(names)) < len(names):
        return False
    row_numbers = [str(k + 1) for k in range(len(names))]
    if separator == "," and names != row_numbers:
        warn("each row has one field more than the header, so its first was taken as its name")
    return True
