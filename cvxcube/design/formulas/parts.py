"""The blocks of columns of a formula's design, and its eigenspaces."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from math import prod

import networkx as nx
import numpy as np

from cvxcube.core import limits
from cvxcube.core.arrays import Array, Ints, Mask, frozen
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.bases.terms import Term, Terms, term_name
from cvxcube.design.factors.base import Columns
from cvxcube.design.factors.nested import Nested
from cvxcube.design.grids.table import grid_codes

_ROOM = 600  # columns; interactions take fewer directions of a smooth factor to stay within this
_DIRECTIONS = {1: (12, 5), 2: (9, 3), 3: (4, 2)}  # most and least, by number of smooth factors


@dataclass(frozen=True, eq=False)
class Part:
    """The row-wise Kronecker product of the first ``counts`` eigenspaces of some factors' columns.

    ``factors`` are the names that it depends on, which include the parents of a nested factor.
    """

    term: int
    factors: Term
    columns: tuple[Columns, ...]
    counts: tuple[int, ...]

    @cached_property
    def widths(self) -> list[int]:
        return [
            int(each.ranks[:k].sum()) for each, k in zip(self.columns, self.counts, strict=True)
        ]

    @cached_property
    def width(self) -> int:
        return prod(self.widths)

    @property
    def volume(self) -> int:
        return prod(each.volume for each in self.columns)

    @property
    def nominal(self) -> bool:
        return not any(each.axis.factor.smooth for each in self.columns)


def nesting(terms: Sequence[Term], nominal: Collection[str]) -> dict[str, Term]:
    """Find the nominal factors that never appear without others, which do appear without them."""
    company = {
        name: set.intersection(*(set(term) for term in terms if name in term)) for name in nominal
    }
    parents = {
        f: tuple(p for p in nominal if p in company[f] and f not in company[p]) for f in nominal
    }
    return {name: found for name, found in parents.items() if found}


def parts_of(
    terms: Sequence[Term], columns: Mapping[str, Columns], *, parametric: bool
) -> list[Part]:
    """Give each term a part of its own, and one for each margin that the formula leaves out."""
    shapes = [
        (k, margin) for k, term in enumerate(terms) for margin in _margins(term, terms, columns)
    ]
    for cut in range(max(most for most, _ in _DIRECTIONS.values())):
        parts = []
        for number, margin in shapes:
            outer = {parent for name in margin for parent in _parents(columns[name])}
            own = tuple(columns[name] for name in margin if name not in outer)
            counts = [
                e.parametric if parametric else _count(e, terms[number], columns, cut) for e in own
            ]
            parts.append(Part(number, margin, own, tuple(counts)))
        if sum(part.width for part in parts if not part.nominal) <= _ROOM:
            break
    return parts


def _parents(columns: Columns) -> Term:
    return columns.parents if isinstance(columns, Nested) else ()


def _count(own: Columns, term: Term, columns: Mapping[str, Columns], cut: int) -> int:
    """Return how many of a factor's eigenspaces a term takes."""
    if len(term) == 1 or not own.is_curve:
        return len(own.ranks)
    most, least = _DIRECTIONS[min(sum(columns[name].is_curve for name in term), 3)]
    return max(int(np.count_nonzero(np.cumsum(own.ranks) <= 1 + max(most - cut, least))), 1)


def _margins(term: Term, terms: Sequence[Term], columns: Mapping[str, Columns]) -> list[Term]:
    """List the subsets of a term that no smaller term covers, but for a nested factor on its
    own."""
    limits.require(len(term), limits.FACTORS, "the number of factors in one term", "use fewer")
    smaller = [set(other) for other in terms if set(other) < set(term)]
    subsets = (subset for k in range(len(term) + 1) for subset in combinations(term, k))
    return [
        subset
        for subset in subsets
        if not any(set(subset) <= other for other in smaller)
        and all(set(_parents(columns[name])) <= set(subset) for name in subset)
    ]


