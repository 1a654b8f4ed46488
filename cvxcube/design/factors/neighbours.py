"""A factor whose levels are the nodes of a graph."""

from dataclasses import dataclass, field
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from cvxcube.core import checks
from cvxcube.core.errors import InputError
from cvxcube.design.bases.basis import Basis, contrast_basis
from cvxcube.design.factors.base import Axis, Factor, require_eigenbasis


@dataclass(frozen=True)
class Neighbours(Factor):
    """A factor whose means are expected to be alike along the edges of a graph.

    The penalty is the sum over edges of ``weight * difference^2``. Every node is a level, and one
    without data borrows from its neighbours.

    Parameters
    ----------
    name : str
        The column.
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

    def all_levels(self, observed: pd.Index) -> Any:
        return list(self.graph)

    def bases(self, axis: Axis) -> list[Basis]:
        # The penalty is the graph's Laplacian, D'D. Working with D keeps the small eigenvalues.
        require_eigenbasis(axis)
        edges = nx.MultiGraph(self.graph)
        for *_, attributes in edges.edges(data=True):
            attributes["root"] = np.sqrt(attributes.get("weight", 1))
        differences = nx.incidence_matrix(edges, oriented=True, weight="root")
        return [contrast_basis(differences.T.toarray())]
