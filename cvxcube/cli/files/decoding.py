"""Bytes to text."""

import codecs
from collections.abc import Sequence
from contextlib import suppress

from cvxcube.cli.files.names import fold
from cvxcube.core.errors import InputError, warn

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_LEGACY = ["cp1252", "cp1250", "cp1251", "mac_roman", "cp850", "cp932", "gb18030", "cp949", "big5"]


def decode(data: bytes, encoding: str | None, wanted: Sequence[str]) -> str:
    """Use the stated encoding, the file's own mark, UTF-8, or else a code page, with a warning."""
    encoding = encoding or _marked(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}; try --encoding cp1252") from None
    except UnicodeError as error:
        if encoding:
            raise InputError(f"the file is not {encoding} ({error}); pass --encoding") from None
        _refuse_mixed(data)
        text = _legacy(data, wanted)
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError(
            f"line {_line(text, text.index(chr(0)))} holds a NUL byte, so the file is neither text "
            "nor in a format that cvxcube reads; remove the byte, or pass --encoding"
        )
    return text


def _line(text: str, place: int) -> int:
    return len((text[:place] + ".").splitlines())


def _refuse_mixed(data: bytes) -> None:
    """A file that is mostly UTF-8 would be garbled by any code page."""
    text = data.decode("utf-8", "replace")
    broken = ["\ufffd" in line for line in text.splitlines() if not line.isascii()]
    if 2 * sum(broken) <= len(broken):
        raise InputError(
            f"the file is UTF-8 except on line {_line(text, text.index(chr(0xFFFD)))}; "
            "correct that line, or pass --encoding"
        )


def _marked(data: bytes) -> str | None:
    for mark, name in _MARKS.items():
        if data.startswith(mark):
            return name
    even, odd = (data[start:4000:2].count(0) for start in (0, 1))
    if max(even, odd) > max(min(len(data), 4000) / 8, 4 * min(even, odd)):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _legacy(data: bytes, wanted: Sequence[str]) -> str:
    """Prefer a code page that spells the wanted names, and then one that reads as language."""
    from charset_normalizer import from_bytes

    matches = from_bytes(data, cp_isolation=_LEGACY)
    plausible = {name for match in matches for name in match.could_be_from_charset}
    best = matches.best()
    guesses = ["cp1252"] * ("cp1252" in plausible) + ([best.encoding] if best else [])
    texts = {}
    for name in dict.fromkeys([*guesses, *_LEGACY, "latin-1"]):
        with suppress(UnicodeError):
            texts[name] = data.decode(name)
    name = max(texts, key=lambda k: sum(fold(each) in fold(texts[k][:20_000]) for each in wanted))
    warn(f"the file is not UTF-8, and was read as {name}; if names look wrong, pass --encoding")
    return texts[name]
