"""The statistics of a layout: a weight and a mean for each observed cell of a grid."""

from dataclasses import replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from scipy import sparse

from cvxcube.core.arrays import Array, Mask
from cvxcube.design.base.rows import Rows
from cvxcube.design.base.statistics import Effort, Statistics
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.factors.base import Axis
from cvxcube.design.factors.nominal import Nominal
from cvxcube.design.grids.design import GridDesign
from cvxcube.design.grids.filling import filled_grid
from cvxcube.design.grids.lack_of_fit import lack_of_fit
from cvxcube.design.grids.observed import ObservedCells
from cvxcube.design.grids.prediction import GridRows
from cvxcube.design.grids.table import formula_call
from cvxcube.design.tables.cells import Cells, merge, tabulate
from cvxcube.design.tables.values import kind_of


class GridStatistics(ObservedCells, Statistics):
    """``X'WX`` is diagonal, with the cells' weights, so a score is ``sqrt(weight) * mean``.

    ``spaces`` may be those of other statistics with the same weights, since an eigenbasis is
    costly. ``responses`` names the columns of the means, for messages.
    """

    design: GridDesign

    def __init__(
        self,
        design: GridDesign,
        cells: Cells,
        responses: tuple[str, ...],
        spaces: tuple[Eigenspaces, ...] | None = None,
    ) -> None:
        super().__init__(design, cells)
        self.responses = responses
        self._spaces = spaces

    def of_rows(self, rows: Rows) -> "GridStatistics":
        assert isinstance(rows.X, GridRows)
        if any(place.share.any() or (place.level < 0).any() for place in rows.X.places):
            raise ValueError("the rows of a layout must lie at its levels")
        codes = [place.level[rows.X.repeats] for place in rows.X.places]
        cells = tabulate(self.shape, codes, rows.y, rows.weights, np.arange(len(rows.y)))
        return GridStatistics(self.design, replace(cells, rows=None), self.responses)

    def __add__(self, other: "GridStatistics") -> "GridStatistics":
        codes = [np.append(*pair) for pair in zip(self.codes, other.codes, strict=True)]
        cells = merge(self.cells, other.cells, self.shape, codes)
        return GridStatistics(self.design, cells, self.responses)

    def with_scores(self, scores: Array, within: Array | None = None) -> "GridStatistics":
        means = scores / np.sqrt(self.cells.weights)
        centre = means.mean(keepdims=True)
        deviations = (means - centre)[:, None]
        return self.with_means(deviations, centre, within)

    def with_means(
        self, deviations: Array, centre: Array, within: Array | None
    ) -> "GridStatistics":
        """Return those of other responses in the same cells."""
        cells = replace(self.cells, deviations=deviations, centre=centre, within=within)
        return GridStatistics(self.design, cells, self.responses[: len(centre)], self.spaces)

    @cached_property
    def without_empty_levels(self) -> "GridStatistics":
        """The same data without the levels that have none, unless a factor would have only one."""
        axes = []
        codes = []
        for axis, column in zip(self.axes, self.codes, strict=True):
            used, renumbered = np.unique(column, return_inverse=True)
            if len(used) < 2:
                return self
            axes.append(Axis(Nominal(axis.name), axis.levels[used], None))
            codes.append(renumbered)
        design = GridDesign(tuple(axes))
        if design.shape == self.shape:
            return self
        return GridStatistics(design, replace(self.cells, codes=tuple(codes)), self.responses)

    @property
    def n(self) -> int:
        return self.cells.n

    @property
    def spaces(self) -> tuple[Eigenspaces, ...]:
        if self._spaces is None:
            self._spaces = self.design.eigenspaces(self.n0)
        return self._spaces

    @cached_property
    def effort(self) -> Effort:
        return Effort(
            self._dense_order(),
            what=f"the order of the dense system for {self}",
            if_too_large=f"bin or drop a factor with many levels, or use {self.formula_call}",
            if_slow=f"fewer levels would be quicker, or {self.formula_call}",
        )

    def _dense_order(self) -> int:
        smooth = [axis.size for axis in self.axes if axis.factor.smooth]
        if len(self.axes) == 1 or self.balanced:
            return max(smooth, default=1)
        if smooth:
            return self.rank
        top_term = prod(size - 1 for size in self.shape)  # it needs no dense matrix
        return min(self.rank, self.size - top_term)

    @property
    def formula_call(self) -> str:
        """The call of `cvxcube.fit` for the same columns."""
        replicated = (a for a in self.axes if not a.factor.smooth and 2 * a.size <= self.n)
        numbered = [axis.name for axis in replicated if kind_of(axis.levels) != "text"]
        return formula_call(self.responses[0], self.design.factors, numbered)

    def __repr__(self) -> str:
        kinds = " x ".join(f"{axis.name} ({axis.size} {axis.kind})" for axis in self.axes)
        state = "balanced" if self.balanced else "unbalanced"
        cells = f"{self.rank:,}" if self.complete else f"{self.rank:,} of {self.size:,}"
        return f"{', '.join(self.responses)} by {kinds}: {self.n:,} rows in {cells} cells, {state}"

    def image(self, coef: Array) -> Array:
        return np.asarray(np.sqrt(self.cells.weights)[:, None] * coef[self.cell_index])

    def matrix(self, space: Eigenspaces) -> Array:
        self.effort.require_dense(self.size)
        return np.asarray(np.sqrt(self.cells.weights)[:, None] * space.rows(self.cell_index))

    def column_lengths(self) -> Array:
        return np.full(self.size, np.sqrt(self.n0))

    def scaled(self, scales: Array) -> Any:
        entries = np.sqrt(self.cells.weights) * scales[self.cell_index]
        places = (np.arange(self.rank), self.cell_index)
        return sparse.csr_array((entries, places), shape=(self.rank, self.size))

    @property
    def precision_range(self) -> tuple[float, float]:
        """The least and greatest precision with which a direction is typically observed."""
        weights = self.cells.weights
        return float(weights.min()) * self.rank / self.size, float(weights.max())

    def mean_squares(self, space: Eigenspaces) -> Array:
        """They are taken over the grid, at the rows' mean weight."""
        return np.asarray(space.rank * self.cells.weights.sum() / self.n / self.size)

    @property
    def centre(self) -> float:
        return float(self.cells.centre[0])

    def scores(self, *, centred: bool = False) -> Array:
        return self.cells.scores(centred=centred)

    @property
    def within(self) -> tuple[Array, int]:
        return self.cells.pure_error()

    def least_squares(self, *, centred: bool = False) -> Array:
        means = self.cells.deviations if centred else self.cells.means
        return means[:, 0].copy()

    def components(self, space: Eigenspaces) -> tuple[Array, Array]:
        grid, replication = filled_grid(self)
        if space.has_mean:
            estimates = space.forward(grid)
            estimates[0] += self.cells.centre * np.sqrt(self.size)
        else:
            estimates = space.forward((grid + self.cells.centre).reshape(self.size, -1))
        return estimates * np.sqrt(replication), np.full(self.size, replication)

    def lack_of_fit(self, dropped: Mask) -> tuple[Array, int]:
        return lack_of_fit(self, dropped, self.effort)
