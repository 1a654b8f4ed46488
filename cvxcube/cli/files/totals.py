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
from cvxcube.cli.files.sources import with_value
from cvxcube.cli.files.values import Conventions
from cvxcube.core import tolerances
from cvxcube.core.arrays import Array, Ints, Mask
from cvxcube.core.errors import warn

_TOTAL = r"(?:grand |sub[- ]?)?totals?|sum|summe|gesamt|insgesamt|totaal|totale"
# The words of a label, and the statistics that they may stand for.
_WORDS = {
    _TOTAL: ["sum", "mean"],
    r"(?:grand |overall )?(?:means?|averages?|avg)|mittelwert|moyenne": ["mean"],
    r"overall|all": ["sum", "mean"],
    r"^median$": ["median"],
    r"^(?:sd|st(?:an)?d(?:ard)?\.? ?dev\w*)$": ["std"],
    r"^min(?:imum)?$": ["min"],
    r"^max(?:imum)?$": ["max"],
}
# Each of those words holds one of these. Plain text is searched far faster than a pattern.
_STEMS = (
    *("tota", "sum", "gesamt", "mean", "average", "avg", "mittelwert", "moyenne", "all"),
    *("median", "sd", "dev", "min", "max"),
)
_PATTERNS = [re.compile(rf"(?<![^\W_])(?:{words})(?![^\W_])", re.IGNORECASE) for words in _WORDS]
_ANY_WORD = re.compile("|".join(each.pattern for each in _PATTERNS), re.IGNORECASE | re.MULTILINE)
_ENDS_IN_TOTAL = re.compile(rf"(^|\s)(?:{_TOTAL})[:.]?$", re.IGNORECASE)

_CONFIRMED_SHARE = 0.75  # of the rows with a label must be summaries, for all to be left out
_MOST_MARGINS = 16  # the kinds of margin that are tried, each keeping some of the factors
_LABELS_REPORTED = 3

# How near a printed summary must be to the one computed from the printed rows.
_LEAST_SUM_SLACK = 1e-4  # relative to the sum
_MOST_SUM_SLACK = 5e-3
_HALF_DIGIT = 0.51  # of the last printed digit, with a little to spare
_MOST_SLACK_IN_SPREADS = 0.05  # for the other statistics; any wider, and chance could match
_DECIMALS = 8  # the most that a printed number is taken to have
_OFF_A_DIGIT = 1e-6  # a value is a multiple of a digit if it is this near to one, in digits


def without_summaries(conventions: Conventions, roles: Mapping[str, Role]) -> Sheet:
    """Leave out the rows that are labelled as summaries and are so; warn of the others."""
    sheet = conventions.sheet
    table = _Table(conventions, {sheet.place(name): role for name, role in roles.items()})
    suspects = list(table.suspects())
    if not suspects:
        return sheet

    any_suspect = np.logical_or.reduce([each.rows for each in suspects])
    bare_suspect = np.logical_or.reduce([each.bare for each in suspects])
    dropped = np.zeros(len(sheet.cells), dtype=bool)
    for each in suspects:
        # A label with other words, such as "All-weather", may be one of the rows summarised.
        confirmed = table.summaries_among(each, set_aside=any_suspect)
        confirmed |= table.summaries_among(each, set_aside=bare_suspect | each.rows)
        rows_per_label = np.bincount(each.codes).clip(min=1)
        confirmed_share = np.bincount(each.codes, confirmed) / rows_per_label
        dropped |= each.rows & (confirmed_share[each.codes] >= _CONFIRMED_SHARE)
    for each in suspects:
        table.report_kept(each, each.rows & ~dropped)
    reason = "as totals or other summaries of the rest; --keep-totals keeps them"
    return sheet.without(sheet.cells.index[dropped], reason)


def has_suspects(column: pd.Series) -> bool:
    """Whether some cell of a column has a word that summaries are labelled with."""
    if not holds_text(column):
        return False
    cells = column.cat.categories if isinstance(column.dtype, pd.CategoricalDtype) else column
    texts = [cell for cell in cells.unique().tolist() if isinstance(cell, str)]
    everything = "\n".join(texts).lower()
    if not any(stem in everything for stem in _STEMS):
        return False
    return any(_ANY_WORD.search(text.strip().rstrip(":")) for text in texts)


