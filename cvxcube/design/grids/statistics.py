"""A table of cells within the full grid of its factors' levels."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from math import prod
from typing import Self

import networkx as nx
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from cvxcube.core import checks, limits, tolerances
from cvxcube.core.arrays import Array, Ints, Mask
from cvxcube.design.bases.eigenspaces import Eigenspaces, LayoutEigenspaces
from cvxcube.design.bases.terms import Terms, term_graph
from cvxcube.design.factors.base import Axis
from cvxcube.design.factors.nominal import Nominal
from cvxcube.design.grids.table import CellTable
from cvxcube.design.tables.cells import Cells


@dataclass(frozen=True, eq=False, repr=False)
class Grid(CellTable):
    """Its coefficients are the means of all cells, observed or not, in C order."""

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The number of levels of each factor."""
        return tuple(axis.size for axis in self.axes)

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def complete(self) -> bool:
        """Whether every cell is observed."""
        return self.rank == self.size

    @cached_property
    def balanced(self) -> bool:
        """Whether every cell has the same total weight."""
        return self.complete and bool(np.ptp(self.cells.weights) <= tolerances.ROUNDING * self.n0)

    @property
    def counts(self) -> Array:
        """The grid of row counts."""
        return self.on_grid(self.cells.counts)

    @property
    def means(self) -> Array:
        """The grid of cell means, NaN where empty; several responses add a last axis."""
        means = self.cells.deviations + self.cells.centre
        return self.on_grid(means[:, 0] if len(self.responses) == 1 else means, np.nan)

    @property
    def empty(self) -> Mask:
        """The grid that marks empty cells."""
        return np.asarray(self.counts == 0)

    @cached_property
    def graph(self) -> nx.DiGraph:
        """Terms with their ``rank``, and edges to the interactions one order higher."""
        return term_graph(dict(zip(self.factors, self.shape, strict=True)))

    @cached_property
    def n0(self) -> float:
        return float(self.cells.weights.mean())

    @cached_property
    def terms(self) -> Terms:
        return Terms(self.graph)

    @property
    def precision_range(self) -> tuple[float, float]:
        """The least and greatest precision with which a direction is typically observed."""
        weights = self.cells.weights
        return float(weights.min()) * self.rank / self.size, float(weights.max())

    def on_grid(self, values: Array, fill: float = 0.0) -> Array:
        """Spread values of the observed cells over the grid."""
        grid = np.full((self.size, *values.shape[1:]), fill)
        grid[self.cell_index] = values
        return grid.reshape(*self.shape, *values.shape[1:])

    def image(self, coef: Array) -> Array:
        """Map columns of coefficients to the scale of `scores`."""
        return np.asarray(np.sqrt(self.cells.weights)[:, None] * coef[self.cell_index])

    def design(self, space: Eigenspaces) -> Array:
        """Return the matrix that maps components in an eigenbasis to the scale of `scores`."""
        self.require_dense(self.size)
        return np.asarray(np.sqrt(self.cells.weights)[:, None] * space.rows(self.cell_index))

    def require_dense(self, order: int) -> None:
        """Refuse a dense system that is too large, naming the factors."""
        what = f"the order of the dense system for {self}"
        limits.require(
            order,
            limits.DENSE_ORDER,
            what,
            f"bin or drop a factor with many levels, or use {self.formula_call}",
        )

    @cached_property
    def nominal(self) -> Self:
        """The same data with every factor nominal, which leaves the terms as they are."""
        return replace(self, axes=tuple(Axis(Nominal(a.name), a.levels, None) for a in self.axes))

    @cached_property
    def observed(self) -> Self:
        """The same data without the levels that have none, unless a factor would have only one."""
        used, codes = zip(*(np.unique(c, return_inverse=True) for c in self.codes), strict=True)
        shape = tuple(map(len, used))
        if shape == self.shape or min(shape) < 2:
            return self
        pairs = zip(self.axes, used, strict=True)
        axes = tuple(Axis(Nominal(axis.name), axis.levels[at], None) for axis, at in pairs)
        cells = replace(self.cells, codes=codes)
        return replace(self, axes=axes, cells=cells)

    @cached_property
    def groups(self) -> int:
        """The number of groups of observed cells that share no level with each other."""
        if self.complete or len(self.axes) == 1:
            return 1
        nodes = np.stack(self.codes) + np.cumsum([0, *self.shape[:-1]])[:, None]
        links = (nodes[:-1].ravel(), nodes[1:].ravel())
        graph = sparse.coo_array((np.ones(len(links[0])), links), shape=(sum(self.shape),) * 2)
        return len(np.unique(connected_components(graph, directed=False)[1][nodes[0]]))

    def with_cells(self, cells: Cells) -> Self:
        other = replace(self, cells=cells, responses=self.responses[: len(cells.centre)])
        other.__dict__["spaces"] = self.spaces  # an eigenbasis is costly, and has no data in it
        return other

    def level_frame(self) -> pd.DataFrame:
        """Return the levels of every cell of the grid, in C order."""
        codes = np.unravel_index(np.arange(self.size), self.shape)
        return pd.DataFrame({a.name: a.levels[c] for a, c in zip(self.axes, codes, strict=True)})

    def __repr__(self) -> str:
        kinds = [f"{a.name} ({a.size} {a.kind})" for a in self.axes]
        state = "balanced" if self.balanced else "unbalanced"
        cells = f"{self.rank:,}" + ("" if self.complete else f" of {self.size:,}")
        return (
            f"{', '.join(self.responses)} by {' x '.join(kinds)}: "
            f"{self.n:,} rows in {cells} cells, {state}"
        )

    @cached_property
    def cell_index(self) -> Ints:
        """Each observed cell's place in the flattened grid."""
        return np.asarray(np.ravel_multi_index(self.codes, self.shape))

    @property
    def labels(self) -> checks.Labels:
        return [axis.levels for axis in self.axes]

    @property
    def interaction(self) -> int:
        """The number of the term that holds every factor."""
        return self.terms.number(self.factors)

    @cached_property
    def spaces(self) -> tuple[Eigenspaces, ...]:
        """The eigenspaces for each choice of difference orders."""
        choices = product(*(axis.bases for axis in self.axes))
        named = (dict(zip(self.factors, bases, strict=True)) for bases in choices)
        return tuple(LayoutEigenspaces(bases, self.graph, self.n0) for bases in named)

    def scores(self, *, centred: bool = False) -> Array:
        return self.cell_scores(centred=centred)


def check_grid(sizes: dict[str, int], call: str = "cc.fit") -> None:
    """Refuse a grid that is too large, naming its factors."""
    described = " x ".join(f"{name!r} ({size:,} levels)" for name, size in sizes.items())
    limits.require(
        prod(sizes.values()),
        limits.CELLS,
        f"the number of cells in the grid {described}",
        f"a continuous column is not a factor: round or bin it, or fit a formula with {call}",
    )
