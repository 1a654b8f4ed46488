"""A record as a zip of JSON and ``.npy`` members. Reading one runs no code that it holds."""

import hashlib
import io
import json
import math
import os
import zipfile
import zlib
from typing import Any

import numpy as np

from cvxcube.core import limits, whole_files
from cvxcube.core.errors import InputError

Record = dict[str, Any]

FORMAT = "cvxcube fit"
VERSION = 1
_MANIFEST = "manifest.json"
_RECORD = "fit.json"
_ARRAY = "$array"  # stands in the JSON for a member
_NUMBER = "$number"  # stands for a number that JSON lacks: inf, -inf or nan
_NUMERIC_KINDS = "biuf"
_ANY_DATE = (1980, 1, 1, 0, 0, 0)  # of every member, so that one fit always gives the same bytes
_READABLE_BY_ALL = 0o644 << 16
# What zipfile and its decompressors raise on a damaged file.
_BAD_ZIP = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError, ValueError, KeyError)


class DamageError(Exception):
    """A file is not as `write` left it."""


def write(path: str | os.PathLike[str], record: Record) -> None:
    """Save a record, whole or not at all."""
    members: dict[str, bytes] = {}
    described = _without_arrays(record, members)
    members[_RECORD] = _json_bytes(described)
    _require_small(sum(map(len, members.values())), "this fit would unpack to")
    listing = {name: _fingerprint(data) for name, data in members.items()}
    manifest = {"format": FORMAT, "version": VERSION, "members": listing}

    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, data in {_MANIFEST: _json_bytes(manifest), **members}.items():
            entry = zipfile.ZipInfo(name, _ANY_DATE)
            entry.external_attr = _READABLE_BY_ALL
            archive.writestr(entry, data, zipfile.ZIP_DEFLATED)
    whole_files.write(path, stream.getvalue())


def _without_arrays(value: Any, members: dict[str, bytes]) -> Any:
    """Return a value as JSON holds it, and move its arrays to ``members``."""
    if isinstance(value, dict):
        return {key: _without_arrays(each, members) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_without_arrays(each, members) for each in value]
    if isinstance(value, np.ndarray):
        name = f"arrays/{len(members)}.npy"
        stream = io.BytesIO()
        np.lib.format.write_array(stream, value, version=(1, 0), allow_pickle=False)
        members[name] = stream.getvalue()
        return {_ARRAY: name}
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {_NUMBER: str(value)}
    return value


def _json_bytes(value: Any) -> bytes:
    return json.dumps(value, allow_nan=False, indent=1).encode("ascii")


def _fingerprint(data: bytes) -> Record:
    return {"bytes": len(data), "sha256": hashlib.sha256(data).hexdigest()}


def _require_small(size: int, what: str) -> None:
    if size > limits.SAVED_BYTES:
        raise InputError(
            f"{what} {size:,} bytes, which is over the limit of {limits.SAVED_BYTES:,} "
            "for a saved fit"
        )


def read(path: str | os.PathLike[str]) -> Record:
    """Return the record in a file. Raise `DamageError` unless it is exactly as it was written."""
    try:
        with open(path, "rb") as stream:
            members = _members(stream, path)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None

    def restored(entries: Record) -> Any:
        if _ARRAY in entries:
            return _array(members[entries[_ARRAY]])
        return float(entries[_NUMBER]) if _NUMBER in entries else entries

    record: Record = json.loads(members[_RECORD], object_hook=restored)
    return record


def _members(stream: io.BufferedReader, path: str | os.PathLike[str]) -> dict[str, bytes]:
    """Check the format and all the sizes, and only then unpack."""
    try:
        with zipfile.ZipFile(stream) as archive:
            entries = archive.infolist()
            _require_small(sum(each.file_size for each in entries), f"{path} would unpack to")
            listing = _listing(archive, path)
            sizes = [(each.filename, each.file_size) for each in entries]
            found = sorted(each for each in sizes if each[0] != _MANIFEST)
            if found != sorted((name, each["bytes"]) for name, each in listing.items()):
                raise DamageError("its members are not those that its manifest lists")
            members = {name: _unpacked(archive, name) for name in listing}
    except InputError:
        raise
    except _BAD_ZIP:
        raise DamageError("it is cut short, damaged, or some other kind of file") from None
    for name, data in members.items():
        if _fingerprint(data) != listing[name]:
            raise DamageError(f"its member {name} was altered")
    return members


def _listing(archive: zipfile.ZipFile, path: str | os.PathLike[str]) -> Record:
    """Return the fingerprint of each member, from the manifest."""
    if archive.getinfo(_MANIFEST).file_size > limits.MANIFEST_BYTES:
        raise DamageError("its manifest is too long")
    manifest = json.loads(_unpacked(archive, _MANIFEST))
    version = manifest["version"]
    if manifest["format"] != FORMAT or type(version) is not int or version < 1:
        raise DamageError("its manifest names no format of cvxcube")
    if version > VERSION:
        raise InputError(
            f"{path} has format version {version}, and this release of cvxcube reads versions up "
            f"to {VERSION}; upgrade cvxcube to a later release"
        )
    if len(manifest) != len(("format", "version", "members")):
        raise DamageError("its manifest was altered")
    listing: Record = manifest["members"]
    return listing


def _unpacked(archive: zipfile.ZipFile, name: str) -> bytes:
    """Unpack no more of a member than its stated size, whatever it really holds."""
    entry = archive.getinfo(name)
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise DamageError("it is compressed by a method that cvxcube does not use")
    with archive.open(entry) as member:
        return member.read(entry.file_size)


def _array(data: bytes) -> np.ndarray[Any, Any]:
    """Read a ``.npy`` member. Its header cannot ask for objects, or for more than it holds."""
    stream = io.BytesIO(data)
    np.lib.format.read_magic(stream)
    shape, by_columns, dtype = np.lib.format.read_array_header_1_0(stream)
    if dtype.kind not in _NUMERIC_KINDS:
        raise DamageError("it holds an array of something other than numbers")
    entries = np.frombuffer(data, dtype, offset=stream.tell())
    shaped = entries.reshape(shape, order="F" if by_columns else "C")
    return shaped.astype(dtype.newbyteorder("="))
