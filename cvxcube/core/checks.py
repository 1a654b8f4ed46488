"""Checks of users' arguments, made once at the public edge."""

import difflib
from collections.abc import Iterable, Sequence
from math import prod
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from cvxcube.core import limits, tolerances
from cvxcube.core.arrays import EPS, Array, symmetric
from cvxcube.core.errors import InputError

Labels = Sequence[Any]  # for each axis, the labels of its entries


def labels_of(value: Any) -> list[pd.Index]:
    """Return the labels along each axis of a pandas object, and none for anything else."""
    return list(value.axes) if isinstance(value, pd.Series | pd.DataFrame) else []


def in_order(value: Any, name: str, labels: Labels) -> None:
    """Arrays are read by position, so refuse one that has the right labels in another order."""
    axes = [pd.Index(each) for each in labels]
    for found, wanted in zip(labels_of(value), axes, strict=False):
        if found.name != wanted.name and found.name in [a.name for a in axes if a.name]:
            raise InputError(
                f"{name} has {found.name!r} on the axis of {wanted.name!r}; transpose it"
            )
        if len(found) == len(wanted) and not found.equals(wanted) and set(found) == set(wanted):
            raise InputError(
                f"{name} is labelled {listing(found, 6)}, where the order must be "
                f"{listing(wanted, 6)}; reorder it, or pass .to_numpy() to go by position"
            )


def numbers(value: Any, name: str, *, finite: bool = True, labels: Labels = ()) -> Array:
    """Copy ``value`` into a new float array."""
    in_order(value, name, labels)
    if sparse.issparse(value):
        what = f"the number of entries of {name}, which must be dense,"
        limits.require(prod(value.shape), limits.DENSE_ENTRIES, what, "check its shape")
        value = value.toarray()
    try:
        if np.ma.isMaskedArray(value):
            value = np.ma.filled(value.astype(float), np.nan)
        if value is None or np.asarray(value).dtype.kind == "c":
            raise TypeError(f"got {'None' if value is None else 'complex numbers'}")
        array = np.array(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold real numbers ({error})") from None
    if finite and not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity; every entry must be finite")
    return array


def scalar(value: Any, name: str, *, positive: bool = False, finite: bool = True) -> float:
    """Check for one nonnegative, or positive, number."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{name} must be a number, not {value!r}")
    number = float(value)
    if not number >= 0 or (positive and number == 0) or (finite and number == np.inf):
        kind = ("finite and " if finite else "") + ("positive" if positive else "nonnegative")
        raise InputError(f"{name} must be {kind}, not {number:g}")
    return number


def whole(value: Any, name: str, least: int) -> int:
    """Check for an integer no less than ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def semidefinite(value: Any, name: str, order: int, labels: Labels = ()) -> Array:
    """Check for a symmetric positive semidefinite matrix, up to rounding."""
    if len(shape := getattr(value, "shape", ())) == 2 and shape != (order, order):
        raise InputError(f"{name} must have shape ({order}, {order}), not {shape}")
    matrix = np.atleast_2d(numbers(value, name, labels=[*labels[:1]] * 2))
    if matrix.shape != (order, order):
        raise InputError(f"{name} must have shape ({order}, {order}), not {matrix.shape}")
    size = float(np.abs(matrix).max())
    if np.abs(matrix - matrix.T).max() > tolerances.GIVEN * size:
        raise InputError(f"{name} is not symmetric; pass (M + M.T) / 2 if that is what you mean")
    matrix = symmetric(matrix)
    slack = max(tolerances.GRAM_RANK, 100 * order * EPS) * size
    if size and linalg.lapack.dpotrf(matrix + slack * np.eye(order))[1]:
        least = np.linalg.eigvalsh(matrix)[0]
        raise InputError(
            f"{name} is not positive semidefinite: its smallest eigenvalue is {least:.3g}"
        )
    return matrix


def listing(names: Iterable[object], most: int = 12) -> str:
    """Quote the first few names."""
    items = [repr(name.item() if isinstance(name, np.generic) else name) for name in names]
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")


def free_name(name: str, taken: Iterable[object]) -> str:
    """Return a name for a column of ours that no column of the user's has."""
    taken = set(taken)
    while name in taken:
        name += "_"
    return name


def unknown(kind: str, name: object, known: Iterable[object]) -> InputError:
    """Build the error for a name that is not among the known ones, suggesting the nearest."""
    known = list(known)
    folded = {str(item).casefold(): item for item in known}
    near = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    hint = f" (did you mean {folded[near[0]]!r}?)" if near else ""
    return InputError(f"unknown {kind} {name!r}{hint}; the choices are {listing(known)}")


def is_lenient(unseen: str) -> bool:
    if unseen not in ("error", "ignore"):
        raise InputError(f"unseen must be 'error' or 'ignore', not {unseen!r}")
    return unseen == "ignore"


def flag(value: object, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return bool(value)
