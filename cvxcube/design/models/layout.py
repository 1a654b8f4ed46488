"""A layout: observations on a grid of factors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import prod
from typing import Any

import networkx as nx
import pandas as pd

from cvxcube.core.arrays import Array, Ints, Mask
from cvxcube.core.errors import InputError, warn
from cvxcube.design.base.rows import EACH_ONCE, Rows
from cvxcube.design.base.statistics import Statistics
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.bases.terms import TermKey
from cvxcube.design.factors.base import Axis
from cvxcube.design.factors.nominal import Factors, declared
from cvxcube.design.grids.design import GridDesign, check_grid
from cvxcube.design.grids.prediction import GridRows, Place
from cvxcube.design.grids.statistics import GridStatistics
from cvxcube.design.grids.summaries import read_array, read_summary
from cvxcube.design.grids.table import cell_frame, formula_call, read_frame
from cvxcube.design.models.table import TableModel, rows_of
from cvxcube.design.tables.cells import Cells
from cvxcube.design.variance.estimators import estimate_variance
from cvxcube.design.variance.variance import Variance

_FEW_CELLS = 20  # a complete layout with fewer is expected to be near least squares


@dataclass(frozen=True, eq=False, repr=False)
class Layout(TableModel):
    """Cell counts, cell means and within-cell variation on a grid of factors.

    Build one with `from_frame`, `from_array` or `from_summary`.

    Examples
    --------
    >>> frame = {"group": ["a", "a", "b", "b", "b"], "y": [1.0, 2.0, 4.0, 5.0, 6.0]}
    >>> layout = Layout.from_frame(frame, response="y", factors=["group"])
    >>> layout.counts, layout.means
    (array([2., 3.]), array([1.5, 5. ]))
    """

    statistics: GridStatistics

    @classmethod
    def from_frame(
        cls, frame: Any, response: str | Sequence[str], factors: Factors, weights: Any = None
    ) -> "Layout":
        """Tabulate a dataframe with one row per observation.

        Parameters
        ----------
        frame : dataframe or dict of columns
            pandas, Polars, PyArrow, DuckDB or Dask. A lazy frame is aggregated by its engine.
        response : str or list of str
            The column to fit, or several for `AffinePLS`.
        factors : list of str, Nominal or Ordinal
            A bare name is nominal.
        weights : str or array_like, optional
            A column or an array of precisions: a row has variance ``sigma2 / weight``.

        Returns
        -------
        Layout

        Examples
        --------
        >>> import cvxcube as cc
        >>> Layout.from_frame(cc.rat_litter(), "weight", ["mother", "litter"])
        weight by mother (4 nominal) x litter (4 nominal): 61 rows in 16 cells, unbalanced
        """
        responses = tuple(response) if isinstance(response, list | tuple) else (response,)
        if not responses:
            raise InputError("name at least one response column")
        given = declared(factors)
        call = formula_call(str(responses[0]), [factor.name for factor in given])
        axes, cells = read_frame(frame, responses, given, weights, partial(check_grid, call=call))
        return cls._of_cells(axes, cells, tuple(map(str, responses)), frame)

    @classmethod
    def from_array(cls, means: Any, factors: Factors, counts: Any = None) -> "Layout":
        """Take a grid of cell means.

        Parameters
        ----------
        means : array_like
            It has one axis per factor, and NaN in empty cells. One more axis, last, holds several
            responses. A pandas object's labels become the levels, sorted along an ordinal factor,
            and its axes go by their names.
        factors : list of str, Nominal or Ordinal
            A bare name is nominal.
        counts : float or array_like, optional
            The number of rows behind each mean. The default is 1.

        Returns
        -------
        Layout

        Examples
        --------
        >>> Layout.from_array([[1, 2, 4], [2, 3, 7]], ["row", "column"], counts=2)
        y by row (2 nominal) x column (3 nominal): 12 rows in 6 cells, balanced
        """
        axes, cells = read_array(means, declared(factors), counts)
        width = len(cells.centre)
        responses = tuple(f"y{k + 1}" for k in range(width)) if width > 1 else ("y",)
        return cls._of_cells(axes, cells, responses)

    @classmethod
    def from_summary(
        cls, frame: Any, mean: str, factors: Factors, count: str, variance: str | None = None
    ) -> "Layout":
        """Take a table with a row for each cell. Rows that describe the same cell are merged.

        Parameters
        ----------
        frame : dataframe or dict of columns
        mean : str
            The column of cell means.
        factors : list of str, Nominal or Ordinal
            A bare name is nominal.
        count : str
            The column that says how many rows each mean stands for.
        variance : str, optional
            The column of sample variances, with the divisor ``count - 1``.

        Returns
        -------
        Layout

        Examples
        --------
        >>> table = {"diet": ["a", "b"], "gain": [3.0, 5.0], "n": [6, 6], "var": [1.0, 3.0]}
        >>> Layout.from_summary(table, "gain", ["diet"], "n", "var").variance().value
        2.0
        """
        axes, cells = read_summary(frame, mean, declared(factors), count, variance)
        return cls._of_cells(axes, cells, (mean,))

    @classmethod
    def _of_cells(
        cls, axes: tuple[Axis, ...], cells: Cells, responses: tuple[str, ...], table: Any = None
    ) -> "Layout":
        statistics = GridStatistics(GridDesign(axes), replace(cells, rows=None), responses)
        if cells.rows is None:
            return cls(statistics, None, responses)
        rows = rows_of(cells.rows, _cell_rows(statistics, cells.rows.cell), table)
        return cls(statistics, rows, responses)

    def with_parts(self, statistics: Statistics, rows: Rows | None) -> "Layout":
        assert isinstance(statistics, GridStatistics)
        return Layout(statistics, rows, statistics.responses)

    def __repr__(self) -> str:
        return repr(self.statistics)

    @property
    def cells(self) -> Cells:
        return self.statistics.cells

    def cell_rows(self, repeats: Ints | slice = EACH_ONCE) -> GridRows:
        return _cell_rows(self.statistics, repeats)

    @property
    def levels(self) -> dict[str, list[Any]]:
        """Each factor's levels, in grid order."""
        return {axis.name: axis.levels.tolist() for axis in self.design.axes}

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of levels of each factor."""
        return self.design.shape

    @property
    def counts(self) -> Array:
        """The grid of row counts."""
        return self.statistics.on_grid(self.cells.counts)

    @property
    def means(self) -> Array:
        """The grid of cell means, NaN where empty; several responses add a last axis."""
        means = self.cells.means
        if len(self.responses) == 1:
            means = means[:, 0]
        return self.statistics.on_grid(means, fill=float("nan"))

    @property
    def empty(self) -> Mask:
        """The grid that marks empty cells."""
        return self.statistics.empty

    @property
    def complete(self) -> bool:
        """Whether every cell is observed."""
        return self.statistics.complete

    @property
    def balanced(self) -> bool:
        """Whether every cell has the same total weight."""
        return self.statistics.balanced

    @property
    def graph(self) -> nx.DiGraph:
        """Terms with their ``rank``, and edges to the interactions one order higher."""
        return self.statistics.design.graph

    def variance(
        self,
        *,
        pool: Sequence[TermKey] | None = None,
        score_above: float | None = None,
        keep: int | None = None,
    ) -> Variance:
        """Estimate the error variance, or the covariance of several responses.

        By default this is the within-cell variance; without replication, it comes from
        differences of the cell means, or else from the top interaction. Each option pools
        some components with whatever within-cell variation there is.

        Parameters
        ----------
        pool : list of terms, optional
            Pool these terms.
        score_above : float, optional
            Pool the components whose penalty eigenvalue is at least this: those of the top term,
            or of the terms in ``pool``.
        keep : int, optional
            Pool all but this many of the smoothest components of a single ordinal factor.

        Returns
        -------
        Variance

        Examples
        --------
        >>> import cvxcube as cc
        >>> layout = Layout.from_frame(cc.rat_litter(), "weight", ["mother", "litter"])
        >>> round(layout.variance().value, 1), layout.variance(pool=["mother:litter"]).df
        (54.2, 54)
        """
        return estimate_variance(self.statistics, pool, score_above, keep)

    @property
    def parametric(self) -> "Layout":
        """A level without data would confound every other term, so it is left out."""
        statistics = self.statistics.without_empty_levels
        return self if statistics is self.statistics else self.with_parts(statistics, None)

    def fit_frame(self, coef: Array) -> pd.DataFrame:
        design = self.statistics.design
        suffixes = [""]
        if coef.ndim > len(self.shape):
            suffixes = [f"_{name}" for name in self.responses]
        means = self.means.reshape(design.size, -1)
        fits = coef.reshape(design.size, -1)
        return cell_frame(design.level_frame(), self.counts.ravel(), means, fits, suffixes)

    def notes(self, coef: Array) -> dict[str, str]:
        notes = super().notes(coef)
        if not self.complete:
            empty = self.design.size - self.rank
            notes["empty cells"] = f"{empty:,}, filled in from the other cells"
        return notes

    def warn_of_freedom(self, space: Eigenspaces, edf: float) -> None:
        # A difference penalty of order r ignores r - 1 contrasts of its factor.
        reached = prod(1 + a.size - space.orders.get(a.name, 1) for a in self.design.axes)
        free = 1 + self.design.size - reached
        if 2 * min(free, edf) >= self.rank and (self.rank >= _FEW_CELLS or not self.complete):
            warn(
                f"Penalty() leaves {free:,} components unpenalised, beside {self.rank:,} observed "
                f"cells, so the fit is near least squares; use {self.statistics.formula_call}"
            )

    def warn_of_gaps(self, mean_shrunk: bool) -> None:
        groups = self.statistics.groups
        if groups > 1:
            warn(
                f"the observed cells fall into {groups} disconnected groups that share no "
                "level, so differences between the groups cannot be assigned to one factor"
            )
        if mean_shrunk and not self.complete:
            warn(
                "the grand mean is shrunk, which pulls the empty cells toward zero; "
                "use Penalty(), or intersect the set with Bounds({(): 1})"
            )


def _cell_rows(grid: GridStatistics, repeats: Ints | slice) -> GridRows:
    return GridRows(grid.shape, [Place.at_levels(codes) for codes in grid.codes], repeats)
