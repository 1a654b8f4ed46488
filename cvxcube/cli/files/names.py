"""Matching the column names that a user typed to those in a file."""

import unicodedata
from collections.abc import Sequence

from cvxcube.core import checks
from cvxcube.core.errors import InputError


def tidy(text: str) -> str:
    """Remove what cannot be seen: outer spaces, zero-width marks, and variant spellings."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).replace("\ufeff", "").replace("\u200b", "")
    return text.strip()


def fold(name: str) -> str:
    """Return what two spellings of one column name have in common."""
    return " ".join(tidy(name).replace("_", " ").casefold().split())


def position(name: str, header: Sequence[str], kind: str = "column") -> int:
    """Find a name as typed or, failing that, in another letter case or spacing."""
    for key in (tidy, fold):
        found = [k for k, each in enumerate(header) if key(each) == key(name)]
        if len(found) > 1:
            matches = checks.listing(header[k] for k in found)
            raise InputError(f"more than one {kind} matches {name!r}: {matches}; rename one")
        if found:
            return found[0]
    raise checks.unknown(kind, name, filter(None, header))
