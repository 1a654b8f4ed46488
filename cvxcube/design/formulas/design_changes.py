"""How the raw columns of one design follow from those of another, so that sums need no new pass."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from cvxcube.core.arrays import Ints
from cvxcube.design.formulas.matrix import PartMatrix
from cvxcube.design.formulas.random_blocks import RandomBlock


class RawMap(NamedTuple):
    """The new sparse columns are ``Z @ of_sparse'``, and the dense ones ``D[:, dense_columns]``."""

    of_sparse: Any
    dense_columns: Ints


def raw_map(old: PartMatrix, new: PartMatrix) -> RawMap | None:
    """Return the map, if ``new`` only drops curves, or drops or turns random blocks."""
    dense_columns = []
    start = 0
    for was, part in zip(old.narrow, new.narrow, strict=True):
        if was.columns != part.columns or np.any(np.greater(part.widths, was.widths)):
            return None
        numbers = start + np.arange(was.width).reshape(was.widths)
        dense_columns.append(np.ravel(numbers[tuple(map(slice, part.widths))]))
        start += was.width

    indicators = sum(part.level_count for part in old.wide)
    starts = indicators + np.cumsum([0, *(block.width for block in old.random)])
    rows = [sparse.eye_array(indicators, starts[-1])]
    for block in new.random:
        shares = _shares_of(block, old.random)
        rows.append(
            sum(
                share * sparse.eye_array(block.width, starts[-1], k=starts[k])
                for k, share in shares.items()
            )
        )
    return RawMap(sparse.vstack(rows, format="csr"), np.concatenate(dense_columns))


def _shares_of(block: RandomBlock, old: list[RandomBlock]) -> dict[int, float]:
    """Write a block as a combination of the old ones, which are named by their numbers.

    A block that was turned combines the two of its bar.
    """
    number = next(k for k, each in enumerate(old) if each.term == block.term)
    if (old[number].offset, old[number].gain) == (block.offset, block.gain):
        return {number: 1.0}
    pair = [k for k, each in enumerate(old) if each.slope is block.slope]
    loadings = np.array([[old[k].offset, old[k].gain] for k in pair])
    shares = np.linalg.solve(loadings.T, [block.offset, block.gain])
    return dict(zip(pair, shares, strict=True))
