"""Numbers as people write them."""

import re
from decimal import Decimal

MISSING = {"", ".", "..", "-", "--", "–", "—", "?", "na", "n/a", "n.a.", "nan", "nat", "<na>"}
MISSING |= {"null", "none", "nil", "missing", "\\n", "#n/a", "#na", "#null!", "#div/0!", "#value!"}
_SIGNS = str.maketrans({"−": "-", "–": "-", "‐": "-", "‑": "-", "’": " ", "'": " "})
_WIDE = {code + 0xFEE0: code for code in range(0x21, 0x7F)} | dict.fromkeys(
    [0xA0, 0x2009, 0x202F], 32
)
_CURRENCY = re.compile(r"^([+-]?)[$€£¥] ?| ?[$€£¥%]$")
_WHOLE = r"(?:\d+|[1-9]\d?\d?(?:[ G]\d\d\d)+|[1-9]\d?(?:[G]\d\d)+[G]\d\d\d)"  # the last is Indian
_PATTERN = rf"[+-]?(?:(?:{_WHOLE}(?:[M]\d*)?|[M]\d+)(?:e[+-]?\d+)?|inf|infinity)"
_NUMBER = {
    mark: re.compile(_PATTERN.replace("M", mark).replace("G", group), re.IGNORECASE | re.ASCII)
    for mark, group in (".,", ",.")
}


def parse(text: str, mark: str) -> float | None:
    """Read a number with this decimal mark and any thousands separators, or return None."""
    if _NUMBER[mark].fullmatch(text) and mark == "." and not ("," in text or " " in text):
        return float(text)
    text = _CURRENCY.sub(r"\1", text.translate(_WIDE).translate(_SIGNS)).strip()
    if text[:1] == "(" and text[-1:] == ")":  # an accountant's minus
        text = "-" + _CURRENCY.sub(r"\1", text[1:-1])
    if not _NUMBER[mark].fullmatch(text):
        return None
    return float(text.replace(" ", "").replace(",."[mark == ","], "").replace(",", "."))


def is_missing(cell: object) -> bool:
    return isinstance(cell, str) and cell.casefold() in MISSING


def value_of(cell: object, mark: str) -> float | None:
    """Read a cell as a number. Only text is parsed."""
    if isinstance(cell, str):
        return parse(cell, mark)
    return float(cell) if isinstance(cell, int | float | Decimal) else None


def is_number(cell: object) -> bool:
    return any(value_of(cell, mark) is not None for mark in ".,")