def plainly_total(label: object) -> bool:
    """Whether a label is "Total" or the like, alone or after the name of a group."""
    return bool(_ENDS_IN_TOTAL.search(str(label)))


@dataclass(frozen=True, eq=False)
class _Suspects:
    """The rows whose label in one column has one kind of word."""

    place: int
    cells: list[Any]  # the column's different cells
    codes: Ints  # which of them each row has
    statistics: list[str]  # what the word may stand for
    rows: Mask
    bare: Mask  # the rows whose label has no other word


@dataclass(frozen=True, eq=False)
class _Table:
    """A sheet, with the role of each wanted column by its place."""

    conventions: Conventions
    roles: Mapping[int, Role]

    @property
    def _cells(self) -> pd.DataFrame:
        return self.conventions.sheet.cells

    @property
    def _label_places(self) -> list[int]:
        return [place for place in self._cells if self.roles.get(place) != "numbers"]

    def suspects(self) -> Iterator[_Suspects]:
        for place in self._label_places:
            if not has_suspects(self._cells[place]):
                continue
            cells, codes = distinct_cells(self._cells[place])
            labels = [cell.rstrip(":") if isinstance(cell, str) else "" for cell in cells]
            for pattern, statistics in zip(_PATTERNS, _WORDS.values(), strict=True):
                rows = np.array([bool(pattern.search(label)) for label in labels])[codes]
                if rows.any() and not rows.all():
                    bare = np.array([bool(pattern.fullmatch(label)) for label in labels])[codes]
                    yield _Suspects(place, cells, codes, statistics, rows, bare)

    def summaries_among(self, suspects: _Suspects, set_aside: Mask) -> Mask:
        """Mark the suspects that equal a statistic of a natural group of the rows not set aside."""
        confirmed = np.zeros(len(set_aside), dtype=bool)
        for groups in self._groupings(suspects, set_aside):
            for place, x in self._measures.items():
                # In a column that is not fitted, only a sum is too unlikely to be chance.
                statistics = [s for s in suspects.statistics if s == "sum" or place in self.roles]
                if not statistics:
                    continue
                by_group = pd.Series(x[~set_aside]).groupby(groups[~set_aside])
                computed = by_group.agg(list({*statistics, "std", "count"}))
                computed = computed.reindex(groups[suspects.rows])
                for statistic in statistics:
                    confirmed[suspects.rows] |= _matches(x[suspects.rows], computed, statistic)
        return confirmed

    def report_kept(self, suspects: _Suspects, kept: Mask) -> None:
        """Warn of rows that are fitted, although their label strongly suggests a summary."""
        sheet = self.conventions.sheet
        is_factor = suspects.place in self.roles
        for code in np.unique(suspects.codes[kept])[:_LABELS_REPORTED]:
            label = suspects.cells[code]
            with_label = suspects.codes == code
            lines = sheet.cells.index[kept & with_label]
            lone_word = len(lines) == 1 and suspects.bare[with_label].all()
            suggestive = is_factor and plainly_total(label)
            suggestive |= lone_word and "mean" in suspects.statistics
            if not suggestive or label in self.conventions.options.na:
                continue
            message = (
                f"{label!r} ({sheet.name_rows(lines)}) is labelled as a summary, but is not one "
                "that the other rows give, so it is read as data"
            )
            if is_factor:
                message += f"; to leave it out, pass {with_value('--na', label)}"
            warn(message)

    @cached_property
    def _measures(self) -> dict[int, Array]:
        """The columns that are no factors and hold mostly numbers."""
        mark = self.conventions.options.decimal or self.conventions.evident_mark or "."
        measures = {}
        for place, column in self._cells.items():
            if self.roles.get(place, "numbers") != "numbers":
                continue
            if column.dtype.kind in "fiu":
                x = column.to_numpy(dtype=float, na_value=np.nan)
            else:
                cells, codes = distinct_cells(column)
                x = np.array([value_of(cell, mark) for cell in cells], dtype=float)[codes]
            if np.isfinite(x).mean() > 0.5:
                measures[place] = x
        return measures

    @cached_property
    def _keys(self) -> pd.DataFrame:
        """Each column's labels, numbered so that "North total" matches "North"."""
        keys = {}
        for place in self._label_places:
            column = self._cells[place]
            if has_suspects(column):
                cells, codes = distinct_cells(column)
                names = pd.Index([_group_name(cell) for cell in cells], dtype=object)
                keys[place] = pd.factorize(names)[0][codes]
            else:
                keys[place] = pd.factorize(column, use_na_sentinel=False)[0]
        return pd.DataFrame(keys)

    def _groupings(self, suspects: _Suspects, set_aside: Mask) -> Iterator[Ints]:
        """Yield ways to number the rows so that a summary shares a number with its parts."""
        is_data = ~set_aside
        yield np.zeros(len(is_data), dtype=np.intp)  # the whole table
        if not {"sum", "mean"} & set(suspects.statistics):
            return
        yield np.cumsum(_starts_run(is_data))  # the run of rows above each summary
        yield np.cumsum(_starts_run(set_aside))  # the run below it
        yield from self._margins(suspects, is_data)

    def _margins(self, suspects: _Suspects, is_data: Mask) -> Iterator[Ints]:
        """Group rows by the columns in which a suspect has a label that data rows have too."""
        keys = self._keys
        shared = keys[suspects.rows].apply(lambda key: key.isin(keys[key.name][is_data]))
        for _, margin in shared.drop_duplicates()[:_MOST_MARGINS].iterrows():
            in_margin = suspects.rows.copy()
            in_margin[suspects.rows] = (shared == margin).all(axis=1)
            places = tuple(keys.columns[margin])
            labels = tuple(k for k in places if k not in self._measures)
            factors = tuple(k for k in places if k in self.roles)
            for by in {places, labels, factors} - {()}:
                yield np.where(in_margin | is_data, keys.groupby(list(by)).ngroup(), -1)


