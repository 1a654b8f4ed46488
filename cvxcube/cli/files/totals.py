"""Rows that summarise other rows: totals, subtotals and means, wherever they stand.

A label makes a row a suspect. It is left out only if its numbers bear that out, since a level
may well be called "Average", or "Total knee replacement".
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cvxcube.cli.files.numbers import value_of
from cvxcube.cli.files.options import Role
from cvxcube.cli.files.sheets import Sheet, distinct_cells, holds_text
from cvxcube.cli.files.sources import choices
from cvxcube.cli.files.values import Conventions
from cvxcube.core import tolerances
from cvxcube.core.arrays import Array, Ints, Mask
from cvxcube.core.errors import warn

_WORDS = {
    r"(?:grand |sub[- ]?)?totals?|sum|summe|gesamt|insgesamt|totaal|totale": ["sum", "mean"],
    r"(?:grand |overall )?(?:means?|averages?|avg)|mittelwert|moyenne": ["mean"],
    r"overall|all": ["sum", "mean"],
    r"^median$": ["median"],
    r"^(?:sd|st(?:an)?d(?:ard)?\.? ?dev\w*)$": ["std"],
    r"^min(?:imum)?$": ["min"],
    r"^max(?:imum)?$": ["max"],
}
_PATTERNS = [re.compile(rf"(?<![^\W_])(?:{words})(?![^\W_])", re.IGNORECASE) for words in _WORDS]
_ANY = re.compile("|".join(pattern.pattern for pattern in _PATTERNS), re.IGNORECASE | re.MULTILINE)
_CLOSE = 1e-3  # about how near, relatively, a printed total is to the sum of its printed parts
_LARGE = 200_000  # rows, beyond which labels are sought only in the first and the wanted columns


def plainly_total(label: object) -> bool:
    """Whether a label is "Total" or the like, alone or after the name of a group."""
    return bool(re.search(rf"(^|\s)(?:{next(iter(_WORDS))})[:.]?$", str(label), re.IGNORECASE))


def without_summaries(read: Conventions, roles: Mapping[str, Role]) -> Sheet:
    sheet = read.sheet
    table = _Table(read, {sheet.place(name): role for name, role in roles.items()})
    suspects = list(table.suspects())
    if not suspects:
        return sheet
    anywhere = np.logical_or.reduce([each.rows for each in suspects])
    bare = np.logical_or.reduce([each.rows & each.bare for each in suspects])
    dropped = np.zeros(len(anywhere), dtype=bool)
    for each in suspects:
        borne_out = table.summarises(each, anywhere) | table.summarises(each, bare | each.rows)
        labels = table.columns[each.place][1]
        share = np.bincount(labels, borne_out) / np.bincount(labels).clip(min=1)
        dropped |= each.rows & (share[labels] >= 0.75)
    for each in suspects:
        _report_kept(table, each, each.rows & ~dropped)
    reason = "as totals or other summaries of the rest; --keep-totals keeps them"
    return sheet.without(sheet.cells.index[dropped], reason)


@dataclass(frozen=True, eq=False)
class _Suspects:
    """The rows whose label in one column has one kind of word; ``bare`` if it has no other."""

    place: int
    statistics: list[str]
    rows: Mask
    bare: Mask


@dataclass(frozen=True, eq=False)
class _Table:
    read: Conventions
    roles: Mapping[int, Role]

    @cached_property
    def columns(self) -> dict[int, tuple[list[Any], Ints]]:
        """The distinct cells of each column that may hold labels."""
        cells = self.read.sheet.cells
        large = len(cells) > _LARGE
        places = [
            k for k in cells if not large or k in self.roles or (k == 0 and holds_text(cells[k]))
        ]
        return {k: distinct_cells(cells[k]) for k in places if self.roles.get(k) != "numbers"}

    def suspects(self) -> Iterator[_Suspects]:
        for place, (cells, codes) in self.columns.items():
            texts = [cell.rstrip(":") if isinstance(cell, str) else "" for cell in cells]
            if not _ANY.search("\n".join(texts)):
                continue
            for pattern, statistics in zip(_PATTERNS, _WORDS.values(), strict=True):
                rows, bare = (
                    np.array([bool(test(text)) for text in texts])[codes]
                    for test in (pattern.search, pattern.fullmatch)
                )
                if rows.any() and not rows.all():
                    yield _Suspects(place, statistics, rows, bare)

    @cached_property
    def measures(self) -> dict[int, Array]:
        cells, found = self.read.sheet.cells, {}
        mark = self.read.options.decimal or self.read.evident_mark or "."
        for place, column in cells.items():
            if self.roles.get(place, "numbers" if len(cells) <= _LARGE else "") == "numbers":
                values, codes = distinct_cells(column)
                found[place] = np.array([value_of(each, mark) for each in values], float)[codes]
        return {place: x for place, x in found.items() if np.isfinite(x).mean() > 0.5}

    def summarises(self, suspects: _Suspects, aside: Mask) -> Mask:
        """Mark the suspects that equal a statistic of some natural group of the other rows."""
        found = np.zeros(len(aside), dtype=bool)
        for groups in self._groupings(suspects, aside):
            for place, x in self.measures.items():
                wanted = [s for s in suspects.statistics if s == "sum" or place in self.roles]
                by_group = pd.Series(x[~aside]).groupby(groups[~aside])
                table = by_group.agg(list({*wanted, "std", "count"})).reindex(groups[suspects.rows])
                for statistic in wanted:
                    found[suspects.rows] |= _equal(x[suspects.rows], table, statistic)
        return found

    def _groupings(self, suspects: _Suspects, aside: Mask) -> Iterator[Ints]:
        """Yield group numbers: the whole table, runs of rows, and rows whose labels match."""
        yield np.zeros(len(aside), dtype=np.intp)
        if not {"sum", "mean"} & set(suspects.statistics):
            return
        yield np.cumsum(~aside & np.append(True, aside[:-1]))  # the run above
        yield np.cumsum(aside & np.append(True, ~aside[:-1]))  # the run below
        keys = pd.DataFrame({place: self._keys(place) for place in self.columns})
        known = keys.apply(lambda key: key.isin(key[~aside]))[suspects.rows]
        for _, pattern in known.drop_duplicates()[:16].iterrows():
            matching = list(keys.columns[pattern])
            alike = suspects.rows.copy()
            alike[alike] = (known == pattern).all(axis=1)
            labelled = [k for k in matching if k in self.roles or k not in self.measures]
            for places in {
                tuple(matching),
                tuple(labelled),
                tuple(set(matching) & set(self.roles)),
            }:
                if places:
                    yield np.where(alike | ~aside, keys.groupby(list(places)).ngroup(), -1)

    def _keys(self, place: int) -> Ints:
        """Number a column's labels so that "North total" matches "North"."""
        cells, codes = self.columns[place]
        stems = [
            _ANY.sub("", c).strip(" :-(),") or f" {c}" if isinstance(c, str) else c for c in cells
        ]
        return np.asarray(pd.factorize(pd.Index(stems, dtype=object))[0][codes])


