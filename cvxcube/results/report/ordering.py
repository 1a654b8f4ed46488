"""The order in which a reader expects the levels of a factor."""

import re

import numpy as np

from cvxcube.core.arrays import Ints
from cvxcube.design.factors.base import Axis
from cvxcube.design.tables import ordered_text

_GRADES = {"l": 0, "lo": 0, "low": 0, "m": 1, "med": 1, "mid": 1, "medium": 1}
_GRADES |= {"h": 2, "hi": 2, "high": 2}


def natural_order(axis: Axis) -> Ints:
    """Return the numbers of an axis' levels, in the order in which to show them.

    Text that is merely alphabetical is rearranged: weekdays and months go by the calendar, amounts
    by their size, ``low`` before ``high``, and ``plot 2`` before ``plot 10``. Any other order is
    the user's, and is kept.
    """
    levels = axis.levels.tolist()
    is_text = all(isinstance(level, str) for level in levels)
    if axis.ordinal or not is_text or not _is_alphabetical(levels):
        return np.arange(axis.size)
    if all(level.casefold() in _GRADES for level in levels):
        return np.argsort([_GRADES[level.casefold()] for level in levels])
    positions = ordered_text.positions(levels)
    if positions is not None:
        return np.argsort(positions)
    return np.array(sorted(range(axis.size), key=lambda k: _with_numbers(levels[k])))


def natural_places(axis: Axis) -> Ints:
    """Return the place of each level in the `natural_order`."""
    return np.argsort(natural_order(axis))


def _is_alphabetical(texts: list[str]) -> bool:
    return texts in (sorted(texts), sorted(texts, key=str.casefold))


def _with_numbers(text: str) -> str:
    """Pad each run of digits with zeros, so that text sorts as its numbers do."""
    return re.sub(r"(?<![\d.])\d+", lambda digits: digits[0].zfill(20), text)
