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
from cvxcube.objective.sets.properties import relaxed


@dataclass(frozen=True, eq=False, repr=False)
class Order(ClosedSet):
    """``d[u] >= d[v]`` for every edge ``u -> v``.

    A node is a term, or one eigenspace as its position in ``d.vector``. Two terms are
    compared entry by entry along the ordinal factors that they share, and for all pairs
    along the others. A cycle makes its nodes equal.

    Parameters
    ----------
    edges : list of pairs, or networkx.DiGraph

    Examples
    --------
    >>> Order([("mother", "litter"), ("litter", ("mother", "litter"))])
    Order(2 edges)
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
        pairs = [_pairs(space, u, v) for u, v in self.edges]
        return [Region(space, orderings=(Edges(np.concatenate(pairs)),) if pairs else ())]

    def __repr__(self) -> str:
        return f"Order({len(self.edges)} edge{'s' * (len(self.edges) != 1)})"


@dataclass(frozen=True, repr=False)
class Hierarchy(ClosedSet):
    """No term is shrunk more than an interaction that contains it: ``Order(layout.graph)``.

    Parameters
    ----------
    weak : bool
        Each interaction need only be below one of its parents, the terms of one order less.

    Examples
    --------
    >>> Hierarchy(), Hierarchy(weak=True)
    (Hierarchy(), Hierarchy(weak=True))
    """

    weak: bool = False

    def __post_init__(self) -> None:
        checks.flag(self.weak, "weak")

    def pieces(self, space: Eigenspaces) -> list[Piece]:
        graph = space.hierarchy
        several = [term for term in graph if self.weak and graph.in_degree(term) > 1]
        region = Order([edge for edge in graph.edges if edge[1] not in several]).pieces(space)[0]
        options = {t: [_pairs(space, u, t) for u in graph.predecessors(t)] for t in several}
        return [Choice(relaxed(region), (_Heredity(space, options),)) if several else region]

    def __repr__(self) -> str:
        return f"Hierarchy({'weak=True' * bool(self.weak)})"


@dataclass(frozen=True, eq=False)
class _Heredity(Rule):
    """Each term keeps one of its ``options``, which are lists of edges."""

    space: Eigenspaces
    options: dict[Term, list[Ints]]

    def _rises(self, d: Array) -> dict[Term, Array]:
        return {
            term: np.array([np.max(d[edges[:, 1]] - d[edges[:, 0]]) for edges in options])
            for term, options in self.options.items()
        }

    def breach(self, d: Array) -> Breach:
        return max(
            Breach(max(float(rises.min()), 0.0), f"d[{term_name(term)}] is above all its parents'")
            for term, rises in self._rises(d).items()
        )

    def branches(self, d: Array, gains: Array) -> list[tuple[Region, Rule]]:
        rises = {term: each for term, each in self._rises(d).items() if each.min() > 0}
        if not rises:
            return []
        term = max(rises, key=lambda term: rises[term].min())
        rest = _Heredity(self.space, {t: each for t, each in self.options.items() if t != term})
        return [
            (Region(self.space, orderings=(Edges(self.options[term][k]),)), rest)
            for k in np.argsort(rises[term], kind="stable")
        ]

    def admits(self, kept: Mask) -> Mask:
        found = np.ones(len(kept), dtype=bool)
        for options in self.options.values():
            parents, terms = self.space.term_of[np.array([edges[0] for edges in options])].T
            found &= kept[:, parents].any(axis=1) | ~kept[:, terms[0]]
        return found


@dataclass(frozen=True)
class Polytone(ClosedSet):
    """Within each term, ``d`` does not rise along any ordinal factor; the grand mean is unshrunk.

    This is the class of Beran, ASP fits to multi-way layouts, §2.4. On a `LinearModel`,
    ``d`` does not rise along the eigenspaces.

    Examples
    --------
    >>> Polytone()
    Polytone()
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
    >>> PolytoneScore()
    PolytoneScore()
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
    low[0] = space.has_mean
    return low


def _chain(positions: Ints) -> Chain:
    return Chain(positions, np.arange(len(positions)))


def _pairs(space: Eigenspaces, u: object, v: object) -> Ints:
    """Broadcast two nodes against each other, matching their axes by factor."""
    blocks = [locate(space, node) for node in (u, v)]
    axes = [() if isinstance(node, Integral) else space.ordinal_axes(node) for node in (u, v)]
    names = sorted({*axes[0], *axes[1]})
    # In a formula an interaction takes only the first of a factor's columns.
    lengths = [dict(zip(own, b.shape, strict=True)) for b, own in zip(blocks, axes, strict=True)]
    shared: Any = {
        name: slice(min(each.get(name, space.size) for each in lengths)) for name in names
    }
    first, second = np.broadcast_arrays(
        *(
            np.expand_dims(
                np.asarray(block[tuple(shared[name] for name in own)]).transpose(
                    np.argsort(own).tolist()
                ),
                [k for k, name in enumerate(names) if name not in own],
            )
            for block, own in zip(blocks, axes, strict=True)
        )
    )
    what = f"the number of inequalities between {u!r} and {v!r}"
    limits.require(first.size, limits.ORDER_EDGES, what, "order single eigenspaces instead")
    return np.column_stack([first.ravel(), second.ravel()])
