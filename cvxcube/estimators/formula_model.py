"""The model of a formula. It lives among the estimators, since its variance comes from a fit."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import networkx as nx
import numpy as np
import pandas as pd

from cvxcube.core import limits
from cvxcube.core.arrays import Array, Ints, Mask
from cvxcube.design.base.row_loss import RowLoss
from cvxcube.design.base.rows import EACH_ONCE, Rows
from cvxcube.design.base.statistics import Statistics
from cvxcube.design.factors.nominal import Factors, declared
from cvxcube.design.formulas.added_sums import AddedSums, rows_in
from cvxcube.design.formulas.design import FormulaDesign
from cvxcube.design.formulas.parsing import parse
from cvxcube.design.formulas.reading import FormulaReader
from cvxcube.design.formulas.response_hints import (
    SQUARED_BY_DEFAULT,
    hinting_at_binomial,
    warn_of_zeros_and_ones,
)
from cvxcube.design.formulas.rows import FormulaRows
from cvxcube.design.formulas.statistics import FormulaStatistics
from cvxcube.design.formulas.variables import column_names
from cvxcube.design.formulas.widths import Widths
from cvxcube.design.grids.table import cell_frame
from cvxcube.design.models.table import TableModel
from cvxcube.design.tables import frames
from cvxcube.design.tables.cells import Cells
from cvxcube.design.variance.variance import Variance, mean_square
from cvxcube.estimators.hypercube import Hypercube
from cvxcube.estimators.losses.working_fit import Working
from cvxcube.estimators.mixed import MixedModel
from cvxcube.objective.losses.choose import as_loss
from cvxcube.objective.losses.stated import Loss
from cvxcube.objective.losses.working import outcomes_of
from cvxcube.objective.sets.families import BlockPenalty
from cvxcube.results.fit import Fit

_EXACT_FIT = 2e-29  # a share of the total sum of squares that is only rounding


@dataclass(frozen=True, eq=False, repr=False)
class TermModel(TableModel):
    """A `FormulaModel` that is made from its parts."""

    statistics: FormulaStatistics

    def with_parts(self, statistics: Statistics, rows: Rows | None) -> "TermModel":
        assert isinstance(statistics, FormulaStatistics)
        return TermModel(statistics, rows, self.responses)

    def with_loss(self, loss: RowLoss | None) -> "TermModel":
        return AssembledModel(self.statistics, self.rows, self.responses, loss=loss)

    def with_design(self, design: FormulaDesign) -> "TermModel":
        """Return the same observations under another design of the same coordinates."""
        statistics = self.statistics.with_design(design)
        rows = None if self.rows is None else rows_in(statistics.cell_sums, self.rows)
        return AssembledModel(statistics, rows, self.responses, loss=self.loss)

    @cached_property
    def sampled(self) -> "TermModel":
        sums = self.statistics.sums
        if not isinstance(sums, AddedSums) or sums.sample is None:
            return self
        statistics = FormulaStatistics(sums.sample.sums)
        return TermModel(statistics, sums.sample.rows, self.responses, loss=self.loss)

    def enlarged(self, widths: Widths) -> "TermModel":
        """Return the model of the same rows with more columns for some curves."""
        design = self.statistics.design.enlarged(widths, self.sampled.cells)
        design.require_room()
        return self.with_design(design)

    @property
    def has_groups(self) -> bool:
        return bool(self.statistics.design.random)

    def aligned(self, kept: Mask | None = None, sigma2: Variance | None = None) -> "TermModel":
        """Return it with each correlated slope turned to REML's angle, given the ``kept`` terms."""
        design = self.statistics.design
        if not len(design.angles):
            return self
        if kept is None:
            kept = np.ones(len(design.terms), dtype=bool)
        return self.with_design(design.turned(MixedModel(self, kept, sigma2).best_angles()))

    def reml_fit(self, kept: Mask, sigma2: Variance | None) -> Fit:
        """Return the `MixedModel`'s fit. The usual one is kept, since `anova` needs it too."""
        if kept.all() and sigma2 is None:
            return self._full_reml_fit
        return MixedModel(self, kept, sigma2).solve_checked()

    @cached_property
    def _full_reml_fit(self) -> Fit:
        return MixedModel(self, np.ones(len(self.design.terms), dtype=bool)).solve_checked()

    def __repr__(self) -> str:
        design = self.statistics.design
        fixed = [axis for axis in design.axes if axis.name in design.formula.fixed_names]
        parts = [f"{axis.name} ({axis.size:,} {axis.kind})" for axis in fixed]
        for effects in design.random:
            names = " and ".join(name for (name,) in effects.bar.terms)
            parts.append(f"{names} in {effects.grouping.count:,} random groups")
        kinds = ", ".join(parts)
        return (
            f"{self.responses[0]} by {kinds}: {self.n:,} rows in {self.rank:,} cells, "
            f"{self.design.size:,} coefficients"
        )

    @property
    def cells(self) -> Cells:
        return self.statistics.cells

    def cell_rows(self, repeats: Ints | slice = EACH_ONCE) -> FormulaRows:
        return FormulaRows(self.statistics.cell_sums.columns, repeats)

    @property
    def names(self) -> tuple[str, ...]:
        """A name for each coefficient: its term, and its number within that."""
        return self.statistics.design.names

    @property
    def graph(self) -> nx.DiGraph:
        """The terms with their ``rank``, and edges to the smallest terms that contain them."""
        return self.eigenspaces.hierarchy

    def design_matrix(self, frame: Any, *, unseen: str = "error") -> Array:
        """Return the matrix that maps ``fit.coef`` to the means at the rows of a frame.

        Parameters
        ----------
        frame : dataframe or dict of columns
        unseen : {"error", "ignore", "nan"}
            As for `Fit.predict`.

        Returns
        -------
        ndarray, shape (rows, coefficients)

        Examples
        --------
        >>> import cvxcube as cc
        >>> model = FormulaModel("weight ~ mother + litter", cc.rat_litter())
        >>> model.design_matrix({"mother": ["A", "B"], "litter": ["I", "I"]}).shape
        (2, 7)
        """
        if frame is None:
            return self.cell_rows().dense(slice(None))
        return self.design.locate(frame, unseen).dense(slice(None))

    def effect_matrix(self, term: Any) -> Array:
        """Return the matrix that maps ``fit.coef`` to the marginal means of ``fit.effect(term)``.

        Parameters
        ----------
        term : str or tuple of str

        Returns
        -------
        ndarray, shape (means, coefficients)

        Examples
        --------
        >>> import cvxcube as cc
        >>> FormulaModel("weight ~ mother + litter", cc.rat_litter()).effect_matrix("mother").shape
        (4, 7)
        """
        _, rows = self.design.effect_rows(term)
        return rows.dense(slice(None))

    def variance(self) -> Variance:
        """Estimate the error variance by REML, under `BlockPenalty`.

        Returns
        -------
        Variance

        Examples
        --------
        >>> import cvxcube as cc
        >>> FormulaModel("weight ~ mother + litter", cc.rat_litter()).variance().method
        'REML'
        """
        self.require_squared_loss("an error variance", "read the dispersion of a fit")
        return self._variance

    @cached_property
    def _variance(self) -> Variance:
        return Hypercube(self, over=BlockPenalty(), criterion="reml").solve().variance

    @cached_property
    def parametric(self) -> "TermModel":
        """The same terms without their curves."""
        lines = self.statistics.design.lines_only
        return self if lines.size == self.design.size else self.with_design(lines)

    def least_squares_variance(self) -> Variance | None:
        return self.parametric.residual_mean_square()

    def residual_mean_square(self) -> Variance | None:
        """Return that of least squares on every column, if it leaves a residual."""
        none_dropped = np.zeros(len(self.design.terms), dtype=bool)
        lack_of_fit, lack_of_fit_df = self.statistics.lack_of_fit(none_dropped)
        within, within_df = self.statistics.within
        squares = lack_of_fit + within
        df = lack_of_fit_df + within_df
        if not df:
            return None
        if squares[0, 0] <= _EXACT_FIT * self.statistics.sum_of_squares(centred=True):
            squares = np.zeros((1, 1))
        return mean_square(squares, df, "least-squares residuals")

    @property
    def has_observations(self) -> bool:
        return not isinstance(self.statistics.sums, AddedSums)

    @property
    def observations(self) -> Rows:
        """Those of a stream are collected, as cells."""
        if self.sampled is self:
            return super().observations
        levels, cells = self._levels_of_cells()
        return Rows(self.design.rows_at(levels, lenient=False), cells.means, cells.weights)

    def fit_frame(self, coef: Array) -> pd.DataFrame:
        levels, cells = self._levels_of_cells()
        rows = self.cell_rows() if self.sampled is self else self.observations.X
        return cell_frame(levels, cells.counts, cells.means, rows.times(coef)[:, None], [""])

    def _levels_of_cells(self) -> tuple[pd.DataFrame, Cells]:
        """Return each cell's value in each column, and the cells."""
        design = self.statistics.design
        sums = self.statistics.sums
        if isinstance(sums, AddedSums) and sums.stream is not None:
            axes, cells = sums.stream.collected(design)
        else:
            axes, cells = design.axes, self.cells
        variables = zip(design.formula.variables, axes, cells.codes, strict=True)
        return pd.DataFrame({each.column: axis.levels[at] for each, axis, at in variables}), cells


