"""Eigenspaces in groups, each with one penalty weight: ``t = nu[group] * eigenvalue``."""

from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from cvxcube.core.arrays import Array, Ints, Mask
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.bases.terms import Term, Terms
from cvxcube.design.bases.termvalues import ByTerm

# How a smooth factor enters an eigenspace, and what that adds to its name.
_CONSTANT = 0
_LINE = 1
_CURVE = 2
_SUFFIXES = {_CONSTANT: "[constant]", _LINE: "[line]", _CURVE: "[curve]"}


class Groups:
    """A group for each term, unless a ``tie`` joins several.

    Each eigenspace has one of the ``names``, which here are the terms, and ``tied`` holds the
    group of each name. The grand mean, where there is one, is the first. Nothing here needs an
    eigenbasis until it is asked for an entry per eigenspace.
    """

    def __init__(
        self, space: Eigenspaces, tie: Iterable[Iterable[object]] = (), tied: Ints | None = None
    ) -> None:
        self.space = space
        labels = np.arange(len(self.names)) if tied is None else tied.copy()
        for keys in tie:
            for joined in self._joined_by(list(keys)):
                # Whatever was tied to one of these before is joined too.
                labels[np.isin(labels, labels[joined])] = labels[joined].min()
        self.tied: Ints = np.unique(labels, return_inverse=True)[1]
        self.count = int(self.tied.max()) + 1

    @property
    def names(self) -> Terms:
        return self.space.terms

    def _joined_by(self, keys: list[object]) -> list[list[int]]:
        """Return the sets of names, by number, that a tie of some terms joins."""
        return [self.names.numbers(keys)]

    @property
    def by_term(self) -> bool:
        """Whether the groups are exactly the terms."""
        return self.names is self.space.terms and self.count == len(self.names)

    @property
    def name_of(self) -> Ints:
        """The number of the name of each eigenspace."""
        return self.space.term_of

    @property
    def eigenvalues(self) -> Array:
        """What multiplies its group's weight in each eigenspace."""
        return self.space.eigenvalues

    @cached_property
    def of(self) -> Ints:
        """The group of each eigenspace."""
        return self.tied[self.name_of]

    @property
    def penalised(self) -> Mask:
        """Marks every group but the grand mean's."""
        marked = np.ones(self.count, dtype=bool)
        marked[0] = not self.space.has_mean
        return marked

    def sum(self, per_eigenspace: Array) -> Array:
        """Sum over the eigenspaces of each group."""
        return np.bincount(self.of, per_eigenspace, self.count).astype(float, copy=False)

    def same(self, other: "Groups") -> bool:
        return self.names == other.names and np.array_equal(self.tied, other.tied)


class Blocks(Groups):
    """Each term is split by whether each smooth factor enters by its line or by its curve.

    The line stands for all that a factor's own penalty ignores, and counts with eigenvalue 1.
    The ``names`` are those of the blocks, such as ``a:x[curve]``.
    """

    def __init__(
        self, space: Eigenspaces, tie: Iterable[Iterable[object]] = (), tied: Ints | None = None
    ) -> None:
        smooth_factors, factor_eigenvalues = space.factor_eigenvalues
        curved = factor_eigenvalues > 0
        self._eigenvalues = np.where(curved, factor_eigenvalues, 1.0).prod(axis=1)

        # A block is a term, together with the way in which each smooth factor enters.
        ways = np.where(curved, _CURVE, _LINE)
        ways[np.isnan(factor_eigenvalues)] = _CONSTANT
        keys = np.column_stack([space.term_of, ways])
        blocks, block_of = np.unique(keys, return_inverse=True, axis=0)
        self._block_of = block_of.ravel()
        self._term_numbers = blocks[:, 0]
        self._ways = blocks[:, 1:]
        self._names = self._block_names(space.terms, smooth_factors)
        super().__init__(space, tie, tied)

    def _block_names(self, terms: Terms, smooth_factors: Term) -> Terms:
        """A term of one block keeps its own name."""
        blocks_in_term = np.bincount(self._term_numbers)
        names = []
        for number, ways in zip(self._term_numbers, self._ways, strict=True):
            suffixes = {}
            if blocks_in_term[number] > 1:
                pairs = zip(smooth_factors, ways, strict=True)
                suffixes = {factor: _SUFFIXES[way] for factor, way in pairs}
            names.append(tuple(factor + suffixes.get(factor, "") for factor in terms[number]))
        return Terms(names)

    @property
    def names(self) -> Terms:
        return self._names

    def _joined_by(self, keys: list[object]) -> list[list[int]]:
        """Tied terms share a weight line with line, and curve with curve."""
        terms = ByTerm(self.space.terms, self.space.terms)
        if not all(key in terms for key in keys):  # the keys name blocks
            return super()._joined_by(keys)
        in_tied_terms = np.isin(self._term_numbers, self.space.terms.numbers(keys))
        by_curves = defaultdict(list)
        for block in np.flatnonzero(in_tied_terms):
            curves = np.count_nonzero(self._ways[block] == _CURVE)
            by_curves[curves].append(int(block))
        return list(by_curves.values())

    @property
    def name_of(self) -> Ints:
        return np.asarray(self._block_of)

    @property
    def eigenvalues(self) -> Array:
        return np.asarray(self._eigenvalues)

    @property
    def orders(self) -> Ints:
        """How many factors the term of each block has."""
        return np.asarray(self.space.term_orders[self._term_numbers])

    @property
    def lines(self) -> Ints:
        """How many factors enter each block by their line."""
        return np.asarray(np.count_nonzero(self._ways == _LINE, axis=1))
