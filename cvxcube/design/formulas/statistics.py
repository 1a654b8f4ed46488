"""The statistics of a formula: its normal equations, and a square root of them on demand."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import prod

import numpy as np

from cvxcube.core import limits, tolerances
from cvxcube.core.arrays import Array, Ints, Mask, stacked_root
from cvxcube.core.errors import InputError
from cvxcube.design.base.dense_statistics import DenseStatistics, OtherResponse
from cvxcube.design.base.regression import Regression
from cvxcube.design.base.rows import Rows
from cvxcube.design.base.statistics import Effort
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.factors.base import LevelColumns
from cvxcube.design.formulas.design import FormulaDesign
from cvxcube.design.formulas.eigenspaces import FormulaEigenspaces
from cvxcube.design.formulas.matrix import Values
from cvxcube.design.formulas.normal_equations import NormalEquations
from cvxcube.design.formulas.rows import FormulaRows
from cvxcube.design.tables.cells import Cells, merge, summarise, tabulate

# The eigenvalues of an unbalanced X'WX are taken to lie between these multiples of n0.
_LEAST_PRECISION = 1 / 30
_GREATEST_PRECISION = 3.0


@dataclass(frozen=True, eq=False)
class CellSums:
    """A design at the distinct rows of some data, whose factors have these ``values``.

    What is summed from them is costly, so it is made on demand, and is shared between responses.
    """

    design: FormulaDesign
    values: Values
    cells: Cells

    @cached_property
    def equations(self) -> NormalEquations:
        cells = self.cells
        return NormalEquations(
            self.design.matrix, self.values, cells.weights, cells.deviations[:, 0]
        )

    @cached_property
    def root_and_scores(self) -> Array:
        """``[R, z]``, for the centred response.

        Where there are more cells than coefficients this is a triangular factor, whose last row
        holds all of ``z`` that ``R`` cannot reach.
        """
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


class FormulaStatistics(DenseStatistics):
    """Its rank is its number of cells, which are the distinct rows of its factors' values.

    An ``other`` response replaces that of the cells. ``spaces`` may be those of other statistics
    of the design, so that a point of the hypercube means the same penalties in both.
    """

    design: FormulaDesign

    def __init__(
        self,
        sums: CellSums,
        spaces: tuple[FormulaEigenspaces] | None = None,
        other: OtherResponse | None = None,
    ) -> None:
        self.design = sums.design
        self.sums = sums
        self.cells = sums.cells
        self._spaces = spaces or self.design.eigenspaces(self.n0)
        self._other = other

    def of_rows(self, rows: Rows) -> "FormulaStatistics":
        assert isinstance(rows.X, FormulaRows)
        if rows.X.values is self.sums.values:
            cell = np.arange(self.rank)[rows.X.repeats]
            cells = summarise(self.cells.codes, cell, rows.y, rows.weights)
            return FormulaStatistics(replace(self.sums, cells=cells), self._spaces)
        distinct, codes = _distinct({f: x[rows.X.repeats] for f, x in rows.X.values.items()})
        shape = [len(each) for each in distinct.values()]
        cells = tabulate(shape, codes, rows.y, rows.weights, np.arange(len(rows.y)))
        return self._of_cells(distinct, replace(cells, rows=None))

    def __add__(self, other: "FormulaStatistics") -> "FormulaStatistics":
        assert self._other is None and other._other is None
        both = {f: np.append(x, other.sums.values[f]) for f, x in self.sums.values.items()}
        distinct, codes = _distinct(both)
        shape = [len(each) for each in distinct.values()]
        return self._of_cells(distinct, merge(self.cells, other.cells, shape, codes))

    def _of_cells(self, distinct: Values, cells: Cells) -> "FormulaStatistics":
        """Return those of cells whose codes number the ``distinct`` values of each factor."""
        values = {f: x[at] for (f, x), at in zip(distinct.items(), cells.codes, strict=True)}
        return FormulaStatistics(CellSums(self.design, values, cells))

    def with_scores(self, scores: Array, within: Array | None = None) -> "FormulaStatistics":
        return FormulaStatistics(self.sums, self._spaces, OtherResponse(scores, within))

    def with_means(
        self, deviations: Array, centre: Array, within: Array | None
    ) -> "FormulaStatistics":
        """Return those of other responses in the same cells."""
        cells = replace(self.cells, deviations=deviations, centre=centre, within=within)
        return FormulaStatistics(replace(self.sums, cells=cells), self._spaces)

    def with_design(self, design: FormulaDesign) -> "FormulaStatistics":
        """Return those of the same cells under another design of the same coordinates."""
        if self._other is not None:
            raise InputError("least squares needs the responses of the cells, not scores alone")
        return FormulaStatistics(replace(self.sums, design=design))

    def turned(self, angles: Array) -> "FormulaStatistics":
        """Return them with correlated random blocks at other angles, in the same eigenspaces."""
        design = self.design.turned(angles)
        return FormulaStatistics(replace(self.sums, design=design), self._spaces)

    @property
    def has_cell_responses(self) -> bool:
        """False if it holds scores alone, as in a simulation."""
        return self._other is None

    @property
    def n(self) -> int:
        return self.cells.n

    @property
    def rank(self) -> int:
        return len(self.cells.weights)

    @cached_property
    def n0(self) -> float:
        """``tr(X'WX) / min(size, rank)``, were the levels of each factor equally frequent."""
        per_column = float(self.cells.weights.sum()) / self.design.column_scale
        return per_column * max(self.size / self.rank, 1.0)

    @property
    def spaces(self) -> tuple[FormulaEigenspaces]:
        return self._spaces

    @property
    def effort(self) -> Effort:
        return self.design.effort

    @property
    def equations(self) -> NormalEquations:
        """``X'WX``, which is much cheaper than ``R``."""
        return self.sums.equations

    @property
    def root(self) -> Array:
        return self._root_and_scores[:, :-1]

    @property
    def _root_and_scores(self) -> Array:
        self.effort.require_dense(self.size)
        return self.sums.root_and_scores

    @cached_property
    def left_inverse(self) -> Array:
        return np.linalg.pinv(self.root, tolerances.RANK)

    @cached_property
    def complete(self) -> bool:
        if self.balanced:
            return True
        if self.size > self.rank or any(each.bar.intercept for each in self.design.random):
            return False  # a random intercept's indicators add up to the grand mean's column
        return bool(self.regress(np.ones(self.size, dtype=bool), self.scores()[:, 0]).full)

    @cached_property
    def balanced(self) -> bool:
        """Whether all columns go by level, none repeats, and every combination weighs the same."""
        design = self.design
        weights = self.cells.weights
        margins = [part.factors for part in design.matrix.parts]
        return bool(
            not design.random
            and all(type(factor) is LevelColumns for factor in design.columns.values())
            and len(set(margins)) == len(margins)
            and self.rank == prod(axis.size for axis in design.axes)
            and np.ptp(weights) <= tolerances.ROUNDING * weights[0]
            and self.n0 == self._spaces[0].n0
        )

    @property
    def precision_range(self) -> tuple[float, float]:
        if self.balanced:
            return self.n0, self.n0
        return _LEAST_PRECISION * self.n0, _GREATEST_PRECISION * self.n0

    @property
    def well_conditioned(self) -> bool:
        return self.balanced

    def mean_squares(self, space: Eigenspaces) -> Array:
        if space is not self._spaces[0]:
            return super().mean_squares(space)
        return space.collect(self.equations.diagonal) / self.n

    @property
    def centre(self) -> float:
        return float(self.cells.centre[0]) if self._other is None else 0.0

    def scores(self, *, centred: bool = False) -> Array:
        if self._other is not None:
            return self._other.scores[:, None]
        scores = self._root_and_scores[:, -1:]
        if centred:
            return scores
        return np.asarray(scores + self.centre * self.image(self.design.constant[:, None]))

    def cross_products(self, *, centred: bool) -> Array:
        """Return ``X'Wy``."""
        if self._other is not None:
            return self._other.scores @ self.root
        if centred:
            return self.equations.scores
        return np.asarray(self.equations.scores + self.centre * self.equations.constant)

    def sum_of_squares(self, *, centred: bool) -> float:
        scores = self.cells.scores(centred=centred) if self._other is None else self._other.scores
        return float(np.sum(scores**2))

    @property
    def within(self) -> tuple[Array, int]:
        if self._other is None:
            return self.cells.pure_error()
        return replace(self.cells, within=self._other.within).pure_error()

    @property
    def unreachable(self) -> float:
        return float(self.scores(centred=True)[-1, 0] ** 2) if self.rank > self.size else 0.0

    def components(self, space: Eigenspaces) -> tuple[Array, Array]:
        """Each column is taken on its own, less its mean, as if they were orthogonal."""
        if space is not self._spaces[0]:
            return super().components(space)
        products = self.cross_products(centred=False)
        column_sums = self.equations.constant
        about_mean = products - products[0] / column_sums[0] * column_sums
        about_mean[0] = products[0]
        precisions = self.equations.diagonal.clip(min=tolerances.WELL_CONDITIONED * self.n0)
        return (about_mean / np.sqrt(precisions))[:, None], precisions

    def regress(self, columns: Mask, scores: Array) -> Regression:
        """Fit some scores on some of the columns, which share one unit."""
        return Regression(self.root[:, columns], scores, np.sqrt(self.precision_range[1]))

    def lack_of_fit(self, dropped: Mask) -> tuple[Array, int]:
        space = self._spaces[0]
        kept = ~dropped[space.term_of][space.owner]
        fit = self.regress(kept, self.scores(centred=not dropped[0])[:, 0])
        return np.array([[fit.rss]]), self.rank - fit.rank


def _distinct(values: Values) -> tuple[Values, list[Ints]]:
    """Return each factor's distinct values, and the number of each row's among them."""
    found = {name: np.unique_inverse(x) for name, x in values.items()}
    distinct = {name: each.values for name, each in found.items()}
    return distinct, [each.inverse_indices for each in found.values()]
