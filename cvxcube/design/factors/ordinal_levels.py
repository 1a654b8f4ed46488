"""From a column, or the labels of an array, to levels in order and the place of each entry."""

import csv
import io
import shlex
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from cvxcube.core import checks
from cvxcube.core.arrays import Array, Ints
from cvxcube.core.errors import InputError, warn
from cvxcube.design.factors.base import Axis, Factor
from cvxcube.design.tables import ordered_text
from cvxcube.design.tables.levels import distinct, find, report_lookalikes, spacing, usable_labels
from cvxcube.design.tables.values import from_text, kind_of, plain

_LISTED = 200  # the most levels that a message spells out to be pasted


def ordered_column(
    factor: Factor, stated: Sequence[Any] | None, column: pd.Series
) -> tuple[Axis, Ints]:
    """Order a column's levels as ``stated``, as its categories are, or by their values."""
    levels, codes = distinct(column, factor.name)
    if stated is not None:
        return _among_stated(factor, _stated_levels(factor.name, stated), levels, codes)
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        categories = distinct(pd.Categorical(*[column.cat.categories] * 2), factor.name)[0]
        return _among_stated(factor, categories, levels, codes)
    report_lookalikes(factor.name, levels)
    found = _in_order(factor, levels)
    if found is None:
        raise _no_order(factor.name, levels[pd.unique(codes)])
    return found[0], found[1][codes]


def ordered_labels(
    factor: Factor, stated: Sequence[Any] | None, size: int, labels: pd.Index | None
) -> tuple[Axis, Ints]:
    """Sort an array's labels if they have an order, unless they stand in it or its reverse."""
    places, levels = np.arange(size), usable_labels(size, labels, factor.name)
    if stated is not None:
        if len(stated) != size:
            raise InputError(
                f"{factor.name!r} states {len(stated)} levels, but its axis has {size}"
            )
        return _as_given(factor, _stated_levels(factor.name, stated)), places
    if labels is None or labels.nlevels > 1 or labels.hasnans:
        return _as_given(factor, levels), places
    if isinstance(labels, pd.CategoricalIndex) and labels.ordered:
        categories, codes = distinct(labels, factor.name)
        return _as_given(factor, categories), codes
    if kind_of(labels) not in ("other values", "intervals"):
        different, codes = distinct(labels, factor.name)
        text = kind_of(different) == "text"
        own_start = text and ordered_text.cyclic(different) and (np.diff(codes) < 0).any()
        if not own_start and (found := _in_order(factor, different)) is not None:
            axis, codes = found[0], found[1][codes]
            if not (np.diff(codes) < 0).all():
                return axis, codes
            assert axis.positions is not None
            return Axis(factor, axis.levels[::-1], -axis.positions[::-1], axis.measured), places
    return _as_given(factor, levels), places


def _in_order(factor: Factor, levels: pd.Index) -> tuple[Axis, Ints] | None:
    """Put distinct levels in their own order, and return the new place of each."""
    name, positions = factor.name, None
    if kind_of(levels) == "text":
        read = from_text(levels)
        if read is not None and kind_of(read) == "numbers":
            positions, read = np.asarray(read, dtype=float) if read.is_unique else None, None
        elif read is None or len(levels[0]) < len("2020-01-01"):
            positions = ordered_text.positions(levels)
        if positions is not None:
            order = np.argsort(positions)
            return Axis(factor, levels[order], positions[order]), np.argsort(order)
        if read is None:
            return None
        levels = read
    if kind_of(levels) == "other values":
        return None
    levels, places = distinct(levels, name)
    if isinstance(levels, pd.IntervalIndex):
        return Axis(factor, levels, _interval_positions(levels)), places
    positions = spacing(levels)
    if positions is None:
        raise InputError(f"the levels of {name!r} must be finite and distinct as floats")
    _report_compact_dates(name, levels)
    return Axis(factor, levels, positions, measured=True), places


def _interval_positions(levels: pd.IntervalIndex) -> Array:
    centres = None
    if kind_of(levels.left) == "numbers":
        ends = (np.asarray(end, dtype=float) for end in (levels.left, levels.right))
        centres = ordered_text.band_centres(*ends)
    rising = centres is not None and (np.diff(centres) > 0).all()
    return centres if rising and centres is not None else np.arange(len(levels), dtype=float)


def _stated_levels(name: str, stated: Sequence[Any]) -> pd.Index:
    given = pd.Index(list(stated), tupleize_cols=False)
    if given.hasnans or plain(given).has_duplicates:
        raise InputError(f"the stated levels of {name!r} repeat a value or lack one")
    return plain(given).rename(name)


def _as_given(factor: Factor, levels: pd.Index) -> Axis:
    """Keep an order. Levels that do not rise or fall along it are equally spaced."""
    positions = spacing(levels) if len(levels) else None
    if positions is not None:
        return Axis(factor, levels, positions, measured=True)
    return Axis(factor, levels, np.arange(len(levels), dtype=float))


def _among_stated(
    factor: Factor, stated: pd.Index, levels: pd.Index, codes: Ints
) -> tuple[Axis, Ints]:
    axis, places = _as_given(factor, stated), find(stated, levels, factor.name)[0]
    if (places < 0).any():
        raise InputError(
            f"{factor.name!r} holds {checks.listing(levels[places < 0])}, not among its "
            f"stated levels {checks.listing(stated)}"
        )
    return axis, places[codes]


def _no_order(name: str, levels: pd.Index) -> InputError:
    """Spell out every level, in the order of the rows, quoted for Python and for a shell."""
    cause = f"the ordinal factor {name!r} holds {kind_of(levels)} with no evident order"
    if len(levels) > _LISTED:
        return InputError(f"{cause}, such as {checks.listing(levels, 3)}; convert it to numbers")
    csv.writer(line := io.StringIO(), lineterminator="").writerow(levels)
    return InputError(
        f"{cause}; list its levels from first to last, rearranging them in "
        f"Ordinal({name!r}, levels=[{checks.listing(levels, _LISTED)}]) "
        f"or --levels {shlex.quote(f'{name}={line.getvalue()}')}"
    )


def _report_compact_dates(name: str, levels: pd.Index) -> None:
    """Warn of numbers such as 20201231, whose gaps as numbers are not those of the calendar."""
    if kind_of(levels) != "numbers" or not 1800_01 <= levels[0] <= levels[-1] <= 2199_12_31:
        return
    x = np.asarray(levels, dtype=float)
    form, least, most = ("%Y%m", 1800_01, 2199_12) if x[0] < 1e6 else ("%Y%m%d", 1800_01_01, np.inf)
    if (x % 1).any() or x[0] < least or x[-1] > most or len(set(x // 100)) < 2:
        return
    with suppress(ValueError):
        pd.to_datetime(x.astype(int).astype(str), format=form)
        warn(
            f"{name!r} is spaced as numbers, but {x[0]:.0f} to {x[-1]:.0f} could be dates; if they "
            f"are, convert the column to dates, or pass --date-format {form}"
        )
