"""From a column, or the labels of an array, to levels in order and the place of each entry."""

import csv
import io
import shlex
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from cvxcube.core import checks
from cvxcube.core.arrays import Array, Ints
from cvxcube.core.errors import InputError, warn
from cvxcube.design.factors.base import Axis, Factor
from cvxcube.design.factors.stated_levels import places_among, stated_levels
from cvxcube.design.tables import ordered_text
from cvxcube.design.tables.amounts import band_centres
from cvxcube.design.tables.levels import distinct, report_lookalikes, spacing, usable_labels
from cvxcube.design.tables.values import from_text, kind_of

_MOST_LISTED = 200  # levels, in a message that spells them out to be pasted
# The numbers that could be dates in each format.
_COMPACT_DATES = {"%Y%m": (1800_01, 2199_12), "%Y%m%d": (1800_01_01, 2199_12_31)}


def ordered_column(
    factor: Factor, stated: Sequence[Any] | None, column: pd.Series
) -> tuple[Axis, Ints]:
    """Order a column's levels as ``stated``, as its categories are, or by their values.

    Return their axis, and each row's level.
    """
    name = factor.name
    observed, codes = distinct(column, name)
    if stated is not None:
        levels = stated_levels(stated, name)
    elif isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        categories = column.cat.categories
        levels, _ = distinct(pd.Categorical(categories, categories=categories), name)
    elif column.dtype.kind in "fiumM":  # so they are sorted already
        return _on_line(factor, observed), codes
    else:
        report_lookalikes(name, observed)
        ordered = _by_value(factor, observed)
        if ordered is None:
            raise _no_order(name, observed[pd.unique(codes)])
        axis, places = ordered
        return axis, places[codes]
    return _as_given(factor, levels), places_among(levels, observed, name)[codes]


def ordered_labels(
    factor: Factor, stated: Sequence[Any] | None, size: int, labels: pd.Index | None
) -> tuple[Axis, Ints]:
    """Return the axis of an array with these labels, and the level of each of its entries."""
    name = factor.name
    unmoved = np.arange(size)
    if stated is not None:
        if len(stated) != size:
            raise InputError(f"{name!r} states {len(stated)} levels, but its axis has {size}")
        return _as_given(factor, stated_levels(stated, name)), unmoved
    if labels is not None and labels.nlevels == 1 and not labels.hasnans:
        ordered = _sorted_labels(factor, labels)
        if ordered is not None:
            return ordered
    return _as_given(factor, usable_labels(size, labels, name)), unmoved


def _sorted_labels(factor: Factor, labels: pd.Index) -> tuple[Axis, Ints] | None:
    """Sort labels that have an order, unless they stand in its reverse. None leaves them be."""
    if isinstance(labels, pd.CategoricalIndex) and labels.ordered:
        categories, codes = distinct(labels, factor.name)
        return _as_given(factor, categories), codes
    if kind_of(labels) in ("other values", "intervals"):
        return None
    levels, codes = distinct(labels, factor.name)
    if kind_of(levels) == "text" and ordered_text.cyclic(levels) and (np.diff(codes) < 0).any():
        return None  # months or weekdays that the user arranged, perhaps from July
    ordered = _by_value(factor, levels)
    if ordered is None:
        return None
    axis, places = ordered
    codes = places[codes]
    if (np.diff(codes) < 0).all():
        assert axis.positions is not None
        falling = Axis(factor, axis.levels[::-1], -axis.positions[::-1], axis.measured)
        return falling, np.arange(len(labels))
    return axis, codes


def _by_value(factor: Factor, levels: pd.Index) -> tuple[Axis, Ints] | None:
    """Put distinct levels in their own order, if they have one; return the new place of each."""
    if kind_of(levels) == "text":
        return _text_by_value(factor, levels)
    if kind_of(levels) == "other values":
        return None
    levels, places = distinct(levels, factor.name)
    if isinstance(levels, pd.IntervalIndex):
        return Axis(factor, levels, _interval_positions(levels)), places
    return _on_line(factor, levels), places


def _on_line(factor: Factor, levels: pd.Index) -> Axis:
    """Return the axis of some distinct quantities, which are sorted."""
    positions = spacing(levels)
    if positions is None:
        raise InputError(f"the levels of {factor.name!r} must be finite and distinct as floats")
    _report_compact_dates(factor.name, levels)
    return Axis(factor, levels, positions, measured=True)


def _text_by_value(factor: Factor, texts: pd.Index) -> tuple[Axis, Ints] | None:
    """Texts that spell dates become dates. Others stay as labels, at the positions they name."""
    values = from_text(texts)
    positions: Array | None = None
    if values is not None and kind_of(values) == "numbers":
        if not values.is_unique:  # such as "1.1" and "1.10"
            return None
        positions = np.asarray(values, dtype=float)
    elif values is None or len(texts[0]) < len("2020-01-01"):  # "2010-11" may be a season
        positions = ordered_text.positions(texts)
    if positions is not None:
        order = np.argsort(positions)
        return Axis(factor, texts[order], positions[order]), np.argsort(order)
    if values is None:
        return None
    return _by_value(factor, values)


def _interval_positions(levels: pd.IntervalIndex) -> Array:
    """Place intervals at their centres if those rise, and otherwise equally far apart."""
    if kind_of(levels.left) == "numbers":
        left = np.asarray(levels.left, dtype=float)
        right = np.asarray(levels.right, dtype=float)
        centres = band_centres(left, right)
        if centres is not None and (np.diff(centres) > 0).all():
            return centres
    return np.arange(len(levels), dtype=float)


def _as_given(factor: Factor, levels: pd.Index) -> Axis:
    """Keep an order. Levels that do not rise or fall along it are equally spaced."""
    positions = spacing(levels) if len(levels) else None
    if positions is not None:
        return Axis(factor, levels, positions, measured=True)
    return Axis(factor, levels, np.arange(len(levels), dtype=float))


def _no_order(name: str, levels: pd.Index) -> InputError:
    """Spell out every level, in the order of the rows, quoted for Python and for a shell."""
    cause = f"the ordinal factor {name!r} holds {kind_of(levels)} with no evident order"
    if len(levels) > _MOST_LISTED:
        return InputError(f"{cause}, such as {checks.listing(levels, 3)}; convert it to numbers")
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(levels)
    return InputError(
        f"{cause}; list its levels from first to last, rearranging them in "
        f"Ordinal({name!r}, levels=[{checks.listing(levels, _MOST_LISTED)}]) "
        f"or --levels {shlex.quote(f'{name}={line.getvalue()}')}"
    )


def _report_compact_dates(name: str, levels: pd.Index) -> None:
    """Warn of numbers such as 20201231, whose gaps as numbers are not those of the calendar."""
    if kind_of(levels) != "numbers":
        return
    for date_format, (earliest, latest) in _COMPACT_DATES.items():
        if earliest <= levels[0] and levels[-1] <= latest and _spell_dates(levels, date_format):
            warn(
                f"{name!r} is spaced as numbers, but {levels[0]:.0f} to {levels[-1]:.0f} could be "
                "dates; if they are, convert the column to dates, or pass "
                f"--date-format {date_format}"
            )


def _spell_dates(levels: pd.Index, date_format: str) -> bool:
    """Whether numbers are all dates in a format, and the calendar would space them otherwise."""
    numbers = np.asarray(levels, dtype=float)
    only_last_field_varies = len(set(numbers // 100)) == 1
    if (numbers % 1).any() or only_last_field_varies:
        return False
    try:
        pd.to_datetime(numbers.astype(int).astype(str), format=date_format)
    except ValueError:
        return False
    return True
