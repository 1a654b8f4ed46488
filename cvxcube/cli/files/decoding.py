"""Bytes to text."""

import codecs
from collections.abc import Sequence
from contextlib import suppress

from cvxcube.cli.files.names import fold
from cvxcube.core.errors import InputError, warn

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = [
    *("cp1252", "cp1250", "cp1251", "mac_roman", "cp850"),  # European
    *("cp932", "gb18030", "cp949", "big5"),  # East Asian
]
_UTF16_SAMPLE = 4000  # bytes, in which to look for the zeros of UTF-16
_HEADER_SAMPLE = 20_000  # characters, in which to look for the names of columns
_UNDECODED = "\ufffd"  # what Python puts for bytes that it cannot decode


def as_utf8(data: bytes, encoding: str | None, wanted: Sequence[str]) -> bytes:
    """Return what `decode` does, as UTF-8. Plain ASCII is not copied."""
    if encoding is None and data.isascii() and b"\x00" not in data and not data.endswith(b"\x1a"):
        return data
    return decode(data, encoding, wanted).encode(errors="replace")


def decode(data: bytes, encoding: str | None, wanted: Sequence[str]) -> str:
    """Use the stated encoding, the file's own mark, UTF-8, or else a code page, with a warning."""
    encoding = encoding or _evident_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise unknown_encoding(encoding) from None
    except UnicodeError as error:
        if encoding:
            raise InputError(f"the file is not {encoding} ({error}); pass --encoding") from None
        _refuse_mixed(data)
        text = _by_code_page(data, wanted)
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")  # a byte-order mark; the end mark of DOS
    if "\x00" in text:
        line = _first_line_with("\x00", text)
        raise InputError(
            f"line {line} holds a NUL byte, so the file is neither text "
            "nor in a format that cvxcube reads; remove the byte, or pass --encoding"
        )
    return text


def unknown_encoding(name: str | None) -> InputError:
    return InputError(f"unknown encoding {name!r}; try --encoding cp1252")


def _first_line_with(character: str, text: str) -> int:
    return len(text[: text.index(character) + 1].splitlines())


def _refuse_mixed(data: bytes) -> None:
    """A file that is mostly UTF-8 would be garbled by any code page."""
    text = data.decode("utf-8", "replace")
    accented = [line for line in text.splitlines() if not line.isascii()]
    broken = [line for line in accented if _UNDECODED in line]
    if len(broken) <= len(accented) / 2:
        raise InputError(
            f"the file is UTF-8 except on line {_first_line_with(_UNDECODED, text)}; "
            "correct that line, or pass --encoding"
        )


def _evident_encoding(data: bytes) -> str | None:
    for mark, name in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return name
    # In UTF-16 each digit and separator has a zero byte, always on the same side.
    sample = data[:_UTF16_SAMPLE]
    zeros_before = sample[0::2].count(0)
    zeros_after = sample[1::2].count(0)
    fewer, more = sorted([zeros_before, zeros_after])
    if more > len(sample) / 8 and more > 4 * fewer:
        return "utf-16-le" if zeros_after > zeros_before else "utf-16-be"
    return None


def _by_code_page(data: bytes, wanted: Sequence[str]) -> str:
    """Prefer a code page that spells the wanted names, and then one that reads as language."""
    from charset_normalizer import from_bytes

    matches = from_bytes(data, cp_isolation=_CODE_PAGES)
    likeliest_first = []
    if any("cp1252" in match.could_be_from_charset for match in matches):
        likeliest_first.append("cp1252")  # by far the commonest
    best = matches.best()
    if best:
        likeliest_first.append(best.encoding)
    likeliest_first += [*_CODE_PAGES, "latin-1"]

    texts = {}
    for page in dict.fromkeys(likeliest_first):
        with suppress(UnicodeError):
            texts[page] = data.decode(page)

    def names_spelled(page: str) -> int:
        top = fold(texts[page][:_HEADER_SAMPLE])
        return sum(fold(name) in top for name in wanted)

    page = max(texts, key=names_spelled)
    warn(f"the file is not UTF-8, and was read as {page}; if names look wrong, pass --encoding")
    return texts[page]
