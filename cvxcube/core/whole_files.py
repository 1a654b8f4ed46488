"""Write a file whole, or not at all."""

import os
import shutil
import uuid
from pathlib import Path

from cvxcube.core.errors import InputError


def write(path: str | os.PathLike[str], data: bytes) -> None:
    """Write a file whole, or leave it as it was."""
    target = Path(path)
    try:
        if target.exists() and not target.is_file():  # a device or a pipe must stay one
            target.write_bytes(data)
        else:
            _write_and_rename(target.resolve(), data)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def _write_and_rename(target: Path, data: bytes) -> None:
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with open(draft, "xb") as stream:
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
