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
from pathlib import Path, PurePosixPath

from cvxcube.cli.files.names import position
from cvxcube.core.errors import InputError

_PACKERS = {b"\x1f\x8b": gzip.decompress, b"\xfd7zXZ": lzma.decompress}
_SIGNATURES = {
    "Parquet": rb"PAR1",
    "Feather": rb"ARROW1|FEA1",
    "zip": rb"PK\x03\x04",
    "workbook": rb"\xd0\xcf\x11\xe0",
    "Stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "SPSS": rb"\$FL[23]",
    "SAS": rb"\x00{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "R": rb"RD[ABX][23]\n|X\n\x00\x00\x00",
}
_ARCHIVES = {"xl/workbook.xml": "xlsx", "xl/workbook.bin": "workbook", "content.xml": "workbook"}
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError)


def format_of(data: bytes) -> str:
    """Tell a format by its first bytes."""
    return next((name for name, start in _SIGNATURES.items() if re.match(start, data)), "text")


def first_bytes(path: str | Path, most: int = -1) -> bytes:
    try:
        if path == "-":
            return sys.stdin.buffer.read()
        with open(path, "rb") as stream:
            return stream.read(most)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None


def load(path: str, member: str | None) -> tuple[bytes, str]:
    """Return the content, out of any compression or archive, and its format."""
    data = first_bytes(path)
    for _ in range(4):  # an archive may hold itself
        try:
            unpack = next((f for start, f in _PACKERS.items() if data.startswith(start)), None)
            if unpack or re.match(rb"BZh\d1AY&SY", data):
                data = (unpack or bz2.decompress)(data)
            elif format_of(data) != "zip":
                return data, format_of(data)
            else:
                with zipfile.ZipFile(io.BytesIO(data)) as archive:
                    for name in set(_ARCHIVES) & set(archive.namelist()):
                        return data, _ARCHIVES[name]
                    data = archive.read(_only_member(archive.namelist(), member))
        except InputError:
            raise
        except (*_DAMAGE, zipfile.BadZipFile) as error:
            raise InputError(f"{path} is not a readable workbook or archive ({error})") from None
    raise InputError(f"{path} is an archive within archives; unpack it")


def _only_member(names: list[str], chosen: str | None) -> str:
    aside = re.compile(r"\.|readme|licen[cs]e", re.IGNORECASE)
    files = [n for n in names if not n.endswith("/") and not aside.match(PurePosixPath(n).name)]
    if not files:
        raise InputError("the archive holds no table")
    if len(files) == 1:
        return files[0]
    if chosen is None:
        raise InputError(f"the archive holds several files; pass {choices('--sheet', files)}")
    return files[position(chosen, files, "file in the archive")]


def choices(flag: str, values: list[str]) -> str:
    """Spell a flag with each of the first few values, ready to be pasted."""
    spelled = [f"{flag}{'=' if v.startswith('-') else ' '}{shlex.quote(v)}" for v in values[:6]]
    return " or ".join(spelled) + " or another" * (len(values) > 6)
