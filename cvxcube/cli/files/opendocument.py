"""The merged cells of an OpenDocument workbook, which calamine does not report."""

import io
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


def merged_cells(data: bytes) -> dict[str, list[tuple[int, int, int]]]:
    """Return the first row, last row and column of each merged cell, from zero, by sheet."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        content = archive.read("content.xml")
    if b"number-rows-spanned" not in content:
        return {}
    sheets = ElementTree.fromstring(content).iter(f"{_TABLE}table")
    return {sheet.get(f"{_TABLE}name", ""): _merged_in(sheet) for sheet in sheets}


def _merged_in(sheet: ElementTree.Element) -> list[tuple[int, int, int]]:
    merged = []
    next_filled_row: dict[int, int] = {}  # by column
    for row, column, cell in reversed(list(_filled_cells(sheet))):
        end = row + _count(cell, "number-rows-spanned")
        end = min(end, next_filled_row.get(column, end))  # pandas records spans that are too long
        if end > row + 1:
            merged.append((row, end - 1, column))
        next_filled_row[column] = row
    return merged


def _filled_cells(sheet: ElementTree.Element) -> Iterator[tuple[int, int, ElementTree.Element]]:
    """Yield each cell that shows something, with its row and column."""
    row = 0
    for cells in sheet.iter(f"{_TABLE}table-row"):
        column = 0
        for cell in cells:  # those that a merged cell covers are listed too, under another tag
            if cell.tag == f"{_TABLE}table-cell" and len(cell):
                yield row, column, cell
            column += _count(cell, "number-columns-repeated")
        row += _count(cells, "number-rows-repeated")


def _count(element: ElementTree.Element, attribute: str) -> int:
    return int(element.get(_TABLE + attribute, 1))
