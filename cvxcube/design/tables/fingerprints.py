"""A sample of distinct rows that does not depend on their order, or on how they are batched.

Each row gets a *fingerprint*: a number that looks random, but is fixed by the row's values. The
sample is the rows with the least fingerprints. So the sample of a table is the sample of its
batches' samples.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cvxcube.core.arrays import Ints

Fingerprints = NDArray[np.uint64]

SAMPLE_SIZE = 100_000
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # any large odd number


def of_rows(columns: Iterable[pd.Series]) -> Fingerprints:
    """Return the fingerprint of each row of some columns, which have no missing values."""
    first, *others = map(_of_values, columns)
    for column in others:
        first = first * _MIXER + column
    return first


def _of_values(column: pd.Series) -> Fingerprints:
    if column.dtype.kind in "iub":  # a batch with a missing value holds them as floats
        column = column.astype(float)
    return np.asarray(pd.util.hash_pandas_object(column, index=False))


def sampled(prints: Fingerprints, rivals: Fingerprints | None = None) -> Ints:
    """Return the positions of the sample, less any that a sample of ``rivals`` would displace."""
    candidates = np.arange(len(prints))
    if rivals is not None and len(least := sampled(rivals)) == SAMPLE_SIZE:
        candidates = np.flatnonzero(prints < rivals[least].max())
    distinct: Ints = candidates[~pd.Index(prints[candidates]).duplicated()]
    if len(distinct) <= SAMPLE_SIZE:
        return distinct
    return distinct[np.argpartition(prints[distinct], SAMPLE_SIZE)[:SAMPLE_SIZE]]
