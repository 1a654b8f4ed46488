"""The cones of a compiled program, in the order and the conventions of SCS.

A second-order cone is held rotated, as ``sqrt(p q) >= |v|``. cvxpy states a reciprocal or a
square by ``p + q`` and ``p - q``, in which the smaller of the two is lost. Rotated, it is a
power cone ``p^alpha q^(1 - alpha) >= |v|``, and the two are treated alike, as *mean* cones.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array, Ints, Mask


@dataclass(frozen=True, eq=False)
class Cones:
    """Rows come in the order zero, nonnegative, second-order, semidefinite, exponential, power."""

    z: int = 0
    l: int = 0  # noqa: E741
    q: list[int] = field(default_factory=list)
    s: list[int] = field(default_factory=list)
    ep: int = 0
    p: list[float] = field(default_factory=list)

    @property
    def linear(self) -> int:
        """The number of rows that are a cone by themselves."""
        return self.z + self.l

    @cached_property
    def lengths(self) -> Ints:
        """The number of rows of each cone."""
        triangles = [order * (order + 1) // 2 for order in self.s]
        longer = np.array([*self.q, *triangles, *[3] * (self.ep + len(self.p))], dtype=np.intp)
        return np.concatenate([np.ones(self.linear, dtype=np.intp), longer])

    @cached_property
    def starts(self) -> Ints:
        return np.cumsum(self.lengths) - self.lengths

    @cached_property
    def owner(self) -> Ints:
        """The cone of each row."""
        return np.repeat(np.arange(len(self.lengths)), self.lengths)

    @property
    def polyhedral(self) -> bool:
        return len(self.owner) == self.linear

    @cached_property
    def numbers(self) -> list[Ints]:
        """The numbers of the second-order, semidefinite, exponential and power cones."""
        ends = np.cumsum([len(self.q), len(self.s), self.ep])
        return np.split(np.arange(self.linear, len(self.lengths)), ends)

    @cached_property
    def means(self) -> tuple[Ints, Ints, Array]:
        """Each mean cone's number, the row of its ``p``, which ``q`` follows, and its ``alpha``."""
        numbers = np.concatenate([self.numbers[0], self.numbers[3]])
        return numbers, self.starts[numbers], np.array([0.5] * len(self.q) + self.p)

    @cached_property
    def in_v(self) -> Mask:
        """Marks the rows of ``v`` in the mean cones."""
        place = np.arange(len(self.owner)) - self.starts[self.owner]
        return np.isin(self.owner, self.means[0]) & (place > 1)

    def v_norms(self, vector: Array) -> Array:
        """Return ``|v|`` for each mean cone."""
        squares = np.bincount(self.owner[self.in_v], vector[self.in_v] ** 2, len(self.lengths))
        return np.asarray(np.sqrt(squares[self.means[0]]))

    @property
    def exponentials(self) -> Ints:
        """The row of ``x`` in each cone ``y exp(x / y) <= z``; ``y`` and ``z`` follow it."""
        return self.starts[self.numbers[2]]

    def triangles(self) -> Iterator[tuple[Ints, Ints, Ints]]:
        """Yield each semidefinite cone's rows, and their places ``i <= j`` in its matrix."""
        for start, order in zip(self.starts[self.numbers[1]], self.s, strict=True):
            i, j = np.triu_indices(order)
            yield start + np.arange(len(i)), i, j

    def largest(self, vector: Array) -> Array:
        """Return the greatest entry in each cone."""
        return np.maximum.reduceat(vector, self.starts) if len(vector) else vector

    def rotation(self, factor: float) -> Any:
        """Return the map of each second-order cone's first two rows to their sum and difference.

        With a ``factor`` of 1 it rotates the cones, and with 1/2 it rotates them back.
        """
        first, diagonal = self.starts[self.numbers[0]], np.ones(len(self.owner))
        diagonal[first], diagonal[first + 1] = factor, -factor
        rows, columns = (
            np.concatenate([np.arange(len(diagonal)), first + k, first + 1 - k]) for k in (0, 1)
        )
        entries = np.concatenate([diagonal, np.full(2 * len(first), factor)])
        return sparse.csr_array((entries, (rows, columns)), shape=(len(diagonal),) * 2)

    def outside_dual(self, z: Array) -> Array:
        """Return how far each cone's multipliers are from its dual, relative to their own size."""
        outside = np.zeros(len(self.lengths))
        outside[self.z : self.linear] = z[self.z : self.linear] < 0
        numbers, at, alpha = self.means
        mean = (z[at].clip(min=0) / alpha) ** alpha
        mean *= (z[at + 1].clip(min=0) / (1 - alpha)) ** (1 - alpha)
        norm = self.v_norms(z)
        outside[numbers] = np.where(norm > mean, 1 - mean / np.maximum(norm, tolerances.TINY), 0.0)
        size = self.largest(np.abs(z)).clip(min=tolerances.TINY)
        outside[numbers] -= np.minimum(z[at], z[at + 1]).clip(max=0) / size[numbers]
        u, v, w = (z[self.exponentials + k] for k in range(3))
        with np.errstate(all="ignore"):  # the dual is v >= u + u log(w / -u), or u = 0 and v >= 0
            short = np.where(u < 0, u + u * np.log(w.clip(min=0) / -u), 0.0) - v
        outside[self.numbers[2]] = np.maximum.reduce([short, u, -w, 0 * u]) / size[self.numbers[2]]
        for number, (rows, i, j) in zip(self.numbers[1], self.triangles(), strict=True):
            matrix = np.zeros((j[-1] + 1,) * 2)
            matrix[j, i] = z[rows] * np.where(i == j, 1.0, 0.5**0.5)
            outside[number] = max(-np.linalg.eigvalsh(matrix)[0], 0.0) / size[number]
        return outside
