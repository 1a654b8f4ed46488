"""Levels that a user lists, and the place of the observed ones among them."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from cvxcube.core import checks
from cvxcube.core.arrays import Ints
from cvxcube.core.errors import InputError
from cvxcube.design.tables.levels import find
from cvxcube.design.tables.values import plain


def listed(levels: Any, name: str) -> tuple[Any, ...]:
    """Check that the levels of the factor ``name`` come in some order."""
    if isinstance(levels, str | set) or not isinstance(levels, Iterable):
        raise InputError(f"the levels of {name!r} must be a list, in their order")
    return tuple(levels)


def stated_levels(levels: Any, name: str) -> pd.Index:
    """Check a list of levels, and return it as an index."""
    given = pd.Index(list(listed(levels, name)), tupleize_cols=False)
    if given.hasnans or plain(given).has_duplicates:
        raise InputError(f"the stated levels of {name!r} repeat a value or lack one")
    return plain(given).rename(name)


def places_among(stated: pd.Index, observed: pd.Index, name: str) -> Ints:
    """Return the place of each observed level among the stated ones, which must have them all."""
    places, _ = find(stated, observed, name)
    if (places < 0).any():
        raise InputError(
            f"{name!r} holds {checks.listing(observed[places < 0])}, not among its "
            f"stated levels {checks.listing(stated)}"
        )
    return places
