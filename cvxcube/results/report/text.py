"""A summary that prints as aligned text, and shows as tables in Jupyter."""

import html
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cvxcube.core.escapes import printable

_DEFAULT_FORMAT = ".6g"
_GAP = "  "  # between two columns


def number(value: Any, form: str = _DEFAULT_FORMAT) -> str:
    """Format a number, a list of them, or anything else; what is missing stays blank."""
    if isinstance(value, tuple | list | np.ndarray):
        return ", ".join(number(each, form) for each in value)
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else format(value, form)
    return "" if value is None else str(value)


def level_name(level: object) -> str:
    """Spell a level briefly: a number to six digits, and a date without the time of midnight."""
    if isinstance(level, float | np.floating):
        return f"{level:.0f}" if 1e6 <= abs(float(level)) < 1e15 else format(level, _DEFAULT_FORMAT)
    return str(level).removesuffix(" 00:00:00")


class Column(NamedTuple):
    """Cells of text, which stand to the ``"left"`` or the ``"right"``."""

    cells: list[str]
    side: str

    def padded(self) -> list[str]:
        """Return the cells, all at the width of the widest."""
        width = max(map(_printed_width, self.cells), default=0)
        padded = []
        for cell in self.cells:
            spaces = " " * (width - _printed_width(cell))
            padded.append(cell + spaces if self.side == "left" else spaces + cell)
        return padded


@dataclass(frozen=True)
class Block:
    """A paragraph of a summary. With ``has_header``, the first cell of each column names it."""

    columns: list[Column]
    has_header: bool = False

    @classmethod
    def of_lines(cls, lines: Iterable[str]) -> "Block":
        return cls([_text_column(lines)])

    @classmethod
    def of_notes(cls, notes: Mapping[str, str]) -> "Block":
        """Put each label beside its text."""
        return cls([_text_column(notes), _text_column(notes.values())])

    @classmethod
    def of_frame(cls, frame: pd.DataFrame, formats: Mapping[str, str] | None = None) -> "Block":
        """Lay out the columns that are not wholly blank. The index appears if it has a name."""
        formats = formats or {}
        if frame.index.name:
            frame = frame.reset_index(allow_duplicates=True)
        columns = []
        for name, values in frame.items():
            form = formats.get(name, _DEFAULT_FORMAT)
            cells = [printable(number(value, form)) for value in values]
            holds_numbers = values.dtype.kind in "fiu" or name in formats
            if any(cells):
                side = "right" if holds_numbers else "left"
                columns.append(Column([printable(name), *cells], side))
        return cls(columns, has_header=True)

    @property
    def is_empty(self) -> bool:
        return not any(column.cells for column in self.columns)

    def as_text(self) -> str:
        rows = zip(*(column.padded() for column in self.columns), strict=True)
        return "\n".join(_GAP.join(row).rstrip() for row in rows)

    def as_html(self) -> str:
        if len(self.columns) == 1 and not self.has_header:
            return f"<p>{'<br>'.join(map(html.escape, self.columns[0].cells))}</p>"
        rows = []
        for k in range(len(self.columns[0].cells)):
            tag = "th" if self.has_header and k == 0 else "td"
            cells = [
                f'<{tag} style="text-align:{column.side}">{html.escape(column.cells[k])}</{tag}>'
                for column in self.columns
            ]
            rows.append(f"<tr>{''.join(cells)}</tr>")
        return f"<table>{''.join(rows)}</table>"


class Summary(str):
    """Text made of headings, tables and labelled notes. ``table`` holds the numbers."""

    table: pd.DataFrame
    _blocks: list[Block]

    @classmethod
    def of_blocks(cls, blocks: Iterable[Block], table: pd.DataFrame) -> "Summary":
        shown = [block for block in blocks if not block.is_empty]
        summary = cls("\n\n".join(block.as_text() for block in shown))
        summary.table = table
        summary._blocks = shown
        return summary

    @classmethod
    def of(
        cls,
        heading: Sequence[str],
        table: pd.DataFrame,
        notes: Mapping[str, str],
        formats: Mapping[str, str] | None = None,
        shown: pd.DataFrame | None = None,
    ) -> "Summary":
        """Lay out a heading, then ``table`` or else ``shown`` in its place, then some notes."""
        body = Block.of_frame(table if shown is None else shown, formats)
        return cls.of_blocks([Block.of_lines(heading), body, Block.of_notes(notes)], table)

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        body = "".join(block.as_html() for block in self._blocks)
        # These classes keep MathJax off users' dollar signs.
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def _text_column(texts: Iterable[str]) -> Column:
    return Column([printable(text) for text in texts], "left")


def _printed_width(text: str) -> int:
    """Count a terminal's columns: none for an accent, and two for a wide Asian character."""
    width = 0
    for character in text:
        if not unicodedata.combining(character):
            width += 2 if unicodedata.east_asian_width(character) in "WF" else 1
    return width
