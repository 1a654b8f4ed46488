"""The columns and blocks of a linear model, as users name them."""

from collections.abc import Iterator, Mapping, Set
from typing import Any

import numpy as np

from cvxcube.core import checks, tolerances
from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError
from cvxcube.design.bases.basis import Basis
from cvxcube.design.bases.eigenspaces import BlockEigenspaces, Eigenspaces
from cvxcube.design.bases.terms import Terms
from cvxcube.design.models.base import Model


def column_numbers(model: Model, columns: Any, what: str) -> list[int]:
    """Read columns given by position or by name."""
    several = isinstance(columns, Set | Iterator) or np.ndim(columns) > 0
    names = list(model.labels[0])
    numbers = []
    for column in columns if several else [columns]:
        if isinstance(column, str) and column not in names:
            raise checks.unknown("column", column, names)
        number = names.index(column) if isinstance(column, str) else column
        if checks.whole(number, f"a column of {what}", 0) >= model.size:
            raise InputError(f"{what} lists column {number}, but X has {model.size} columns")
        numbers.append(int(number))
    return numbers


def block_space(model: Model, blocks: Any) -> Eigenspaces:
    if not isinstance(blocks, Mapping) or not blocks:
        raise InputError("blocks must be a dict from names to columns or projections")
    parts = [_block(model, str(name), block) for name, block in blocks.items()]
    matrix = np.hstack(parts)
    if (
        len(matrix.T) != model.size
        or np.abs(matrix.T @ matrix - np.eye(model.size)).max() > tolerances.GIVEN
    ):
        raise InputError(
            f"the blocks must not overlap, and must cover all {model.size} columns of X; "
            f"their ranks sum to {len(matrix.T)}"
        )
    ranks = np.array([part.shape[1] for part in parts])
    terms = Terms([(str(name),) for name in blocks])
    return BlockEigenspaces([Basis((matrix, np.ones(len(parts)), ranks))], terms, model.n0)


def _block(model: Model, name: str, block: Any) -> Array:
    what = f"the block {name!r}"
    if np.ndim(block) < 2:
        part = np.eye(model.size)[:, column_numbers(model, block, what)]
    else:
        values, vectors = np.linalg.eigh(checks.semidefinite(block, what, model.size, model.labels))
        if np.abs(values * (1 - values)).max() > tolerances.GIVEN:
            raise InputError(f"{what} is not a projection: its eigenvalues are not 0 or 1")
        part = vectors[:, values > 0.5]
    if not part.size:
        raise InputError(f"{what} is empty")
    return part
