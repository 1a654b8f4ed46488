"""Order cones: sets on which ``d`` falls along the edges of a graph."""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import networkx as nx
import numpy as np

from cvxcube.core import checks, limits
from cvxcube.core.arrays import Array, Ints, Mask, tie_groups
from cvxcube.core.errors import InputError
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.bases.terms import Term, term_name
from cvxcube.design.bases.termvalues import locate
from cvxcube.objective.sets.base import ClosedSet
from cvxcube.objective.sets.orderings import Chain, Edges, GridOrder, Ordering
from cvxcube.objective.sets.pieces import Breach, Choice, Piece, Region, Rule


@dataclass(frozen=True, eq=False, repr=False)
class Order(ClosedSet):
    """``d[u] >= d[v]`` for every edge ``u -> v``.

    A node is a term, or one eigenspace as its position in ``d.vector``. Two terms are
    compared entry by entry along the ordinal factors that they share, and for all pairs
    along the others. A cycle makes its nodes equal.

    Parameters
    ----------
    edges : list of pairs, or networkx.DiGraph
        Each pair ``(u, v)`` says that ``v`` is shrunk at least as much as ``u``.

    Examples
    --------
    >>> import cvxcube as cc
    >>> layout = cc.Layout.from_frame(cc.rat_litter(), "weight", ["mother", "litter"])
    >>> fit = cc.Hypercube(layout, over=cc.Order([("litter", "mother")])).solve()
    >>> fit.d["litter"] >= fit.d["mother"]
    True
    """

    edges: Any

    def __post_init__(self) -> None:
        edges = self.edges
        if isinstance(edges, nx.Graph):
            if not edges.is_directed():
                raise InputError("an order needs a directed graph, such as networkx.DiGraph")
            edges = edges.edges()
        edges = tuple(edges) if isinstance(edges, Iterable) else (edges,)
        for edge in edges:
            if not isinstance(edge, tuple | list | np.ndarray) or len(edge) != 2:
                raise InputError(f"an order is a list of (u, v) pairs, but holds {edge!r}")
        object.__setattr__(self, "edges", edges)

    def pieces(self, space: Eigenspaces) -> list[Piece]:
        return [_ordered(space, self.edges)]

    def __repr__(self) -> str:
        count = len(self.edges)
        return "Order(1 edge)" if count == 1 else f"Order({count} edges)"


@dataclass(frozen=True, repr=False)
class Hierarchy(ClosedSet):
    """No term is shrunk more than an interaction that contains it: ``Order(layout.graph)``.

    Parameters
    ----------
    weak : bool
        Each interaction need only be below one of its parents, the terms of one order less.

    Examples
    --------
    >>> import cvxcube as cc
    >>> layout = cc.Layout.from_frame(cc.rat_litter(), "weight", ["mother", "litter"])
    >>> round(cc.Hypercube(layout, over=cc.Hierarchy()).solve().risk, 2)
    21.66
    >>> round(cc.Hypercube(layout, over=cc.Hierarchy(weak=True)).solve().risk, 2)
    16.12
    """

    weak: bool = False

    def __post_init__(self) -> None:
        checks.flag(self.weak, "weak")

    def pieces(self, space: Eigenspaces) -> list[Piece]:
        if not self.weak:
            return [hierarchy(space)]
        graph = space.hierarchy
        # A term with a single parent has no choice to make.
        choosing = [term for term in graph if graph.in_degree(term) > 1]
        region = _ordered(space, [(u, v) for u, v in graph.edges if v not in choosing])
        if not choosing:
            return [region]
        options = {
            term: [_entry_pairs(space, parent, term) for parent in graph.predecessors(term)]
            for term in choosing
        }
        return [Choice(region, (_Heredity(space, options),))]

    def __repr__(self) -> str:
        return "Hierarchy(weak=True)" if self.weak else "Hierarchy()"


@dataclass(frozen=True, eq=False)
class _Heredity(Rule):
    """Each term keeps one of its ``options``: for each parent, the edges that put it below."""

    space: Eigenspaces
    options: dict[Term, list[Ints]]

    def _excesses(self, d: Array) -> dict[Term, Array]:
        """For each term, return how far it is above each of its parents."""
        return {
            term: np.array([np.max(d[edges[:, 1]] - d[edges[:, 0]]) for edges in options])
            for term, options in self.options.items()
        }

    def breach(self, d: Array) -> Breach:
        return max(
            Breach(max(float(excess.min()), 0.0), f"d[{term_name(term)}] is above all its parents'")
            for term, excess in self._excesses(d).items()
        )

    def branches(self, d: Array, gains: Array) -> list[tuple[Region, Rule]]:
        """Take the term that breaks it most, and put that below each parent, nearest first."""
        broken = {term: excess for term, excess in self._excesses(d).items() if excess.min() > 0}
        if not broken:
            return []
        worst = max(broken, key=lambda term: broken[term].min())
        others = {term: options for term, options in self.options.items() if term != worst}
        rest = _Heredity(self.space, others)
        return [
            (Region(self.space, orderings=(Edges(self.options[worst][parent]),)), rest)
            for parent in np.argsort(broken[worst], kind="stable")
        ]

    def admits(self, kept: Mask) -> Mask:
        admitted = np.ones(len(kept), dtype=bool)
        for options in self.options.values():
            first_edges = np.array([edges[0] for edges in options])
            parents = self.space.term_of[first_edges[:, 0]]
            term = self.space.term_of[first_edges[0, 1]]
            admitted &= kept[:, parents].any(axis=1) | ~kept[:, term]
        return admitted


