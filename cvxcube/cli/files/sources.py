"""From a path to the bytes of one table, and the format that they are in."""

import bz2
import gzip
import io
import lzma
import re
import shlex
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from cvxcube.cli.files.names import position
from cvxcube.core.errors import InputError

# How a file in each format starts.
_SIGNATURES = {
    "gzip": rb"\x1f\x8b",
    "xz": rb"\xfd7zXZ",
    "bzip2": rb"BZh\d1AY&SY",
    "zip": rb"PK\x03\x04",
    "Parquet": rb"PAR1",
    "Feather": rb"ARROW1|FEA1",
    "xls": rb"\xd0\xcf\x11\xe0",
    "Stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "SPSS": rb"\$FL[23]",
    "SAS": rb"\x00{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "R": rb"RD[ABX][23]\n|X\n\x00\x00\x00",
}
_DECOMPRESSORS: dict[str, Callable[[bytes], bytes]] = {
    "gzip": gzip.decompress,
    "xz": lzma.decompress,
    "bzip2": bz2.decompress,
}
# Most workbooks are zip archives, and are told by a file that they hold.
_WORKBOOK_MEMBERS = {"xl/workbook.xml": "xlsx", "xl/workbook.bin": "xlsb", "content.xml": "ods"}
_NOT_A_TABLE = re.compile(r"\.|readme|licen[cs]e", re.IGNORECASE)
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError)
_MOST_LAYERS = 4  # an archive may hold itself
_CHOICES_SHOWN = 6


class Content(NamedTuple):
    data: bytes
    file_format: str
    sheet: str | None  # the value of --sheet, unless it chose a file in an archive


class SeveralTables(InputError):
    """A file holds more than one table, and ``--sheet`` must choose."""

    def __init__(self, cause: str, names: list[str]) -> None:
        super().__init__(f"{cause}; pass {choices('--sheet', names)}")
        self.cause = cause


@contextmanager
def one_table_in(path: str) -> Iterator[None]:
    """Give the right advice for a file other than the data, to which ``--sheet`` does not apply."""
    try:
        yield
    except SeveralTables as error:
        raise InputError(f"in {path}, {error.cause}; save one as a file of its own") from None


def load(path: str, sheet: str | None) -> Content:
    """Return a file's content, out of any compression or archive."""
    data = _read_bytes(path)
    try:
        for _ in range(_MOST_LAYERS):
            file_format = _format_of(data)
            if file_format in _DECOMPRESSORS:
                data = _DECOMPRESSORS[file_format](data)
                continue
            if file_format != "zip":
                return Content(data, file_format, sheet)
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                members = archive.namelist()
                for member, workbook_format in _WORKBOOK_MEMBERS.items():
                    if member in members:
                        return Content(data, workbook_format, sheet)
                member, sheet = _choose_member(members, sheet)
                data = archive.read(member)
    except InputError:
        raise
    except (*_DAMAGE, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is not a readable workbook or archive ({error})") from None
    raise InputError(f"{path} is an archive within archives; unpack it")


def is_parquet(path: Path) -> bool:
    signature = _SIGNATURES["Parquet"]
    return _read_bytes(path, len(signature)) == signature


def choices(flag: str, values: list[str]) -> str:
    """Spell a flag with each of the first few values, ready to be pasted."""
    spelled = [with_value(flag, value) for value in values[:_CHOICES_SHOWN]]
    if len(values) > _CHOICES_SHOWN:
        spelled.append("another")
    return " or ".join(spelled)


def with_value(flag: str, value: str) -> str:
    """Spell a flag and its value for a shell."""
    joint = "=" if value.startswith("-") else " "  # or the value would be taken for a flag
    return flag + joint + shlex.quote(value)


def _format_of(data: bytes) -> str:
    for file_format, signature in _SIGNATURES.items():
        if re.match(signature, data):
            return file_format
    return "text"


def _read_bytes(path: str | Path, count: int = -1) -> bytes:
    try:
        if path == "-":
            return sys.stdin.buffer.read()
        with open(path, "rb") as stream:
            return stream.read(count)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None


def _choose_member(members: list[str], sheet: str | None) -> tuple[str, str | None]:
    """Return the table in an archive, and ``sheet`` if it was not needed to choose that."""
    files = [name for name in members if not name.endswith("/")]
    tables = [name for name in files if not _NOT_A_TABLE.match(PurePosixPath(name).name)]
    if not tables:
        raise InputError("the archive holds no table")
    if len(tables) == 1:
        return tables[0], sheet
    if sheet is None:
        raise SeveralTables("the archive holds several files", tables)
    return tables[position(sheet, tables, "file in the archive")], None
