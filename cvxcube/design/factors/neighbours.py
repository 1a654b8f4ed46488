"""A factor whose levels are the nodes of a graph."""

from dataclasses import dataclass, field
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from cvxcube.core import checks
from cvxcube.core.arrays import Ints
from cvxcube.core.errors import InputError
from cvxcube.design.bases.basis import Basis, contrast_basis
from cvxcube.design.factors.base import Axis, Factor, require_eigenbasis
from cvxcube.design.tables.levels import distinct, find
from cvxcube.design.tables.values import plain


@dataclass(frozen=True)
class Neighbours(Factor):
    """A factor whose means are expected to be alike along the edges of a graph.

    The penalty is the sum over edges of ``weight * difference^2``. Every node is a level, and one
    without data borrows from its neighbours.

    Parameters
    ----------
    name : str
    graph : networkx.Graph
        An edge may have a ``weight``, which is 1 by default.

    Examples
    --------
    >>> import networkx as nx
    >>> Neighbours("site", nx.Graph([("north", "centre"), ("centre", "south")])).name
    'site'
    """

    graph: Any = field(compare=False, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.graph, nx.Graph) or not self.graph.number_of_edges():
            raise InputError(f"the graph of {self.name!r} must be a networkx graph with edges")
        for *_, weight in self.graph.edges(data="weight", default=1):
            checks.scalar(weight, f"the weight of an edge of {self.name!r}")
        object.__setattr__(self, "graph", self.graph.copy())

    def encode(self, column: pd.Series) -> tuple[Axis, Ints]:
        levels, codes = distinct(column, self.name)
        nodes = plain(pd.Index(list(self.graph), tupleize_cols=False)).rename(self.name)
        places = find(nodes, levels, self.name)[0]
        if (places < 0).any():
            raise InputError(
                f"{self.name!r} holds {checks.listing(levels[places < 0])}, which its graph lacks"
            )
        return Axis(self, nodes, None), places[codes]

    def of_labels(self, size: int, labels: pd.Index | None) -> tuple[Axis, Ints]:
        if labels is None and size != len(self.graph):
            raise InputError(f"{self.name!r} has {len(self.graph)} nodes, but its axis has {size}")
        return self.encode(pd.Series(list(self.graph) if labels is None else labels))

    def bases(self, axis: Axis) -> list[Basis]:
        require_eigenbasis(axis)
        edges = nx.MultiGraph(self.graph)
        for *_, data in edges.edges(data=True):
            data["root"] = np.sqrt(data.get("weight", 1))
        differences = nx.incidence_matrix(edges, oriented=True, weight="root")
        return [contrast_basis(differences.T.toarray())]
