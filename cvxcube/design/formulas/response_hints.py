"""The hint for a yes-or-no response that is about to be fitted by squared error."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from cvxcube.core import checks
from cvxcube.core.errors import InputError, warn
from cvxcube.design.base.row_loss import RowLoss
from cvxcube.design.base.rows import Rows
from cvxcube.design.tables import frames


class _Unstated(str):
    """A default that can be told from the same word when a user passes it."""


SQUARED_BY_DEFAULT = _Unstated("squared")


def two_labels(column: pd.Series) -> list[Any] | None:
    """Return the labels of a column that has exactly two, of which neither is a number."""
    if column.dtype.kind in "fiubmMc":
        return None
    labels = pd.Series(column.dropna().unique(), dtype=object)
    if len(labels) != 2 or pd.to_numeric(labels, errors="coerce").notna().any():
        return None
    return sorted(labels, key=str)


@contextmanager
def hinting_at_binomial(frame: Any, response: str, loss: RowLoss | None) -> Iterator[None]:
    """Say more if a table is refused, and its response has two labels that no loss reads."""
    try:
        yield
    except InputError as error:
        labels = None
        if loss is None and str(error).startswith(f"the response {response!r} must hold numbers"):
            labels = two_labels(frames.columns(frame, [response])[response])
        if labels is None:
            raise
        raise InputError(two_labels_message(response, labels)) from None


def two_labels_message(response: str, labels: list[Any]) -> str:
    return (
        f"the response {response!r} must hold numbers for squared error, but has the two labels "
        f'{checks.listing(labels)}; pass loss="binomial" to fit the chance of one of them'
    )


def warn_of_zeros_and_ones(rows: Rows | None, response: str) -> None:
    if rows is None or rows.y.min() != 0 or rows.y.max() != 1:
        return
    if np.isin(rows.y, (0, 1)).all():
        warn(
            f"the response {response!r} is 0 or 1 in every row, and squared error can give it fits "
            'outside that range; pass loss="binomial", or loss="squared" if you mean it'
        )
