"""What the models of a table have in common: factors, and a table of cells."""

from abc import abstractmethod
from typing import Any

import numpy as np
import pandas as pd

from cvxcube.core.arrays import Array, Ints
from cvxcube.design.base.rows import EACH_ONCE, DesignRows, Rows, index_of
from cvxcube.design.grids.table import level_orders
from cvxcube.design.models.base import Model
from cvxcube.design.tables.cells import Cells, SourceRows


class TableModel(Model):
    """A model whose rows reduce to cells: the distinct combinations of its factors' levels."""

    @property
    @abstractmethod
    def cells(self) -> Cells: ...

    @abstractmethod
    def cell_rows(self, repeats: Ints | slice = EACH_ONCE) -> DesignRows:
        """Return the design's row at each cell, or at the cells that ``repeats`` lists."""

    @property
    def factors(self) -> tuple[str, ...]:
        """The factors' names, in order."""
        return self.design.factors

    @property
    def column_levels(self) -> dict[str, pd.Index]:
        """The levels in each column of a frame that the factors are read from."""
        return {str(axis.levels.name or axis.name): axis.levels for axis in self.design.axes}

    @property
    def has_observations(self) -> bool:
        return True

    @property
    def observations(self) -> Rows:
        return self.rows or Rows(self.cell_rows(), self.cells.means, self.cells.weights)

    def observed_levels(self, factor: str) -> Ints:
        """Return the number of a factor's level at each of the `observations`."""
        codes = self.cells.codes[self.factors.index(factor)]
        return np.asarray(codes[self.observations.X.repeats])

    def notes(self, coef: Array) -> dict[str, str]:
        return level_orders(self.design.axes)


def rows_of(source: SourceRows, X: DesignRows, table: Any) -> Rows:
    """Return the rows behind some cells, labelled as they were in the user's ``table``."""
    return Rows(X, source.y, source.weights, index_of(table, source.kept))
