"""Text whose order and spacing are evident: calendar names, periods, bands and amounts."""

import datetime
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from cvxcube.core.arrays import Array

_MONTHS = "january february march april may june july august september october november december"
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
_YEAR = r"(?:[fc]y ?)?'?(?P<year>\d{4}|\d\d)"
_PART = r"(?P<kind>q|qtr|quarter|h|m|w|wk|week) ?(?P<n>\d\d?)"
_MONTH = r"(?P<month>[a-z]{3,9})\.?"
_PERIODS = [
    rf"{_YEAR}[ ./_-]?{_PART}",
    rf"{_PART}[ ,./_'-]+{_YEAR}",
    rf"(?P<n>\d)(?P<kind>[qh])[ ./_-]?{_YEAR}",
    rf"{_YEAR}[ ./_-]?{_MONTH}",
    rf"{_MONTH}[ ,./_-]*{_YEAR}",
]
_NUMBER = re.compile(r"((?:(?<![\w%.])-)?(?:\d+(?:\.\d+)?|(?<!\.)\.\d+)(?:e[+-]?\d+)?)")
_BELOW = r"<=?|≤|-inf\w*|\b(?:under|below|less|fewer|younger|up to|at most)\b"
_ABOVE = r">=?|≥|\+|\b(?:inf\w*|over|above|more|older|plus|and up|at least)\b"
_FILLERS = {"to", "and", "or", "than", "from", "st", "nd", "rd", "th"}
_PREFIXES = {"n": 1e-9, "u": 1e-6, "μ": 1e-6, "mc": 1e-6, "m": 1e-3, "c": 1e-2, "": 1.0, "k": 1e3}
_DURATIONS = {"s sec second": 1, "min minute": 60, "h hr hour": 3600, "d day": 86_400}
_DURATIONS |= {"wk week": 604_800, "mo month": 2_629_800, "y yr year": 31_557_600}
_UNITS = {name: ("s", float(size)) for names, size in _DURATIONS.items() for name in names.split()}
_UNITS |= {prefix + base: (base, size) for base in "glm" for prefix, size in _PREFIXES.items()}


def positions(labels: Iterable[str]) -> Array | None:
    """Return where each label lies, or None unless one reading gives all a place of their own."""
    texts = list(map(_normal, labels))
    for read in (_names, fiscal_years, _periods, _hours, _amounts):
        found = read(texts)
        if found is not None and len(np.unique(found)) == len(texts):
            return found
    return None


def cyclic(labels: Iterable[str]) -> bool:
    """Whether these are months or weekdays, which may start anywhere."""
    return _names(list(map(_normal, labels))) is not None


def unwrapped(values: Sequence[float] | Array, period: float) -> Array:
    """Cut a circle at its widest gap; of gaps that tie, at the one across zero."""
    x = np.asarray(values, dtype=float)
    ring = np.unique(x)
    first = ring[np.argmax(np.diff(ring, prepend=ring[-1] - period))]
    return np.where(x < first, x + period, x)


def _normal(label: str) -> str:
    text = unicodedata.normalize("NFKC", label).casefold()
    return " ".join(re.sub("[‐‑–—−]", "-", re.sub("[$€£¥]", "", text)).split())


def _place(word: str, names: str) -> int | None:
    found = [k for k, name in enumerate(names.split()) if name.startswith(word.rstrip("."))]
    return found[0] if len(found) == 1 and len(word) > 1 else None


def _names(texts: Sequence[str]) -> Array | None:
    for names in (_MONTHS, _WEEKDAYS):
        places = [place for text in texts if (place := _place(text, names)) is not None]
        if len(places) == len(texts):
            return unwrapped(places, len(names.split()))
    return None


def fiscal_years(texts: Sequence[str]) -> Array | None:
    """Read ``2019-20``, ``2019/2020`` or ``FY20``, and longer spans of one length."""
    single = [re.fullmatch(r"fy ?'?(\d\d)", text, re.IGNORECASE) for text in texts]
    if all(single):
        return unwrapped([int(each[1]) for each in single if each], 100)
    pattern = r"(?:fy ?)?(\d{4}|\d\d(?=/))[-–/](\d{4}|\d\d)"
    found = [re.fullmatch(pattern, text, re.IGNORECASE) for text in texts]
    if not all(found):
        return None
    first, last = np.array([each.groups() for each in found if each], dtype=float).T
    spans = set((last - first) % 100)
    if spans != {1} and (len(spans) > 1 or last.max() <= 12 or first.min() < 100):
        return None
    return unwrapped(first, 100) if first.max() < 100 else first


