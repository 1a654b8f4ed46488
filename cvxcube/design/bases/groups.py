"""Eigenspaces in groups, each with one penalty weight: ``t = nu[group] * eigenvalue``."""

from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from cvxcube.core.arrays import Array, Ints, Mask
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.bases.terms import Terms
from cvxcube.design.bases.termvalues import ByTerm


class Groups:
    """A group for each term, unless ``tied`` gives several of the ``names`` one group.

    The grand mean, where there is one, is the first. Nothing here needs an eigenbasis until it is
    asked for an entry per eigenspace.
    """

    def __init__(self, space: Eigenspaces, tie: Iterable[Iterable[object]] = ()) -> None:
        self.space = space
        labels = np.arange(len(self.names))
        for keys in tie:
            for together in self._alike(list(keys)):
                labels[np.isin(labels, labels[together])] = labels[together].min()
        self.tied: Ints = np.unique(labels, return_inverse=True)[1]
        self.count = int(self.tied.max()) + 1

    @property
    def names(self) -> Terms:
        return self.space.terms

    def _alike(self, keys: list[object]) -> list[list[int]]:
        """Return the sets of names that a tie of some terms joins."""
        return [self.names.numbers(keys)]

    @property
    def by_term(self) -> bool:
        return self.names is self.space.terms and self.count == len(self.names)

    @property
    def name_of(self) -> Ints:
        """The number of the name of each eigenspace."""
        return self.space.term_of

    @property
    def eigenvalues(self) -> Array:
        return self.space.eigenvalues

    @cached_property
    def of(self) -> Ints:
        """The group of each eigenspace."""
        return self.tied[self.name_of]

    @property
    def penalised(self) -> Mask:
        """Marks every group but the grand mean's."""
        return np.arange(self.count) >= self.space.has_mean

    def sum(self, per_eigenspace: Array) -> Array:
        return np.bincount(self.of, per_eigenspace, self.count).astype(float, copy=False)

    def same(self, other: "Groups") -> bool:
        return self.names == other.names and np.array_equal(self.tied, other.tied)


class Blocks(Groups):
    """Each term is split by whether each smooth factor enters by its line or by its curve.

    The line stands for all that a factor's own penalty ignores, and counts with eigenvalue 1.
    """

    def __init__(self, space: Eigenspaces, tie: Iterable[Iterable[object]] = ()) -> None:
        factors, values = space.factor_eigenvalues
        states = np.where(np.isnan(values), 0, 1 + (values > 0))
        self._keys, at = np.unique(np.column_stack([space.term_of, states]), True, True, axis=0)[
            ::2
        ]
        self._name_of, self._eigenvalues = (
            at.ravel(),
            np.where(values > 0, values, 1.0).prod(axis=1),
        )
        split, names = np.bincount(self._keys[:, 0]) > 1, []
        for term, *state in self._keys:
            marks = dict(
                zip(factors, np.array(["[constant]", "[line]", "[curve]"])[state], strict=True)
            )
            names.append(
                tuple(f + str(marks.get(f, "")) * bool(split[term]) for f in space.terms[term])
            )
        self._names = Terms(names)
        super().__init__(space, tie)

    @property
    def names(self) -> Terms:
        return self._names

    def _alike(self, keys: list[object]) -> list[list[int]]:
        """Tied terms share a weight line with line, and curve with curve."""
        terms = ByTerm(self.space.terms, self.space.terms)
        if not all(key in terms for key in keys):
            return super()._alike(keys)
        found = defaultdict(list)
        for number in np.flatnonzero(np.isin(self._keys[:, 0], self.space.terms.numbers(keys))):
            found[np.count_nonzero(self._keys[number, 1:] == 2)].append(int(number))
        return list(found.values())

    @property
    def name_of(self) -> Ints:
        return np.asarray(self._name_of)

    @property
    def eigenvalues(self) -> Array:
        return np.asarray(self._eigenvalues)

    @property
    def orders(self) -> Ints:
        """How many factors the term of each name has."""
        return np.asarray(self.space.term_orders[self._keys[:, 0]])

    @property
    def lines(self) -> Ints:
        """How many factors enter each block by their line."""
        return np.asarray(np.count_nonzero(self._keys[:, 1:] == 1, axis=1))
