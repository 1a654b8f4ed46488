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

# Forming a matrix of order p can move its eigenvalues by about this many times p * EPS.
_ROUNDING_GROWTH = 100


def labels_of(value: Any) -> list[pd.Index]:
    """Return the labels along each axis of a pandas object, and none for anything else."""
    return list(value.axes) if isinstance(value, pd.Series | pd.DataFrame) else []


def in_order(value: Any, name: str, labels: Labels) -> None:
    """Arrays are read by position, so refuse one that has the right labels in another order."""
    axes = [pd.Index(each) for each in labels]
    axis_names = [axis.name for axis in axes if axis.name]
    for found, wanted in zip(labels_of(value), axes, strict=False):
        if found.name != wanted.name and found.name in axis_names:
            raise InputError(
                f"{name} has {found.name!r} on the axis of {wanted.name!r}; transpose it"
            )
        if len(found) != len(wanted) or found.equals(wanted):
            continue
        if set(found) == set(wanted):
            raise InputError(
                f"{name} is labelled {listing(found, 6)}, where the order must be "
                f"{listing(wanted, 6)}; reorder it, or pass .to_numpy() to go by position"
            )


def numbers(value: Any, name: str, *, finite: bool = True, labels: Labels = ()) -> Array:
    """Copy ``value`` into a new float array, which errors call ``name``.

    If ``labels`` are given, a pandas object must not have the same ones in another order.
    """
    in_order(value, name, labels)
    if sparse.issparse(value):
        what = f"the number of entries of {name}, which must be dense,"
        limits.require(prod(value.shape), limits.DENSE_ENTRIES, what, "check its shape")
        value = value.toarray()
    try:
        if np.ma.isMaskedArray(value):
            value = np.ma.filled(value.astype(float), np.nan)
        if value is None:
            raise TypeError("got None")
        if np.asarray(value).dtype.kind == "c":
            raise TypeError("got complex numbers")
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
    right_sign = number > 0 if positive else number >= 0  # false for NaN
    if not right_sign or (finite and number == np.inf):
        wanted = "positive" if positive else "nonnegative"
        if finite:
            wanted = f"finite and {wanted}"
        raise InputError(f"{name} must be {wanted}, not {number:g}")
    return number


def whole(value: Any, name: str, least: int) -> int:
    """Check for an integer no less than ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def semidefinite(value: Any, name: str, order: int, labels: Labels = ()) -> Array:
    """Check for a symmetric positive semidefinite matrix, up to rounding."""
    shape = getattr(value, "shape", ())
    if len(shape) == 2 and shape != (order, order):  # before a sparse matrix is made dense
        raise InputError(f"{name} must have shape ({order}, {order}), not {shape}")
    on_both_axes = [labels[0], labels[0]] if labels else []
    matrix = np.atleast_2d(numbers(value, name, labels=on_both_axes))
    if matrix.shape != (order, order):
        raise InputError(f"{name} must have shape ({order}, {order}), not {matrix.shape}")

    largest = float(np.abs(matrix).max())
    if np.abs(matrix - matrix.T).max() > tolerances.GIVEN * largest:
        raise InputError(f"{name} is not symmetric; pass (M + M.T) / 2 if that is what you mean")
    matrix = symmetric(matrix)
    if largest == 0:
        return matrix

    # Cholesky's method, far cheaper than eigenvalues, succeeds if none is below -slack.
    slack = max(tolerances.GRAM_RANK, _ROUNDING_GROWTH * order * EPS) * largest
    _, failed = linalg.lapack.dpotrf(matrix + slack * np.eye(order))
    if failed:
        smallest = np.linalg.eigvalsh(matrix)[0]
        raise InputError(
            f"{name} is not positive semidefinite: its smallest eigenvalue is {smallest:.3g}"
        )
    return matrix


def listing(names: Iterable[object], most: int = 12) -> str:
    """Quote the first ``most`` names, and count the rest."""
    quoted = [repr(name.item() if isinstance(name, np.generic) else name) for name in names]
    text = ", ".join(quoted[:most])
    if len(quoted) > most:
        text += f" and {len(quoted) - most} more"
    return text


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


def unseen(value: str) -> str:
    """Check the argument that says what to do with a level that is unknown."""
    if value not in ("error", "ignore", "nan"):
        raise InputError(f"unseen must be 'error', 'ignore' or 'nan', not {value!r}")
    return value


def flag(value: object, name: str) -> bool:
    """Check for True or False."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return bool(value)