def _starts_run(rows: Mask) -> Mask:
    """Mark the first of each run of marked rows."""
    previous = np.append(False, rows[:-1])
    return np.asarray(rows & ~previous)


def _group_name(cell: Any) -> Any:
    """Take the summary's word out of a label. A label with no other word matches only itself."""
    if not isinstance(cell, str):
        return cell
    return _ANY_WORD.sub("", cell).strip(" :-(),") or f" {cell}"


def _matches(printed: Array, computed: pd.DataFrame, statistic: str) -> Mask:
    """Allow for the rounding of printed digits, but never so much that chance could match."""
    spread = computed["std"].to_numpy(float)
    count = computed["count"].to_numpy(float)
    size = np.abs(printed)
    with np.errstate(invalid="ignore"):
        error = np.abs(printed - computed[statistic].to_numpy(float))
        digit = _last_digit(printed)
        if statistic == "sum":
            # Half a digit for the sum itself, and for its parts, whose errors add in squares.
            rounding = digit / 2 * (1 + np.sqrt(count))
            slack = np.clip(rounding, _LEAST_SUM_SLACK * size, _MOST_SUM_SLACK * size)
            return np.asarray((error <= slack) & (printed != 0))
        rounding = _HALF_DIGIT * digit + tolerances.TIE * size
        slack = np.minimum(rounding, _MOST_SLACK_IN_SPREADS * spread)
        return np.asarray((error <= slack) & (spread > 0))


def _last_digit(values: Array) -> Array:
    """Return the unit of each value's last decimal: 0.01 for 3.14, and 1 for a whole number."""
    digit = np.zeros(len(values))
    for unit in 10.0 ** np.arange(-_DECIMALS, 1):
        multiples = values / unit
        digit[np.abs(multiples - np.round(multiples)) < _OFF_A_DIGIT] = unit
    return digit
