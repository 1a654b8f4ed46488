"""Text that gives an amount or a band of amounts: ``5 mg``, ``week 3``, ``10-14``, ``85+``."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cvxcube.core.arrays import Array

# A minus sign counts unless it follows a word or a number, as in 10-14.
_NUMBER = re.compile(r"((?:(?<![\w%.])-)?(?:\d+(?:\.\d+)?|(?<!\.)\.\d+)(?:e[+-]?\d+)?)")
_THOUSANDS_COMMA = re.compile(r"(?<=\d)(?<!\b0),(?=\d{3}\b)")
_DECIMAL_COMMA = re.compile(r"(?<=\d),(?=\d)")
_K_FOR_THOUSAND = re.compile(r"(?<=\d)k\b")
_BELOW = r"<=?|≤|-inf\w*|\b(?:under|below|less|fewer|younger|up to|at most)\b"
_ABOVE = r">=?|≥|\+|\b(?:inf\w*|over|above|more|older|plus|and up|at least)\b"
_JOINS_A_RANGE = re.compile(r"-|,|\.\.|\bto\b")
_WORD = re.compile(r"[^\W\d_]+|%")
_FILLERS = {"to", "and", "or", "than", "from", "st", "nd", "rd", "th"}

_PREFIXES = {"n": 1e-9, "u": 1e-6, "μ": 1e-6, "mc": 1e-6, "m": 1e-3, "c": 1e-2, "": 1.0, "k": 1e3}
_SECONDS = {
    ("s", "sec", "second"): 1.0,
    ("min", "minute"): 60.0,
    ("h", "hr", "hour"): 3600.0,
    ("d", "day"): 86_400.0,
    ("wk", "week"): 604_800.0,
    ("mo", "month"): 2_629_800.0,
    ("y", "yr", "year"): 31_557_600.0,
}
# Each unit's base unit, and its size in that: seconds, grams, litres or metres.
_UNITS = {name: ("s", size) for names, size in _SECONDS.items() for name in names}
_UNITS |= {prefix + base: (base, size) for base in "glm" for prefix, size in _PREFIXES.items()}


class _Amount(NamedTuple):
    """A band from ``low`` to ``high``, which are equal for a single amount."""

    low: float
    high: float
    unit: str  # the words around the numbers


def amounts(texts: Sequence[str]) -> Array | None:
    """Return the amount, or the centre of the band, in each lower-case text; or None."""
    found = [amount for amount in map(_amount, texts) if amount is not None]
    if len(found) < len(texts):
        return None
    units = [amount.unit for amount in found]
    # Beside "5 mg", a 0 or a band may go without its unit, but a bare 10 may not.
    bare = [amount for amount in found if not amount.unit and amount.low == amount.high != 0]
    if bare and any(units):
        return None

    low = np.array([amount.low for amount in found])
    high = np.array([amount.high for amount in found])
    if len(set(units) - {""}) > 1:
        bases, sizes = zip(*(_UNITS.get(unit, (unit, 1.0)) for unit in units), strict=True)
        if len(set(bases) - {""}) > 1:
            return None
        low *= sizes
        high *= sizes
    return low if (low == high).all() else band_centres(low, high)


def band_centres(low: Array, high: Array) -> Array | None:
    """Return the midpoints of bands that do not overlap. An open one is as wide as the next."""
    order = np.lexsort((high, low))
    low = low[order]
    high = high[order]
    closed = np.isfinite(low) & np.isfinite(high)
    gaps = low[1:] - high[:-1]
    if (gaps < 0).any():
        return None

    # Bands such as 0-4 and 5-9 count whole units, so the first runs up to 5.
    between_closed = closed[:-1] & closed[1:]
    if (gaps == 1).any() and not (gaps[between_closed] == 0).any():
        next_start = np.where(closed[1:], low[1:], low[1:] + 1)  # "over 9" starts at 10
        high = np.minimum(high + 1, np.append(next_start, np.inf))
        low[1:] = np.maximum(low[1:], high[:-1])

    widths = (high - low)[closed & (high > low)]
    if not len(widths):
        widths = np.ones(1)
    if low[0] == -np.inf:
        low[0] = high[0] - widths[0]
        if high[0] > 0:  # "under 5" does not reach below zero
            low[0] = max(low[0], 0.0)
    if high[-1] == np.inf:
        high[-1] = low[-1] + widths[-1]
    centres = (low + high) / 2
    return np.asarray(centres[np.argsort(order)])


def _amount(text: str) -> _Amount | None:
    if not text.startswith(("(", "[")):  # in an interval, a comma parts the ends
        text = _THOUSANDS_COMMA.sub("", text)
        text = _DECIMAL_COMMA.sub(".", text)
    text = _K_FOR_THOUSAND.sub("e3", text)
    pieces = _NUMBER.split(text)  # words and numbers in turn
    numbers = list(map(float, pieces[1::2]))
    around = pieces[0::2]
    words = " ".join(around)
    unit = _unit(words)

    if len(numbers) == 2:
        low, high = numbers
        is_range = _JOINS_A_RANGE.search(around[1]) and low < high
        return _Amount(low, high, unit) if is_range else None
    open_below = re.search(_BELOW, words)
    open_above = re.search(_ABOVE, re.sub(_BELOW, "", words))  # "-inf" holds "inf"
    if len(numbers) != 1 or (open_below and open_above):
        return None
    low = -np.inf if open_below else numbers[0]
    high = np.inf if open_above else numbers[0]
    return _Amount(low, high, unit)


def _unit(text: str) -> str:
    """Return the words that are no part of the amount, each once and in the singular."""
    words = _WORD.findall(re.sub(f"{_BELOW}|{_ABOVE}", " ", text))
    singular = [word.removesuffix("s") if len(word) > 2 else word for word in words]
    return " ".join(word for word in dict.fromkeys(singular) if word not in _FILLERS)
