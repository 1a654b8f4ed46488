"""What the statistics of a formula are made from; and the usual kind, a table of cells."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod

import numpy as np

from cvxcube.core import limits, tolerances
from cvxcube.core.arrays import Array, Ints, stacked_root
from cvxcube.design.base.rows import Rows
from cvxcube.design.factors.base import LevelColumns
from cvxcube.design.formulas.cross_products import CrossProducts
from cvxcube.design.formulas.design import FormulaDesign
from cvxcube.design.formulas.matrix import Values
from cvxcube.design.formulas.normal_equations import NormalEquations
from cvxcube.design.formulas.raw_columns import RawColumns
from cvxcube.design.formulas.rows import FormulaRows
from cvxcube.design.tables.cells import Cells, merge, summarise, tabulate

NO_CELLS = (
    "this needs the table's rows, and the model holds only their sums, since it was loaded from a "
    "file or added up from a large lazy frame; build it from a table in memory"
)


@dataclass(frozen=True)
class Totals:
    """The sums that do not involve the columns of the design.

    A *cell* is a distinct row of the factors' values. ``between`` is the weighted sum of squares
    of the cells' means about their mean, the ``centre``, and ``within`` that of the rows
    about the cells' means.
    """

    n: int
    cells: int
    weight: float
    centre: float
    between: float
    within: float | None  # None if it is not known
    is_even_grid: bool = False  # every combination of levels occurs, with the same weight


class Sums(ABC):
    """Sums over some rows under a design. They are costly, so each is made on demand."""

    design: FormulaDesign

    @property
    @abstractmethod
    def totals(self) -> Totals: ...

    @property
    @abstractmethod
    def products(self) -> CrossProducts:
        """Those of the response less its centre."""

    @property
    @abstractmethod
    def root_and_scores(self) -> Array:
        """``[R, z]``, for the centred response.

        Where there are more cells than coefficients, its last row holds all of ``z`` that ``R``
        cannot reach.
        """

    @abstractmethod
    def with_design(self, design: FormulaDesign) -> "Sums":
        """Return those of the same rows under another design of the same coordinates."""

    @cached_property
    def equations(self) -> NormalEquations:
        return NormalEquations(self.design.matrix, self.products)


@dataclass(frozen=True, eq=False)
class CellSums(Sums):
    """The ``cells`` of some rows, and the design's ``columns`` at each cell."""

    design: FormulaDesign
    columns: RawColumns
    cells: Cells

    @classmethod
    def at_values(cls, design: FormulaDesign, values: Values, cells: Cells) -> "CellSums":
        return cls(design, RawColumns(design.matrix, values), replace(cells, rows=None))

    @property
    def values(self) -> Values:
        return self.columns.values

    def with_design(self, design: FormulaDesign) -> "CellSums":
        return CellSums.at_values(design, self.values, self.cells)

    def of_own_rows(self, rows: Rows) -> "CellSums":
        """Return those of the same rows, with other responses or weights."""
        cell = np.arange(self.columns.count)[rows.X.repeats]
        return replace(self, cells=summarise(self.cells.codes, cell, rows.y, rows.weights))

    @classmethod
    def of_rows(cls, design: FormulaDesign, rows: Rows) -> "CellSums":
        assert isinstance(rows.X, FormulaRows)
        distinct, codes = _distinct({f: x[rows.X.repeats] for f, x in rows.X.values.items()})
        shape = [len(each) for each in distinct.values()]
        cells = tabulate(shape, codes, rows.y, rows.weights, np.arange(len(rows.y)))
        return cls.at_values(design, _at_cells(distinct, cells), cells)

    def __add__(self, other: "CellSums") -> "CellSums":
        both = {f: np.append(x, other.values[f]) for f, x in self.values.items()}
        distinct, codes = _distinct(both)
        shape = [len(each) for each in distinct.values()]
        cells = merge(self.cells, other.cells, shape, codes)
        return CellSums.at_values(self.design, _at_cells(distinct, cells), cells)

    @cached_property
    def totals(self) -> Totals:
        cells = self.cells
        return Totals(
            n=cells.n,
            cells=len(cells.weights),
            weight=float(cells.weights.sum()),
            centre=float(cells.centre[0]),
            between=float(cells.weights @ cells.deviations[:, 0] ** 2),
            within=None if cells.within is None else float(cells.within[0, 0]),
            is_even_grid=self._is_even_grid(),
        )

    def _is_even_grid(self) -> bool:
        weights = self.cells.weights
        return bool(
            all(type(factor) is LevelColumns for factor in self.design.columns.values())
            and len(weights) == prod(axis.size for axis in self.design.axes)
            and np.ptp(weights) <= tolerances.ROUNDING * weights[0]
        )

    @cached_property
    def products(self) -> CrossProducts:
        return self.columns.cross_products(self.cells.weights, self.cells.deviations[:, 0])

    @cached_property
    def root_and_scores(self) -> Array:
        size = self.design.size
        count = len(self.cells.weights)
        scores = self.cells.scores(centred=True)
        root_weights = np.sqrt(self.cells.weights)[:, None]

        def block(at: slice) -> Array:
            rows = self.design.matrix.rows(self.values, at)
            return np.hstack([root_weights[at] * rows, scores[at]])

        if count <= size:
            return block(slice(None))
        step = max(4 * size, limits.CHUNK_ENTRIES // size)
        return stacked_root(block(slice(k, k + step)) for k in range(0, count, step))


def _distinct(values: Values) -> tuple[Values, list[Ints]]:
    """Return each factor's distinct values, and the number of each row's among them."""
    found = {name: np.unique_inverse(x) for name, x in values.items()}
    distinct = {name: each.values for name, each in found.items()}
    return distinct, [each.inverse_indices for each in found.values()]


def _at_cells(distinct: Values, cells: Cells) -> Values:
    """Return the values at cells whose codes number the ``distinct`` values of each factor."""
    return {name: x[at] for (name, x), at in zip(distinct.items(), cells.codes, strict=True)}
