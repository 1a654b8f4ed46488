"""The statistics of a formula: its normal equations, and a square root of them on demand."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array, Mask
from cvxcube.core.errors import InputError
from cvxcube.design.base.dense_statistics import DenseStatistics, OtherResponse
from cvxcube.design.base.regression import Regression
from cvxcube.design.base.rows import Rows
from cvxcube.design.base.statistics import Effort
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.formulas.design import FormulaDesign
from cvxcube.design.formulas.eigenspaces import FormulaEigenspaces
from cvxcube.design.formulas.normal_equations import NormalEquations
from cvxcube.design.formulas.rows import FormulaRows
from cvxcube.design.formulas.sums import NO_CELLS, CellSums, Sums
from cvxcube.design.tables.cells import Cells

# The eigenvalues of an unbalanced X'WX are taken to lie between these multiples of n0.
_LEAST_PRECISION = 1 / 30
_GREATEST_PRECISION = 3.0


class FormulaStatistics(DenseStatistics):
    """Its rank is its number of cells, which are the distinct rows of its factors' values.

    An ``other`` response replaces that of the sums. ``spaces`` may be those of other statistics
    of the design, so that a point of the hypercube means the same penalties in both.
    """

    design: FormulaDesign

    def __init__(
        self,
        sums: Sums,
        spaces: tuple[FormulaEigenspaces] | None = None,
        other: OtherResponse | None = None,
    ) -> None:
        self.design = sums.design
        self.sums = sums
        self._spaces = spaces or self.design.eigenspaces(self.n0)
        self._other = other

    @property
    def cell_sums(self) -> CellSums:
        """Its sums, for whatever needs each cell."""
        if not isinstance(self.sums, CellSums):
            raise InputError(NO_CELLS)
        return self.sums

    @property
    def cells(self) -> Cells:
        return self.cell_sums.cells

    def of_rows(self, rows: Rows) -> "FormulaStatistics":
        assert isinstance(rows.X, FormulaRows)
        if isinstance(self.sums, CellSums) and rows.X.columns is self.sums.columns:
            return self.with_sums(self.sums.of_own_rows(rows))
        return FormulaStatistics(CellSums.of_rows(self.design, rows))

    def __add__(self, other: "FormulaStatistics") -> "FormulaStatistics":
        assert self._other is None and other._other is None
        return FormulaStatistics(self.cell_sums + other.cell_sums)

    def with_sums(self, sums: Sums) -> "FormulaStatistics":
        """Return those of other sums, in the same eigenspaces."""
        return FormulaStatistics(sums, self._spaces)

    def with_scores(self, scores: Array, within: Array | None = None) -> "FormulaStatistics":
        return FormulaStatistics(self.sums, self._spaces, OtherResponse(scores, within))

    def with_means(
        self, deviations: Array, centre: Array, within: Array | None
    ) -> "FormulaStatistics":
        """Return those of other responses in the same cells."""
        cells = replace(self.cells, deviations=deviations, centre=centre, within=within)
        return self.with_sums(replace(self.cell_sums, cells=cells))

    def with_design(self, design: FormulaDesign) -> "FormulaStatistics":
        """Return those of the same cells under another design of the same coordinates."""
        if self._other is not None:
            raise InputError("least squares needs the responses of the cells, not scores alone")
        return FormulaStatistics(self.sums.with_design(design))

    def turned(self, angles: Array) -> "FormulaStatistics":
        """Return them with correlated random blocks at other angles, in the same eigenspaces."""
        return self.with_sums(self.sums.with_design(self.design.turned(angles)))

    @property
    def has_cell_responses(self) -> bool:
        """False if it holds scores alone, as in a simulation, or only sums."""
        return self._other is None and isinstance(self.sums, CellSums)

    @property
    def n(self) -> int:
        return self.sums.totals.n

    @property
    def rank(self) -> int:
        return self.sums.totals.cells

    @cached_property
    def n0(self) -> float:
        """``tr(X'WX) / min(size, rank)``, were the levels of each factor equally frequent."""
        per_column = self.sums.totals.weight / self.design.column_scale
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

    def squares(self, coef: Array) -> float:
        return self.equations.squares(coef)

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
        margins = [part.factors for part in self.design.matrix.parts]
        return bool(
            self.sums.totals.is_even_grid
            and not self.design.random
            and len(set(margins)) == len(margins)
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
        return self.sums.totals.centre if self._other is None else 0.0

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
        if self._other is not None:
            return float(np.sum(self._other.scores**2))
        totals = self.sums.totals
        if centred:
            return totals.between
        return totals.between + totals.weight * totals.centre**2

    @property
    def within(self) -> tuple[Array, int]:
        squares = self.sums.totals.within if self._other is None else self._other.within
        df = self.n - self.rank
        if squares is None or df <= 0:
            return np.zeros((1, 1)), 0
        return np.reshape(squares, (1, 1)), df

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