def _periods(texts: Sequence[str]) -> Array | None:
    """Read quarters, halves, months or weeks, each with its year."""
    for pattern in _PERIODS:
        found = [match.groupdict() for text in texts if (match := re.fullmatch(pattern, text))]
        kinds = {each.get("kind", "m")[0] for each in found}
        if len(found) < len(texts) or len(kinds) > 1:
            continue
        per_year = {"h": 2, "q": 4, "m": 12, "w": 53}[kinds.pop()]
        parts = [int(f["n"]) - 1 if "n" in f else _place(f["month"], _MONTHS) for f in found]
        if any(part is None or not 0 <= part < per_year for part in parts):
            continue
        given, n = np.array([float(each["year"]) for each in found]), np.array(parts, dtype=float)
        years = 2000 + unwrapped(given, 100) if given.max() < 100 else given
        if per_year == 53:
            fourths = (datetime.date(max(int(year), 1), 1, 4) for year in years)
            return np.asarray([(day.toordinal() - day.weekday()) / 7 for day in fourths] + n)
        readings: list[Array] = [per_year * years + n]
        if "month" in found[0] and 1 <= given.min() <= given.max() <= 31:  # Oct-20 may be a day
            days = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])[n.astype(int)]
            leap = ((n == 1) & (given == 29)).any()
            readings.append(unwrapped(days + given + (leap & (n > 1)), 365 + leap))
        return min(readings, key=lambda x: np.ptp(x) / max(np.diff(np.sort(x)).min(), 1e-9))
    return None


def _hours(texts: Sequence[str]) -> Array | None:
    found = [re.fullmatch(r"(\d\d?)(?::(\d\d))? ?(?:([ap])\.?m\.?)?", text) for text in texts]
    if not all(each and (each[2] or each[3]) for each in found):
        return None
    parts = [(int(each[1]), int(each[2] or 0), each[3]) for each in found if each]
    return np.array([(h % 12 + 12 * (half == "p") if half else h) + m / 60 for h, m, half in parts])


def _amounts(texts: Sequence[str]) -> Array | None:
    """Read ``5 mg``, ``week 3``, ``10-14``, ``(0, 5]`` or ``85+``."""
    found = [each for text in texts if (each := _amount(text)) is not None]
    if len(found) < len(texts):
        return None
    ends = np.array([each[:2] for each in found])
    units = [unit for *_, unit in found]
    if any(not unit and low == high != 0 for low, high, unit in found) and any(units):
        return None
    if len(set(units) - {""}) > 1:
        known = [_UNITS.get(unit, (unit, 1.0)) for unit in units]
        if len({base for base, _ in known if base}) > 1:
            return None
        ends *= np.array([size for _, size in known])[:, None]
    return ends[:, 0] if (ends[:, 0] == ends[:, 1]).all() else band_centres(*ends.T)


def _amount(text: str) -> tuple[float, float, str] | None:
    if text[:1] not in ("(", "["):
        text = re.sub(r"(?<=\d),(?=\d)", ".", re.sub(r"(?<=\d)(?<!\b0),(?=\d{3}\b)", "", text))
    parts = _NUMBER.split(re.sub(r"(?<=\d)k\b", "e3", text))
    numbers, rest = list(map(float, parts[1::2])), " ".join(parts[::2])
    below, above = bool(re.search(_BELOW, rest)), bool(re.search(_ABOVE, re.sub(_BELOW, "", rest)))
    words = re.findall(r"[^\W\d_]+|%", re.sub(f"{_BELOW}|{_ABOVE}", " ", rest))
    stems = (word.removesuffix("s") if len(word) > 2 else word for word in words)
    unit = " ".join(dict.fromkeys(stem for stem in stems if stem not in _FILLERS))
    if len(numbers) == 1 and not (below and above):
        return -np.inf if below else numbers[0], np.inf if above else numbers[0], unit
    joined = len(numbers) == 2 and re.search(r"-|,|\.\.|\bto\b", parts[2])
    return (numbers[0], numbers[1], unit) if joined and numbers[0] < numbers[1] else None


def band_centres(low: Array, high: Array) -> Array | None:
    """Return the midpoints of bands that do not overlap. An open one is as wide as the next."""
    order = np.lexsort((high, low))
    low, high = low[order], high[order]
    closed, steps = np.isfinite(low) & np.isfinite(high), low[1:] - high[:-1]
    if (steps < 0).any():
        return None
    if (steps == 1).any() and not (steps[closed[1:] & closed[:-1]] == 0).any():
        high = np.minimum(high + 1, np.append(low[1:] + ~closed[1:], np.inf))  # 0-4 runs up to 5
        low[1:] = np.maximum(low[1:], high[:-1])
    widths = (high - low)[closed & (high > low)]
    first, last = widths[[0, -1]] if len(widths) else (1.0, 1.0)
    if low[0] == -np.inf:
        low[0] = max(high[0] - first, 0.0 if high[0] > 0 else -np.inf)
    if high[-1] == np.inf:
        high[-1] = low[-1] + last
    return np.asarray(((low + high) / 2)[np.argsort(order)])
