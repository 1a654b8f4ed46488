"""Sums over many rows of piecewise cubics, at a cost that does not depend on how many cubics.

Between two knots, every cubic spline is a combination of four *local powers*: ``t^3``, ``t^2``,
``t`` and 1, where ``t`` is the distance from the knot below. So the splines' columns are ``L C``.
``L`` has four entries in each row, and ``C`` holds the coefficients. Sums are taken of ``L``, and
multiplied by ``C`` once at the end.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from cvxcube.core.arrays import Array, Ints

POWERS = 4
ROWS_AT_ONCE = 32_768  # so that their powers stay in the processor's cache
_FEW_KNOTS = 100  # comparing a value with each of them beats a binary search


class LocalPowers:
    """The ``interval`` of each ``x``, and its four ``powers``. ``x`` must lie within the knots.

    The columns of ``L`` go by interval, and within that from the highest power down.
    """

    def __init__(self, knots: Array, x: Array) -> None:
        self.intervals = len(knots) - 1
        self.interval = _interval_of(knots[1:-1], x)
        t = x - knots[self.interval]
        square = t * t
        self.powers = np.empty((len(x), POWERS))
        self.powers[:, 0] = square * t
        self.powers[:, 1] = square
        self.powers[:, 2] = t
        self.powers[:, 3] = 1.0

    @cached_property
    def _interval_of_entry(self) -> Any:
        return np.repeat(self.interval.astype(np.int32), POWERS)

    @cached_property
    def matrix(self) -> Any:
        """``L``, as a sparse matrix."""
        columns = POWERS * self._interval_of_entry
        for power in range(1, POWERS):
            columns[power::POWERS] += power
        starts = np.arange(0, self.powers.size + 1, POWERS, dtype=np.int32)
        shape = (len(self.powers), POWERS * self.intervals)
        return sparse.csr_array((self.powers.ravel(), columns, starts), shape=shape)

    def weighted(self, weights: Array) -> Any:
        """Return ``WL``."""
        L = self.matrix
        return sparse.csr_array((L.data * np.repeat(weights, POWERS), L.indices, L.indptr), L.shape)

    def moments(self, weighted: Any) -> Array:
        """Return ``L'WL``, given ``WL``. It is block diagonal, with a block for each interval."""
        return np.asarray(weighted.T @ self.powers).reshape(-1, POWERS, POWERS)

    def crossed(self, weighted: Any) -> Array:
        """Return ``L'WM``, given ``WM`` for the local powers ``M`` of another column.

        Each row adds a block of order 4 at its pair of intervals. Giving each interval here a copy
        of the columns of ``WM`` makes that one sparse product.
        """
        width = weighted.shape[1]
        columns = width * self._interval_of_entry
        columns += weighted.indices
        shape = (self.intervals * width, weighted.shape[0])
        copies = sparse.csc_array((weighted.data, columns, weighted.indptr), shape=shape)
        blocks = (copies @ self.powers).reshape(self.intervals, width, POWERS)
        return np.asarray(blocks.transpose(0, 2, 1).reshape(-1, width))


def stacked(polynomials: Array) -> Array:
    """Return ``C``, given the coefficients by power, interval and column."""
    return polynomials.transpose(1, 0, 2).reshape(-1, polynomials.shape[2])


def evaluated(knots: Array, polynomials: Array, x: Array) -> Array:
    """Return ``L C`` at any number of rows."""
    C = stacked(polynomials)
    rows = np.empty((len(x), C.shape[1]))
    for start in range(0, len(x), ROWS_AT_ONCE):
        at = slice(start, start + ROWS_AT_ONCE)
        rows[at] = LocalPowers(knots, x[at]).matrix @ C
    return rows


def moments_of(knots: Array, x: Array, weights: Array) -> Array:
    """Return `LocalPowers.moments` of any number of rows."""
    total = np.zeros((len(knots) - 1, POWERS, POWERS))
    for start in range(0, len(x), ROWS_AT_ONCE):
        at = slice(start, start + ROWS_AT_ONCE)
        local = LocalPowers(knots, x[at])
        total += local.moments(local.weighted(weights[at]))
    return total


def condensed(moments: Array, polynomials: Array) -> Array:
    """Return four rows to an interval, whose cross-products are those of the splines on the data.

    Each power is first brought to unit size, so that a short interval loses no digits.
    """
    sizes = np.sqrt(np.einsum("ijj->ij", moments))
    divisors = np.where(sizes > 0, sizes, 1.0)
    eigenvalues, vectors = np.linalg.eigh(moments / divisors[:, None] / divisors[:, :, None])
    roots = np.sqrt(eigenvalues.clip(min=0.0))[:, :, None] * vectors.mT * sizes[:, None]
    return np.asarray(roots @ polynomials.transpose(1, 0, 2)).reshape(-1, polynomials.shape[2])


def _interval_of(inner_knots: Array, x: Array) -> Ints:
    if len(inner_knots) > _FEW_KNOTS:
        return np.searchsorted(inner_knots, x, side="right")
    passed = (x >= inner_knots[:, None]).view(np.uint8)
    return np.asarray(passed.sum(axis=0, dtype=np.uint8), dtype=np.intp)