@dataclass(frozen=True)
class Polytone(ClosedSet):
    """Within each term, ``d`` does not rise along any ordinal factor; the grand mean is unshrunk.

    This is the class of Beran, ASP fits to multi-way layouts, §2.4. On a `LinearModel`,
    ``d`` does not rise along the eigenspaces.

    Examples
    --------
    >>> import cvxcube as cc
    >>> means = [1.0, 2.4, 2.9, 4.3, 4.1, 4.6, 3.8, 3.1]
    >>> layout = cc.Layout.from_array(means, [cc.Ordinal("dose")])
    >>> fit = cc.Hypercube(layout, over=cc.Polytone(), sigma2=0.1).solve()
    >>> fit.shrinkage["dose"].round(2)
    array([0.98, 0.98, 0.  , 0.  , 0.  , 0.  , 0.  ])
    """

    def pieces(self, space: Eigenspaces) -> list[Piece]:
        return [Region(space, mean_unshrunk(space), orderings=self._orderings(space))]

    def _orderings(self, space: Eigenspaces) -> tuple[Ordering, ...]:
        blocks = [np.atleast_1d(block.squeeze()) for block in space.graded]
        return tuple(GridOrder(block) if block.ndim > 1 else _chain(block) for block in blocks)


@dataclass(frozen=True)
class PolytoneScore(Polytone):
    """Within each term, ``d`` is a nonincreasing function of the penalty eigenvalue.

    Equal eigenvalues get equal ``d``. It lies between `Penalty` and `Polytone`
    (Beran, ASP fits to multi-way layouts, (2.27)).

    Examples
    --------
    >>> import cvxcube as cc
    >>> means = [[1.0, 2.1, 2.9], [2.2, 2.8, 4.4], [2.7, 4.3, 4.6]]
    >>> layout = cc.Layout.from_array(means, [cc.Ordinal("dose"), cc.Ordinal("week")])
    >>> fit = cc.Hypercube(layout, over=cc.PolytoneScore(), sigma2=0.1).solve()
    >>> round(fit.edf, 1), fit.optimality
    (3.6, 'global')
    """

    def _orderings(self, space: Eigenspaces) -> tuple[Ordering, ...]:
        chains = []
        for block in map(np.ravel, space.graded):
            positions = block[np.argsort(space.scores[block], kind="stable")]
            chains.append(Chain(positions, tie_groups(space.scores[positions])))
        return tuple(chains)


def mean_unshrunk(space: Eigenspaces) -> Array:
    """Return the lower bounds on ``d`` that fix a layout's grand mean at 1."""
    low = np.zeros(space.size)
    if space.has_mean:
        low[0] = 1.0
    return low


def _chain(positions: Ints) -> Chain:
    return Chain(positions, np.arange(len(positions)))


def hierarchy(space: Eigenspaces) -> Region:
    """Return the region in which every term is below all its parents."""
    return _ordered(space, space.hierarchy.edges)


def _ordered(space: Eigenspaces, edges: Iterable[Any]) -> Region:
    pairs = [_entry_pairs(space, u, v) for u, v in edges]
    if not pairs:
        return Region(space)
    return Region(space, orderings=(Edges(np.concatenate(pairs)),))


def _entry_pairs(space: Eigenspaces, u: object, v: object) -> Ints:
    """Return the pairs of positions in ``d.vector`` that an edge between two nodes compares."""
    blocks = [locate(space, node) for node in (u, v)]
    axes = [() if isinstance(node, Integral) else space.ordinal_axes(node) for node in (u, v)]
    # In a formula an interaction takes only the first of a factor's columns.
    lengths: dict[str, int] = {}
    for block, factors in zip(blocks, axes, strict=True):
        for factor, length in zip(factors, block.shape, strict=True):
            lengths[factor] = min(length, lengths.get(factor, length))
    first, second = np.broadcast_arrays(
        _aligned(blocks[0], axes[0], lengths), _aligned(blocks[1], axes[1], lengths)
    )
    what = f"the number of inequalities between {u!r} and {v!r}"
    limits.require(first.size, limits.ORDER_EDGES, what, "order single eigenspaces instead")
    return np.column_stack([first.ravel(), second.ravel()])


def _aligned(block: Ints, factors: Term, lengths: dict[str, int]) -> Ints:
    """Cut a block to these lengths, and give it an axis for each of their factors, by name."""
    cut = np.asarray(block[tuple(slice(lengths[factor]) for factor in factors)])
    by_name = cut.transpose(np.argsort(factors).tolist())
    absent = [axis for axis, factor in enumerate(sorted(lengths)) if factor not in factors]
    return np.expand_dims(by_name, absent)
