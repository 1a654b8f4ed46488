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
_END = "\x00"  # no file that is text holds this


def text_rows(text: str, separator: str) -> Iterator[Row]:
    """Yield the rows that are not empty."""
    lines: Iterable[str] = io.StringIO(text, newline=None)
    escape = None
    if separator == " ":
        lines = (line.strip().replace("\t", " ") + "\n" for line in lines)
        escape = "\\" if re.search(r'\\"\w', text) else None  # as R's write.table quotes
    csv.field_size_limit(max(csv.field_size_limit(), min(len(text) + 2, 2**31 - 1)))
    reader = csv.reader(
        chain(lines, [_END]), delimiter=separator, skipinitialspace=True, escapechar=escape
    )
    start = 1
    for cells in reader:
        if cells == [_END]:
            return
        if reader.line_num > start:
            _check_quoted_lines(cells, separator, start, reader.line_num)
        if any(cells := list(map(tidy, cells))):
            yield start, cells
        start = reader.line_num + 1


def _check_quoted_lines(cells: list[str], separator: str, first: int, last: int) -> None:
    """Tell a note of several lines from rows that a stray quotation mark has swallowed."""
    for cell in (cell for cell in cells if "\n" in cell):
        later = cell.split("\n")[1:]
        counts = {line.count(separator) for line in later[:-1] or later}
        rows = separator != " " and len(counts) == 1 and min(counts) >= max(len(cells) - 1, 1)
        if rows or cell.endswith(_END):
            raise InputError(f"a quotation mark on line {first} is never closed; remove it")
        if separator in cell:
            warn(
                f"lines {first} to {last} were read as one row, since a quoted value spans them; "
                "if they are rows of their own, remove the quotation marks"
            )


def stated_separator(text: str, separator: str | None) -> tuple[str, Sequence[str]]:
    """Honour the flag, or the ``sep=`` line that Excel reads; return the separators to try."""
    if line := re.match(r'"?sep=(.)"?[^\w\r\n]*(?=[\r\n])', text):
        text, separator = text[line.end() :], separator or line[1]
    separator = {"\\t": "\t", "tab": "\t", "space": " "}.get(separator or "", separator)
    if separator is not None and (len(separator) != 1 or separator in '"\r\n'):
        raise InputError(f"--sep takes one character, 'tab' or 'space', not {separator!r}")
    return text, SEPARATORS if separator is None else [separator]


def read(text: str, separator: str | None, wanted: Sequence[str]) -> Sheet:
    """Read with the separator under which some row holds the wanted names."""
    text, separators = stated_separator(text, separator)
    separator = max(separators, key=lambda each: sheets.find_header(_top(text, each), wanted)[0])
    header, body = sheets.below_header(list(text_rows(text, separator)), wanted)
    if _has_row_names(header, body, separator):
        header = ["", *header]
    named = max(k for k, name in enumerate(header) if name) + 1
    notes = _footnotes(body, header, separator)
    for number, cells in body[: len(body) - notes]:
        if any(cells[named:]):
            raise InputError(
                f"line {number} has more fields than the header's {named}; quote any value that "
                f"holds {separator!r}, give row names a heading, or pass --sep"
            )
    short = [(number, len(cells)) for number, cells in body if len(cells) < named]
    absent = {k: [number for number, width in short if width <= k] for k in range(named)}
    sheet = Sheet(header, sheets.table(body, len(header)), separator, {SHORT: absent})
    return sheet.without([number for number, _ in body[len(body) - notes :]], "of notes")


def _top(text: str, separator: str) -> list[Row]:
    rows: list[Row] = []
    with suppress(InputError), silenced():  # the wrong separator can make a quotation look open
        rows.extend(islice(text_rows(text, separator), sheets.TITLE_ROWS))
    return rows


def _footnotes(body: list[Row], header: list[str], separator: str) -> int:
    """Count the notes at the end that hold the separator, and so have too many fields."""
    firsts, count = [cells[0] for _, cells in body], 0
    for k in range(len(body) - 1, 0, -1):
        if not is_note(body[k][1], separator) or firsts.index(firsts[k]) < k - 20:
            break
        count = len(body) - k if len(body[k][1]) > len(header) else count
    return count


def _has_row_names(header: list[str], body: list[Row], separator: str) -> bool:
    """R writes no heading over its row names, so every row has one field more."""
    rows = [cells for _, cells in body[: len(body) - _footnotes(body, ["", *header], separator)]]
    rows = [cells for cells in rows if len(cells) > len(header) or not is_note(cells, separator)]
    if {len(cells) for cells in rows} != {len(header) + 1} or not any(c[-1] for c in rows):
        return False
    names = [cells[0] for cells in rows]
    if len(set(names)) < len(names):
        return False
    if separator == "," and names != list(map(str, range(1, len(names) + 1))):
        warn("each row has one field more than the header, so its first was taken as its name")
    return True
