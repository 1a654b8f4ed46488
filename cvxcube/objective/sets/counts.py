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

    The best terms are found by branch and bound, so their subsets are never written out.

    Parameters
    ----------
    k : int
        The most terms that may be kept.

    Examples
    --------
    >>> import cvxcube as cc
    >>> layout = cc.Layout.from_frame(cc.rat_litter(), "weight", ["mother", "litter"])
    >>> fit = cc.Hypercube(layout, over=cc.Penalty() & cc.AtMost(1)).solve()
    >>> fit.d["litter"], fit.d["mother:litter"]
    (0.0, 0.0)
    """

    k: int

    def __post_init__(self) -> None:
        checks.whole(self.k, "the k of AtMost", 0)

    def pieces(self, space: Eigenspaces) -> list[Piece]:
        counted = space.term_orders > 0
        rule = _Count(space, int(self.k), undecided=counted, dropped=np.zeros_like(counted))
        return [Choice(Region(space), (rule,))]

    def __repr__(self) -> str:
        return f"AtMost({self.k})"


@dataclass(frozen=True, eq=False)
class _Count(Rule):
    """At most ``cap`` of the ``undecided`` terms are not zero; the ``dropped`` ones are zero."""

    space: Eigenspaces
    cap: int
    undecided: Mask
    dropped: Mask

    def _largest_entries(self, d: Array) -> Array:
        """Return the largest entry of ``d`` in each undecided term, and zero for the others."""
        largest = np.zeros(len(self.undecided))
        np.maximum.at(largest, self.space.term_of, d)
        return np.where(self.undecided, largest, 0.0)

    def breach(self, d: Array) -> Breach:
        descending = np.sort(self._largest_entries(d))[::-1]
        surplus = descending[self.cap :]
        text = f"{np.count_nonzero(descending)} terms are not zero, of {self.cap} allowed"
        return Breach(float(surplus.max(initial=0.0)), text)

    def branches(self, d: Array, gains: Array) -> list[tuple[Region, Rule]]:
        """Keep the best ``cap`` terms and no other; or keep fewer of them, and drop the next."""
        used = np.flatnonzero(self._largest_entries(d))
        if len(used) <= self.cap:
            return []
        best_first = used[np.argsort(-gains[used], kind="stable")]
        terms = np.arange(len(gains))
        found: list[tuple[Region, Rule]] = []
        for kept in range(self.cap, -1, -1):
            others = self.undecided & ~np.isin(terms, best_first[:kept])
            drop = others if kept == self.cap else terms == best_first[kept]
            region = Region(self.space, high=np.where(drop[self.space.term_of], 0.0, 1.0))
            rest = _Count(self.space, self.cap - kept, others & ~drop, self.dropped | drop)
            found.append((region, rest))
        return found

    def admits(self, kept: Mask) -> Mask:
        return np.asarray(kept[:, self.undecided].sum(axis=1) <= self.cap)

    def least_cost(self, gains: Array) -> float:
        descending = np.sort(gains[self.undecided])[::-1]
        return float(gains[self.dropped].sum() + descending[self.cap :].sum())