def listed_graph(terms: Sequence[Term], ranks: Sequence[int]) -> nx.DiGraph:
    """Link each term to the smallest listed terms that contain it."""
    graph = nx.DiGraph()
    for term, rank in zip(terms, ranks, strict=True):
        inside = [other for other in graph if set(other) < set(term)]
        graph.add_node(term, rank=rank)
        covered = {lower for other in inside for lower in graph.pred[other]}
        graph.add_edges_from((other, term) for other in inside if other not in covered)
    return nx.freeze(graph)


class FormulaEigenspaces(Eigenspaces):
    """The coefficients are the components. Eigenspaces come in the order that a layout gives
    them."""

    def __init__(
        self,
        terms: Sequence[Term],
        parts: Sequence[Part],
        factors: Mapping[str, Columns],
        n0: float,
    ) -> None:
        super().__init__([], Terms(terms), n0)
        names, keys = list(factors), []
        for part in parts:  # a column's key: its eigenspace in each factor, or 0; and its term
            key = np.zeros((part.width, len(names) + 1), dtype=np.intp)
            key[:, -1], places = part.term, grid_codes(part.widths)
            key[
                :, [names.index(f) for f in terms[part.term] if not factors[f].axis.factor.smooth]
            ] = 1
            for own, at in zip(part.columns, places, strict=True):
                key[:, names.index(own.axis.name)] = np.repeat(
                    1 + np.arange(len(own.ranks)), own.ranks
                )[at]
            keys.append(key)
        self._keys, owner = np.unique(np.vstack(keys), return_inverse=True, axis=0)
        self._owner, self._factors = owner.ravel(), factors
        self._smooth = {name: k for k, name in enumerate(names) if factors[name].axis.factor.smooth}
        self.graph = listed_graph(terms, self.term_ranks.tolist())

    @cached_property
    def owner(self) -> Ints:
        return self._owner

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return (len(self._keys),)

    @cached_property
    def grid(self) -> tuple[int, ...]:
        return (len(self._owner),)

    @property
    def most_eigenspaces(self) -> int:
        return self.size

    @cached_property
    def rank(self) -> Ints:
        return frozen(np.bincount(self._owner))

    @cached_property
    def term_of(self) -> Ints:
        return self._keys[:, -1]

    @property
    def term_ranks(self) -> Ints:
        return np.bincount(self.term_of[self._owner])

    @property
    def factor_eigenvalues(self) -> tuple[Term, Array]:
        values = [
            np.append(np.nan, self._factors[f].eigenvalues)[self._keys[:, k]]
            for f, k in self._smooth.items()
        ]
        return tuple(self._smooth), np.reshape(values, (-1, self.size)).T

    @cached_property
    def eigenvalues(self) -> Array:
        return np.asarray(frozen(np.nanprod(self.factor_eigenvalues[1], axis=1)))

    @property
    def parametric(self) -> Mask:
        """Marks the eigenspaces that least squares uses."""
        return np.asarray(
            (self._keys[:, :-1] <= [each.parametric for each in self._factors.values()]).all(axis=1)
        )

    def _block(self, term: object) -> tuple[Term, Ints]:
        """A term that takes in margins may not fill a grid; it then has one axis, by eigenvalue."""
        at = np.flatnonzero(self.term_of == self.terms.number(term))
        names = tuple(name for name in self.terms.spell(term) if name in self._smooth)
        keys = self._keys[at][:, [self._smooth[name] for name in names]]
        shape = tuple(np.ptp(keys, axis=0) + 1)
        if prod(shape) != len(at):
            return (term_name(names),), at[np.argsort(self.eigenvalues[at], kind="stable")]
        return names, (at[np.lexsort(keys.T[::-1])] if names else at).reshape(shape)

    def positions(self, term: object) -> Ints:
        return self._block(term)[1]

    def ordinal_axes(self, term: object) -> Term:
        return self._block(term)[0]

    def forward(self, grid: Array) -> Array:
        return grid

    def backward(self, components: Array) -> Array:
        return components

    def rows(self, cells: Ints) -> Array:
        return np.eye(len(self._owner))[cells]
