"""The columns and blocks of a linear model, as users name them."""

from collections.abc import Iterator, Mapping, Sequence, Set
from typing import Any

import numpy as np

from cvxcube.core import checks, tolerances
from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError
from cvxcube.design.bases.basis import Basis
from cvxcube.design.bases.terms import Terms


def column_numbers(names: Sequence[str], columns: Any, what: str) -> list[int]:
    """Read columns given by position, or by one of the ``names``."""
    several = isinstance(columns, Set | Iterator) or np.ndim(columns) > 0
    numbers = []
    for column in columns if several else [columns]:
        if isinstance(column, str) and column not in names:
            raise checks.unknown("column", column, names)
        number = names.index(column) if isinstance(column, str) else column
        if checks.whole(number, f"a column of {what}", 0) >= len(names):
            raise InputError(f"{what} lists column {number}, but X has {len(names)} columns")
        numbers.append(int(number))
    return numbers


def block_basis(names: Sequence[str], blocks: Any) -> tuple[Basis, Terms]:
    """Return a basis with an eigenspace for each of a user's blocks, and a term for each."""
    if not isinstance(blocks, Mapping) or not blocks:
        raise InputError("blocks must be a dict from names to columns or projections")
    parts = [_block(names, str(name), block) for name, block in blocks.items()]
    matrix = np.hstack(parts)
    size, total_rank = matrix.shape
    if total_rank != size or np.abs(matrix.T @ matrix - np.eye(size)).max() > tolerances.GIVEN:
        raise InputError(
            f"the blocks must not overlap, and must cover all {size} columns of X; "
            f"their ranks sum to {total_rank}"
        )
    ranks = np.array([part.shape[1] for part in parts])
    return Basis((matrix, np.ones(len(parts)), ranks)), Terms([(str(name),) for name in blocks])


def _block(names: Sequence[str], name: str, block: Any) -> Array:
    """Return orthonormal columns that span a list of columns, or the range of a projection."""
    what = f"the block {name!r}"
    if np.ndim(block) < 2:
        part = np.eye(len(names))[:, column_numbers(names, block, what)]
    else:
        values, vectors = np.linalg.eigh(checks.semidefinite(block, what, len(names), [names]))
        if np.abs(values * (1 - values)).max() > tolerances.GIVEN:
            raise InputError(f"{what} is not a projection: its eigenvalues are not 0 or 1")
        part = vectors[:, values > 0.5]
    if not part.size:
        raise InputError(f"{what} is empty")
    return part
