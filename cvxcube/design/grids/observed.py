"""Where the observed cells lie in the full grid of their factors' levels."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array, Ints, Mask
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.factors.base import Axis
from cvxcube.design.factors.nominal import Nominal
from cvxcube.design.grids.design import GridDesign
from cvxcube.design.tables.cells import Cells


class ObservedCells:
    """A table of cells, placed in a grid. The algebra of a grid needs no more than this."""

    def __init__(self, design: GridDesign, cells: Cells) -> None:
        self.design = design
        self.cells = cells
        self.axes = design.axes
        self.shape = design.shape
        self.codes = cells.codes  # each observed cell's level on each axis

    @property
    def size(self) -> int:
        """The number of cells in the grid."""
        return self.design.size

    @property
    def rank(self) -> int:
        """The number of observed cells."""
        return len(self.cells.weights)

    @property
    def complete(self) -> bool:
        """Whether every cell is observed."""
        return self.rank == self.size

    @cached_property
    def n0(self) -> float:
        """The mean weight of an observed cell."""
        return float(self.cells.weights.mean())

    @cached_property
    def balanced(self) -> bool:
        """Whether every cell has the same total weight."""
        return self.complete and bool(np.ptp(self.cells.weights) <= tolerances.ROUNDING * self.n0)

    @property
    def interaction(self) -> int:
        """The number of the term that holds every factor."""
        return self.design.terms.number(self.design.factors)

    @cached_property
    def cell_index(self) -> Ints:
        """Each observed cell's place in the flattened grid."""
        return np.asarray(np.ravel_multi_index(self.codes, self.shape))

    def on_grid(self, values: Array, fill: float = 0.0) -> Array:
        """Spread values of the observed cells over the grid."""
        grid = np.full((self.size, *values.shape[1:]), fill)
        grid[self.cell_index] = values
        return grid.reshape(*self.shape, *values.shape[1:])

    @property
    def empty(self) -> Mask:
        """The grid that marks empty cells."""
        return np.asarray(self.on_grid(self.cells.counts) == 0)

    @cached_property
    def nominal_space(self) -> Eigenspaces:
        """The eigenspaces with every factor nominal: one for each term, and no eigenbasis."""
        axes = tuple(Axis(Nominal(axis.name), axis.levels, None) for axis in self.axes)
        return GridDesign(axes).eigenspaces(self.n0)[0]

    @cached_property
    def groups(self) -> int:
        """The number of groups of observed cells that share no level with each other."""
        if self.complete or len(self.axes) == 1:
            return 1
        # A node for each level of each factor. A cell links its levels in a chain.
        first_nodes = np.cumsum([0, *self.shape[:-1]])
        nodes = np.stack(self.codes) + first_nodes[:, None]
        starts = nodes[:-1].ravel()
        ends = nodes[1:].ravel()
        order = sum(self.shape)
        graph = sparse.coo_array((np.ones(len(starts)), (starts, ends)), shape=(order, order))
        _, group_of_node = connected_components(graph, directed=False)
        return len(np.unique(group_of_node[nodes[0]]))
