"""A user's design matrix, dense or sparse."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from cvxcube.core import checks
from cvxcube.core.arrays import Array, Ints, Mask, frozen
from cvxcube.core.errors import InputError
from cvxcube.design.tables import frames


def design_matrix(X: Any) -> tuple[Any, tuple[str, ...] | None]:
    """Read a matrix or a dataframe, with NaN for missing entries, and any column names."""
    if not (hasattr(X, "columns") or isinstance(X, Mapping)):
        if sparse.issparse(X) and X.ndim == 2:
            matrix = sparse.csr_array(X, copy=True)
            matrix.sum_duplicates()
            matrix.data = checks.numbers(matrix.data, "X", finite=False)
        else:
            matrix = checks.numbers(X, "X", finite=False)
        frames.refuse_infinite(int(np.isinf(entries(matrix)).sum()), "X")
        return matrix, None
    names = list(frames.wrap(X).columns)
    if not names:
        raise InputError("X has no columns")
    table = frames.columns(X, names)
    columns = [frames.numeric(table[name], f"the column {name!r} of X") for name in names]
    return np.column_stack(columns), tuple(map(str, names))


def usable_rows(X: Any, y: Any) -> tuple[Any, Array, Ints]:
    """Return the rows of ``X`` and ``y`` without a missing value, and their positions."""
    if isinstance(y, pd.Series):
        y = frames.numeric(y, "y")
    y = checks.numbers(y, "y", finite=False)
    if y.ndim == 2 and y.shape[1] == 1:
        y = y[:, 0]
    if X.ndim != 2 or y.shape != X.shape[:1] or not X.shape[1]:
        raise InputError(f"X must have shape (n, p) and y shape (n,), not {X.shape} and {y.shape}")
    frames.refuse_infinite(int(np.isinf(y).sum()), "y")
    usable = complete_rows(X) & ~np.isnan(y)
    frames.report_missing(int((~usable).sum()), len(y), int(usable.sum()))
    return X if usable.all() else X[usable], frozen(y[usable]), np.flatnonzero(usable)


def complete_rows(X: Any) -> Mask:
    """Mark the rows without NaN, which survives a product with zeros, sparse or dense."""
    return np.asarray(~np.isnan(X @ np.zeros(X.shape[1])))


def entries(X: Any) -> Array:
    """Return the entries that a matrix stores."""
    return np.asarray(X.data if sparse.issparse(X) else X)


def new_design(frame: Any, names: tuple[str, ...], *, named: bool) -> Any:
    """Read rows to predict at. If the model's columns were ``named``, match them by name."""
    if isinstance(frame, pd.Series) and set(map(str, frame.index)) == set(names):
        frame = frame.to_frame().T
    if named and (hasattr(frame, "columns") or isinstance(frame, dict)):
        table = frames.wrap(frame)
        by_name = {str(name): name for name in table.columns}
        if set(by_name) >= set(names) or all(isinstance(name, str) for name in table.columns):
            frame = frames.columns(table, [by_name.get(name, name) for name in names])
    X = design_matrix(frame)[0]
    X = X.reshape(1, -1) if X.ndim < 2 else X
    if X.ndim != 2 or X.shape[1] != len(names):
        raise InputError(f"X must have {len(names)} columns, but has shape {X.shape}")
    return X