@dataclass(frozen=True, eq=False, repr=False, init=False)
class FormulaModel(TermModel):
    """The terms that a formula lists, on any table. No grid is formed.

    Text, truth values and categoricals are `Nominal`. Numbers and dates are `Continuous`: a bare
    ``x`` may bend, and is shrunk to a line where the data ask for no more.

    Parameters
    ----------
    formula : str
        With ``+ - : * / **`` and ``^``, a dot for all other columns, and backticks for odd names.
        The calls are ``log``, ``sqrt``, ``offset``, ``C`` for nominal, ``s`` for continuous, and
        the shapes ``increasing``, ``decreasing``, ``convex`` and ``concave``. If you
        write ``a:b`` without ``b``, the term ``a:b`` also covers the main effect of ``b``.
        Random terms are written as in lme4: ``(1 | g)``, ``(1 | g/h)``, ``(x | g)``, ``(x || g)``.
    frame : dataframe or dict of columns
        As for `Layout.from_frame`.
    factors : list of factors, optional
        The kinds of some columns.
    weights : str or array_like, optional
        A column or an array of precisions; for proportions, the numbers of trials.
    loss : str, Huber, Quantile or Loss
        ``"squared"``, ``"binomial"``, ``"poisson"``, ``"negative_binomial"`` or ``"gamma"``.

    Examples
    --------
    >>> import cvxcube as cc
    >>> FormulaModel("weight ~ mother + litter", cc.rat_litter())
    weight by mother (4 nominal), litter (4 nominal): 61 rows in 16 cells, 7 coefficients
    """

    def __init__(
        self,
        formula: str,
        frame: Any,
        *,
        factors: Factors = (),
        weights: Any = None,
        loss: str | RowLoss = SQUARED_BY_DEFAULT,
    ) -> None:
        table = frames.wrap(frame)
        parsed = parse(formula, column_names(table), [weights])
        stated = declared(factors, limits.TERMS) if factors else ()
        reader = FormulaReader(parsed, stated, weights, as_loss(loss))
        with hinting_at_binomial(table, parsed.response.column, reader.loss):
            sums, rows, row_loss = reader.read(table)
        model = TermModel(FormulaStatistics(sums), rows, (parsed.response.name,))
        if loss is SQUARED_BY_DEFAULT:
            warn_of_zeros_and_ones(model.sampled.rows, parsed.response.name)
        if row_loss is not None:
            model = _at_constant_fit(model.with_loss(row_loss))
        if len(sums.design.angles):
            angles = model.parametric.aligned().statistics.design.angles
            model = model.with_design(sums.design.turned(angles))
        super().__init__(model.statistics, model.rows, model.responses, loss=row_loss)


@dataclass(frozen=True, eq=False, repr=False)
class AssembledModel(FormulaModel):
    """Still a `FormulaModel` to its user, but made from its parts."""


def _at_constant_fit(model: TermModel) -> TermModel:
    """Return the working model of a constant fit, whose weights set the scale of ``d``."""
    if isinstance(model.loss, Loss):
        from cvxcube.optimize.conic.losses import require_convex

        require_convex(model.loss, outcomes_of(model.require_rows()).y)
    working = Working.at_start(model).model
    statistics = cast(FormulaStatistics, working.statistics)
    return TermModel(FormulaStatistics(statistics.sums), working.rows, model.responses)
