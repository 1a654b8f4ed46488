"""Numbers as people write them."""

import re
from decimal import Decimal

DECIMAL_MARKS = (".", ",")
# The spellings of a missing number, in lower case.
MISSING = {
    *("", ".", "..", "-", "--", "–", "—", "?"),
    *("na", "n/a", "n.a.", "nan", "nat", "<na>", "null", "none", "nil", "missing", "\\n"),
    *("#n/a", "#na", "#null!", "#div/0!", "#value!"),  # the errors of a spreadsheet
}

_THOUSANDS_MARK = {".": ",", ",": "."}  # by decimal mark
_FULL_WIDTH_SHIFT = 0xFEE0  # from an ASCII character to its East Asian form
_FULL_WIDTH_TO_ASCII = {code + _FULL_WIDTH_SHIFT: code for code in range(ord("!"), ord("~") + 1)}
_PLAIN_SIGNS = str.maketrans(
    dict.fromkeys("−–‐‑", "-")
    | dict.fromkeys("\u00a0\u2009\u202f’'", " ")  # all of which separate thousands
)
_UNIT_SIGN = re.compile(r"^([+-]?)[$€£¥] ?| ?[$€£¥%]$")


def _number_pattern(mark: str) -> re.Pattern[str]:
    group = _THOUSANDS_MARK[mark]
    in_thousands = rf"[1-9]\d?\d?(?:[ {group}]\d\d\d)+"  # 1,234,567
    in_lakhs = rf"[1-9]\d?(?:[{group}]\d\d)+[{group}]\d\d\d"  # 12,34,567
    whole = rf"(?:\d+|{in_thousands}|{in_lakhs})"
    digits = rf"(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)"
    return re.compile(rf"[+-]?(?:{digits}(?:e[+-]?\d+)?|inf|infinity)", re.IGNORECASE | re.ASCII)


_NUMBER = {mark: _number_pattern(mark) for mark in DECIMAL_MARKS}


def parse(text: str, mark: str) -> float | None:
    """Read a number with this decimal mark and any thousands separators, or return None."""
    if not _NUMBER[mark].fullmatch(text):
        text = text.translate(_FULL_WIDTH_TO_ASCII).translate(_PLAIN_SIGNS)
        text = _without_unit_sign(text).strip()
        if text.startswith("(") and text.endswith(")"):  # an accountant's minus
            text = "-" + _without_unit_sign(text[1:-1])
        if not _NUMBER[mark].fullmatch(text):
            return None
    ungrouped = text.replace(" ", "").replace(_THOUSANDS_MARK[mark], "")
    return float(ungrouped.replace(mark, "."))


def _without_unit_sign(text: str) -> str:
    return _UNIT_SIGN.sub(r"\1", text)


def is_missing(cell: object) -> bool:
    return isinstance(cell, str) and cell.casefold() in MISSING


def value_of(cell: object, mark: str) -> float | None:
    """Read a cell as a number. Only text is parsed."""
    if isinstance(cell, str):
        return parse(cell, mark)
    return float(cell) if isinstance(cell, int | float | Decimal) else None


def is_number(cell: object) -> bool:
    return any(value_of(cell, mark) is not None for mark in DECIMAL_MARKS)
