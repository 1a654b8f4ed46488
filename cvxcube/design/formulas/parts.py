"""The blocks of columns that make up the fixed terms of a formula's design."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from math import prod
from typing import NamedTuple

import numpy as np

from cvxcube.core import limits
from cvxcube.core.arrays import Mask
from cvxcube.design.bases.terms import Term
from cvxcube.design.factors.base import Columns
from cvxcube.design.factors.nested import Nested

_ROOM = 600  # columns; interactions take fewer curves of each factor to stay within this

# A formula whose interactions have more blocks than this is *wide*. Its blocks share a prior, and
# it may be left with very few curves in each interaction.
FEW_INTERACTION_BLOCKS = 16
_FEWEST_IF_WIDE = 2


class _Curves(NamedTuple):
    """How many columns beside its line a continuous factor has in an interaction."""

    usual: int
    fewest: int


_CURVES = {1: _Curves(12, 5), 2: _Curves(9, 3), 3: _Curves(4, 2)}  # by the number of such factors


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
        """The number of columns that it takes of each factor."""
        pairs = zip(self.columns, self.counts, strict=True)
        return [int(factor.ranks[:count].sum()) for factor, count in pairs]

    @cached_property
    def width(self) -> int:
        return prod(self.widths)

    @property
    def level_count(self) -> int:
        """The number of combinations of levels that it tells apart."""
        return prod(factor.level_count for factor in self.columns)

    @property
    def nominal(self) -> bool:
        return not any(factor.axis.factor.smooth for factor in self.columns)

    @property
    def straight(self) -> Mask:
        """Marks its columns that are lines in one continuous factor at most, and no curves."""
        if sum(factor.is_curve for factor in self.columns) > 1:
            return np.zeros(self.width, dtype=bool)
        marks: Mask = np.ones(1, dtype=bool)
        for factor, width in zip(self.columns, self.widths, strict=True):
            of_factor = np.arange(width) < factor.ranks[: factor.parametric].sum()
            marks = np.logical_and.outer(marks, of_factor).ravel()
        return marks

    def truncated(self, most: Mapping[str, int]) -> "Part":
        """Return it with at ``most`` so many eigenspaces of each factor."""
        pairs = zip(self.columns, self.counts, strict=True)
        return replace(self, counts=tuple(min(n, most[factor.axis.name]) for factor, n in pairs))


def nesting(terms: Sequence[Term], nominal: Collection[str]) -> dict[str, Term]:
    """Return the parents of each nested factor.

    A nominal factor is nested in another if it never appears without that one, which does appear
    without it.
    """
    always_with = {}
    for name in nominal:
        always_with[name] = set.intersection(*(set(term) for term in terms if name in term))
    found = {}
    for name in nominal:
        companions = [other for other in nominal if other in always_with[name]]
        parents = tuple(other for other in companions if name not in always_with[other])
        if parents:
            found[name] = parents
    return found


def parts_of(terms: Sequence[Term], columns: Mapping[str, Columns]) -> list[Part]:
    """Give each term a part of its own, and one for each margin that the formula leaves out."""
    margins = [_margins(term, terms, columns) for term in terms]
    wide = _interaction_blocks(terms, columns) > FEW_INTERACTION_BLOCKS
    for cut in range(max(curves.usual for curves in _CURVES.values())):
        parts = []
        for number, term in enumerate(terms):
            for margin in margins[number]:
                parents = {parent for name in margin for parent in _parents(columns[name])}
                factors = tuple(columns[name] for name in margin if name not in parents)
                counts = tuple(_count(factor, term, columns, cut, wide) for factor in factors)
                parts.append(Part(number, margin, factors, counts))
        if sum(part.width for part in parts if not part.nominal) <= _ROOM:
            break
    return parts


def _interaction_blocks(terms: Sequence[Term], columns: Mapping[str, Columns]) -> int:
    """Count them: a factor with both a line and a curve splits a term in two."""
    splits = {
        name
        for name, factor in columns.items()
        if factor.eigenvalues.any() and not factor.eigenvalues.all()
    }
    return sum(2 ** len(splits.intersection(term)) for term in terms if len(term) > 1)


def _parents(factor: Columns) -> Term:
    return factor.parents if isinstance(factor, Nested) else ()


def _count(
    factor: Columns, term: Term, columns: Mapping[str, Columns], cut: int, wide: bool
) -> int:
    """Return how many of a factor's eigenspaces a term takes, with ``cut`` fewer than usual."""
    if len(term) == 1 or not factor.is_curve:
        return len(factor.ranks)
    continuous = sum(columns[name].is_curve for name in term)
    curves = _CURVES[min(continuous, max(_CURVES))]
    fewest = _FEWEST_IF_WIDE if wide else curves.fewest
    width = 1 + max(curves.usual - cut, fewest)
    return max(int(np.count_nonzero(np.cumsum(factor.ranks) <= width)), 1)


def _margins(term: Term, terms: Sequence[Term], columns: Mapping[str, Columns]) -> list[Term]:
    """List the subsets of a term that no smaller term covers.

    A nested factor has no effect of its own, so a subset with one must have its parents too.
    """
    limits.require(len(term), limits.FACTORS, "the number of factors in one term", "use fewer")
    smaller = [set(other) for other in terms if set(other) < set(term)]
    subsets = (subset for k in range(len(term) + 1) for subset in combinations(term, k))
    return [
        subset
        for subset in subsets
        if not any(set(subset) <= other for other in smaller)
        and all(set(_parents(columns[name])) <= set(subset) for name in subset)
    ]
