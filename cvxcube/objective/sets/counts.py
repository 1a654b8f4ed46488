"""A cap on the number of terms."""

from dataclasses import dataclass

import numpy as np

from cvxcube.core import checks
from cvxcube.core.arrays import Array, Mask
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.objective.sets.base import ClosedSet
from cvxcube.objective.sets.pieces import Breach, Choice, Piece, Region, Rule


@dataclass(frozen=True, repr=False)
class AtMost(ClosedSet):
    """At most ``k`` terms beside the grand mean are not zero.

    Examples
    --------
    >>> AtMost(2)
    AtMost(2)
    """

    k: int

    def __post_init__(self) -> None:
        checks.whole(self.k, "the k of AtMost", 0)

    def pieces(self, space: Eigenspaces) -> list[Piece]:
        counted = space.term_orders > 0
        return [Choice(Region(space), (_Count(space, int(self.k), counted, counted & False),))]

    def __repr__(self) -> str:
        return f"AtMost({self.k})"


@dataclass(frozen=True, eq=False)
class _Count(Rule):
    """At most ``most`` of the ``open`` terms are not zero; the ``dropped`` ones are zero."""

    space: Eigenspaces
    most: int
    open: Mask
    dropped: Mask

    def _sizes(self, d: Array) -> Array:
        sizes = np.zeros(len(self.open))
        np.maximum.at(sizes, self.space.term_of, d)
        return sizes * self.open

    def breach(self, d: Array) -> Breach:
        sizes = np.append(np.sort(self._sizes(d))[::-1], 0.0)
        amount = float(sizes[min(self.most, len(sizes) - 1)])
        return Breach(
            amount, f"{np.count_nonzero(sizes)} terms are not zero, of {self.most} allowed"
        )

    def branches(self, d: Array, gains: Array) -> list[tuple[Region, Rule]]:
        """Keep the best ``most`` terms and no other; or keep some of them, and drop the next."""
        used = np.flatnonzero(self._sizes(d))
        if len(used) <= self.most:
            return []
        best, terms = used[np.argsort(-gains[used], kind="stable")], np.arange(len(gains))
        found: list[tuple[Region, Rule]] = []
        for kept in range(self.most, -1, -1):
            left = self.open & ~np.isin(terms, best[:kept])
            drop = left if kept == self.most else terms == best[kept]
            rest = _Count(self.space, self.most - kept, left & ~drop, self.dropped | drop)
            found.append((Region(self.space, high=1.0 * ~drop[self.space.term_of]), rest))
        return found

    def admits(self, kept: Mask) -> Mask:
        return np.asarray(kept[:, self.open].sum(axis=1) <= self.most)

    def loss(self, gains: Array) -> float:
        return float(gains[self.dropped].sum() + np.sort(gains[self.open])[::-1][self.most :].sum())