def _equal(values: Array, groups: pd.DataFrame, statistic: str) -> Mask:
    """Allow for the rounding of printed digits, but never so much that chance could match."""
    expected, spread, count = (groups[k].to_numpy(float) for k in (statistic, "std", "count"))
    digit = np.full(len(values), 0.0)
    with np.errstate(invalid="ignore"):
        for size in 10.0 ** np.arange(-8, 1):
            digit[np.abs(values / size - np.round(values / size)) < _CLOSE**2] = size
        if statistic == "sum":
            slack = np.clip(
                digit * (1 + count**0.5) / 2, _CLOSE / 10 * abs(values), 5 * _CLOSE * abs(values)
            )
            return np.asarray((np.abs(values - expected) <= slack) & (values != 0))
        slack = np.minimum(0.51 * digit + tolerances.TIE * abs(values), 0.05 * spread)
        return np.asarray((np.abs(values - expected) <= slack) & (spread > 0))


def _report_kept(table: _Table, suspects: _Suspects, rows: Mask) -> None:
    cells, codes = table.columns[suspects.place]
    sheet, used = table.read.sheet, suspects.place in table.roles
    for code in np.unique(codes[rows])[:3]:
        label, lines = cells[code], sheet.cells.index[rows & (codes == code)]
        lone = (
            len(lines) == 1 and suspects.bare[codes == code].all() and "mean" in suspects.statistics
        )
        if ((plainly_total(label) and used) or lone) and label not in table.read.options.na:
            warn(
                f"{label!r} ({sheet.name_rows(lines)}) is labelled as a summary, but is not one "
                "that the other rows give, so it is read as data"
                + f"; to leave it out, pass {choices('--na', [label])}"
                * used
            )
