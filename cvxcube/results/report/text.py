"""A summary that prints as aligned text, and shows as a table in Jupyter."""

import html
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from cvxcube.core.escapes import printable


def number(value: Any, form: str = ".6g") -> str:
    """Format a number, a list of them, or anything else; what is missing stays blank."""
    if isinstance(value, tuple | list | np.ndarray):
        return ", ".join(number(each, form) for each in value)
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else format(value, form)
    return "" if value is None else str(value)


class Summary(str):
    """Text with a heading, a table and some labelled notes. ``table`` holds the numbers."""

    table: pd.DataFrame
    _parts: tuple[list[str], list[list[str]], list[bool], dict[str, str]]

    @classmethod
    def of(
        cls,
        heading: Sequence[str],
        table: pd.DataFrame,
        notes: Mapping[str, str],
        formats: Mapping[str, str] | None = None,
        shown: pd.DataFrame | None = None,
    ) -> "Summary":
        """Lay out ``table``, or ``shown`` in its place. Its index appears if it has a name."""
        frame = table if shown is None else shown
        frame = frame.reset_index(allow_duplicates=True) if frame.index.name else frame
        columns, left = [], []
        for name, values in frame.items():
            cells = [printable(number(value, (formats or {}).get(name, ".6g"))) for value in values]
            if any(cells):
                columns.append([printable(name), *cells])
                left.append(values.dtype.kind not in "fiu" and name not in (formats or {}))
        lines = [printable(line) for line in heading]
        labelled = {printable(label): printable(text) for label, text in notes.items()}
        width = max(map(len, labelled), default=0)
        footer = [f"{label:<{width}}  {text}" for label, text in labelled.items()]
        blocks = (lines, _aligned(columns, left), footer)
        summary = cls("\n\n".join("\n".join(block) for block in blocks if block))
        summary.table, summary._parts = table, (lines, columns, left, labelled)
        return summary

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        heading, columns, left, notes = self._parts
        styles = [f' style="text-align:{"left" if flag else "right"}"' for flag in left]
        rows = [
            _row("td" if k else "th", cells, styles)
            for k, cells in enumerate(zip(*columns, strict=True))
        ]
        below = [_row("td", pair, [' style="text-align:left"'] * 2) for pair in notes.items()]
        tables = "".join(f"<table>{''.join(part)}</table>" for part in (rows, below) if part)
        lines = "<br>".join(map(html.escape, heading))
        # These classes keep MathJax off users' dollar signs.
        return f'<div class="tex2jax_ignore mathjax_ignore"><p>{lines}</p>{tables}</div>'


def _row(tag: str, cells: Sequence[str], styles: Sequence[str]) -> str:
    parts = zip(cells, styles, strict=True)
    return f"<tr>{''.join(f'<{tag}{style}>{html.escape(c)}</{tag}>' for c, style in parts)}</tr>"


def _width(text: str) -> int:
    return sum(
        0 if unicodedata.combining(each) else 1 + (unicodedata.east_asian_width(each) in "WF")
        for each in text
    )


def _aligned(columns: list[list[str]], left: list[bool]) -> list[str]:
    padded = []
    for cells, flag in zip(columns, left, strict=True):
        most = max(map(_width, cells))
        gaps = [" " * (most - _width(cell)) for cell in cells]
        padded.append([c + gap if flag else gap + c for c, gap in zip(cells, gaps, strict=True)])
    return ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]
