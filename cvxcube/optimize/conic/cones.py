"""The cones of a compiled program, in the order and the conventions of SCS.

A second-order cone is held rotated, as ``sqrt(p q) >= |v|``. cvxpy states a reciprocal or a
square by ``p + q`` and ``p - q``, in which the smaller of the two is lost. Rotated, it is a
power cone ``p^alpha q^(1 - alpha) >= |v|``, and the two are treated alike, as *mean* cones.
An exponential cone is ``y exp(x / y) <= z``. The rows of a cone come in the order of its letters.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array, Ints, Mask


class Numbers(NamedTuple):
    """The numbers of the cones of each curved kind, among all the cones."""

    second_order: Ints
    semidefinite: Ints
    exponential: Ints
    power: Ints


class MeanCones(NamedTuple):
    """For each mean cone: its number, the rows of its ``p`` and its ``q``, and its ``alpha``."""

    numbers: Ints
    p: Ints
    q: Ints
    alpha: Array

    def mean(self, p: Array, q: Array) -> Array:
        """Return ``p^alpha q^(1 - alpha)``."""
        return np.asarray(p**self.alpha * q ** (1 - self.alpha))


class ExponentialCones(NamedTuple):
    """For each exponential cone: its number, and the rows of its ``x``, ``y`` and ``z``."""

    numbers: Ints
    x: Ints
    y: Ints
    z: Ints


class Triangle(NamedTuple):
    """A semidefinite cone: its number, its rows, and their places ``i <= j`` in its matrix.

    A row off the diagonal holds its entry of the matrix times ``sqrt(2)``.
    """

    number: int
    rows: Ints
    i: Ints
    j: Ints

    @property
    def on_diagonal(self) -> Mask:
        return np.asarray(self.i == self.j)

    @property
    def order(self) -> int:
        return int(self.j[-1]) + 1

    def matrix(self, entries: Array) -> Array:
        """Return the symmetric matrix with these entries in its upper triangle."""
        matrix = np.zeros((self.order, self.order))
        matrix[self.i, self.j] = entries
        matrix[self.j, self.i] = entries
        return matrix


@dataclass(frozen=True, eq=False)
class Cones:
    """The sizes of the cones, in the order in which their rows come."""

    zero: int = 0  # the number of equalities
    nonnegative: int = 0  # the number of linear inequalities
    second_order: list[int] = field(default_factory=list)  # the rows of each
    semidefinite: list[int] = field(default_factory=list)  # the order of each matrix
    exponential: int = 0  # the number of cones
    power: list[float] = field(default_factory=list)  # the alpha of each

    @property
    def linear(self) -> int:
        """The number of rows that are a cone by themselves."""
        return self.zero + self.nonnegative

    @property
    def inequalities(self) -> slice:
        """The rows of the linear inequalities."""
        return slice(self.zero, self.linear)

    @property
    def polyhedral(self) -> bool:
        return self.count == self.linear

    @property
    def count(self) -> int:
        return len(self.lengths)

    @cached_property
    def lengths(self) -> Ints:
        """The number of rows of each cone."""
        triangles = [order * (order + 1) // 2 for order in self.semidefinite]
        triples = [3] * (self.exponential + len(self.power))
        curved = np.array([*self.second_order, *triangles, *triples], dtype=np.intp)
        return np.concatenate([np.ones(self.linear, dtype=np.intp), curved])

    @cached_property
    def starts(self) -> Ints:
        """The first row of each cone."""
        return np.cumsum(self.lengths) - self.lengths

    @cached_property
    def of_row(self) -> Ints:
        """The number of each row's cone."""
        return np.repeat(np.arange(self.count), self.lengths)

    @cached_property
    def numbers(self) -> Numbers:
        ends = np.cumsum([len(self.second_order), len(self.semidefinite), self.exponential])
        return Numbers(*np.split(np.arange(self.linear, self.count), ends))

    @cached_property
    def means(self) -> MeanCones:
        numbers = np.concatenate([self.numbers.second_order, self.numbers.power])
        first = self.starts[numbers]
        alpha = np.array([0.5] * len(self.second_order) + self.power)
        return MeanCones(numbers, first, first + 1, alpha)

    @cached_property
    def exponentials(self) -> ExponentialCones:
        first = self.starts[self.numbers.exponential]
        return ExponentialCones(self.numbers.exponential, first, first + 1, first + 2)

    @cached_property
    def triangles(self) -> list[Triangle]:
        found = []
        for number, order in zip(self.numbers.semidefinite, self.semidefinite, strict=True):
            i, j = np.triu_indices(order)
            found.append(Triangle(number, self.starts[number] + np.arange(len(i)), i, j))
        return found

    @cached_property
    def in_v(self) -> Mask:
        """Marks the rows of ``v`` in the mean cones."""
        place = np.arange(len(self.of_row)) - self.starts[self.of_row]
        return np.isin(self.of_row, self.means.numbers) & (place > 1)

    def v_norms(self, vector: Array) -> Array:
        """Return ``|v|`` for each mean cone."""
        squares = np.bincount(self.of_row[self.in_v], vector[self.in_v] ** 2, self.count)
        return np.asarray(np.sqrt(squares[self.means.numbers]))

    def largest(self, vector: Array) -> Array:
        """Return the greatest entry in each cone."""
        return np.maximum.reduceat(vector, self.starts) if len(vector) else vector

    def rotation(self) -> Any:
        """Return the map of each second-order cone's first two rows to their sum and difference."""
        return self._sum_and_difference(1.0)

    def inverse_rotation(self) -> Any:
        return self._sum_and_difference(0.5)

    def _sum_and_difference(self, factor: float) -> Any:
        size = len(self.of_row)
        first = self.starts[self.numbers.second_order]
        second = first + 1
        diagonal = np.ones(size)
        diagonal[first] = factor
        diagonal[second] = -factor
        rows = np.concatenate([np.arange(size), first, second])
        columns = np.concatenate([np.arange(size), second, first])
        entries = np.concatenate([diagonal, np.full(2 * len(first), factor)])
        return sparse.csr_array((entries, (rows, columns)), shape=(size, size))

    def outside_dual(self, multipliers: Array) -> Array:
        """Return how far each cone's multipliers are from its dual, relative to their own size."""
        size = self.largest(np.abs(multipliers)).clip(min=tolerances.TINY)
        outside = np.zeros(self.count)
        outside[self.inequalities] = np.where(multipliers[self.inequalities] < 0, 1.0, 0.0)
        outside[self.means.numbers] = self._outside_mean_duals(multipliers, size)
        outside[self.exponentials.numbers] = self._outside_exponential_duals(multipliers, size)
        for cone in self.triangles:  # these are their own duals
            entries = multipliers[cone.rows] * np.where(cone.on_diagonal, 1.0, 0.5**0.5)
            least_eigenvalue = np.linalg.eigvalsh(cone.matrix(entries))[0]
            outside[cone.number] = max(-least_eigenvalue, 0.0) / size[cone.number]
        return outside

    def _outside_mean_duals(self, multipliers: Array, size: Array) -> Array:
        """The dual is ``(p / alpha)^alpha (q / (1 - alpha))^(1 - alpha) >= |v|``."""
        means = self.means
        p = multipliers[means.p]
        q = multipliers[means.q]
        mean = means.mean(p.clip(min=0) / means.alpha, q.clip(min=0) / (1 - means.alpha))
        norm = self.v_norms(multipliers)
        shortfall = np.where(norm > mean, 1 - mean / np.maximum(norm, tolerances.TINY), 0.0)
        negative_part = -np.minimum(p, q).clip(max=0)
        return np.asarray(shortfall + negative_part / size[means.numbers])

    def _outside_exponential_duals(self, multipliers: Array, size: Array) -> Array:
        """The dual is ``y >= x + x log(z / -x)`` where ``x < 0``, and ``y >= 0`` where ``x = 0``.

        Both need ``z >= 0``.
        """
        cones = self.exponentials
        x = multipliers[cones.x]
        y = multipliers[cones.y]
        z = multipliers[cones.z]
        with np.errstate(all="ignore"):
            least_y = np.where(x < 0, x + x * np.log(z.clip(min=0) / -x), 0.0)
        worst = np.maximum.reduce([least_y - y, x, -z]).clip(min=0)
        return np.asarray(worst / size[cones.numbers])
